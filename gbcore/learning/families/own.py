"""A user's own scikit-learn estimator. It is saved as a pickle that holds the user's code."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self
from warnings import catch_warnings, filterwarnings

import numpy as np

from gbcore.learning import own_code
from gbcore.learning.families.sklearn import ScikitLearn
from gbcore.learning.learner import LearnerView, Task, rows_at

_FILE = "estimator.pkl"
_NUMBERS_ONLY = ("sklearn", "imblearn", "lightgbm", "xgboost")  # libraries whose bare classifiers cannot read text


class Own(ScikitLearn):
    parameters = {}
    runs_stored_code = True

    @classmethod
    def adopt(cls, estimator: Any, shape: tuple[int, ...], seed: int, threads: int) -> Self:
        from sklearn import clone

        return cls(clone(estimator), "columns" if _reads_columns(estimator) else "space")

    @property
    def takes_soft_labels(self) -> bool:
        return weight_parameter(self.estimator) is not None and hasattr(self.estimator, "predict_proba")

    def _fit_copies(self, task: Task, positions: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Any:
        from sklearn import clone, config_context

        estimator, name = clone(self.estimator), weight_parameter(self.estimator)
        weighing = {name: weights} if name and (weights != 1).any() else {}
        groups = positions if task.groups is None else np.asarray(task.groups)[positions]
        given = [(part, part.cv) for part in _cross_validating(estimator)]
        for part, splitter in given:
            part.cv = _splits(splitter, positions, groups, y, weights, is_search=_is_search(part))
        # The user's steps have not requested these weights, and a search's scorer does not need them.
        with config_context(enable_metadata_routing=False), catch_warnings():
            filterwarnings("ignore", "The scoring .* does not support sample_weight")
            estimator.fit(rows_at(task.X, positions), y, **weighing)
        for part, splitter in given:
            part.cv = splitter
        return estimator

    def importances(self, spreads: Callable[[], np.ndarray]) -> np.ndarray | None:
        """Which of a pipeline's own features comes from which column is unknown."""
        return None if self.view == "columns" else super().importances(spreads)

    def save(self, folder: Path) -> None:
        (folder / _FILE).write_bytes(own_code.pack(self.estimator).content)

    @classmethod
    def load(cls, folder: Path, view: LearnerView) -> Self:
        return cls(own_code.unpack((folder / _FILE).read_bytes()), view)

    def requirements(self) -> list[str]:
        return own_code.pack(self.estimator).distributions


FAMILY = Own


def weight_parameter(estimator: Any) -> str | None:
    """Return the argument of `fit` that takes a weight for each row, if there is one."""
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if _is_search(estimator):
        return weight_parameter(estimator.estimator)
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        name = None if resamples(estimator) else weight_parameter(last)
        return name and f"{step}__{name}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def resamples(estimator: Any) -> bool:
    """Whether it is a pipeline with a sampler among its steps, after which no weight would fit its row."""
    return any(hasattr(step, "fit_resample") for _, step in getattr(estimator, "steps", [])[:-1])


def _is_search(estimator: Any) -> bool:
    """Searches of other libraries than scikit-learn have these parameters too."""
    return all(hasattr(estimator, name) for name in ("estimator", "cv", "refit"))


def _reads_columns(estimator: Any) -> bool:
    """Whether it prepares the columns itself: it is or holds a pipeline, or it searches a classifier of the user's."""
    from sklearn.pipeline import Pipeline

    if any(isinstance(part, Pipeline) for part in (estimator, *estimator.get_params().values())):
        return True
    return _is_search(estimator) and type(estimator.estimator).__module__.partition(".")[0] not in _NUMBERS_ONLY


def _cross_validating(estimator: Any) -> Iterator[Any]:
    """Yield the outermost parts that divide the estimator's own rows into folds."""
    if hasattr(estimator, "cv"):
        if not isinstance(estimator.cv, str):  # such as "prefit"
            yield estimator
    elif not resamples(estimator):
        for _, step in getattr(estimator, "steps", [])[-1:]:
            yield from _cross_validating(step)


def _splits(
    splitter: Any, rows: np.ndarray, groups: np.ndarray, y: np.ndarray, weights: np.ndarray, *, is_search: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Let the user's splitter divide the groups, each with the label of its first row, and return their rows.

    A search scores a row's heaviest copy alone, since its scorer would count the light ones in full.
    """
    from sklearn.model_selection import PredefinedSplit, check_cv

    if isinstance(splitter, PredefinedSplit) or not (isinstance(splitter, int | None) or hasattr(splitter, "split")):
        raise ValueError(
            "cv lists positions of rows, and the estimator is fitted on other rows than those. Give a number of folds "
            "or a splitter, such as StratifiedKFold."
        )
    by_weight = np.lexsort((-weights, rows))
    heaviest = by_weight[np.unique(rows[by_weight], return_index=True)[1]]
    _, first, group_of_heaviest = np.unique(groups[heaviest], return_index=True, return_inverse=True)
    labels, group_of = y[heaviest[first]], group_of_heaviest[np.searchsorted(rows[heaviest], rows)]
    is_scored = np.isin(np.arange(len(y)), heaviest) | (not is_search)
    numbers = np.arange(len(labels))
    with catch_warnings(action="ignore"):  # of groups that the splitter does not use
        folds = list(check_cv(splitter, labels, classifier=True).split(numbers, labels, numbers))
    return [
        (np.flatnonzero(np.isin(group_of, seen)), np.flatnonzero(np.isin(group_of, held) & is_scored))
        for seen, held in folds
    ]
