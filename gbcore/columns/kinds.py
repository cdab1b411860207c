"""What kind each column of a DataFrame is, and its cells in the one type of that kind."""

import json
import re
from collections import Counter
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api import types

from gbcore.columns.backends import without_arrow_types
from gbcore.columns.zones import Times

Kind = Literal["numeric", "categorical", "datetime", "text", "embedding", "ignored"]

UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"  # scripts without spaces between words
ID_NAME = re.compile(r"(?i:(?:^|[\W_])(?:id|uuid|guid|key|index|idx|no|nr)\.?$|^id[\W_]|^row(?:id)?$)|[a-z]I[dD]$")
ENOUGH = 20  # fewer distinct values than this prove nothing about a column
CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?"
_DURATION = r"-?\d+ days?(?:,? \+?\d+:\d\d:\d\d(?:\.\d+)?)?|-?P(?=T?\d)[\d.DTHMS]+[DHMS]|\d+:[0-5]\d:[0-5]\d(?:\.\d+)?"
_VECTOR = r"\[\s*[-+\d.eE]+(?:\s*,\s*[-+\d.eE]+)+\s*\]"
_ISO_DATE = r"\d{4}-\d\d-\d\d(?:[ T]\d.*)?"
_ISO_OFFSET = r"(\d[T ]\d[\d:.]*) ?(?:Z|[+-]\d\d?(?::?\d\d)?)$"
_WORD = re.compile(rf"[{UNSPACED}]|(?<!\w)[^\W\d_{UNSPACED}]{{2,}}(?![^\W{UNSPACED}])")
_GLANCE, _GLIMPSE = 1000, 200  # cells that tell what a column is, and how it is spelt
_MOSTLY = 0.95  # a few stray cells do not change a kind
_SENTENCE = 6  # words


def special_kind(column: pd.Series) -> Kind | None:
    """Return the kind of a column of lists, durations or times of day, which no reader of numbers and dates takes."""
    if column.dtype.kind != "O":
        return "numeric" if column.dtype.kind == "m" else None
    cells = _glance(column, _GLIMPSE)
    if len(cells) and all(isinstance(cell, list | tuple | np.ndarray) for cell in cells):
        return "embedding"
    text = _filled_text(cells)
    spellings: dict[str, Kind] = {CLOCK: "datetime", _DURATION: "numeric", _VECTOR: "embedding"}
    if text.empty or not text.str.contains(r"[:\[]|day|^-?P").any():
        return None
    is_long = text.str.fullmatch(r"(?:2[4-9]|[3-9]\d|\d{3,}):\d\d:\d\d.*").any()  # more hours than a day has
    found = (kind for pattern, kind in spellings.items() if text.str.fullmatch(pattern).mean() > _MOSTLY)
    return next((kind for kind in found if not (is_long and kind == "datetime")), None)


def kind_of(column: pd.Series) -> Kind:
    """Return the kind that the cells' type, or else their plainest spelling, shows."""
    if column.dtype.kind in "iuf":
        return "numeric"
    if special := special_kind(column):
        return special
    cells = _glance(column)
    inferred = types.infer_dtype(cells)
    if inferred in ("integer", "floating", "mixed-integer-float", "decimal"):
        return "numeric"
    if inferred in ("datetime64", "datetime", "date", "period"):
        return "datetime"
    text = _filled_text(cells)
    if inferred in ("boolean", "categorical") or text.empty:
        return "categorical"
    if text.str.fullmatch(_ISO_DATE).mean() > _MOSTLY:
        return "datetime"
    is_padded = text.str.fullmatch(r"0\d+").any()
    are_numbers = pd.to_numeric(text, errors="coerce").notna().mean() > _MOSTLY
    return "numeric" if are_numbers and not is_padded else "categorical"


def refine(column: pd.Series, kind: Kind, *, is_first: bool) -> tuple[Kind, str | None]:
    """Tell free text and row identifiers from other columns. Return the kind, and the reason if it is ignored."""
    if column.dtype.kind in "iuf" and not is_first and _is_plainly_useful(column):
        return kind, None
    cells, filled = _glance(column), column.count()
    if filled == 0:
        return "ignored", "empty"
    if kind == "embedding":
        return (kind, None) if are_vectors(column) else ("ignored", "lists that are not numbers of one length")
    if filled == len(column) > 1 and cells.nunique() == 1 and column.nunique() == 1:
        return "ignored", "constant"
    whole = kind == "numeric" and cells.dtype.kind in "iuf" and bool((cells % 1 == 0).all())
    if kind == "categorical" and cells.nunique() > 2 * ENOUGH and _words_a_cell(cells) >= _SENTENCE:
        return "text", None
    if not (whole or kind == "categorical") or cells.nunique() <= len(cells) / 2:
        return kind, None
    distinct = column.nunique() / filled
    if ID_NAME.search(str(column.name)) and distinct > 0.95 and filled > 2:
        return "ignored", "id"
    if filled < ENOUGH:
        return kind, None
    if whole:
        counter = is_first and distinct == 1 and filled >= 50 and _counts_rows(column)
        serial = distinct == 1 and types.is_integer_dtype(column.dtype) and cells.min() > 2**53
        return ("ignored", "id") if counter or serial else (kind, None)
    if distinct > 0.5 and shares_words(cells):
        return "text", None
    return ("ignored", "id") if distinct > 0.9 else (kind, None)


