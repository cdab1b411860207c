"""`validate`: check a table before anything is learned from it."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import pandas as pd

from gbcomponents.splitting.times import column_of
from gbcomponents.stages.arguments import require, section_names, with_keywords
from gbcomponents.stages.reading import Data
from gbcomponents.validation import Check, Validation, validate_table
from gbcomponents.validation.drift import Profile, expected_to_move


class ValidatedData(Data):
    """The rows, with the outcome of their checks. Later stages take it like any `Data`, and refuse it if it failed.

    Attributes
    ----------
    passed : bool
    checks : list
        Each has a `name`, a `status` (`pass`, `warn` or `fail`) and a `message`.
    warnings : list of str
    """

    validation: Validation

    def __init__(self, data: Data, validation: Validation) -> None:
        vars(self).update(vars(data), validation=validation)

    @property
    def passed(self) -> bool:
        return self.validation.passed

    @property
    def checks(self) -> list[Check]:
        return list(self.validation.checks)

    @property
    def warnings(self) -> Sequence[str]:
        return self.validation.warnings(self.table.warnings)

    def raise_if_failed(self) -> Self:
        """Raise `DataRejected`, naming every failed check; or else return these rows."""
        self.validation.raise_if_failed()
        return self

    def _summary(self) -> str:
        passed, warned, failed = ([each.status for each in self.checks].count(of) for of in ("pass", "warn", "fail"))
        rows = f"{len(self):,} labelled rows of {self.table.source}"
        return f"Of the checks of {rows}, {passed} passed, {warned} warned and {failed} failed."

    def _details(self) -> pd.DataFrame:
        return pd.DataFrame(map(asdict, self.checks)).set_index("name")[["status"]]


def validate(data: Data, **settings: Any) -> ValidatedData:
    """Check the rows with Great Expectations, and look for leaks. A failed check is returned, not raised.

    Args:
        data: The result of `read`.
        **settings: Any of the settings under `validation`: `min_rows`, `suite` and `checks`.
    """
    require(data, Data, "validate", "read")
    chosen = with_keywords(data.settings, "validate", section_names("validation"), settings)
    return validate_against(data.changed(settings=chosen), None)


def validate_against(data: Data, previous: Profile | None) -> ValidatedData:
    """Check the rows, also against the last input that a pipeline accepted."""
    settings = data.settings
    with data.working():
        for name in settings.drift.ignore if len(data.table) else ():
            column_of(data.table.pilot, name, "drift.ignore")
        moving = expected_to_move(data.table, previous, settings.drift) if previous and len(data.table) else ()
        shows_rows = settings.report.row_values
        found = validate_table(
            data.table, settings.validation, settings.table, previous, row_values=shows_rows, moving=moving
        )
    return ValidatedData(data, found)
