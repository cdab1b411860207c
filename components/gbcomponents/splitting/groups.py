"""The groups of a table's rows: those that the user names, joined with its copies."""

from functools import partial

import numpy as np

from gbcomponents.errors import InputError
from gbcomponents.splitting.sides import group_keys
from gbcomponents.tables import AnyTable, Table, conform
from gbcore.groups.copies import find_groups
from gbcore.groups.joining import first_positions
from gbcore.groups.sketch import Sketcher


def groups_of(table: AnyTable, y: np.ndarray, column: str | None) -> np.ndarray:
    """Return each row's group, for rows that are not encoded."""
    named = None if column is None else first_positions(group_keys(table, column))
    return np.asarray(find_groups(sketch_rows(table), y, named).ids)


def sketch_rows(table: AnyTable) -> np.ndarray:
    try:
        sketcher = Sketcher.fit(conform(table.pilot.frame, table.schema), table.schema.roles, len(table))
    except ValueError as error:
        raise InputError(str(error)) from None
    return table.per_row("Looking for copies", partial(_sketch, sketcher))


def _sketch(sketcher: Sketcher, part: Table) -> np.ndarray:
    try:
        return sketcher(conform(part.frame, part.schema))
    except ValueError as error:
        raise InputError(str(error)) from None