def shares_words(column: pd.Series) -> bool:
    """Whether most values have a word that some others have and some lack. Identifiers have none."""
    words = [set(_WORD.findall(str(value).lower()[:1000])) for value in _glance(column).unique()]
    rows_with = Counter(word for found in words for word in found)
    telling = {word for word, rows in rows_with.items() if 1 < rows < 0.95 * len(words)}
    return sum(not found.isdisjoint(telling) for found in words) > len(words) / 2


def typed(column: pd.Series, kind: Kind, zone: str | None = None) -> pd.Series:
    """Return finite floats, times without a zone, text or lists; with gaps for cells that are none of that.

    Times are in UTC, unless the `zone` of the training times says otherwise.
    """
    if kind == "numeric":
        if special_kind(column) == "numeric":
            spans = column if column.dtype.kind == "m" else column.astype("str").str.replace(",", "")
            column = pd.to_timedelta(spans, errors="coerce").dt.total_seconds()
        values = pd.to_numeric(column, errors="coerce").astype("float64")
        infinite = np.isinf(values)
        return values.mask(infinite) if infinite.any() else values
    if kind == "datetime":
        return read_times(column).for_model(zone)
    if kind == "embedding":
        return column.astype(object).map(_as_vector, na_action="ignore").astype(object)
    if isinstance(column.dtype, pd.StringDtype):
        return column
    codes, distinct = pd.factorize(column.map(str, na_action="ignore") if column.dtype == object else column)
    levels = pd.Series(distinct).astype("str").str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    return pd.Series(levels.array.take(codes, allow_fill=True), index=column.index, name=column.name)


def read_times(column: pd.Series) -> Times:
    """Read stored times, or text in ISO 8601. A time of day falls on the first day of 1970."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pd.ArrowDtype):
        column = without_arrow_types(column.to_frame()).iloc[:, 0]
    if types.is_datetime64_any_dtype(column.dtype):
        return Times.of(column)
    text = column.astype("str").str.strip()
    is_clock = text.str.fullmatch(CLOCK)
    text = text.mask(is_clock, "1970-01-01 " + text)
    parse = partial(pd.to_datetime, format="mixed" if is_clock.any() else "ISO8601", errors="coerce", utc=True)
    in_utc, bare = parse(text).dt.tz_convert(None).dt.as_unit("us"), text.str.replace(_ISO_OFFSET, r"\1", regex=True)
    if not (has_offset := text.notna() & (bare != text)).any():
        return Times.of(in_utc)
    clocks = parse(bare).dt.tz_convert(None).dt.as_unit("us").where(in_utc.notna())
    return Times(clocks, (clocks - in_utc).where(has_offset))


def _as_vector(cell: object) -> object:
    if isinstance(cell, str):
        try:
            cell = json.loads(cell.strip() or "[]")
        except ValueError:
            return cell
    return None if isinstance(cell, list | np.ndarray) and not len(cell) else cell


def _filled_text(cells: pd.Series) -> pd.Series:
    text = (cells.map(str) if cells.dtype == object else cells).astype("str").str.strip()  # bytes may be no UTF-8
    return text[text != ""]


def _glance(column: pd.Series, size: int = _GLANCE) -> pd.Series:
    """Return up to `size` filled cells, drawn at random so that a periodic column cannot mislead."""
    filled = np.flatnonzero(column.notna())
    if len(filled) > size:
        filled = np.sort(np.random.default_rng(0).choice(filled, size, replace=False))
    return column.iloc[filled]


def _words_a_cell(cells: pd.Series) -> float:
    return float(np.mean([len(_WORD.findall(str(cell)[:1000])) for cell in cells]))


def are_vectors(column: pd.Series) -> bool:
    """Whether every filled cell is a list of numbers, and all have one length."""
    cells = [cell for cell in column.dropna() if not types.is_list_like(cell) or len(cell)]
    if not all(isinstance(cell, list | tuple | np.ndarray) for cell in cells) or len(set(map(len, cells))) != 1:
        return False
    numbers = ("integer", "floating", "mixed-integer-float", "boolean")
    return all(types.infer_dtype(cell) in numbers for cell in cells[:: len(cells) // _GLANCE + 1])


def _is_plainly_useful(numbers: pd.Series) -> bool:
    """Whether numbers vary and nothing suggests an id. This is far quicker than counting their distinct values."""
    values = numbers.to_numpy(dtype=float, na_value=np.nan)
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return bool(low < high <= 2**52) and not ID_NAME.search(str(numbers.name))


def _counts_rows(column: pd.Series) -> bool:
    return (column.astype("float64") - column.index).nunique() == 1
