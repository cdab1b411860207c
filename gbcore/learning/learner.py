"""The one interface of every classifier, built in or a user's own. This module ships inside saved models."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from gbcore.columns.encoder import View
from gbcore.learning.objective import Examples

LearnerView = Literal[View, "columns"]
"""One of the encoder's views, or the user's columns as they came."""
Sources = Callable[[Any], list[tuple[str, ...]]]
"""Gives the columns from which each feature of a view comes."""


class Task(NamedTuple):
    """What a learner is fitted to: the rows of `X` at some positions, each with a weight for every class."""

    X: Any
    positions: np.ndarray
    masses: np.ndarray
    held_out: Examples | None  # by which a learner that stops early does so
    rounds: int | None  # or else how long it goes on
    categories: list[int]  # the features that hold the codes of levels
    self_training: float
    seed: int
    is_smooth: bool = False
    groups: np.ndarray | None = None  # for every row of `X`
    boost: Callable[[Any, "Task"], tuple[Any, int]] | None = None  # how a cluster fits a booster
    fold_models: tuple["Learner", ...] = ()  # for the last fit: those of cross-validation


class Parameters(NamedTuple):
    """The parameters that settings may give a classifier."""

    names: str
    aliases: Mapping[str, str] = {}
    needs: tuple[tuple[str, str, tuple[Any, ...]], ...] = ()
    """Names that the library ignores unless another parameter has one of some values."""


@dataclass(frozen=True, eq=False)
class Learner(ABC):
    """A library's `estimator`, fitted or not, and the view of the columns that it takes. A subclass is a family."""

    estimator: Any
    view: LearnerView

    parameters: ClassVar[Mapping[str, Parameters]] = {}
    """By the name of each of the family's classifiers."""
    extra: ClassVar[str | None] = None
    """The name of its library, and of the extra that installs it, unless gbflow always has it."""
    runs_stored_code: ClassVar[bool] = False
    """Whether `load` runs code that was saved with the model."""

    @classmethod
    def make(cls, name: str, params: Mapping[str, Any], shape: tuple[int, ...], seed: int, threads: int) -> Self:
        """Return the named classifier, unfitted, for a table of this shape."""
        raise NotImplementedError(f"{cls.__name__} has no classifier that is made by name.")

    @classmethod
    def adopt(cls, estimator: Any, shape: tuple[int, ...], seed: int, threads: int) -> Self | None:
        """Return a learner for a copy of a user's estimator, if it is of this family."""
        return None

    @property
    def family(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    @property
    def takes_soft_labels(self) -> bool:
        """If not, it is given only the rows whose labels are trusted."""
        return True

    @property
    def self_trains(self) -> bool:
        """Whether it honours `Task.self_training`."""
        return False

    @property
    def most_rounds(self) -> int | None:
        """The limit of a learner that stops early, which cross-validation then tells how long to go on."""
        return None

    def own_label_share(self, X: Any) -> float:
        """Return how much of a row's label it should keep as given, in the place of the audit's soft label."""
        return 0.0

    def sharing_threads(self, threads: int) -> Self | None:
        """Return it with so many threads at most, if two fits side by side are quicker than one after the other."""
        return None

    @abstractmethod
    def fit(self, task: Task) -> "Fitted":
        """Return a fitted copy."""

    @abstractmethod
    def proba(self, X: Any) -> np.ndarray:
        """Return each row's probability of each class."""

    @property
    def can_explain(self) -> bool:
        return False

    def explain(self, X: Any) -> np.ndarray:
        """Return values shaped (rows, classes, features + 1), whose last is the base. They add up to a class's score.

        Of two classes, each has its log-odds as its score.
        """
        raise NotImplementedError(f"{type(self.estimator).__name__} gives no reasons.")

    def importances(self, spreads: Callable[[], np.ndarray]) -> np.ndarray | None:
        """Return how much it relies on each feature, if it can tell. `spreads` gives their standard deviations."""
        return None

    def for_storing(self, sources: Sources) -> Self:
        """Return what a model keeps of a fitted learner."""
        return self

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write the result of `for_storing` into the folder."""

    @classmethod
    @abstractmethod
    def load(cls, folder: Path, view: LearnerView) -> Self:
        """Read it back, without the thread count of the machine that trained it."""

    @abstractmethod
    def requirements(self) -> list[str]:
        """Return the names of the distributions that loading it needs."""


class Fitted(NamedTuple):
    """A learner whose own classes, numbered without gaps, stand for the `codes` of the classes that it was given."""

    learner: Learner
    codes: np.ndarray
    rounds: int = 0

    def proba(self, X: Any, classes: int) -> np.ndarray:
        """Return the probability of each of so many classes."""
        proba = np.zeros((len(X), classes))
        proba[:, self.codes] = self.learner.proba(X)
        return proba


def rows_at(X: Any, positions: np.ndarray) -> Any:
    """Return some rows of any view."""
    return X.iloc[positions] if hasattr(X, "iloc") else X[positions]
