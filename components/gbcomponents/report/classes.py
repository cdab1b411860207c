"""The report's tables by class: where the rows went, which labels are suspects, and what the model confuses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.report.facts import RunFacts
from gbcomponents.sampling.fates import FATES, fate_codes
from gbcore.audit.objections import columns_against
from gbcore.utils.per_row import largest

_MOST_TRANSITIONS = 8  # classes, which fit across a page
MOST_CLASSES = 40
_MOST_SUSPECTS = 10
_MOST_PAIRS = 6


@dataclass(frozen=True)
class Suspect:
    """A row whose label is worth checking."""

    key: str
    label: object
    suggested_label: object
    """None where only the balls, and not the audit, object to the label."""
    noise_score: float
    against: list[tuple[str, object]]
    """The cells that speak against the label, by column."""


@dataclass(frozen=True)
class Confusion:
    """A confusion matrix over the classes shown, as counts and as shares of each true class."""

    counts: list[list[int]]
    shares: list[list[float]]


def count_fates(facts: RunFacts) -> pd.DataFrame:
    """Count each class's rows that were kept, dropped, removed as noise and held out."""
    classes, codes = facts.audit.classes, fate_codes(facts.sample.selection.reasons)
    cells = np.bincount(facts.audit.evidence.y * len(FATES) + codes, minlength=len(classes) * len(FATES))
    counts = pd.DataFrame(cells.reshape(len(classes), -1), pd.Index(classes, dtype=object), FATES)
    counts = counts.reindex(pd.Index(facts.evaluation.classes, dtype=object), fill_value=0)
    counts["test"] = np.bincount(facts.split.test.codes(facts.evaluation.classes) + 1, minlength=len(counts) + 1)[1:]
    return counts.assign(rows=counts.sum(axis=1))


def largest_classes(fates: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return the rows of `count_fates` for the largest classes, in their usual order."""
    return fates.loc[fates["rows"].rank(method="first", ascending=False).to_numpy() <= most]


def top_suspects(facts: RunFacts) -> list[Suspect]:
    """Return the suspected rows whose labels are the most likely to be wrong."""
    suspected = _suspected(facts)
    at = suspected[largest(facts.audit.evidence.findings.noise_score[suspected], _MOST_SUSPECTS)]
    rows = facts.split.train.at(at).load()
    top = facts.audit.describe(rows.keys, rows.labels, at).sort_values("noise_score", ascending=False, kind="stable")
    against = dict(
        zip(rows.frame.index, columns_against(facts.encoded.rows, facts.audit.evidence.model, at), strict=True)
    )
    roles, suspects = facts.table.schema.roles, []
    for row, key, label, suggested, score, *_ in top.itertuples():
        cells = [
            (name, "" if roles[name] == "embedding" else _cell(rows.frame.loc[row, name])) for name in against[row]
        ]
        suspects.append(Suspect(key, label, _suggestion(label, suggested), score, cells))
    return suspects


def suspected_swaps(facts: RunFacts) -> list[tuple[object, object, int]]:
    """Return the most frequent pairs of a given and a suggested label, with their counts."""
    evidence, classes = facts.audit.evidence, facts.audit.classes
    counts = np.bincount((evidence.y * len(classes) + evidence.findings.alternative)[evidence.is_suspect])
    top = [pair for pair in np.argsort(-counts, kind="stable")[:_MOST_PAIRS] if counts[pair]]
    return [(classes[pair // len(classes)], classes[pair % len(classes)], int(counts[pair])) for pair in top]


def tested_classes(facts: RunFacts) -> np.ndarray:
    """Return the positions of the classes to show scores for. Of too many, those with the most errors."""
    confusion = facts.evaluation.confusion
    errors = confusion.sum(axis=1) - confusion.diagonal()
    return np.sort(np.argsort(-errors, kind="stable")[:MOST_CLASSES])


def cut_confusion(confusion: np.ndarray, shown: np.ndarray) -> Confusion:
    """Cut a confusion matrix down to the classes shown. Shares stay those of the whole class."""
    shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    return Confusion(confusion[np.ix_(shown, shown)].tolist(), shares[np.ix_(shown, shown)].tolist())


def common_errors(facts: RunFacts) -> list[tuple[object, object, int, int]]:
    """Return the model's most frequent errors: true class, predicted class, its count and the baseline's."""
    evaluation = facts.evaluation
    errors = evaluation.confusion - np.diag(evaluation.confusion.diagonal())
    worst = np.unravel_index(np.argsort(-errors, axis=None, kind="stable")[:_MOST_PAIRS], errors.shape)
    return [
        (
            evaluation.classes[true],
            evaluation.classes[said],
            errors[true, said],
            evaluation.baseline_confusion[true, said],
        )
        for true, said in zip(*worst, strict=True)
        if errors[true, said]
    ]


def _suspected(facts: RunFacts) -> np.ndarray:
    """The audit's suspects count under any sampler, also one that keeps them."""
    is_removed = fate_codes(facts.sample.selection.reasons) == FATES.index("noise")
    return np.flatnonzero(facts.audit.evidence.is_suspect | is_removed)


def _suggestion(label: object, suggested: object) -> object:
    return None if pd.isna(suggested) or suggested == label else suggested


def _cell(value: object) -> object:
    if pd.isna(value):
        return ""
    return f"{value:.7g}" if isinstance(value, float) else value


def largest_transitions(facts: RunFacts) -> dict[Any, list[float]]:
    """Return the transition matrix by true class, cut to the classes whose labels are most often wrong."""
    matrix = facts.audit.evidence.findings.transition_matrix
    shown = np.sort(np.argsort(np.diag(matrix), kind="stable")[:_MOST_TRANSITIONS])
    return {facts.audit.classes[code]: matrix[code, shown].tolist() for code in shown}
