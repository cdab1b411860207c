"""Free text as TF-IDF of words, pairs of words and runs of characters, for a linear model.

Terms are hashed, so a saved model holds no word of the text. All texts are hashed at once, as one array of characters.
"""

import unicodedata
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from gbcore.columns.base import Array
from gbcore.utils.threads import budgeted_threads, thread_map

_RUNS = (2, 3, 4, 5)  # characters, within a word and the spaces round it
_MOST_TERMS = 30_000  # of words, and as many of characters; bounds the size of a saved model
_LONGEST = 5_000  # characters of a cell that are read
_FITTED_CHARACTERS, _BLOCK_CHARACTERS = 2_000_000, 500_000  # enough to find the terms; hashed at a time
_HASH_BITS = 24
_SPACE = np.uint64(32)
_BASE, _MIXER = np.uint64(1_000_003), np.uint64(0x9E3779B97F4A7C15)  # of a polynomial hash; Fibonacci hashing


class Grams(BaseModel):
    """The terms of one column that occur in two texts or more. Words and characters each make half of a row's norm."""

    model_config = ConfigDict(frozen=True)

    column: str
    hashes: Array
    """Ascending, so those of words come first."""
    rarity: Array

    @classmethod
    def fit(cls, cells: pd.Series) -> Self:
        texts = _texts(cells)
        texts = texts[:: sum(map(len, texts)) // _FITTED_CHARACTERS + 1]
        hashes, counts = np.unique(_counted(texts)[1], return_counts=True)
        kept = []
        for kind in (0, 1):
            usable = np.flatnonzero((hashes >> _HASH_BITS == kind) & (counts > 1))
            kept.append(np.sort(usable[np.argsort(-counts[usable], kind="stable")[:_MOST_TERMS]]))
        at = np.concatenate(kept)
        rarity = 1 + np.log((1 + len(texts)) / (1 + counts[at]))
        return cls(column=str(cells.name), hashes=hashes[at].astype(np.int32), rarity=rarity.astype(np.float16))

    @property
    def width(self) -> int:
        return len(self.hashes)

    def terms(self, cells: pd.Series) -> Any:
        """Return a sparse row for each cell."""
        from scipy import sparse

        texts = _texts(cells)
        block = np.cumsum([len(text) for text in texts], dtype=np.int64) // _BLOCK_CHARACTERS
        ends = [0, *(np.flatnonzero(np.diff(block)) + 1), len(texts)]
        if len(ends) == 2:
            return self._weighted(texts)
        blocks = (texts[start:end] for start, end in pairwise(ends))
        return sparse.vstack(list(thread_map(self._weighted, blocks, budgeted_threads())), format="csr")

    def _weighted(self, texts: list[str]) -> Any:
        from scipy import sparse

        rows, hashes, counts = _counted(texts)
        places = np.searchsorted(self.hashes, hashes)
        known = np.flatnonzero(np.append(self.hashes, -1)[places] == hashes)
        rows, places, half = rows[known], places[known], 2 * rows[known] + (hashes[known] >> _HASH_BITS)
        values = (1 + np.log(counts[known])) * self.rarity[places]
        values /= np.sqrt(2 * np.bincount(half, values**2))[half]
        starts = np.searchsorted(rows, np.arange(len(texts) + 1))
        parts = values.astype(np.float32), places.astype(np.int32), starts.astype(np.int32)
        return sparse.csr_array(parts, shape=(len(texts), self.width))


def _texts(cells: pd.Series) -> list[str]:
    return [text[:_LONGEST].lower() if isinstance(text, str) else "" for text in cells.tolist()]


def _counted(texts: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each text's number, the hash of each of its different terms and how often that occurs, in this order."""
    joined = "".join(f" {text} " for text in texts)
    codes = np.frombuffer(joined.encode("utf-32-le", "replace"), np.uint32).astype(np.uint64)
    row = np.repeat(np.arange(len(texts), dtype=np.int64), [len(text) + 2 for text in texts])
    distinct = set(joined)
    codes[np.isin(codes, [ord(each) for each in distinct if each.isspace()])] = _SPACE
    is_letter = np.isin(codes, [ord(each) for each in distinct if unicodedata.category(each)[0] in "LMN"])
    keys = []
    for kind, (starts, hashes) in enumerate((_words(codes, is_letter, row), _runs(codes))):
        short = ((hashes * _MIXER) >> np.uint64(64 - _HASH_BITS)).astype(np.int64)
        keys.append((row[starts] << (_HASH_BITS + 1)) | (kind << _HASH_BITS) | short)
    found, counts = np.unique(np.concatenate(keys), return_counts=True)
    return found >> (_HASH_BITS + 1), (found & (2 ** (_HASH_BITS + 1) - 1)).astype(np.int32), counts


def _words(codes: np.ndarray, is_letter: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each word and each pair of words starts, and its hash."""
    letters = np.flatnonzero(is_letter)
    if not len(letters):
        return letters, codes[letters]
    firsts = np.flatnonzero(~is_letter[letters - 1])
    place = np.arange(len(letters)) - np.repeat(firsts, np.diff(firsts, append=len(letters)))
    hashes, starts = np.add.reduceat(codes[letters] * _BASE ** place.astype(np.uint64), firsts), letters[firsts]
    paired = np.flatnonzero(row[starts[:-1]] == row[starts[1:]])
    return np.concatenate([starts, starts[paired]]), np.concatenate(
        [hashes, hashes[paired] * _MIXER + hashes[paired + 1]]
    )


def _runs(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of characters starts, and its hash. Only its ends may be spaces."""
    is_space, starts, found = codes == _SPACE, [], []
    hashes, is_open = codes, np.ones(len(codes), bool)
    for length in _RUNS:
        hashes, is_open = hashes[:-1] * _BASE + codes[length - 1 :], is_open[:-1]
        inner = is_space[length - 2 : -1]
        is_open = is_open & ~inner if length > 2 else is_open
        starts.append(np.flatnonzero(is_open & ~(inner & is_space[length - 1 :])))
        found.append(hashes[starts[-1]])
    return np.concatenate(starts), np.concatenate(found)
