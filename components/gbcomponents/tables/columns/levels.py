"""Levels that differ in spelling alone: text that looks the same, and the words for true and false."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gbcomponents.tables.columns.text import as_floats, is_text, spell

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"))
_SAME_SHAPE = str.maketrans({"\u2010": "-", "\u2011": "-", "’": "'", "\u00b5": "\u03bc", "ﬁ": "fi", "ﬂ": "fl"})
_SPACES = re.compile("[ \u00a0\u2000-\u200a\u202f\u205f\u3000]+")
_TRUE = "true t yes y 1 on .true. .t. ja j oui o sí si sì sim s tak да wahr vrai verdadero verdadeiro vero waar v"
_FALSE = "false f no n 0 off .false. .f. nein nee nej nei non não nao nie нет falsch faux falso onwaar"
_TRUTH = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_FLAG_LEVELS = 8
"""A column of truth values has at most this many spellings."""


def appearance(level: str) -> str:
    """Return what all texts that look like this one have in common."""
    visible = unicodedata.normalize("NFC", level.translate(_INVISIBLE)).translate(_SAME_SHAPE)
    return _SPACES.sub(" ", visible).strip()


def merge_lookalikes(text: pd.Series) -> tuple[pd.Series, list[str]]:
    """Give levels that look the same their most frequent spelling. Also return the levels that had several."""
    if not pd.Series(text.unique()).str.contains("[^ -~]|  ").any():
        return text, []
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    usual: dict[str, str] = {}
    chosen = {level: usual.setdefault(appearance(level), level) for level in counts.index}
    merged = sorted({spelling for level, spelling in chosen.items() if spelling != level})
    return (text.map(chosen).astype(text.dtype) if merged else text), merged


def truth_of(value: object) -> bool | None:
    return _TRUTH.get(spell(value).strip().casefold())


def flag_levels(column: pd.Series) -> tuple[str, ...]:
    """Return a column's words for true and false, if it has both and at most one other level, such as `unknown`."""
    if column.dtype.kind in "iuf":
        values = as_floats(column)
        values = values[~np.isnan(values)]
        return ("0", "1") if ((values == 0) | (values == 1)).all() else ()
    if len(distinct := column.dropna().unique()) > _FLAG_LEVELS:
        return ()
    levels = {spell(level).strip() for level in distinct}
    words = {level for level in levels if truth_of(level) is not None}
    if len(set(map(truth_of, words))) < 2 or len(levels - words) > 1:
        return ()
    return tuple(sorted({word.capitalize() if word.lower() in ("true", "false") else word for word in words}))


def respell_truth(text: pd.Series, trained: Sequence[str]) -> pd.Series:
    """Replace other words for true and false by the `trained` ones."""
    if not trained or not is_text(text):
        return text
    spelling = {truth_of(word): word for word in trained}
    others = [cell for cell in text.dropna().unique() if cell not in trained and truth_of(cell) is not None]
    return text.replace({cell: spelling[truth_of(cell)] for cell in others}) if others else text
