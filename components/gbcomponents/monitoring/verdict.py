"""Whether the labels show that a model has decayed, by the pipeline's aim, and only as far as they can show it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.stats import fisher_exact

from gbcomponents.monitoring.champion import Champion, Level
from gbcomponents.monitoring.observations import Observations, newest
from gbcomponents.tables import conform
from gbcomponents.validation.shifts import class_shift
from gbcomponents.wording import count
from gbcore.diagnostics import selection
from gbcore.diagnostics.batches import Reference, Verdict, agreement, explain
from gbcore.metrics import Score, measure
from gbcore.metrics.comparison import FEWEST_GROUPS, independent_gain, interval
from gbcore.metrics.estimation import expected_scores

Health = Literal["decayed", "fine", "cannot tell"]

_CHANCES = (0.01, 0.002)  # of a false alarm by the main score, and by any other test
_DOUBT = 0.05  # a fall that chance gives less often than this is not called fine
_LARGEST_ERROR = 0.06  # of a score that is called fine; with more, a fall of ten points could go unseen
_JUDGED_ROWS = 2000  # labelled rows that show a fall of five points, which older ones would only dilute
_FEWEST_COMPLETE = 200  # old rows that are judged on their own
_COMPLETE = 0.99  # of the rows have a label
_MOSTLY_LABELLED = 0.8  # with so many, the rows that have none cannot change the cause of a decay
_NEGLIGIBLE_GAP = 0.2  # unlabelled rows, as a share of the smallest class's labelled ones
_COUNTED = ("accuracy", "balanced_accuracy", "g_mean", "g_mean_macro", "precision", "recall", "f1", "cost")
_CAUSES: dict[Verdict, str] = {
    "sound": "The labels still follow the predictions in part. The world may be changing, or more labels may be wrong.",
    "spoilt": "The labels look spoilt: they show no pattern that a model can learn. Check them before retraining.",
    "changed": "The labels follow the features in a new way. The world seems to have changed, so retrain.",
    "swapped or changed": "Either the names of classes were swapped, or the world has changed; the data cannot tell.",
}


@dataclass(frozen=True)
class Judgement:
    """A verdict, and the rows that it rests on."""

    verdict: Health
    finding: str
    rows: np.ndarray
    version: int
    """The model that made the newest of those predictions."""
    cause: Verdict | None = None


def spoken(score: str) -> str:
    return {"roc_auc": "AUC", "cost": "cost a row", "f1": "F1"}.get(score, score.replace("_", " "))


def scores_on(seen: Observations, rows: np.ndarray, y: np.ndarray | None = None) -> dict[str, Score]:
    """Score the predictions as a run scores its test rows."""
    y, aim, as_given = seen.y if y is None else y, seen.champion.aim(seen.classes), np.eye(len(seen.classes))
    scores = measure(y[rows], seen.proba[rows], seen.predicted[rows], as_given, aim, seen.groups[rows])
    del scores["adjusted_log_loss"]  # without an audit it is the plain one
    return scores


def with_intervals(scores: Mapping[str, Score], prefix: str = "") -> dict[str, Any]:
    """Return scores as a document's `metrics` and `intervals`."""
    return {
        f"{prefix}metrics": {name: score.value for name, score in scores.items()},
        f"{prefix}intervals": {name: interval(name, score) for name, score in scores.items()},
    }


def level_on(seen: Observations, rows: np.ndarray, name: str) -> Level:
    """Return the score to expect of these predictions: that of each one's model, averaged over the rows."""
    versions, counts = np.unique(seen.versions[rows], return_counts=True)
    levels = [seen.makers[version].level(name) for version in versions.tolist()]
    return Level(*np.average(levels, axis=0, weights=counts).tolist())


