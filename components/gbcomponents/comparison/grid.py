"""Works through the grid. A cell is one classifier trained on one sample of one fold."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import pandas as pd

from gbcomponents.comparison.cache import CellCache, open_cache
from gbcomponents.comparison.cells import Outcome, Record, score_classifier, take_sample
from gbcomponents.comparison.datasets import Dataset
from gbcomponents.comparison.folds import Fold, FoldRows, list_folds, load_fold
from gbcomponents.comparison.workers import Jobs, start_workers
from gbcomponents.errors import InputError
from gbcomponents.home import gbflow_home
from gbcomponents.sampling.catalogue import DRAWS, check_installed
from gbcomponents.settings.comparison import ComparisonSettings
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.training import check_params

Progress = Callable[[int, int, float | None], None]
"""Is told how many are done, how many there are, and the seconds left once they can be estimated."""

# The paper's protocol has the libraries' own defaults, without early stopping.
_UNSAMPLED = {"n_estimators": 100, "subsample": 1.0, "colsample_bynode": 1.0, "colsample_bytree": 1.0, "max_bin": 255}
_PAPER_PARAMS = {"lightgbm": {**_UNSAMPLED, "learning_rate": 0.1}, "xgboost": {**_UNSAMPLED, "learning_rate": 0.3}}


@dataclass(frozen=True)
class Cells:
    """The figures of a whole grid."""

    frame: pd.DataFrame
    """A row for each data set, sampler, classifier, noise rate, rho, repeat and fold, with figures or a `reason`."""
    computed: int
    reused: int


class Method(NamedTuple):
    """A sampler with only those settings that change its sample, so that equal samples have equal keys."""

    sampler: str
    rho: int | None = None
    ties: str | None = None
    budget: int | float | None = None

    @classmethod
    def of(cls, sampler: str, rho: int, settings: ComparisonSettings) -> "Method":
        if sampler == "audited":
            return cls(sampler, rho, budget=settings.budget)
        if sampler in DRAWS and settings.budget is not None:
            return cls(sampler, budget=settings.budget)
        if sampler in (*DRAWS, "gbabs", "gbabs-printed"):
            return cls(sampler, rho, settings.ties)
        return cls(sampler)

    @property
    def sampling(self) -> SamplingSettings:
        options = {"rho": self.rho, "ties": self.ties, "budget": self.budget}
        return SamplingSettings.model_validate({key: value for key, value in options.items() if value is not None})


def check_grid(settings: ComparisonSettings) -> None:
    """Raise an `InputError` for a missing extra or a bad classifier parameter, before any long work."""
    for sampler in settings.samplers:
        check_installed(sampler)
    for classifier, params in settings.params.items():
        training = TrainingSettings(classifier=classifier, params=params)
        try:
            check_params(training)
        except InputError as error:
            raise InputError(str(error).replace("training.params", f"params.{classifier}")) from None


def run_grid(
    datasets: list[Dataset], settings: ComparisonSettings, progress: Progress, *, force: bool = False
) -> Cells:
    """Compute the cells that no earlier comparison has finished, or with `force` all of them."""
    folds = list(list_folds(datasets, settings))
    with (
        open_cache(gbflow_home() / "comparisons" / "cells.sqlite", reuse=not force) as cache,
        start_workers(settings) as workers,
    ):
        return _Grid(settings, cache, Jobs(workers, cache)).run(folds, progress)


class _Pace:
    """Counts cells, and estimates the time left from the size of the tables that they train on."""

    def __init__(self, to_do: list[Fold], total: int, progress: Progress) -> None:
        self._done, self._total, self._progress = total - len(to_do), total, progress
        self._work_done, self._work = 0, sum(fold.dataset.table.frame.size for fold in to_do)
        self._start: float | None = None
        progress(self._done, total, None)

    def finish(self, fold: Fold) -> None:
        size, seconds_left = fold.dataset.table.frame.size, None
        if self._start is None:  # the first cell also pays for starting the workers
            self._start, self._work = time.monotonic(), self._work - size
        else:
            self._work_done += size
            seconds_left = (time.monotonic() - self._start) * (self._work / self._work_done - 1)
        self._done += 1
        self._progress(self._done, self._total, seconds_left)


class _Grid:
    def __init__(self, settings: ComparisonSettings, cache: CellCache, jobs: Jobs) -> None:
        self._settings, self._cache, self._jobs = settings, cache, jobs
        pairs = product(settings.scored_samplers, settings.rho)
        self._methods = {(sampler, rho): Method.of(sampler, rho, settings) for sampler, rho in pairs}

    def run(self, folds: list[Fold], progress: Progress) -> Cells:
        missing = [(fold, self._missing(fold)) for fold in folds]
        to_do = [fold for fold, methods in missing for classifiers in methods.values() for _ in classifiers]
        total = len(folds) * len(set(self._methods.values())) * len(self._settings.classifiers)
        pace = _Pace(to_do, total, progress)
        for fold, methods in missing:
            if methods:
                rows = load_fold(fold, self._settings)
                for method, classifiers in methods.items():
                    self._sample(fold, rows, method, partial(self._train, fold, rows, method, classifiers, pace))
                self._jobs.work()
        self._jobs.work(to_the_end=True)
        return Cells(self._frame(folds), computed=len(to_do), reused=total - len(to_do))

    def _missing(self, fold: Fold) -> dict[Method, list[str]]:
        missing: dict[Method, list[str]] = {}
        for method, classifier in product(dict.fromkeys(self._methods.values()), self._settings.classifiers):
            if self._cell(fold, method, classifier) is None:
                missing.setdefault(method, []).append(classifier)
        return missing

    def _sample(self, fold: Fold, rows: FoldRows, method: Method, then: Callable[[Outcome], None]) -> None:
        def take(sampling: SamplingSettings) -> None:
            job = partial(take_sample, method.sampler, rows.train, rows.is_categorical, sampling)
            self._jobs.add(_sample_key(fold, method), job, then)

        def match(gbabs: Outcome) -> None:
            if "reason" in gbabs.record:
                failure = {"reason": f"it matches the size of gbabs, which cannot run: {gbabs.record['reason']}"}
                self._cache.put(_sample_key(fold, method), failure)
                then(Outcome(failure))
            else:
                take(SamplingSettings(budget=gbabs.record["sampled_rows"]))

        matched = method._replace(sampler="gbabs")
        if method.sampler not in DRAWS or method.budget is not None:
            take(method.sampling)
        elif record := self._cache.get(_sample_key(fold, matched)):
            match(Outcome(record))
        else:
            self._sample(fold, rows, matched, match)

    def _train(
        self, fold: Fold, rows: FoldRows, method: Method, classifiers: list[str], pace: _Pace, sample: Outcome
    ) -> None:
        for classifier in classifiers:
            if sample.rows is None or self._cell(fold, method, classifier):
                pace.finish(fold)
                continue
            job = partial(score_classifier, classifier, self._params(classifier), sample.rows, rows.test, fold.seed)
            self._jobs.add(self._fit_key(fold, method, sample.record, classifier), job, lambda _: pace.finish(fold))

    def _cell(self, fold: Fold, method: Method, classifier: str) -> Record | None:
        sample = self._cache.get(_sample_key(fold, method))
        if sample is None or "reason" in sample:
            return sample
        fit = self._cache.get(self._fit_key(fold, method, sample, classifier))
        return fit if fit is None or "reason" in fit else sample | fit

    def _fit_key(self, fold: Fold, method: Method, sample: Record, classifier: str) -> str:
        """A sample that holds every row shares its fits with `none`."""
        trained_on = _sample_key(fold, Method("none") if sample["is_whole"] else method)
        return trained_on + json.dumps([classifier, self._params(classifier)], sort_keys=True)

    def _params(self, classifier: str) -> dict:
        given = next((params for name, params in self._settings.params.items() if name == classifier), {})
        return {**_PAPER_PARAMS.get(classifier, {}), **given} if self._settings.encoding == "ordinal" else given

    def _frame(self, folds: list[Fold]) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "dataset": fold.dataset.name,
                "sampler": sampler,
                "classifier": classifier,
                "noise": fold.noise,
                "rho": rho,
                "repeat": fold.repeat,
                "fold": fold.number,
                "reason": None,
                **(self._cell(fold, method, classifier) or {}),
            }
            for fold in folds
            for (sampler, rho), method in self._methods.items()
            for classifier in self._settings.classifiers
        ).drop(columns="is_whole", errors="ignore")


def _sample_key(fold: Fold, method: Method) -> str:
    return fold.key + json.dumps(method)
