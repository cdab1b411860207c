"""Scores and suspect labels in each segment, and the slices in which suspect labels concentrate."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gbcomponents.auditing import Audit
from gbcomponents.model.predicting import Model
from gbcomponents.splitting.segments import FEWEST_ROWS, MOST_SEGMENTS, Segmenter
from gbcomponents.training.held_out import TestSet
from gbcore.metrics.comparison import Score, interval, mean_score
from gbcore.utils.seeding import pilot_positions

SHOWN_SCORES = ("accuracy", "roc_auc", "precision", "recall", "f1", "cost")
_MOST_SLICES, _SEARCHED_COLUMNS = 3, 100
_SLICE_CHANCE = 0.01  # of naming any slice of a table whose suspect labels are spread evenly
_SLICE_RATIO = 1.5  # a smaller excess is not worth a visit, however sure it is


class Segment(NamedTuple):
    """One value of a column. `metrics` has `suspect_share`, of its training rows, and the scores of its test rows."""

    column: str
    value: str
    training_rows: int
    test_rows: int
    metrics: dict[str, float]
    intervals: dict[str, tuple[float, float]]


class Slice(NamedTuple):
    """Training rows with one value of a column, of whose labels a larger share is suspect than of the others'."""

    column: str
    value: str
    rows: int
    suspect_share: float
    other_share: float

    def __str__(self) -> str:
        return (
            f"Where {self.column!r} is {self.value!r}, {self.suspect_share:.0%} of {self.rows:,} labels are suspect, "
            f"against {self.other_share:.0%} elsewhere."
        )


def score_segments(segmenters: Sequence[Segmenter], audit: Audit, model: Model, test_set: TestSet) -> list[Segment]:
    segments, answers, none = [], test_set.answers(model), np.empty(0, np.intp)
    for segmenter in segmenters:
        trained, tested = (segmenter.rows_by_segment(rows) for rows in (audit.table, test_set.rows))
        for value in (name for name in segmenter.names if name in trained or name in tested):
            training, test = trained.get(value, none), tested.get(value, none)
            scores = {"suspect_share": _suspect_share(audit, training)} if len(training) else {}
            if len(test):
                scores |= {name: each for name, each in test_set.scores(answers, test).items() if name in SHOWN_SCORES}
            metrics = {name: score.value for name, score in scores.items()}
            intervals = {name: interval(name, score) for name, score in scores.items()}
            segments.append(Segment(segmenter.column, value, len(training), len(test), metrics, intervals))
    return segments


def suspect_slices(audit: Audit) -> list[Slice]:
    """Search the columns, the ignored ones too, and return the clearest slice of a few of them (Bonferroni's test)."""
    found = list(_slices(audit))
    bar = -ndtri(_SLICE_CHANCE / max(1, len(found)))
    clearest: dict[str, Slice] = {}
    for z, each in sorted(found, key=lambda pair: -pair[0]):
        if z > bar and each.suspect_share > _SLICE_RATIO * each.other_share:
            clearest.setdefault(each.column, each)
    return list(clearest.values())[:_MOST_SLICES]


def _slices(audit: Audit) -> Iterator[tuple[float, Slice]]:
    """Yield each slice of the pilot rows, with its excess of suspects in standard errors.

    Rare classes are always more suspect, so a row is expected to be as suspect as others of its likeliest class.
    """
    pilot, at = audit.table.pilot, pilot_positions(len(audit.table))
    is_suspect, likeliest = audit.evidence.findings.is_suspect[at], audit.evidence.model.proba[at].argmax(axis=1)
    expected = pd.Series(is_suspect).groupby(likeliest).transform("mean").to_numpy()
    variances, roles = expected * (1 - expected) * audit.evidence.model.design_effect, pilot.schema.roles
    names = sorted(roles, key=lambda name: roles[name] != "ignored")[:_SEARCHED_COLUMNS]
    for name in names:
        if roles[name] in ("text", "embedding") or not _has_few_values(pilot.frame[name]):
            continue
        for value, rows in Segmenter.fit(pilot, name).rows_by_segment(pilot).items():
            if FEWEST_ROWS <= len(rows) <= len(at) - FEWEST_ROWS:
                excess = (is_suspect[rows] - expected[rows]).sum()
                error = np.sqrt(variances[rows].sum() * (1 - len(rows) / len(at)) + 1)
                others = (is_suspect.sum() - is_suspect[rows].sum()) / (len(at) - len(rows))
                yield excess / error, Slice(name, value, len(rows), float(is_suspect[rows].mean()), float(others))


def _has_few_values(cells: pd.Series) -> bool:
    """Ranges of a measured number would only show where the classes border on each other."""
    few = cells.iloc[:5000].dropna()
    if cells.dtype.kind == "M":
        return True
    is_plain = not len(few) or isinstance(few.iloc[0], str) or pd.api.types.is_scalar(few.iloc[0])
    return is_plain and few.nunique() <= (12 if cells.dtype.kind in "iuf" else 4 * MOST_SEGMENTS)


def _suspect_share(audit: Audit, rows: np.ndarray) -> Score:
    evidence = audit.evidence
    return mean_score(evidence.findings.is_suspect[rows], pd.factorize(evidence.groups.ids[rows])[0])
