"""Choosing between boosted trees, a linear model and their blend, by their predictions for held-out training rows.

The candidates learn the labels as they were given. The audit's soft labels would not do: those of a row rest on the
labels of its held-out neighbours, which a flexible learner reads back, by up to eight points of AUC on texts.

Two candidates are compared by the mean of the gains in accuracy, AUC and adjusted log-loss, as `Comparison` has them.
One score alone would be too noisy, or blind to what the others see.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from gbcore.learning.choice import Choice
from gbcore.learning.families.blend import Blend, Members, log_shares
from gbcore.learning.families.lightgbm import LightGBM
from gbcore.learning.families.linear import Linear
from gbcore.learning.learner import Fitted
from gbcore.learning.probabilities import softmax
from gbcore.learning.stacking import stack_members
from gbcore.learning.trainer import MANY_CLASSES, CrossValidation, Trainer
from gbcore.learning.training_set import TrainingSet
from gbcore.metrics import Comparison, Score, measure
from gbcore.utils.seeding import PILOT_ROWS

AUTO = "auto"
TREES, LINEAR, BLEND = "lightgbm", "linear", "blend"
_COMPARED = ("accuracy", "roc_auc", "adjusted_log_loss")
_GUARDED = ("accuracy", "balanced_accuracy", "roc_auc", "adjusted_log_loss")  # as a run's guard has them
_TOLERANCE = 0.01  # the accepted loss: against the labels as they were given, or by dropping a learner
_CHANCE = 0.025
_FAR_BEHIND = 0.03  # a learner that is clearly further behind does not catch up on more folds
_LEAST_GAIN = 0.001  # for which anything but the trees is worth having
_LEAST_GAIN_ON_INCUMBENT = 0.003  # and it must be beyond chance too
_LEAST_MEMBER = 0.1  # weight in a blend, up to which a member is not worth storing
# With many classes, each of which takes a tree in every round, or with many features, the trees are slow. So they first
# get a short trial, in long steps.
_MANY_FEATURES = 500
_TRIAL_TREES, _TRIAL_ROUNDS, _TRIAL_RATE = 800, (10, 40), 0.25
_MANY_CLASSES_RATE = 0.2  # at which the trees go on if they keep up
_FAR_BEHIND_IN_TRIAL = 0.06  # since more and shorter steps would gain a few points

Scores = dict[str, Score]


@dataclass(frozen=True, kw_only=True)
class ChosenTrainer(Trainer):
    """A trainer of whichever learner its `choice` names. Its own `learner` is the trees, and `X` is wide."""

    choice: Choice

    def hold_out(self, rest: TrainingSet, held: np.ndarray) -> CrossValidation:
        if self.choice.chosen != BLEND:
            return member(self, self.choice.chosen).hold_out(rest, held)
        weights = self.choice.weights
        return _blended([member(self, name).hold_out(rest, held) for name in weights], list(weights.values()))

    def completed(self, of_trees: list[CrossValidation], training_set: TrainingSet, thorough: bool) -> CrossValidation:
        """Return what `cross_val_predict` does, given the trees' predictions for each fold."""
        if self.choice.chosen == LINEAR:
            return self.cross_val_predict(training_set, thorough=thorough)
        folds = of_trees
        if self.choice.chosen == BLEND:
            of_linear = member(self, LINEAR).predict_folds(training_set, thorough)
            weights = list(self.choice.weights.values())
            folds = [_blended(list(pair), weights) for pair in zip(of_trees, of_linear, strict=True)]
        return CrossValidation.joined(folds, training_set.validation_labels.shape[1])

    def finish(self, training_set: TrainingSet, validation: CrossValidation | None = None) -> Fitted:
        if self.choice.chosen != BLEND:
            return member(self, self.choice.chosen).finish(training_set, validation)
        validation, fitted = validation or self.cross_val_predict(training_set), []
        blends = [each for each in validation.models if isinstance(each.learner, Blend)]
        for place, name in enumerate(self.choice.weights):
            own = [each._replace(learner=each.learner.estimator.learners[place]) for each in blends]
            fitted.append(member(self, name).finish(training_set, validation._replace(models=own)))
        return _blend_of(fitted, list(self.choice.weights.values()))


