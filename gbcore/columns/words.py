"""Free text, by TF-IDF and latent semantic analysis. Terms are hashed, so a saved model holds no word of the text."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from gbcore.columns.base import Array, Features, Transformer, block_scale
from gbcore.columns.kinds import UNSPACED

_HASHES = 2**20
_MOST_TERMS = 20_000  # bounds the size of a saved model
_TOPICS = 24
_TOPIC_ROWS = 10_000  # enough to find the topics
_SHORT = 40  # characters; shorter cells have too few words, so their parts of words are counted
_LONGEST = 20_000  # characters of a cell that are read
_LETTER = rf"[^\s!-/:-@\[-`{{-~\u2010-\u205e\u3000-\u303f\uff01-\uff0f{UNSPACED}]"  # \w would omit vowel signs
# One character of a script without spaces, or the first six letters of a word, which stand in for its stem.
_STEM = rf"([{UNSPACED}]|{_LETTER}{{1,6}})(?:(?<![{UNSPACED}]){_LETTER}*)?"


class Words(Transformer):
    """The text's main topics and its length, and all its terms for `Scores`."""

    kind: Literal["words"] = "words"
    is_short: bool
    hashes: Array
    rarity: Array
    topics: Array
    scale: float

    @classmethod
    def fit(cls, cells: pd.Series) -> Self:
        from sklearn.utils.extmath import randomized_svd

        is_short = bool(cells.str.len().mean() < _SHORT)
        found = _find_terms(cells, is_short)
        rows_with = np.bincount(found.indices, minlength=_HASHES)
        hashes = np.argsort(-rows_with, kind="stable")[: np.clip((rows_with > 1).sum(), 1, _MOST_TERMS)]
        rarity = (1 + np.log((1 + len(cells)) / (1 + rows_with[hashes]))).astype(np.float32)
        terms = _weigh(found[:: len(cells) // _TOPIC_ROWS + 1], hashes, rarity)
        topics = randomized_svd(terms, min(_TOPICS, *terms.shape), n_iter=3, random_state=0)[2].T
        return cls(
            column=str(cells.name),
            usual_gaps=float((np.diff(terms.indptr) == 0).mean()),
            is_short=is_short,
            hashes=hashes.astype(np.int32),
            rarity=rarity,
            topics=topics.astype(np.float16),
            scale=block_scale(terms @ topics),
        )

    @property
    def names(self) -> list[str]:
        return [f"{self.column} (topic {number + 1})" for number in range(self.topics.shape[1])]

    @property
    def tree_width(self) -> int:
        return len(self.names) + 1

    def encode(self, cells: pd.Series) -> Features:
        terms = _weigh(_find_terms(cells, self.is_short), self.hashes, self.rarity)
        topics = terms @ self.topics.astype(np.float32)
        length = cells.str.len().to_numpy(dtype=float, na_value=np.nan)
        return Features(topics * self.scale, np.column_stack([topics, length]), np.diff(terms.indptr) == 0, terms)


def _find_terms(cells: pd.Series, is_short: bool) -> Any:
    from sklearn.feature_extraction.text import HashingVectorizer

    parts = (
        {"analyzer": "char_wb", "ngram_range": (2, 4)} if is_short else {"token_pattern": _STEM, "ngram_range": (1, 2)}
    )
    hasher = HashingVectorizer(n_features=_HASHES, binary=True, norm=None, dtype=np.float32, **parts)
    codes, distinct = pd.factorize(cells.fillna("").str.slice(0, _LONGEST))
    return hasher.transform(distinct)[codes]


def _weigh(found: Any, hashes: np.ndarray, rarity: np.ndarray) -> Any:
    from sklearn.preprocessing import normalize

    terms = found[:, hashes]
    terms.data *= rarity[terms.indices]
    return normalize(terms, copy=False)