def judge(seen: Observations, tolerance: float, *, is_broken: bool = False) -> Judgement:
    """Return the verdict of the newest rows that can give one. `is_broken` says that some feature is."""
    unsure = Judgement("cannot tell", _why_none(seen), seen.scored, seen.champion.version)
    for rows in _scopes(seen):
        trial = _Trial(seen, rows, tolerance)
        found = trial.judgement()
        if found.verdict == "decayed" and not is_broken and (cause := trial.cause()):
            return replace(found, finding=f"{found.finding} {_CAUSES[cause]}", cause=cause)
        if found.verdict != "cannot tell":
            return found
        unsure = found if len(found.rows) == len(seen.scored) else unsure
    return unsure


def has_usual_classes(seen: Observations, rows: np.ndarray) -> bool:
    """Whether the labels of some rows have the shares that the probabilities of all of them suggest."""
    counts = np.bincount(seen.y[seen.labelled(rows)], minlength=len(seen.classes))
    expected = seen.chances[rows].mean(axis=0) * seen.champion.result["test_rows"]
    before, now = (dict(zip(map(str, seen.classes), each, strict=True)) for each in (expected, counts))
    return not class_shift(before, now, seen.champion.settings.drift.class_shares, _CHANCES[1]).has_moved


def _why_none(seen: Observations) -> str:
    if seen.unknown_labels:
        return "No new row has a label that the model knows, so the champion's scores are unknown."
    if ((seen.y >= 0) & seen.is_counted).any():
        return "No label is older than label_delay yet, so the champion's scores are unknown."
    return "No new row has a label yet, so the champion's scores are unknown."


def _scopes(seen: Observations) -> Iterator[np.ndarray]:
    """Yield the champion's own rows before all: the newest, every one, and the old ones whose labels are complete."""
    due, times, tried = seen.due, seen.times.values, set()
    for rows in (due[seen.versions[due] == seen.champion.version], due):
        in_order = rows[np.argsort(times[rows], kind="stable")]
        is_complete = np.cumsum(seen.y[in_order] >= 0) >= _COMPLETE * np.arange(1, len(rows) + 1)
        complete = rows[times[rows] < times[in_order[is_complete][-1]]] if is_complete.any() else rows[:0]
        for scope in (rows, complete if len(complete) >= _FEWEST_COMPLETE else rows):
            for each in (scope[newest(times[scope], seen.y[scope] >= 0, _JUDGED_ROWS)], scope):
                if len(seen.labelled(each)) and each.tobytes() not in tried:
                    tried.add(each.tobytes())
                    yield each