def member(trainer: Trainer, name: str) -> Trainer:
    """Return the trainer of the linear model or of the trees, given one of the trees with the wide view."""
    if name == LINEAR:
        return trainer.for_learner(Linear(None, "wide", most_rows=PILOT_ROWS), trainer.X)
    trees = trainer.learner
    if trainer.classes > MANY_CLASSES and isinstance(trees, LightGBM):
        trees = trees.in_longer_steps(_MANY_CLASSES_RATE)
    return trainer.for_learner(trees, trainer.X.trees)


@dataclass(frozen=True)
class Contest:
    """The comparison of the candidates on one table."""

    trainer: Trainer
    """Of the trees, with the wide view."""
    as_given: TrainingSet
    transitions: np.ndarray | None = None
    """How often the labels are wrong, for the adjusted log-loss."""
    incumbent: str | None = None
    """The learner in use, which stays unless another is clearly better."""

    @property
    def are_trees_costly(self) -> bool:
        """Whether the trees must keep up in a short trial before they are fitted in full."""
        return self._classes > MANY_CLASSES or self.trainer.X.shape[1] > _MANY_FEATURES

    def choose(self, *, thorough: bool = False) -> tuple[ChosenTrainer, CrossValidation]:
        """Return the trainer of the best candidate, and that candidate's cross-validation."""
        folds, dropped = self._race(thorough)
        tried = {name: self._joined(parts) for name, parts in folds.items()}
        if not folds[TREES]:
            return self._trainer_of(Choice(TREES, "No row could be held out to compare learners.")), tried[TREES]
        weights = {} if dropped else self._weights(tried)
        if weights and (min(weights.values()) > _LEAST_MEMBER or self.incumbent == BLEND):
            by_fold = zip(*folds.values(), strict=True)
            tried[BLEND] = self._joined([_blended(list(fold), list(weights.values())) for fold in by_fold])
        scores = {name: self.scores(each) for name, each in tried.items()}
        chosen, reason = self._best({name: each for name, each in scores.items() if name not in dropped})
        shown = {
            name: {**{score: each[score].value for score in _COMPARED}, "rows": len(tried[name].positions)}
            for name, each in scores.items()
        }
        reason = f"{dropped[0]} was far behind {chosen} on the held-out rows, and was dropped." if dropped else reason
        choice = Choice(chosen, reason, shown, weights if chosen == BLEND else {}, dropped)
        return self._trainer_of(choice), tried[chosen]

    def is_harmful(self, ours: CrossValidation, plain: CrossValidation) -> bool:
        """Whether a training set clearly loses to the labels as they were given."""
        if not len(ours.positions) or len(ours.positions) < len(plain.positions):
            return False
        return bool(Comparison(self.scores(ours), self.scores(plain)).losses(_GUARDED, _TOLERANCE, _CHANCE))

    def scores(self, validation: CrossValidation) -> Scores:
        """Score held-out predictions against the rows' labels."""
        at, proba, groups = validation.positions, validation.proba, self.trainer.groups
        transitions = np.eye(self._classes) if self.transitions is None else self.transitions
        of_rows = None if groups is None else groups[at]
        return measure(self.trainer.y[at], proba, proba.argmax(axis=1), transitions, groups=of_rows)

    @property
    def _classes(self) -> int:
        return self.as_given.validation_labels.shape[1]

    def _joined(self, folds: list[CrossValidation]) -> CrossValidation:
        return CrossValidation.joined(folds, self._classes)

    def _trainer_of(self, choice: Choice) -> ChosenTrainer:
        return ChosenTrainer(**{each.name: getattr(self.trainer, each.name) for each in fields(Trainer)}, choice=choice)

    def _race(self, thorough: bool) -> tuple[dict[str, list[CrossValidation]], tuple[str, ...]]:
        """Return each learner's predictions fold by fold, and the learner that fell far behind, if one did."""
        members, dropped = {name: member(self.trainer, name) for name in (TREES, LINEAR)}, list[str]()
        folds: dict[str, list[CrossValidation]] = {name: [] for name in members}
        for rest, held in self.trainer.splits(self.as_given, thorough):
            if LINEAR not in dropped:
                folds[LINEAR].append(members[LINEAR].hold_out(rest, held))
            if self.are_trees_costly and not folds[TREES]:
                trial = self._short_trial(members[TREES]).hold_out(rest, held)
                if _gain(self.scores(trial), self.scores(folds[LINEAR][0])).is_loss(_FAR_BEHIND_IN_TRIAL, _CHANCE):
                    folds[TREES], dropped = [trial], [TREES]
            if TREES not in dropped:
                folds[TREES].append(members[TREES].hold_out(rest, held))
            dropped = dropped or self._hopeless({name: self._joined(each) for name, each in folds.items()})
        return folds, tuple(dropped)

    def _hopeless(self, tried: dict[str, CrossValidation]) -> list[str]:
        """Return the learner that is far behind the other and clearly adds little to it in a blend, if one is."""
        scores = {name: self.scores(each) for name, each in tried.items()}
        for name, other in ((TREES, LINEAR), (LINEAR, TREES)):
            is_in_use = self.incumbent in (name, BLEND)  # which is not given up on the few rows of a first fold
            if not is_in_use and _gain(scores[name], scores[other]).is_loss(_FAR_BEHIND, _CHANCE):
                blend = _mixed(list(tried.values()), list(self._weights(tried).values()))
                added = _gain(self.scores(blend), scores[other])
                return [name] if added.value + added.quantile(_CHANCE) * added.error < _TOLERANCE else []
        return []

    def _short_trial(self, trees: Trainer) -> Trainer:
        rounds = int(np.clip(_TRIAL_TREES // self._classes, *_TRIAL_ROUNDS))
        params = {"n_estimators": rounds, "learning_rate": _TRIAL_RATE, "early_stopping_rounds": rounds}
        threads = trees.learner.estimator.n_jobs
        return replace(trees, learner=LightGBM.make(TREES, params, trees.X.shape, trees.seed, threads))

    def _weights(self, tried: dict[str, CrossValidation]) -> dict[str, float]:
        """Return the learners' weights in their best blend. They add up to more than 1 if they know different things.

        They are divided by the weight that the heavier would get alone, so that a blend gains nothing by calibrating.
        """
        masses, weights = self.trainer.validation_masses(self.as_given, tried[TREES].positions), np.full(2, 0.5)
        if masses.any():
            logs = log_shares(np.array([tried[TREES].proba, tried[LINEAR].proba]))
            together = stack_members(logs, masses, biased=False)[0]
            alone = stack_members(logs[[together.argmax()]], masses, biased=False)[0]
            weights = np.maximum(together / max(alone[0], _LEAST_MEMBER), _LEAST_MEMBER)
        return dict(zip((TREES, LINEAR), weights.tolist(), strict=True))

    def _best(self, scores: dict[str, Scores]) -> tuple[str, str]:
        """Return the candidate to train, and why."""
        usual = next(name for name in (self.incumbent, TREES, LINEAR) if name is not None and name in scores)
        losses = {name: _gain(scores[usual], each) for name, each in scores.items()}
        best = min(losses, key=lambda name: losses[name].value)
        if best != usual and usual == self.incumbent and not losses[best].is_loss(_LEAST_GAIN_ON_INCUMBENT, _CHANCE):
            return usual, f"{usual} is in use, and {best} was not clearly better on the held-out rows."
        if best != usual and -losses[best].value < _LEAST_GAIN:
            return usual, f"{best} was hardly better than {usual} on the held-out rows."
        return best, f"{best} did best on the held-out rows."


def _blended(members: list[CrossValidation], weights: list[float]) -> CrossValidation:
    """Blend the members' predictions for one fold."""
    model = _blend_of([each.models[0] for each in members], weights)
    return _mixed(members, weights)._replace(models=[model]) if isinstance(model.learner, Blend) else members[0]


def _mixed(members: list[CrossValidation], weights: list[float]) -> CrossValidation:
    logs = log_shares(np.array([each.proba for each in members]))
    return CrossValidation(members[0].positions, softmax(np.tensordot(weights, logs, 1)), [])


def _blend_of(members: list[Fitted], weights: list[float]) -> Fitted:
    """The trees come first, and give their rounds. If they found nothing to learn, there is no blend."""
    trees = members[0]
    if not trees.learner.can_explain:
        return trees
    learners = tuple(each.learner for each in members)
    return trees._replace(learner=Blend(Members(learners, tuple(weights), (0.0,) * len(trees.codes)), "wide"))


def _gain(ours: Scores, theirs: Scores) -> Score:
    """Return the mean gain over the scores that the rows can give."""
    gains = [gain for name in _COMPARED if np.isfinite((gain := Comparison(ours, theirs).gain(name)).value)]
    influence = np.mean([gain.influence for gain in gains], axis=0)
    return Score(float(np.mean([gain.value for gain in gains])), influence, min(gain.support for gain in gains))
