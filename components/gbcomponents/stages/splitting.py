"""`split`: hold out test rows before anything is learned."""

from typing import Any

from gbcomponents.splitting.sides import Split, split_table
from gbcomponents.stages.arguments import require, with_keywords
from gbcomponents.stages.reading import Data


def split(data: Data, **settings: Any) -> tuple[Data, Data]:
    """Return the training rows and the test rows. A row keeps its side as the table grows or is reordered.

    Args:
        data: The result of `read` or `validate`.
        **settings: `test_size`. `group`, `time` and `test_data` change how the table is read, so `read` takes them.
    """
    require(data, Data, "split", "read or validate")
    if data.validation:
        data.validation.raise_if_failed()
    chosen = with_keywords(data.settings, "split", ["split.test_size"], settings)
    with data.working():
        sides = split_table(data.table, chosen.split, chosen.seed, data.run_input.test)
    return sides_of(data.changed(settings=chosen), sides)


def sides_of(data: Data, sides: Split) -> tuple[Data, Data]:
    """Return each side of a split as rows that know the other."""
    both = Data(data.settings, data.run_input, data.client).changed(validation=data.validation, split=sides)
    test_source = data.settings.split.test_data or data.source
    return both.changed(table=sides.train), both.changed(table=sides.test, source=test_source)
