"""A pruning, in words."""

from collections.abc import Mapping
from itertools import groupby
from typing import TYPE_CHECKING

from rich.filesize import decimal

from gbcomponents.wording import count

if TYPE_CHECKING:
    from gbcomponents.tracking.pruning import Pruning


def describe_pruning(pruning: "Pruning", *, done: bool) -> str:
    """Say what goes or went, and the space."""
    if pruning.is_empty:
        return f"Nothing to prune in {pruning.name}."
    parts = [
        _numbered("version", pruning.versions),
        _numbered("model", pruning.models),
        f"{decimal(pruning.size)} of files in {count(len(pruning.run_bytes), 'run')}",
    ]
    return f"{'Deleted' if done else 'Would delete'} from {pruning.name}: {'; '.join(filter(None, parts))}."


def describe_protected(pruning: "Pruning") -> list[str]:
    """Return a line for each reason that keeps something which is past the rule."""
    lines = [*_by_reason("model", pruning.protected_models), *_by_reason("version", pruning.protected_versions)]
    return ["Past the limit, but needed:", *lines] if lines else []


def _by_reason(noun: str, reasons: Mapping[int, str]) -> list[str]:
    numbers: dict[str, list[int]] = {}
    for number, reason in reasons.items():
        numbers.setdefault(reason, []).append(number)
    return [f"  {_numbered(noun, found)}: {reason}" for reason, found in numbers.items()]


def _numbered(noun: str, numbers: list[int]) -> str:
    """Write ascending numbers as in `versions 1-40, 42`."""
    spans = []
    for _, pairs in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in pairs)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return f"{noun}{'s' if len(numbers) > 1 else ''} {', '.join(spans)}" if numbers else ""