@dataclass(frozen=True, eq=False)
class _Trial:
    """Some rows that are due for a label, of which at least one has it."""

    seen: Observations
    rows: np.ndarray
    tolerance: float

    @cached_property
    def labelled(self) -> np.ndarray:
        return self.seen.labelled(self.rows)

    @cached_property
    def scores(self) -> dict[str, Score]:
        return scores_on(self.seen, self.labelled)

    @cached_property
    def maker(self) -> Champion:
        seen, rows = self.seen, self.labelled
        return seen.makers[int(seen.versions[rows[np.nan_to_num(seen.made[rows]).argmax()]])]

    @cached_property
    def class_counts(self) -> np.ndarray:
        return np.bincount(self.seen.y[self.labelled], minlength=len(self.seen.classes))

    @property
    def coverage(self) -> float:
        return len(self.labelled) / len(self.rows)

    @property
    def has_one_class(self) -> bool:
        return np.count_nonzero(self.class_counts) == 1

    @property
    def is_nearly_complete(self) -> bool:
        return len(self.rows) - len(self.labelled) <= _NEGLIGIBLE_GAP * self.class_counts[self.class_counts > 0].min()

    @cached_property
    def is_even(self) -> bool:
        return selection.is_evenly_labelled(*self._arrays, self.seen.groups[self.rows])

    @property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.seen.chances[self.rows], self.seen.predicted[self.rows], self.seen.y[self.rows]

    def judgement(self) -> Judgement:
        version, main = self.maker.version, self.seen.champion.judged_scores[0]
        who = "The champion" if version == self.seen.champion.version else f"Model {version}, an earlier champion,"
        if fall := self._fall():
            return Judgement("decayed", f"{who} has decayed. {fall}", self.labelled, version)
        if doubt := self._doubt():
            finding = f"It cannot be told yet whether {who[0].lower()}{who[1:]} has decayed. {doubt}"
            return Judgement("cannot tell", finding, self.labelled, version)
        return Judgement("fine", f"{who} has not decayed. {self._describe(main)}", self.labelled, version)

    def _fall(self) -> str | None:
        """Describe a fall that no way of selecting the labelled rows explains."""
        seen, effect = self.seen, self.maker.calibrator.design_effect
        if self.has_one_class:
            if selection.mistakes_are_reversed(*self._arrays, effect):
                label = seen.classes[self.class_counts.argmax()]
                return (
                    f"It gives {label!r} a lower probability in the {len(self.labelled):,} rows that have that label "
                    "than in the other rows."
                )
            if self.coverage > 1 / 2:  # this is no list of confirmed cases, and more likely a feed that is stuck
                return None
        elif self.coverage == 1:
            return self._fall_in(self.scores, self.labelled, seen.y, self._expected(seen.chances[self.labelled]))

        best = selection.at_best(seen.y, seen.predicted)
        bounds = {name: score for name, score in scores_on(seen, self.rows, best).items() if name in _COUNTED}
        if fall := self._fall_in(bounds, self.rows, best, {}):
            return f"{fall} That is a fall even if all {len(self.rows) - len(self.labelled):,} other rows are right."
        if self.has_one_class or not (self.is_even or selection.mistakes_exceed_selection(*self._arrays, effect)):
            return None
        selected = self._expected(selection.chances_once_selected(seen.chances[self.labelled], seen.y[self.labelled]))
        scores = {name: score for name, score in self.scores.items() if name in selected}
        fall = self._fall_in(scores, self.labelled, seen.y, selected, excuses_main=True)
        return fall and f"{fall} The fall is too large to come from which rows happen to have a label."

    def _fall_in(
        self,
        scores: dict[str, Score],
        rows: np.ndarray,
        y: np.ndarray,
        excused: dict[str, float],
        *,
        excuses_main: bool = False,
    ) -> str | None:
        """A score may fall to what is `excused`. That of the pipeline's aim may not, unless selection is the excuse."""
        names = self.seen.champion.judged_scores
        for name, chance in zip(names, _CHANCES, strict=False):
            floor = excused.get(name) if excuses_main or name != names[0] else None
            gains = [self._gain(name, scores.get(name), level) for level in {None, floor}]
            if all(gain and gain.is_loss(self.tolerance, chance) for gain in gains):
                return self._describe(name)
        return self._lost_class(rows, y, excused.get("recall", 1.0) if excuses_main else 1.0)

    def _lost_class(self, rows: np.ndarray, y: np.ndarray, most_recall: float) -> str | None:
        """Fisher's exact test needs no interval, which a class with few test rows does not have."""
        seen = self.seen
        codes = seen.champion.key_classes(seen.classes)
        for code in codes:
            members, (found, tested) = rows[y[rows] == code], self.maker.found_in_test(seen.classes[code])
            if not (len(members) and tested):
                continue
            recall, groups = (seen.predicted[members] == code).mean(), len(np.unique(seen.groups[members]))
            usual = min(found / tested, most_recall)
            counts = np.round([[recall * groups, (1 - recall) * groups], [usual * tested, (1 - usual) * tested]])
            if recall < usual / 2 and fisher_exact(counts, "less").pvalue < _CHANCES[1] / len(codes):
                labelled = seen.labelled(members)
                return (
                    f"It finds {(seen.predicted[labelled] == code).sum():,} of the {len(labelled):,} rows labelled "
                    f"{seen.classes[code]!r}, and it found {found:,} of {tested:,} among its test rows."
                )
        return None

    def _doubt(self) -> str | None:
        """Say why the rows, which show no decay, do not show the opposite either."""
        name = self.seen.champion.judged_scores[0]
        if self.has_one_class:
            return f"All {len(self.labelled):,} labels are {self.seen.classes[self.class_counts.argmax()]!r}."
        if not (self.is_nearly_complete or self.is_even):
            return (
                f"Only {self.coverage:.0%} of the rows have a label, and they are no random sample, so their scores "
                "mislead. They show no fall beyond what their selection can explain."
            )
        if not (self.is_nearly_complete or has_usual_classes(self.seen, self.rows)):
            return (
                f"{self._describe(name)} But only {self.coverage:.0%} of the rows have a label, and their classes are "
                "not in the expected shares. Either the shares have changed, or one class gets its labels sooner."
            )
        score, gain = self.scores[name], self._gain(name, self.scores[name])
        if not np.isfinite(level_on(self.seen, self.labelled, name)).all():
            return f"{self._describe(name)} Its test rows were too few to measure that score; more would be needed."
        if gain is None or independent_gain(name, score, score.value, (0, 0)).error > _LARGEST_ERROR:
            return f"{self._describe(name)} There are too few rows to tell."
        if gain.is_loss(self.tolerance, _DOUBT):
            return f"{self._describe(name)} That is worse, but chance or the choice of rows could still explain it."
        return None

    def _gain(self, name: str, score: Score | None, value: float | None = None) -> Score | None:
        """Return by how much a score is better than expected, or than another `value` that is as uncertain."""
        level = level_on(self.seen, self.labelled, name)
        if score is None or score.support < FEWEST_GROUPS or not np.isfinite([score.value, *level]).all():
            return None
        return independent_gain(name, score, level.value if value is None else value, level[1:])

    def _expected(self, chances: np.ndarray) -> dict[str, float]:
        seen, rows = self.seen, self.labelled
        scores = expected_scores(chances, seen.proba[rows], seen.predicted[rows], seen.champion.aim(seen.classes))
        return {name: value for name, (value, _) in scores.items()}

    def _describe(self, name: str) -> str:
        seen, rows, level = self.seen, self.labelled, level_on(self.seen, self.labelled, name).value
        times, models = seen.times.values[rows], len(np.unique(seen.versions[rows]))
        sentence = f"On {count(len(rows), 'labelled row')}"
        if np.isfinite(times).any():
            days = np.floor(times) if seen.times.is_dated else times
            first, last = (seen.times.spell(end(days)) for end in (np.nanmin, np.nanmax))
            sentence += f" of {first}" if first == last else f" from {first} to {last}"
        sentence += f", which it and {count(models - 1, 'other model')} predicted, the" if models > 1 else ", its"
        sentence += f" {spoken(name)} is {self.scores[name].value:.3f}"
        return (
            f"{sentence}, where {level:.3f} was expected from the test rows." if np.isfinite(level) else f"{sentence}."
        )

    def cause(self) -> Verdict | None:
        """Explain a decay as a run explains its new rows. Selected labels would look spoilt, so they give no cause."""
        if self.has_one_class or not (self.coverage >= _MOSTLY_LABELLED or self.is_even):
            return None
        rows, profile = self.seen.table.at(self.labelled), self.maker.profile
        proba, y = self.seen.proba[self.labelled], self.seen.y[self.labelled]
        counts = np.array(list(profile.class_counts.values()))
        entropy = -np.log(counts / counts.sum()) @ counts / counts.sum()
        usual_skill = 1 - self.maker.result["metrics"].get("adjusted_log_loss", entropy) / entropy
        usual_slope = 1 - profile.noise_rate * len(counts) / max(1, len(counts) - 1)
        features = conform(rows.frame, rows.schema)

        def own_skill() -> float:
            return Reference(lambda at: features.iloc[at], rows.schema.roles, y, np.arange(len(y)), 0, None).skill

        return explain(agreement(proba, y, usual_slope), proba, y, usual_slope, usual_skill, own_skill)
