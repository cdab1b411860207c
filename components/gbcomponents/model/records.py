"""Encoding single rows that come as dicts, without building a frame.

No encoding is defined here. Numbers and times go through the transformers' own functions on arrays, and a level's
features are looked up from what the encoder gave for it.
"""

import re
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.tables import Schema
from gbcomponents.tables.schema import conform_column
from gbcore.columns.encoder import Encoder
from gbcore.columns.levels import Codes, Levels
from gbcore.columns.numbers import Numbers, centred, seconds_of
from gbcore.columns.times import Calendar
from gbcore.columns.zones import NO_ZONE, is_local

_NUMBERS = {float, int, type(None), np.float64, np.float32, np.int64, np.int32}
_LEVELS = {str, bool, *_NUMBERS}
_ISO_TIME = re.compile(r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(?:Z|[+-]\d\d:\d\d)?)?")
_MOST_REMEMBERED = 50_000  # levels of a column


class Unusual(Exception):
    """A cell needs the full reader, which also explains any that is wrong."""


class RecordEncoder:
    """The trees' view of one row. Safe for any number of threads."""

    def __init__(self, schema: Schema, encoder: Encoder) -> None:
        self._schema, self._encoder = schema, encoder
        self._width = encoder.part_width
        starts = np.cumsum([0, *(each.tree_width for each in encoder.columns)]).tolist()
        placed = list(zip(starts, encoder.columns, strict=False))
        looked_up = {each.column for each in encoder.columns if not isinstance(each, Numbers | Calendar)}
        numbers = [(at, each) for at, each in placed if isinstance(each, Numbers) and each.column not in looked_up]
        self._numbers = [(each.column, encoder.kinds[each.column] == "datetime") for _, each in numbers]
        self._places = np.array([at for at, _ in numbers], dtype=np.intp)
        self._fills, self._half_spans = np.array([(each.fill, each.half_span) for _, each in numbers]).reshape(-1, 2).T
        self._calendars = [(at, each) for at, each in placed if isinstance(each, Calendar)]
        self._known = {name: self._known_levels(name) for name in encoder.kinds if name in looked_up}

    def __call__(self, record: Mapping[str, Any]) -> np.ndarray:
        """Return the row's features, or raise `Unusual`."""
        try:
            times = {
                each.column: _as_time(record[each.column], self._schema.zones.get(each.column))
                for _, each in self._calendars
            }
            cells = [seconds_of(times[name])[0] if is_time else record[name] for name, is_time in self._numbers]
            parts = [self._look_up(name, known, record[name]) for name, known in self._known.items()]
            if (self._schema.missing and cells) or not _NUMBERS.issuperset(map(type, cells)):
                raise Unusual
            values = np.array(cells, dtype=float)
        except (KeyError, ValueError, OverflowError):
            raise Unusual from None
        features = np.zeros(self._width, np.float32)
        values[np.isinf(values)] = np.nan
        features[self._places] = centred(values, self._fills, self._half_spans)
        for at, calendar in self._calendars:
            features[at : at + calendar.tree_width] = calendar.places(times[calendar.column])[0]
        for part in parts:
            features += part
        return self._encoder.from_parts(features[None])[0]

    def _look_up(self, name: str, known: dict[tuple[type, Any], np.ndarray], cell: Any) -> np.ndarray:
        kind = self._encoder.kinds[name]
        if kind in ("text", "embedding"):
            return self._encode(name, pd.Series([cell], dtype=object))[0]
        if type(cell) not in (_NUMBERS if kind == "numeric" else _LEVELS):
            raise Unusual
        key = (type(cell), cell) if cell == cell else (type(None), None)
        if (features := known.get(key)) is None:
            features = self._encode(name, pd.Series([key[1]]))[0]
            if len(known) < _MOST_REMEMBERED:
                known[key] = features
        return features

    def _known_levels(self, name: str) -> dict[tuple[type, Any], np.ndarray]:
        levels: dict[str, None] = {}
        for each in self._encoder.columns:
            if each.column == name and self._encoder.kinds[name] == "categorical":
                levels |= dict.fromkeys((*each.frequent, *each.rare) if isinstance(each, Levels) else ())
                levels |= dict.fromkeys(each.levels if isinstance(each, Codes) else ())
        cells = list(levels)[:_MOST_REMEMBERED]
        if not cells:
            return {}
        features = self._encode(name, pd.Series(cells, dtype="str"))
        return {(str, cell): row for cell, row in zip(cells, features, strict=True)}

    def _encode(self, name: str, cells: pd.Series) -> np.ndarray:
        return self._encoder.part_of(conform_column(cells.rename(name), self._schema))


def _as_time(cell: Any, trained: str | None) -> np.ndarray:
    """Return an array of one time, as `Times.for_model` would. A change of zone is left to the reader, which warns."""
    if isinstance(cell, str) and _ISO_TIME.fullmatch(cell):
        cell = datetime.fromisoformat(cell)
    if cell is pd.NaT or not (cell is None or isinstance(cell, date)):
        raise Unusual
    offset = cell.utcoffset() if isinstance(cell, datetime) else None
    if trained and cell is not None and (offset is None) != (trained == NO_ZONE):
        raise Unusual
    if isinstance(cell, datetime) and offset is not None:
        if is_local(trained) and not offset:
            raise Unusual
        cell = cell.replace(tzinfo=None) if is_local(trained) else cell.replace(tzinfo=None) - offset
    return np.array([cell], dtype="datetime64[us]")
