"""The learner that can score any row: small, cross-fitted LightGBM models."""

from dataclasses import dataclass

import numpy as np
from lightgbm import Booster, Dataset

from gbcore.utils.progress import report
from gbcore.utils.relevance import least_feature_share
from gbcore.utils.threads import thread_map

FOLDS = 4
# LightGBM keeps its log level for each thread, and its count of threads for the process. Making a data set sets both.
_QUIET = {"verbosity": -1, "num_threads": 1}
_ROUNDS_A_STEP = 8  # between looks at the held-out loss
_MOST_STEPS = 15
_MOST_TREES = 600  # a fold, over all classes, so that many classes do not multiply the time
_FEWEST_STEPS = 5  # that many classes are still allowed
_MANY_CLASSES, _TRIAL_STEPS = 10, 1  # each class takes a tree in every round, so many get a trial first
_FAR_BEHIND = 0.12  # in accuracy after that trial; the remaining steps make up about half as much
_SMALLEST_GAIN = 0.002  # share of the loss that a step must remove for boosting to go on
_LATE_GAIN = 0.02  # a larger share removed by the last step means that the borders are not learned yet


@dataclass(frozen=True)
class FoldBoosters:
    """One booster a fold, each trained without that fold."""

    boosters: list[Booster]
    is_unfinished: bool
    is_dropped: bool = False  # boosting ended early, since another learner was far ahead

    def proba(self, X: np.ndarray, fold: np.ndarray) -> np.ndarray:
        """Ask, for each row, the booster that has not seen it."""
        proba = np.empty((len(X), max(2, self.boosters[0].num_model_per_iteration())), np.float32)
        for number in np.unique(fold):
            booster = self.boosters[number]
            found = np.asarray(booster.predict(X[fold == number], num_threads=1))
            proba[fold == number] = found if found.ndim == 2 else np.column_stack([1 - found, found])
        return proba


def fit_fold_boosters(
    X: np.ndarray,
    y: np.ndarray,
    fold: np.ndarray,
    categories: list[int],
    classes: int,
    seed: int,
    n_jobs: int | None,
    *,
    random_splits: bool = False,
    rival: float = 0.0,
) -> FoldBoosters:
    """Boost the folds in step until their held-out loss stops falling. Random splits give smoother trees.

    With many classes, boosting also ends once the trees are far behind the accuracy of a `rival` on the same rows.

    Each booster has one thread and the folds run side by side: the result is then the same for any `n_jobs`, and does
    not suffer from OpenMP's spinning on busy cores.
    """
    width = X.shape[1]
    share = max(min(0.8, 2.5 / width**0.5), least_feature_share(X, np.eye(classes, dtype=np.float32)[y]))
    params = {
        **({"objective": "multiclass", "num_class": classes} if classes > 2 else {"objective": "binary"}),
        "learning_rate": 0.15, "num_leaves": int(np.clip(len(X) // 500, 20, 63)), "lambda_l2": 5,
        "min_data_in_leaf": 5, "max_bin": 255 if width < 30 else 31, "extra_trees": random_splits,
        "feature_fraction" if width > 30 else "feature_fraction_bynode": share,
        "feature_pre_filter": False, "force_col_wise" if width > 30 else "force_row_wise": True, "num_threads": 1,
        "seed": seed % 2**31, "verbosity": -1,
    }  # fmt: skip
    rows = Dataset(X, y, categorical_feature=categories, params=params).construct()

    def start(number: int) -> Booster:
        held = fold == number
        seen, unseen = (np.flatnonzero(side if side.any() else ~side) for side in (~held, held))
        return Booster(params, rows.subset(seen.tolist())).add_valid(rows.subset(unseen.tolist()), "held out")

    def step(booster: Booster) -> float:
        Dataset(np.zeros((1, 1)), params=_QUIET).construct()
        for _ in range(_ROUNDS_A_STEP):
            booster.update()
        return booster.eval_valid()[0][2]

    boosters, losses, is_dropped = [start(number) for number in range(FOLDS)], [np.inf], False
    steps = int(np.clip(_MOST_TREES // (_ROUNDS_A_STEP * classes), _FEWEST_STEPS, _MOST_STEPS))
    for done in range(steps):
        losses.append(sum(thread_map(step, boosters, n_jobs)))
        report("Trying random splits" if random_splits else "Auditing labels", done + 1, steps)
        if rival and classes > _MANY_CLASSES and done + 1 == _TRIAL_STEPS:
            accuracy = (FoldBoosters(boosters, False).proba(X, fold).argmax(axis=1) == y).mean()
            is_dropped = bool(accuracy < rival - _FAR_BEHIND)
        if is_dropped or losses[-1] > losses[-2] * (1 - _SMALLEST_GAIN):
            break
    is_unfinished = not is_dropped and losses[-1] < losses[-2] * (1 - _LATE_GAIN)
    rounds = int(np.argmin(losses)) * _ROUNDS_A_STEP
    for booster in boosters:
        booster.free_dataset().best_iteration = rounds
    return FoldBoosters(boosters, is_unfinished, is_dropped)
