"""Several fitted learners as one.

    score of class k = bias[k] + sum over members m of  weight[m] * log p[m, k]

A member's log-probabilities are its scores, but for a shift that all classes share. So the blend's reasons are the
weighted sum of its members', and as exact as theirs.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from gbcore.columns.wide import Wide
from gbcore.learning.families import family
from gbcore.learning.learner import Fitted, Learner, LearnerView, Sources, Task
from gbcore.learning.probabilities import softmax

_FILE = "blend.json"


class Members(NamedTuple):
    learners: tuple[Learner, ...]
    weights: tuple[float, ...]
    bias: tuple[float, ...]


class Blend(Learner):
    """Its `estimator` is `Members`, which take the wide view or the trees'."""

    def fit(self, task: Task) -> Fitted:
        raise NotImplementedError("A blend is made of fitted learners, with weights from their held-out predictions.")

    def proba(self, X: Wide) -> np.ndarray:
        logs = (weight * log_shares(each.proba(_view(each, X))) for each, weight in self._weighted)
        return softmax(sum(logs) + np.array(self.estimator.bias))

    @property
    def can_explain(self) -> bool:
        return True

    def explain(self, X: Wide) -> np.ndarray:
        bias = np.array(self.estimator.bias)
        values = np.zeros((len(X), len(bias), X.shape[1] + 1))
        values[:, :, -1] = bias - bias[::-1] if len(bias) == 2 else bias
        for each, weight in self._weighted:
            own = weight * each.explain(_view(each, X))
            values[:, :, : own.shape[2] - 1] += own[:, :, :-1]  # the wide view begins with the trees'
            values[:, :, -1] += own[:, :, -1]
        return values

    def importances(self, spreads: Callable[[], np.ndarray]) -> np.ndarray | None:
        known = [(own, weight) for each, weight in self._weighted if (own := each.importances(spreads)) is not None]
        summed = np.zeros(max((len(own) for own, _ in known), default=0))
        for own, weight in known:
            summed[: len(own)] += weight * own / (own.sum() or 1)
        return summed if known else None

    def for_storing(self, sources: Sources) -> Self:
        learners = tuple(each.for_storing(sources) for each in self.estimator.learners)
        return replace(self, estimator=self.estimator._replace(learners=learners))

    def save(self, folder: Path) -> None:
        learners, weights, bias = self.estimator
        for number, each in enumerate(learners):
            (folder / f"member_{number}").mkdir(exist_ok=True)
            each.save(folder / f"member_{number}")
        document = {"members": [(each.family, each.view) for each in learners], "weights": weights, "bias": bias}
        (folder / _FILE).write_text(json.dumps(document), encoding="utf-8")

    @classmethod
    def load(cls, folder: Path, view: LearnerView) -> Self:
        document, learners = json.loads((folder / _FILE).read_text(encoding="utf-8")), []
        for number, (name, its_view) in enumerate(document["members"]):
            if family(name).runs_stored_code:
                raise ValueError("a blend never holds a user's own estimator, and this one names one")
            learners.append(family(name).load(folder / f"member_{number}", its_view))
        return cls(Members(tuple(learners), tuple(document["weights"]), tuple(document["bias"])), view)

    def requirements(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.estimator.learners for name in each.requirements()))

    @property
    def _weighted(self) -> list[tuple[Learner, float]]:
        return list(zip(self.estimator.learners, self.estimator.weights, strict=True))


FAMILY = Blend


def log_shares(proba: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(proba, 1e-300))


def _view(member: Learner, X: Wide) -> Any:
    return X if member.view == "wide" else X.trees
