"""The consensus of several votes a row, and what is known of each annotator."""

import numpy as np
import pandas as pd
from scipy.special import softmax

from gbcore.audit.checks import Checked
from gbcore.audit.dawid_skene import Consensus, find_rules, fit_dawid_skene
from gbcore.audit.dependence import find_families, with_checked_families
from gbcore.audit.measuring import Sample
from gbcore.data.votes import Votes
from gbcore.metrics.comparison import wilson_interval
from gbcore.utils.seeding import random_keys

_NEAR_TIE = 0.2  # in log-odds; such rows are divided by their keys, so that a small change of the fit moves only a few
_Z = 1.96


def fit_consensus(
    votes: Votes, shape: tuple[int, int], prior: np.ndarray | None = None, anchor: np.ndarray | None = None
) -> Consensus:
    """Find the annotators that err together, and then do as `fit_dawid_skene`."""
    return fit_dawid_skene(votes, shape, find_families(votes, shape), prior, anchor)


def consensus_labels(votes: Votes, shape: tuple[int, int], keys: np.ndarray | None = None) -> np.ndarray:
    """Return each row's class by its votes alone. A tie is broken by a draw from its key, by default its position."""
    return likeliest(np.log(fit_consensus(votes, shape).posterior + 1e-12), keys, _NEAR_TIE)


def likeliest(scores: np.ndarray, keys: np.ndarray | None = None, tie: float = 1e-9) -> np.ndarray:
    """Return the class with each row's highest score, after adding a draw of up to `tie` from the row's key."""
    keys, classes = np.arange(len(scores)) if keys is None else keys, scores.shape[1]
    draws = random_keys(keys.astype(np.uint64)[:, None] * np.uint64(classes) + np.arange(classes, dtype=np.uint64), 0)
    return (scores + tie * draws).argmax(axis=1).astype(np.int32)


def describe_annotators(
    votes: Votes, consensus: Consensus, posterior: np.ndarray, checked: Checked, sample: Sample | None
) -> pd.DataFrame:
    """Return each annotator's votes, agreement with the other evidence, and accuracy with its 95% interval.

    Only a `sample` of checks measures accuracy. Without one, the agreement stands in for it, and `basis` says so.
    """
    totals, families = np.bincount(votes.annotators, minlength=len(votes.names)), consensus.families
    agreement = _share_right(votes, consensus.posterior)
    if sample is None:
        accuracy, ends = agreement, _agreement_intervals(votes, consensus, agreement, totals)
        is_dependent = find_rules(votes, posterior.shape[1]) | (np.bincount(families)[families] > 1)
        ends[is_dependent] = 0, 1  # the others' votes say nothing of their mistakes
    else:
        ends, families = (
            _measured_intervals(votes, checked, sample, totals),
            with_checked_families(families, votes, checked),
        )
        accuracy = _share_right(votes, posterior).clip(*ends.T)
    columns = {
        "votes": totals,
        "accuracy": accuracy,
        "accuracy_low": ends[:, 0],
        "accuracy_high": ends[:, 1],
        "basis": "agreement" if sample is None else "checks",
        "agreement": agreement,
        "errs_with": [_relatives(votes.names, families, each) for each in range(len(totals))],
    }
    return pd.DataFrame(columns, pd.Index(votes.names, name="annotator"))[totals > 0]


def _share_right(votes: Votes, posterior: np.ndarray) -> np.ndarray:
    totals = np.bincount(votes.annotators, minlength=len(votes.names)).clip(1)
    return np.bincount(votes.annotators, posterior[votes.rows, votes.labels], len(totals)) / totals


def _relatives(names: list[object], families: np.ndarray, annotator: int) -> str:
    return ", ".join(str(names[each]) for each in np.flatnonzero(families == families[annotator]) if each != annotator)


def _agreement_intervals(votes: Votes, consensus: Consensus, shares: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The error is from the Fisher information of each share, given what all other evidence says of each row.

    So a vote on a row about which nothing else is known counts for nothing.
    """
    others = softmax(np.log(consensus.posterior[votes.rows] + 1e-12) - consensus.log_vote_proba, axis=1)
    agreed, totals = others[np.arange(len(votes.rows)), votes.labels], totals.clip(1)
    own, other = shares.clip(0.02, 0.98)[votes.annotators], (1 - agreed) / max(1, others.shape[1] - 1)
    slopes = (agreed - other) / (own * agreed + (1 - own) * other)
    information = np.bincount(votes.annotators, slopes**2, len(totals))
    errors = np.maximum(np.sqrt(shares * (1 - shares) / totals), 1 / np.sqrt(information + 1e-9))
    return np.array([wilson_interval(*each[:2], _Z, each[2]) for each in zip(shares, errors, totals, strict=True)])


def _measured_intervals(votes: Votes, checked: Checked, sample: Sample, totals: np.ndarray) -> np.ndarray:
    """Count the checked votes. The others get Wilson's interval for the sample's effective size (Kish, 1965)."""
    seen, weights = votes.among(checked.positions), np.zeros(len(checked.positions))
    weights[sample.members] = sample.weights
    is_right, weights = seen.labels == checked.truth[seen.rows], weights[seen.rows]
    known, right, mass, right_mass, squares = (
        np.bincount(seen.annotators, each, len(totals))
        for each in (None, is_right, weights, weights * is_right, weights**2)
    )
    ends = np.tile([0.0, 1.0], (len(totals), 1))
    for each in np.flatnonzero((mass > 0) & (known < totals)):
        # The unchecked votes vary about their chance of being right as well.
        size = 1 / (squares[each] / mass[each] ** 2 + 1 / (totals[each] - known[each]))
        ends[each] = wilson_interval(right_mass[each] / mass[each], 0, _Z, size)
    return (right[:, None] + (totals - known)[:, None] * ends) / totals.clip(1)[:, None]
