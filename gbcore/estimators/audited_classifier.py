"""The whole method as one classifier."""

import warnings
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from gbcore import steps
from gbcore.columns.frames import as_frame, find_kinds
from gbcore.data.rows import LocalRows
from gbcore.estimators.base import encode_votes_for
from gbcore.estimators.checked import among_labelled, checked_rows
from gbcore.groups.folds import FEWEST_ROWS, validation_folds
from gbcore.learning.auto import AUTO, TREES, Contest
from gbcore.learning.choice import Choice
from gbcore.learning.ensemble import ENSEMBLE, fit_ensemble
from gbcore.learning.families import CLASSIFIERS, family_of
from gbcore.learning.families.lightgbm import LightGBM
from gbcore.learning.families.own import Own, resamples
from gbcore.learning.families.xgboost import XGBoost
from gbcore.learning.learner import Fitted, Learner
from gbcore.learning.trainer import Trainer
from gbcore.learning.training_set import TrainingSet
from gbcore.learning.user_estimator import Adopted, adopt
from gbcore.selection.budget import Budget, budget_rows
from gbcore.utils.seeding import Seed
from gbcore.utils.threads import thread_count


class AuditedClassifier(ClassifierMixin, BaseEstimator):
    """Audit the labels, draw a weighted sample at the borders, and train on the audit's soft labels.

    It takes a pandas or Polars DataFrame, an Arrow table or an array as it comes: with categories, text, times,
    embeddings and missing cells.

    Parameters
    ----------
    estimator : classifier, str or None, default=None
        None is "auto": LightGBM, a linear model or their blend, whichever does best on held-out rows. "ensemble"
        stacks more learners, which takes some ten times as long. A name such as "lightgbm" or "linear" is that
        classifier alone. Of your own classifiers, one that takes weights and gives probabilities learns soft labels,
        and any other gets the rows whose labels are trusted. A `Pipeline`, or a search over one, is given the columns
        as they came, and the rest encoded ones.
    budget : float, int or None, default=None
        The most rows to train on, as a share in (0, 1] or a count.
    random_state : int, RandomState or None, default=0
    n_jobs : int or None, default=None
        Threads; None uses every CPU that the process may.
    text_model : str or None, default=None
        A pretrained ONNX model that embeds the text columns: a name on the Hugging Face hub, or a folder.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted, in the order of the columns of `predict_proba`.
    estimator_ : classifier
        The fitted copy of `estimator`. Its own classes are numbers from 0.
    choice_ : Choice or None
        For "auto": what was tried (`scores`), what was `chosen`, and the `reason`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> AuditedClassifier().fit(X, y).predict(X.iloc[[0, 60, 120]]).tolist()
    [0, 1, 2]
    """

    classes_: np.ndarray
    choice_: Choice | None
    text_model: str | None = None  # for estimators that were pickled without it

    def __init__(
        self,
        estimator: Any = None,
        budget: Budget = None,
        random_state: Seed = 0,
        *,
        n_jobs: int | None = None,
        text_model: str | None = None,
    ) -> None:
        self.estimator = estimator
        self.budget = budget
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.text_model = text_model

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        checked: Any = None,
        groups: Any = None,
        votes: Any = None,
    ) -> Self:
        """Train on the table.

        `checked` has the labels that a person has confirmed: one for each row with None for the others, which
        cross-validation can split, or a mapping from positions. `groups` holds a key for each row, such as a
        customer's id; copies of a row are found without it.

        `votes` is a frame with the columns row (a position), annotator and label. `y` is then one more annotator, or
        may be left out. Rows without any vote are not learned.
        """
        y = column_or_1d(y, warn=True) if y is not None and np.asarray(y).ndim != 1 else y
        (rows, labelled), frame = encode_votes_for(self, X, y, groups, votes), as_frame(X)
        weights = _checked_weights(sample_weight, len(frame))
        confirmed = among_labelled(checked_rows(checked, self.classes_, len(frame)), labelled)
        if len(labelled) < len(frame):
            frame, weights = frame.iloc[labelled].reset_index(drop=True), None if weights is None else weights[labelled]
        if self.budget is not None:
            budget_rows(self.budget, rows.y, np.zeros(len(rows.y), dtype=bool))

        is_tiny = _is_tiny(rows) and not len(confirmed.truth)
        if is_tiny:
            distinct, weights = _distinct(rows, weights)
            frame = frame.iloc[distinct].reset_index(drop=True)
            rows = rows.encode(frame, find_kinds(frame), rows.y[distinct], rows.classes, rows.seed, rows.n_jobs)

        adopted = self._adopted(rows, frame.columns.tolist())
        learner = adopted.learner
        if sample_weight is not None and resamples(learner.estimator):
            raise ValueError("sample_weight cannot pass through a sampler step. Remove one of the two.")
        training_set, labels, transitions = TrainingSet.as_given(rows.y, rows.classes), rows.y, None
        held_together = rows.groups.ids
        if not is_tiny:
            options, evidence = steps.SamplingOptions(budget=self.budget), steps.audit(rows, checked=confirmed)
            selection = steps.select(evidence, steps.granulate(rows, evidence, options), options)
            training_set = steps.make_training_set(evidence, selection, soft=learner.takes_soft_labels)
            labels, transitions = evidence.y, evidence.findings.identified
            held_together = evidence.validation_groups
        features = self._named(frame) if learner.view == "columns" else adopted.usable(rows.matrix(learner.view))
        folds, categories = validation_folds(labels, held_together, rows.seed), rows.encoder.categories
        trainer = Trainer(
            learner, features, labels, folds, categories, rows.seed, weights, adopted.class_weight, rows.groups.ids
        )
        trainer = replace(trainer, has_outside_evidence=bool(len(confirmed.truth)) or votes is not None)
        if self._name in (AUTO, ENSEMBLE):
            # Checks and votes know better than the given labels, and those are more rows than a budget allows.
            is_guarded = not (is_tiny or trainer.has_outside_evidence) and self.budget is None
            as_given = TrainingSet.as_given(labels, rows.classes)._replace(is_smooth=training_set.is_smooth)
            contest = Contest(replace(trainer, X=rows.views.wide), as_given, transitions)
            self._fitted, self.choice_ = self._fit_best(contest, training_set, is_guarded)
        else:
            self._fitted, self.choice_ = trainer.finish(training_set), None
        self._encoder, self._columns = rows.encoder, frame.columns.tolist()
        self.estimator_ = self._fitted.learner.estimator
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each class of `classes_`, and warn of columns that are mostly unseen or missing."""
        check_is_fitted(self)
        frame = as_frame(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        frame = frame.set_axis(self._columns, axis=1)
        view = self._fitted.learner.view
        if view == "columns":
            return self._fitted.proba(self._named(frame), len(self.classes_))
        for message in self._encoder.blind_spots(frame):
            warnings.warn(message, stacklevel=2)
        return self._fitted.proba(self._encoder.view(frame, view), len(self.classes_))

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class of each row."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _fit_best(self, contest: Contest, training_set: TrainingSet, is_guarded: bool) -> tuple[Fitted, Choice | None]:
        chosen, plain = contest.choose()
        if self._name == ENSEMBLE:
            return fit_ensemble(chosen, training_set)[0], None
        ours, choice = chosen.cross_val_predict(training_set), chosen.choice
        if not (is_guarded and contest.is_harmful(ours, plain)):
            return chosen.finish(training_set, ours), choice
        reason = f"{choice.reason} It learned the labels as they were given, since the audited ones did clearly worse."
        return chosen.finish(contest.as_given, plain), replace(choice, reason=reason)

    @property
    def _name(self) -> str | None:
        return AUTO if self.estimator is None else self.estimator if isinstance(self.estimator, str) else None

    def _adopted(self, rows: LocalRows, columns: list[str]) -> Adopted:
        name, threads = self._name, thread_count(self.n_jobs)
        if name is None:
            return adopt(self.estimator, rows.encoder, columns, self.classes_, len(rows.y), rows.seed, threads)
        if name not in (names := (AUTO, *CLASSIFIERS, ENSEMBLE)):
            raise ValueError(f"estimator must be a classifier, None or one of {', '.join(names)}; not {name!r}.")
        name = name if name in CLASSIFIERS else TREES
        if (extra := family_of(name).extra) and not find_spec(extra):
            raise ValueError(f"{name} needs the {extra!r} extra. In a clone of gbflow, run: pip install '.[{extra}]'")
        return Adopted(family_of(name).make(name, {}, rows.views.trees.shape, rows.seed, threads))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of earlier releases hold the bare estimator in the place of a learner."""
        if "_fitted" in state and not isinstance(state["_fitted"].learner, Learner):
            state["choice_"] = None
            state["_fitted"] = state["_fitted"]._replace(learner=_as_pickled(state["estimator_"]))
        super().__setstate__(state)

    def _named(self, frame: pd.DataFrame) -> Any:
        return frame if hasattr(self, "feature_names_in_") else frame.to_numpy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        return tags


