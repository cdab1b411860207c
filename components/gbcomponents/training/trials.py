"""Rehearse a run inside the training rows, so that what it makes can be tried on rows that it never saw."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbcomponents.auditing import Audit, audit_labels, encode_rows
from gbcomponents.model.predicting import TrainedOn
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.settings import Settings
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.splitting.sides import row_units
from gbcomponents.tables import Table, match_label
from gbcomponents.tables.encoding import Encoder
from gbcore.steps import unit_draws

FOLDS = 4
MIN_ROWS = 20
ENOUGH_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Trial:
    """Validation rows, as given, and the three sets that a run makes from the other training rows."""

    validation: Table
    encoder: Encoder
    sets: dict[TrainedOn, Table]


def audited_rows(rows: Table, audit: Audit) -> Table:
    """Return the rows that the audit does not flag."""
    return rows.take(audit.rows.index[~audit.rows["is_noise"]])


def run_trials(train: Table, settings: Settings, confirmed: pd.Index | None) -> Iterator[Trial]:
    """Yield a trial a fold, each computed when asked for, until `ENOUGH_ROWS` have been validation rows."""
    if len(train.frame) < MIN_ROWS:
        return
    folds, index, validated = _folds(train, settings.split.group, settings.seed), train.frame.index, 0
    for fold in np.unique(folds[folds >= 0]):
        rows = train.take(index[folds != fold])
        smaller = _scale_budget(settings.sampling, rows, len(index))
        known = None if confirmed is None else confirmed.intersection(rows.frame.index)
        encoded = encode_rows(rows, settings.seed, settings.n_jobs)
        audit = audit_labels(rows, encoded, smaller, known)
        sample = sample_rows(rows, encoded, audit, granulate_rows(encoded, audit, smaller), smaller)
        sets: dict[TrainedOn, Table] = {"sample": sample.rows, "audited": audited_rows(rows, audit), "all": rows}
        yield Trial(train.take(index[folds == fold]), encoded.encoder, sets)
        validated += len(index) - len(rows.frame)
        if validated >= ENOUGH_ROWS:
            return


def _folds(train: Table, group: str | None, seed: int) -> np.ndarray:
    """Deal groups and duplicates to folds, class by class. A fold that holds a whole class gives it up, as -1."""
    codes = pd.factorize(train.labels, sort=True)[0]
    units = row_units(train, group)
    order = np.lexsort((unit_draws(units, seed + 1), codes, np.bincount(codes)[codes]))
    folds = np.empty(len(codes), dtype=int)
    folds[order] = pd.factorize(units[order])[0] % FOLDS
    confined = pd.Series(folds).groupby(codes).transform("nunique").to_numpy() == 1
    return np.where(np.isin(units, units[confined]), -1, folds)


def _scale_budget(sampling: SamplingSettings, rows: Table, total: int) -> SamplingSettings:
    """Shrink the budget with the table, but leave room for the protected rows and one row of each other class."""
    budget = sampling.budget
    if budget is None:
        return sampling
    sizes = rows.labels.value_counts().to_dict()
    protected = {match_label(name, sizes) for name in sampling.protect}
    least = sum(size if label in protected else 1 for label, size in sizes.items())
    share = budget / total if isinstance(budget, int) else budget
    return sampling.model_copy(update={"budget": max(least, int(share * len(rows.frame)))})
