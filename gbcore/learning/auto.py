"""Choosing between boosted trees, a linear model and their blend, by their predictions for held-out training rows.

Two candidates are compared by the mean of the gains in accuracy, AUC and adjusted log-loss, as `Comparison` has them.
One score alone would be too noisy, or blind to what the others see.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from gbcore.learning.choice import Choice
from gbcore.learning.families.blend import Blend, Members, log_shares
from gbcore.learning.families.lightgbm import LightGBM
from gbcore.learning.families.linear import Linear
from gbcore.learning.learner import Fitted
from gbcore.learning.probabilities import softmax
from gbcore.learning.stacking import stack_members
from gbcore.learning.trainer import CrossValidation, Redraw, Trainer
from gbcore.learning.training_set import TrainingSet
from gbcore.metrics import Comparison, Score, measure
from gbcore.utils.seeding import PILOT_ROWS

AUTO = "auto"
TREES, LINEAR, BLEND = "lightgbm", "linear", "blend"
_COMPARED = ("accuracy", "roc_auc", "adjusted_log_loss")
GUARDED = ("accuracy", "balanced_accuracy", "roc_auc", "adjusted_log_loss")
CHANCE = 0.025  # for each of those four, so that chance alone seldom overrules the audited labels
_TOLERANCE = 0.01  # the accepted loss against the labels as they were given
_FAR_BEHIND = 0.03  # a learner that is clearly further behind neither catches up nor adds to a blend
_LEAST_GAIN = 0.001  # for which anything but the trees is worth having
_LEAST_GAIN_ON_INCUMBENT = 0.003  # and it must be beyond chance too
_LEAST_MEMBER = 0.1  # share of a blend's weight; a blend with less only calibrates its other member
# Each class takes a tree in every round, so with many the trees first get a short trial, in long steps.
_MANY_CLASSES, _TRIAL_TREES, _FEWEST_TRIAL_ROUNDS, _TRIAL_RATE = 10, 800, 10, 0.25
_FAR_BEHIND_IN_TRIAL = 0.06  # since more and shorter steps would gain a few points

Scores = dict[str, Score]


@dataclass(frozen=True)
class AutoTrainer(Trainer):
    """A trainer of whichever learner suits each training set. Its own `learner` is the trees, and `X` is wide."""

    transitions: np.ndarray | None = None
    """How often the labels are wrong, for the adjusted log-loss."""
    incumbent: str | None = None
    """The learner in use, which stays unless another is clearly better."""

    @classmethod
    def of(cls, trainer: Trainer, transitions: np.ndarray | None, incumbent: str | None = None) -> Self:
        given = {each.name: getattr(trainer, each.name) for each in fields(Trainer)}
        return cls(**given, transitions=transitions, incumbent=incumbent)

    def cross_val_predict(
        self, training_set: TrainingSet, *, thorough: bool = False, redraw: Redraw | None = None
    ) -> CrossValidation:
        """Return the predictions of the chosen candidate, with the `choice`."""
        folds, dropped = self._race(training_set, thorough, redraw)
        classes = training_set.validation_labels.shape[1]
        tried = {name: CrossValidation.joined(parts, classes) for name, parts in folds.items()}
        if not any(len(each.positions) for each in tried.values()):
            return tried[TREES]._replace(choice=Choice(TREES, "No row could be held out to compare learners."))
        weights: dict[str, float] = {}
        if not dropped and (blend := self._blend(tried, training_set)):
            tried[BLEND], weights = blend
        scores = {name: self.scores(each) for name, each in tried.items()}
        chosen, reason = self._choose({name: each for name, each in scores.items() if name not in dropped})
        shown = {
            name: {**{score: each[score].value for score in _COMPARED}, "rows": len(tried[name].positions)}
            for name, each in scores.items()
        }
        reason = f"{dropped[0]} was far behind {chosen}, and was dropped." if dropped else reason
        return tried[chosen]._replace(choice=Choice(chosen, reason, shown, weights if chosen == BLEND else {}, dropped))

    def finish(self, training_set: TrainingSet, validation: CrossValidation | None = None) -> Fitted:
        """Fit the chosen candidate to the whole training set."""
        validation = validation or self.cross_val_predict(training_set)
        choice = validation.choice
        assert choice is not None
        if choice.chosen != BLEND:
            return self.member(choice.chosen).finish(training_set, validation)._replace(choice=choice)
        members = []
        for place, name in enumerate(choice.weights):
            own = [each._replace(learner=each.learner.estimator.learners[place]) for each in validation.models]
            members.append(self.member(name).finish(training_set, validation._replace(models=own)))
        learners, codes = tuple(each.learner for each in members), members[0].codes
        return Fitted(
            Blend(Members(learners, tuple(choice.weights.values()), (0.0,) * len(codes)), "wide"), codes, 0, choice
        )

    def finish_guarded(self, training_set: TrainingSet) -> Fitted:
        """Do the same, unless the best learner of the labels as they were given clearly does better."""
        as_given = TrainingSet.as_given(self.y, training_set.validation_labels.shape[1])
        ours, plain = self.cross_val_predict(training_set), self.cross_val_predict(as_given)
        if not len(ours.positions) or len(ours.positions) < len(plain.positions):
            return self.finish(training_set, ours)
        assert ours.choice and plain.choice
        scores = ours.choice.scores | {f"plain {name}": each for name, each in plain.choice.scores.items()}
        if not Comparison(self.scores(ours), self.scores(plain)).losses(GUARDED, _TOLERANCE, CHANCE):
            return self.finish(training_set, ours._replace(choice=replace(ours.choice, scores=scores)))
        reason = f"The audited labels did clearly worse than those given. With those, {plain.choice.reason}"
        return self.finish(as_given, plain._replace(choice=replace(plain.choice, scores=scores, reason=reason)))

    def scores(self, validation: CrossValidation) -> Scores:
        """Score held-out predictions against the rows' labels."""
        at, proba = validation.positions, validation.proba
        transitions = np.eye(proba.shape[1]) if self.transitions is None else self.transitions
        groups = None if self.groups is None else self.groups[at]
        return measure(self.y[at], proba, proba.argmax(axis=1), transitions, groups=groups)

    def member(self, name: str) -> Trainer:
        """Return the trainer of the linear model or of the trees."""
        if name == LINEAR:
            return self.for_learner(Linear(None, "wide", most_rows=PILOT_ROWS), self.X)
        return self.for_learner(self.learner, self.X.trees)

    def _race(
        self, training_set: TrainingSet, thorough: bool, redraw: Redraw | None
    ) -> tuple[dict[str, list[CrossValidation]], tuple[str, ...]]:
        """Return each learner's predictions fold by fold, and the learner that fell far behind, if one did."""
        classes, dropped = training_set.validation_labels.shape[1], list[str]()
        members = {name: self.member(name) for name in (LINEAR, TREES)}
        folds: dict[str, list[CrossValidation]] = {TREES: [], LINEAR: []}
        for rest, held in self.splits(training_set, thorough, redraw):
            if LINEAR not in dropped:
                folds[LINEAR].append(members[LINEAR].hold_out(rest, held))
            if classes > _MANY_CLASSES and not folds[TREES]:
                trial = self._short_trial(classes).hold_out(rest, held)
                if _gain(self.scores(trial), self.scores(folds[LINEAR][0])).is_loss(_FAR_BEHIND_IN_TRIAL, CHANCE):
                    folds[TREES], dropped = [trial], [TREES]
            if TREES not in dropped:
                folds[TREES].append(members[TREES].hold_out(rest, held))
            if not dropped:
                trees, linear = (self.scores(CrossValidation.joined(folds[name], classes)) for name in (TREES, LINEAR))
                gains = {TREES: _gain(trees, linear), LINEAR: _gain(linear, trees)}
                dropped = [name for name, gain in gains.items() if gain.is_loss(_FAR_BEHIND, CHANCE)]
        return folds, tuple(dropped)

    def _short_trial(self, classes: int) -> Trainer:
        rounds = max(_FEWEST_TRIAL_ROUNDS, _TRIAL_TREES // classes)
        params = {"n_estimators": rounds, "learning_rate": _TRIAL_RATE, "early_stopping_rounds": rounds}
        threads = self.learner.estimator.n_jobs
        return self.for_learner(LightGBM.make(TREES, params, self.X.trees.shape, self.seed, threads), self.X.trees)

    def _blend(
        self, tried: dict[str, CrossValidation], training_set: TrainingSet
    ) -> tuple[CrossValidation, dict[str, float]] | None:
        """Return the blend's predictions and its members' weights, if both take a real part."""
        first, by_fold = tried[TREES], list(zip(*(each.models for each in tried.values()), strict=True))
        codes = first.models[0].codes
        if not all(each.learner.can_explain and np.array_equal(each.codes, codes) for fold in by_fold for each in fold):
            return None
        logs = log_shares(np.array([each.proba[:, codes] for each in tried.values()]))
        masses = self.validation_masses(training_set, first.positions)[:, codes]
        if not masses.any():
            return None
        weights, bias = stack_members(logs, masses, with_bias=False)
        if weights.min() <= _LEAST_MEMBER * weights.sum() and self.incumbent != BLEND:
            return None
        proba = np.zeros(first.proba.shape)
        proba[:, codes] = softmax(np.tensordot(weights, logs, 1))
        blends = (Members(tuple(each.learner for each in fold), tuple(weights), tuple(bias)) for fold in by_fold)
        models = [
            trees._replace(learner=Blend(members, "wide")) for trees, members in zip(first.models, blends, strict=True)
        ]
        return CrossValidation(first.positions, proba, models), dict(zip(tried, weights.tolist(), strict=True))

    def _choose(self, scores: dict[str, Scores]) -> tuple[str, str]:
        """Return the candidate to train, and why."""
        usual = next(name for name in (self.incumbent, TREES, LINEAR) if name in scores)
        assert usual is not None
        losses = {name: _gain(scores[usual], each) for name, each in scores.items()}
        best = min(losses, key=lambda name: losses[name].value)
        if best == usual:
            return best, f"{best} did best on the held-out rows."
        if usual == self.incumbent and not losses[best].is_loss(_LEAST_GAIN_ON_INCUMBENT, CHANCE):
            return usual, f"{usual} is in use, and {best} was not clearly better on the held-out rows."
        if -losses[best].value < _LEAST_GAIN:
            return usual, f"{best} was hardly better than {usual} on the held-out rows."
        return best, f"{best} did best on the held-out rows."


def _gain(ours: Scores, theirs: Scores) -> Score:
    """Return the mean gain over the scores that the rows can give."""
    gains = [gain for name in _COMPARED if np.isfinite((gain := Comparison(ours, theirs).gain(name)).value)]
    influence = np.mean([gain.influence for gain in gains], axis=0)
    return Score(float(np.mean([gain.value for gain in gains])), influence, min(gain.support for gain in gains))
