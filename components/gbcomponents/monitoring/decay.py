"""The champion's scores on labelled rows that it has not seen, and whether they have decayed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.monitoring.champion import Champion
from gbcomponents.promotion.criteria import Criteria
from gbcomponents.splitting.segments import Segmenter
from gbcomponents.splitting.times import column_of
from gbcomponents.tables import Table, conform, match_label
from gbcomponents.training import TestSet
from gbcomponents.training.aims import aim_of
from gbcomponents.training.by_segment import SHOWN_SCORES
from gbcore.diagnostics.batches import Reference, Verdict, agreement, explain
from gbcore.metrics.comparison import FEWEST_GROUPS, Score, independent_gain, interval

Health = Literal["decayed", "fine", "cannot tell"]

# The chances of a false alarm by the main score and by AUC. With those of drift, they stay under one day in fifty.
_CHANCES = (0.01, 0.002)
_MOST_PERIODS = 20
_CAUSES: dict[Verdict, str] = {
    "sound": "The labels still follow the predictions in part. The world may be changing, or more labels be wrong.",
    "spoilt": "The labels look spoilt: they show no pattern that a model can learn. Check them before retraining.",
    "changed": "The labels follow the features in a new way. The world seems to have changed, so retrain.",
    "swapped or changed": "Either the names of classes were swapped, or the world has changed; the data cannot tell.",
}


class Part(NamedTuple):
    """The scores of one period, or of one value of a column."""

    column: str
    value: str
    rows: int
    metrics: dict[str, float]
    intervals: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Decay:
    """The scores, and what they say."""

    metrics: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    periods: list[Part]
    segments: list[Part]
    verdict: Health
    finding: str
    cause: Verdict | None = None


def measure_decay(
    champion: Champion, rows: Table, tolerance: float, time: str | None, segments: Sequence[str], *, is_broken: bool
) -> Decay:
    """Compare the scores with those of the champion's own test rows. `is_broken` says that some feature is."""
    model, settings = champion.model, champion.settings
    classes = [match_label(str(label), rows.labels.unique().tolist()) for label in model.classes]
    classes = [label if match is None else match for label, match in zip(model.classes, classes, strict=True)]
    training = settings.training.model_copy(update={"sought": champion.result.get("sought", settings.training.sought)})
    aim = aim_of(training, classes, np.arange(len(classes)))
    group = settings.split.group if settings.split.group in rows.frame else None
    test_set = TestSet(rows, classes, np.eye(len(classes)), aim, group)
    scores = test_set.scores(test_set.answers(model))
    del scores["adjusted_log_loss"]  # without an audit it is the plain one

    periods = _parts(test_set, champion, time, _periods(rows, time)) if time else []
    segmenters = [Segmenter.fit(rows.pilot, name) for name in segments]
    parts = [
        part for each in segmenters for part in _parts(test_set, champion, each.column, each.rows_by_segment(rows))
    ]
    verdict, finding = _judge(champion, scores, len(rows), tolerance)
    cause = _cause(champion, test_set) if verdict == "decayed" and not is_broken else None
    metrics = {name: score.value for name, score in scores.items()}
    intervals = {name: interval(name, score) for name, score in scores.items()}
    return Decay(
        metrics, intervals, periods, parts, verdict, f"{finding} {_CAUSES[cause]}" if cause else finding, cause
    )


def _judge(champion: Champion, scores: dict[str, Score], rows: int, tolerance: float) -> tuple[Health, str]:
    """The main score is the first by which the gate compares, if the champion's run has recorded its interval."""
    metrics, intervals = champion.result["metrics"], champion.result.get("intervals", {})
    names = Criteria.of(champion.settings.gate, champion.settings.training).names
    known = [name for name in (*names, "accuracy") if name in scores and None not in intervals.get(name, [None])]
    main = known[0] if known else "accuracy"
    expected = champion.result.get("expected_scores", {})

    def describe(name: str) -> str:
        sentence = (
            f"On {rows:,} labelled rows that it has not seen, its {name} is {scores[name].value:.3f}, against "
            f"{metrics[name]:.3f} on its test rows."
        )
        if name in expected:
            sentence += f" Allowing for how easy those test rows were, {expected[name]['value']:.3f} was expected."
        return sentence

    if not known or scores[main].support < FEWEST_GROUPS:
        return "cannot tell", f"{describe(main)} There are too few rows to tell whether it has decayed."
    for name, chance in zip((main, "roc_auc"), _CHANCES, strict=True):
        if None in intervals.get(name, [None]) or scores[name].support < FEWEST_GROUPS:
            continue
        earlier = expected.get(name, {"value": metrics[name], "interval": intervals[name]})
        if independent_gain(name, scores[name], earlier["value"], earlier["interval"]).is_loss(tolerance, chance):
            return "decayed", f"The champion has decayed. {describe(name)}"
    return "fine", f"The champion has not decayed. {describe(main)}"


def _cause(champion: Champion, test_set: TestSet) -> Verdict:
    rows, proba, y = test_set.rows.load(), test_set.answers(champion.model)[0], test_set.truth
    counts = np.array(list(champion.profile.class_counts.values()))
    entropy = -np.log(counts / counts.sum()) @ counts / counts.sum()
    usual_skill = 1 - champion.result["metrics"].get("adjusted_log_loss", entropy) / entropy
    usual_slope = 1 - champion.profile.noise_rate * len(counts) / max(1, len(counts) - 1)
    features = conform(rows.frame, rows.schema)

    def own_skill() -> float:
        return Reference(lambda at: features.iloc[at], rows.schema.roles, y, np.arange(len(y)), 0, None).skill

    return explain(agreement(proba, y, usual_slope), proba, y, usual_slope, usual_skill, own_skill)


def _periods(rows: Table, time: str) -> dict[str, np.ndarray]:
    """Divide the rows into days, weeks, months or years: the shortest that gives few enough periods."""
    cells = column_of(rows, time, "monitor.time")
    if cells.dtype.kind in "iuf":
        return Segmenter.fit(rows.pilot, time).rows_by_segment(rows)
    times = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True).dt.tz_convert(None)
    if not times.count():
        raise InputError(f"monitor.time: the column {time!r} holds no dates.")
    tried = [times.dt.to_period(unit) for unit in "DWMY"]
    starts = next((each for each in tried if each.nunique() <= _MOST_PERIODS), tried[-1]).dt.start_time
    return {f"{start:%Y-%m-%d}": np.flatnonzero(starts == start) for start in sorted(starts.dropna().unique())}


def _parts(test_set: TestSet, champion: Champion, column: str, positions: dict[str, np.ndarray]) -> list[Part]:
    answers, parts = test_set.answers(champion.model), []
    for value, rows in positions.items():
        scores = {name: score for name, score in test_set.scores(answers, rows).items() if name in SHOWN_SCORES}
        intervals = {name: interval(name, score) for name, score in scores.items()}
        parts.append(Part(column, value, len(rows), {name: score.value for name, score in scores.items()}, intervals))
    return parts
