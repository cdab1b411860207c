"""Every sampler by its name, on an encoded matrix and class codes.

imbalanced-learn is imported only when one of them runs, since a default run does without it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from lightgbm import LGBMClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import gbcore
from gbcomponents.errors import require_extra
from gbcomponents.settings.sampling import SamplingSettings
from gbcore.utils.threads import thread_count

DRAWS = ("srs", "systematic", "stratified", "bootstrap")
"""Samplers that are told their size: the budget, or else the size of GBABS's sample of the same rows."""
OVERSAMPLERS = ("smote", "borderline-smote", "smotenc")
"""Samplers that make new rows, which only a comparison can use."""


@dataclass(frozen=True)
class _Request:
    X: np.ndarray
    y: np.ndarray
    sampling: SamplingSettings
    seed: int
    n_jobs: int | None


def check_installed(name: str) -> None:
    """Raise an `InputError` with the install command when the sampler needs an extra that is missing."""
    if name == "cleanlab":
        require_extra("cleanlab", "bench", "The cleanlab sampler")


def select_rows(
    name: str, X: np.ndarray, y: np.ndarray, sampling: SamplingSettings, seed: int, n_jobs: int | None
) -> np.ndarray:
    """Return the ascending positions of the rows that the sampler keeps. Only `bootstrap` repeats any.

    The budget binds `audited` and the draws. A sampler that cannot work on these rows raises `ValueError`.
    """
    check_installed(name)
    codes = np.unique(y, return_inverse=True)[1]
    return np.sort(_SELECTORS[name](_Request(X, codes, sampling, seed, n_jobs))).astype(np.intp)


def oversample(
    name: str, X: np.ndarray, y: np.ndarray, is_categorical: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows followed by synthetic ones that balance the classes, or raise `ValueError` with the reason."""
    from imblearn.over_sampling import SMOTE, SMOTENC, BorderlineSMOTE

    if name == "smotenc":
        if is_categorical.all() or not is_categorical.any():
            kind = "categorical" if is_categorical.all() else "numeric"
            raise ValueError(f"smotenc needs both categorical and numeric features, and all of these are {kind}")
        sampler = SMOTENC(np.flatnonzero(is_categorical).tolist(), random_state=seed)
    else:
        sampler = {"smote": SMOTE, "borderline-smote": BorderlineSMOTE}[name](random_state=seed)
    counts = np.unique(y, return_counts=True)[1]
    if counts.min() <= sampler.k_neighbors and counts.min() < counts.max():
        raise ValueError(
            f"{name} needs {sampler.k_neighbors + 1} training rows in each class, and the smallest has {counts.min()}"
        )
    return sampler.fit_resample(X, y)


def _kept_by(sampler: Any, request: _Request) -> np.ndarray:
    sampler.fit_resample(request.X, request.y)
    return sampler.sample_indices_


def _ball_options(request: _Request) -> dict[str, Any]:
    return {
        "rho": request.sampling.rho,
        "partition_size": request.sampling.partition_size,
        "n_jobs": request.n_jobs,
        "random_state": request.seed,
    }


def _gbabs(request: _Request, variant: Literal["reference", "printed"] = "reference") -> np.ndarray:
    return _kept_by(gbcore.GBABS(variant=variant, ties=request.sampling.ties, **_ball_options(request)), request)


def _tomek(request: _Request) -> np.ndarray:
    from imblearn.under_sampling import TomekLinks

    return _kept_by(TomekLinks(n_jobs=thread_count(request.n_jobs)), request)


def _enn(request: _Request) -> np.ndarray:
    from imblearn.under_sampling import EditedNearestNeighbours

    threads = thread_count(request.n_jobs)
    sampler = EditedNearestNeighbours(sampling_strategy="all", n_neighbors=5, kind_sel="mode", n_jobs=threads)
    return _kept_by(sampler, request)


def _cleanlab(request: _Request) -> np.ndarray:
    from cleanlab.filter import find_label_issues

    model = LGBMClassifier(reg_lambda=1, random_state=request.seed, n_jobs=thread_count(request.n_jobs), verbose=-1)
    folds = StratifiedKFold(3, shuffle=True, random_state=request.seed)
    probabilities = cross_val_predict(model, request.X, request.y, cv=folds, method="predict_proba")
    return np.flatnonzero(~find_label_issues(request.y, probabilities, n_jobs=1))


def _draw_size(request: _Request) -> int:
    budget, rows = request.sampling.budget, len(request.y)
    if budget is None:
        return len(_gbabs(request))
    return min(budget, rows) if isinstance(budget, int) else max(1, int(budget * rows))


def _random(request: _Request, replace: bool = False) -> np.ndarray:
    return np.random.default_rng(request.seed).choice(len(request.y), _draw_size(request), replace=replace)


def _systematic(request: _Request) -> np.ndarray:
    """Take rows at even steps from a random start."""
    rows, size = len(request.y), _draw_size(request)
    start = np.random.default_rng(request.seed).integers(rows)
    return (start + np.arange(size) * rows) // size


def draw_by_class(y: np.ndarray, size: int, seed: int) -> np.ndarray:
    """Draw `size` positions in proportion to the classes, with a row of every class if the size allows."""
    order = np.random.default_rng(seed).permutation(len(y))
    share_before = np.empty(len(y))
    for code in np.unique(y):
        members = order[y[order] == code]
        share_before[members] = np.arange(len(members)) / len(members)
    return np.sort(order[np.argsort(share_before[order], kind="stable")[:size]])


_SELECTORS: dict[str, Callable[[_Request], np.ndarray]] = {
    "audited": lambda request: _kept_by(
        gbcore.AuditedGBABS(budget=request.sampling.budget, **_ball_options(request)), request
    ),
    "gbabs": _gbabs,
    "gbabs-printed": lambda request: _gbabs(request, "printed"),
    "ggbs": lambda request: _kept_by(gbcore.GGBS(random_state=request.seed), request),
    "igbs": lambda request: _kept_by(gbcore.IGBS(random_state=request.seed), request),
    "srs": _random,
    "systematic": _systematic,
    "stratified": lambda request: draw_by_class(request.y, _draw_size(request), request.seed),
    "bootstrap": lambda request: _random(request, replace=True),
    "tomek": _tomek,
    "enn": _enn,
    "cleanlab": _cleanlab,
    "none": lambda request: np.arange(len(request.y)),
}
