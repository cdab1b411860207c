"""Notice labels that are not final yet, when the settings allow no time for that or too little."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gbcomponents.settings import Settings
from gbcomponents.splitting.times import present_of, times_of
from gbcomponents.tables import AnyTable, Table
from gbcomponents.validation.batches import reference_for
from gbcore.diagnostics.fading import find_fade

_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class FadingClass:
    """A class that the newest `rows` lack, although their features suggest the `expected` number of it."""

    label: Any
    rows: Table
    expected: float
    message: str
    time: str
    suggested_delay: str


def find_fading_class(table: AnyTable, settings: Settings) -> FadingClass | None:
    """Look along `split.time`, or else along the table's only feature of dates."""
    dated = [name for name in table.schema.features if table.schema.roles[name] == "datetime"]
    column = settings.split.time or (dated[0] if len(dated) == 1 else None)
    delay = settings.split.label_delay
    if column is None or (delay is not None and not delay) or not table.schema.features:
        return None
    rows = table.pilot
    if column in dated and rows.frame[column].nunique() < 2:
        return None
    classes, times = rows.labels.drop_duplicates().tolist(), times_of(rows, column)
    y, split = rows.codes(classes), settings.split.model_copy(update={"time": column})
    fade = find_fade(
        times.values, y, partial(reference_for, rows, y, split=split, seed=settings.seed, n_jobs=settings.n_jobs)
    )
    if fade is None:
        return None
    label, start = classes[fade.code], np.min(times.values[fade.rows])
    # The first rows of a fade cannot be told from chance, so the delay that is suggested reaches further back.
    length = times.length(delay, "split.label_delay") + _MARGIN * (present_of(rows, column) - start + 1)
    suggested = f"{np.ceil(length):.0f}{'d' * times.is_dated}"
    with_time = "" if settings.split.time else f" together with split.time={column}"
    message = (
        f"The class {label!r} fades out towards the newest rows, so its labels may not have arrived yet. From "
        f"{times.spell(start)} on, {fade.found:,} of {len(fade.rows):,} rows have it, and their features suggest about "
        f"{fade.expected:,.0f}. Set split.label_delay{with_time} to the time that a label takes, which may be about "
        f"{suggested}; or to 0 if labels are final at once."
    )
    return FadingClass(label, rows.at(fade.rows), fade.expected, message, column, suggested)
