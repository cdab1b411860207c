"""The columns of a table and their roles, and the reading of later data by them."""

import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.settings.reading import DecimalMark, ReadSettings, Role
from gbcomponents.tables.columns.levels import appearance, respell_truth
from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.text import as_text, unbox_unless_mixed
from gbcore.columns.backends import without_arrow_types
from gbcore.columns.kinds import special_kind, typed

_ZONE_ROWS = 200  # enough to tell how a column writes its times


class Schema(BaseModel):
    """What each column is for, and how the training data wrote its values."""

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1, 2, 3] = 3
    """From 2 on there are `flags`, `optional`, text and embeddings, and levels that look the same are one.

    From 3 on there are `order` and `zones`. Before, every time was read in UTC.
    """
    target: str
    id: str | None = None
    sample_weight: str | None = None
    roles: dict[str, Role]
    """Every column but the target, in the source's order."""
    columns: tuple[str, ...] = ()
    """Every column in the source's order, to name those of a later file without a header."""
    classes: tuple[bool | int | float | str, ...] = ()
    order: tuple[bool | int | float | str, ...] = ()
    """The classes from the lowest up, if the source declares them as an ordered category."""
    decimal: DecimalMark | None = None
    day_first: bool | None = None
    missing: tuple[str | int | float, ...] | None = None
    flags: dict[str, tuple[str, ...]] = {}
    """The features that hold truth values, with their spellings of true and false."""
    optional: tuple[str, ...] = ()
    """Features that the pipeline's first release ignored, so that its callers may not send them."""
    zones: dict[str, str] = {}
    """The zone that each feature of times came with. See `gbcore.columns.zones`."""

    @property
    def features(self) -> list[str]:
        return [name for name, role in self.roles.items() if role != "ignored"]

    def succeeding(self, previous: "Schema") -> "Schema":
        """Return this schema as the successor of a pipeline's earlier one, whose callers must still be answered."""
        unused = [name for name, role in previous.roles.items() if role == "ignored" and previous.format_version == 1]
        return self.model_copy(
            update={"optional": tuple(n for n in (*previous.optional, *unused) if n in self.features)}
        )

    def notation(self, frame: pd.DataFrame, read: ReadSettings, delimiter: str | None = None) -> Notation:
        """Return the notation of later data, which falls back on that of the training data."""
        if read.missing is None and self.missing is not None:
            read = read.model_copy(update={"missing": list(self.missing)})
        return Notation(
            frame,
            read,
            delimiter=delimiter,
            decimal=self.decimal,
            day_first=self.day_first,
            flags=self.flags,
            zones=self.zones,
        )


def find_column(name: str, columns: Iterable[str]) -> str | None:
    """Return the column called `name`, or else the only one that differs by letter case or spacing."""
    words = name.casefold().split()
    alike = [column for column in columns if column.casefold().split() == words]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def require_column(name: str, columns: Collection[str], setting: str, hint: str = "") -> str:
    """Return the column that a setting names, or refuse the setting."""
    found = find_column(name, columns)
    if found is None:
        raise InputError(f"There is no column {name!r}, which {setting} names.{did_you_mean(name, columns)}{hint}")
    return found


def align_columns(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Spell the column names as `schema` does, and refuse a frame that lacks a feature or has one twice."""
    names, known = [str(name) for name in frame.columns], [*schema.roles, schema.target]
    present, spare = set(names), [name for name in names if name not in schema.roles and name != schema.target]
    renamed = {find_column(name, spare): name for name in known if name not in present}
    frame = frame.set_axis([renamed.get(name, name) for name in names], axis=1)
    frame = frame.assign(**{name: None for name in schema.optional if name not in frame.columns})
    if absent := [name for name in schema.features if name not in frame.columns]:
        spare = [name for name in spare if name not in renamed]
        hint = did_you_mean(absent[0], spare)
        raise InputError(
            f"The data lacks {len(absent)} of the training columns: {', '.join(map(repr, absent[:12]))}. "
            f"Add them, with blank cells where values are unknown.{hint if 'Did you mean' in hint else ''}"
        )
    if twice := set(frame.columns[frame.columns.duplicated()]) & set(schema.features):
        raise InputError(f"The data has more than one column called {min(twice)!r}. Rename or remove one.")
    return frame


def conform(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Return the features in training order: finite floats, times without a zone, text and lists; or missing."""
    features = without_arrow_types(align_columns(frame, schema)[schema.features])
    is_plain = np.array(
        [
            kind.kind in "iuf" and schema.roles[name] == "numeric" and not schema.missing
            for name, kind in features.dtypes.items()
        ],
        dtype=bool,
    )
    plain, others = features.loc[:, is_plain], features.loc[:, ~is_plain]
    # Stored numbers are converted all at once, which matters with thousands of columns.
    values = plain.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    values[np.isinf(values)] = np.nan
    notation = schema.notation(others, ReadSettings())
    columns = {name: _conform(cells, schema, notation) for name, cells in others.items()}
    for message in notation.warnings:
        warnings.warn(message, stacklevel=2)
    numbers = pd.DataFrame(values, index=frame.index, columns=plain.columns, copy=False)
    return pd.concat([numbers, pd.DataFrame(columns, index=frame.index, copy=False)], axis=1)[schema.features]


def changed_zones(frame: pd.DataFrame, schema: Schema) -> list[str]:
    """Name the features of a caller's own rows that have gained or lost their time zone since training."""
    if not schema.zones:
        return []
    times = without_arrow_types(align_columns(frame, schema)[list(schema.zones)])
    times = times.iloc[:: len(times) // _ZONE_ROWS + 1]
    notation = schema.notation(times, ReadSettings())
    for _, cells in times.items():
        with suppress(InputError):  # `conform` judges the cells, by all rows
            _conform(cells, schema, notation)
    return notation.zone_warnings()


def conform_column(cells: pd.Series, schema: Schema) -> pd.Series:
    """Return one feature as `conform` would."""
    return _conform(cells, schema, schema.notation(cells.to_frame(), ReadSettings())).rename(cells.name)


def _conform(column: pd.Series, schema: Schema, notation: Notation) -> pd.Series:
    role = schema.roles[str(column.name)]
    if role == "embedding" or (role in ("numeric", "datetime") and special_kind(column) == role):
        return typed(column, role)
    column = unbox_unless_mixed(column)
    if role == "text":
        return as_text(column)
    if role == "numeric":
        values = notation.numbers(column).astype("float64")
        infinite = np.isinf(values.to_numpy())
        return values.mask(infinite) if infinite.any() else values
    if role == "datetime":
        return typed(notation.dates(column), role, schema.zones.get(str(column.name)))
    # Each exporter has its own spelling of whole numbers and truth values.
    codes, distinct = pd.factorize(as_text(column) if column.dtype == object else column)
    levels = notation.categories(pd.Series(distinct)).str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    levels = levels.mask(levels.str.lower().isin(["true", "false"]), levels.str.capitalize())
    if schema.format_version > 1 and levels.str.contains("[^ -~]|  ").any():
        levels = levels.map(appearance, na_action="ignore").astype("str")
    levels = respell_truth(levels, schema.flags.get(str(column.name), ()))
    if column.dtype == levels.dtype and levels.equals(pd.Series(distinct)):
        return column  # which spares a large table a copy
    return pd.Series(levels.array.take(codes, allow_fill=True), index=column.index)
