"""Targets that are not plain classes: tags, measurements, and classes that have an order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_SEPARATORS = "|;,+/&"
_LIST = re.compile(r"\[.*\]|\{.*\}|\(.*,.*\)", re.DOTALL)
_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,'"][^,'"]*)""")
_MOST_STEPS = 20  # of a scale; numbers with more values are names of classes, or measurements
_ORDER_ERRORS = 4.0  # standard errors; a trend is looked for in many columns
_MOST_COLUMNS = 200
_LEAST_SHORTFALL = 0.25  # of the way from blind errors to those of one step; some codes are neighbours by chance
_NUMBERED = re.compile(r"(\D*?)(-?\d+(?:\.\d+)?)(\D.*)?")
_SCALES = (
    "none|trivial|very low|lowest|minor|low|mild|medium|mid|moderate|normal|major|high|very high|highest|severe|urgent"
    "|critical|blocker",
    "very negative|negative|neutral|positive|very positive",
    "terrible|very bad|very poor|bad|poor|fair|ok|average|good|very good|great|excellent",
    "strongly disagree|disagree|neutral|agree|strongly agree",
    "very dissatisfied|dissatisfied|neutral|satisfied|very satisfied",
    "never|rarely|sometimes|often|always",
    "small|medium|large",
)


def tags_in(labels: Sequence[Any]) -> list[str]:
    """Return the tags, if these distinct labels are lists of tags or join them with a separator; or else nothing.

    A part of a joined label is a tag if it also stands alone or in another place. The parts of `billing/refund` do not.
    """
    texts = [label.strip() for label in labels if isinstance(label, str)]
    lists = [_items(text) for text in texts if _LIST.fullmatch(text)]
    is_interval = all(len(items) == 2 and re.fullmatch(r"[-+\d. inf]+", "".join(items)) for items in lists)
    if len(lists) > len(labels) / 2 and not is_interval and any(len(items) != 1 for items in lists):
        return sorted({item for items in lists for item in items})
    for separator in _SEPARATORS:
        split = [[part.strip() for part in text.split(separator) if part.strip()] for text in texts]
        places = defaultdict(set)
        for parts in split:
            for place, part in enumerate(parts):
                places[part].add(place if len(parts) > 1 else -1)
        joined = [parts for parts in split if len(parts) > 1]
        if sum(all(len(places[part]) > 1 for part in parts) for parts in joined) > len(joined) / 2:
            return sorted(places)
    return []


def _items(text: str) -> list[str]:
    return ["".join(groups).strip() for groups in _ITEM.findall(text[1:-1])]


def looks_measured(labels: pd.Series, numbers: pd.DataFrame | None = None) -> bool:
    """Whether the labels are many different numbers whose order means something, as that of class codes does not.

    The signs are that neighbouring values are about equally common, or that the mean of one of the rows' other
    `numbers` follows the value. Either is a correlation over the k values, which codes give a variance of 1 / k.
    """
    counts = labels.value_counts()
    counts = counts[counts > 0]
    if len(counts) <= _MOST_STEPS or not _are_numbers(counts.index):
        return False
    counts = counts.set_axis(counts.index.astype(float)).sort_index()
    is_numbered_by_size = counts.is_monotonic_decreasing and (np.diff(counts.index) == 1).all()
    ranks = counts.rank().to_numpy()
    trends = [] if is_numbered_by_size or counts.nunique() <= 2 else [_correlation(ranks[1:], ranks[:-1])]
    if numbers is not None:
        means = numbers.iloc[:, :_MOST_COLUMNS].groupby(labels.to_numpy(dtype=float)).mean().rank().fillna(0)
        trends += [abs(_correlation(np.arange(len(means)), column)) for column in means.to_numpy(dtype=float).T]
    return max(trends, default=0) * (len(counts) - 1) ** 0.5 > _ORDER_ERRORS


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


def _are_numbers(labels: Any) -> bool:
    return all(isinstance(label, Real) and not isinstance(label, bool) for label in labels)


def class_order(classes: Sequence[Any], confusion: np.ndarray, declared: Sequence[Any] = ()) -> np.ndarray | None:
    """Return each class's step on its scale, from 0, if three or more classes have an order.

    They have one if it is `declared`, or if they are the words of a usual scale. Numbers may be mere codes, so they
    count only if the `confusion` of labels and predictions lies mostly between neighbours.
    """
    words = [re.sub(r"[\s_-]+", " ", str(label)).strip().lower() for label in classes]
    if len(classes) < 3:
        return None
    if set(classes) <= set(declared):
        return _steps([list(declared).index(label) for label in classes])
    for scale in (each.split("|") for each in _SCALES):
        if set(words) <= set(scale):
            return _steps([scale.index(word) for word in words])
    numbered = [_NUMBERED.fullmatch(str(label)) for label in classes]
    values = [float(found[2]) for found in numbered if found]
    if len(set(values)) < len(classes):
        return None
    return steps if _errs_to_neighbours(confusion, steps := _steps(values)) else None


def _steps(values: Sequence[float]) -> np.ndarray:
    return np.argsort(np.argsort(values))


def _errs_to_neighbours(confusion: np.ndarray, steps: np.ndarray) -> bool:
    """Whether most neighbours are confused, and errors are two standard errors shorter than those of blind guesses."""
    distance = np.abs(steps[:, None] - steps)
    errors, blind = confusion * (distance > 0), np.outer(confusion.sum(axis=1), confusion.sum(axis=0)) * (distance > 0)
    if ((errors + errors.T)[distance == 1] > 0).mean() <= 0.5 or not blind.any():
        return False
    expected = np.average(distance, weights=blind)
    spread = np.sqrt(np.average((distance - expected) ** 2, weights=blind) / errors.sum())
    shortfall = expected - np.average(distance, weights=errors)
    return bool(shortfall > max(2 * spread, _LEAST_SHORTFALL * (expected - 1)))
