"""What checks find."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from gbcomponents.errors import DataRejected
from gbcomponents.wording import YOUNG_ROWS, count

_TOLD_BY_READER = {"missing_labels": ("Rows without a label", YOUNG_ROWS), "row_keys": ("The id column",)}


@dataclass(frozen=True)
class Check:
    """The outcome of one named check. The message names columns and classes, never a row's values."""

    name: str
    status: Literal["pass", "warn", "fail"]
    message: str


@dataclass(frozen=True, eq=False)
class Validation:
    """The checks, the suite for later inputs, and Great Expectations' own result as JSON."""

    checks: tuple[Check, ...]
    suite: dict[str, Any]
    evidence: dict[str, Any]
    misleading: dict[str, dict[str, str]] = field(default_factory=dict)
    """By check and by column, the message about each leak and repeated key."""

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(check.status != "fail" for check in self.checks)

    def warnings(self, of_reader: Sequence[str]) -> list[str]:
        """Return the reader's warnings, and the findings of the checks but for those that the reader has told."""
        told = {name for name, start in _TOLD_BY_READER.items() if any(each.startswith(start) for each in of_reader)}
        return [*of_reader, *(each.message for each in self.checks if each.status != "pass" and each.name not in told)]

    def raise_if_failed(self) -> None:
        """Raise `DataRejected`, naming every failed check."""
        failed = [check for check in self.checks if check.status == "fail"]
        if failed:
            raise DataRejected(
                f"The data failed validation.\n{as_lines(failed)}\n"
                f"Correct the data, or accept it by setting validation.checks.{failed[0].name} to warn."
            )

    def to_json(self) -> dict[str, Any]:
        """Return the document that is stored with a run."""
        stored = {"checks": [*map(asdict, self.checks)], "suite": self.suite, "evidence": self.evidence}
        return {"format_version": 1, "passed": self.passed, **stored}


def as_lines(checks: Iterable[Check]) -> str:
    """Return one indented line a check."""
    return "\n".join(f"  {check.name}: {check.message}" for check in checks)


def some_counts(rows_of: dict[Any, int], limit: int = 5) -> str:
    """Quote the first few classes with their numbers of rows, and count the rest."""
    names = [f"{label!r} ({count(rows, 'row')})" for label, rows in rows_of.items()]
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