def _as_pickled(estimator: Any) -> Learner:
    if booster := {"lightgbm": LightGBM, "xgboost": XGBoost}.get(type(estimator).__module__.partition(".")[0]):
        return booster(estimator, "trees")
    return Own(estimator, "columns" if isinstance(estimator, Pipeline) else "space")


def _checked_weights(sample_weight: Any, rows: int) -> np.ndarray | None:
    if sample_weight is None:
        return None
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (rows,) or (weights < 0).any():
        raise ValueError(f"sample_weight must hold a number of zero or more for each of the {rows} rows.")
    if not weights.any():
        raise ValueError("Every sample weight is zero. At least one row needs a weight above zero.")
    return weights


def _is_tiny(rows: LocalRows) -> bool:
    """Whether there are too few different rows to audit, and too few in all for repeats to say much."""
    return len(rows.y) < 4 * FEWEST_ROWS and len(pd.DataFrame(rows.views.trees).drop_duplicates()) < FEWEST_ROWS


def _distinct(rows: LocalRows, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return one position for each different row, in a fixed order, with the weight of all its copies.

    A table too small to audit is learned from these, so that a weight of two means exactly what a repeated row does.
    """
    weights = np.ones(len(rows.y)) if weights is None else weights
    used = np.flatnonzero(weights)
    cells = np.column_stack([np.nan_to_num(rows.views.trees, nan=np.inf), rows.y])[used]
    _, first, copy_of = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    return used[first], np.bincount(copy_of.ravel(), weights[used])
