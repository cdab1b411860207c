"""Several labels a row: the noise model with one transition matrix T_a for each annotator a.

    P(votes | x) = sum over k of p(k | x) * product over the row's votes (a, j) of T_a[k, j]

It is fitted by expectation-maximisation (Dawid and Skene, 1979), with the features as the prior p (Raykar and others,
2010). Each T_a is shrunk towards the matrix of all annotators together.

A *rule* is an annotator that only ever names one class. Its matrix would say nothing, so it has one number: its
precision. Its votes follow from the features, so those are no further evidence for a row that only rules have labelled.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from gbcore.audit.checks import NO_CHECKS, Checked
from gbcore.data.votes import Votes
from gbcore.metrics.comparison import wilson_interval
from gbcore.utils.seeding import random_keys

_POOLED_VOTES = 4  # for each true class, that an annotator is given from the pooled matrix
_ANCHOR_VOTES = 10  # the same for the pooled matrix, from what is assumed of a single label
_USUAL_ACCURACY = 0.8  # of an annotator or a rule about which nothing is known
_RULE_VOTES = 10  # for one class and none for another, that make an annotator a rule
_MOST_STEPS, _SETTLED = 40, 2e-4  # mean change in the posterior at which the iteration ends


class Consensus(NamedTuple):
    """What the votes say."""

    posterior: np.ndarray  # of each row's true class
    likelihood: np.ndarray  # of each row's votes under each true class, up to a factor
    log_vote_proba: np.ndarray  # of each vote under each true class


def fit_consensus(
    votes: Votes,
    shape: tuple[int, int],
    prior: np.ndarray | None = None,
    anchor: np.ndarray | None = None,
    checked: Checked = NO_CHECKS,
) -> Consensus:
    """Fit the annotators' matrices for a table of this many rows and classes.

    `prior` is p; without it the classes' shares serve. `anchor` is the matrix of a single label, which stands in for
    the pooled one as far as no row has two votes.
    """
    (rows, classes), count = shape, len(votes.names)
    anchor = _symmetric(np.array([_USUAL_ACCURACY]), classes)[0] if anchor is None else anchor
    by_rule = _is_rule(votes, classes)[votes.annotators]
    opinions = np.bincount(votes.rows[~by_rule], minlength=rows)
    is_known = opinions > 0
    opinions[checked.positions] += 2
    is_compared = (opinions[votes.rows] > 1) & ~by_rule
    cells = votes.annotators * classes + votes.labels

    def posterior_of(log_vote_proba: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        likelihood = softmax(_sum_by(votes.rows, log_vote_proba, rows), axis=1)
        joint = likelihood * np.where(is_known[:, None], (shares if prior is None else prior) + 1e-9, 1)
        joint[checked.positions] = np.eye(classes)[checked.truth]
        return joint / joint.sum(axis=1, keepdims=True), likelihood

    log_vote_proba = np.log(anchor.T[votes.labels] + 1e-6) * ~by_rule[:, None]
    posterior, likelihood = posterior_of(log_vote_proba, np.ones(classes))
    for _ in range(_MOST_STEPS):
        of_votes = posterior[votes.rows]
        pooled = _sum_by(votes.labels[is_compared], of_votes[is_compared], classes).T + _ANCHOR_VOTES * anchor
        counts = _sum_by(cells, of_votes, count * classes).reshape(count, classes, classes)  # [a, label, true class]
        counts += _POOLED_VOTES * (pooled / pooled.sum(axis=1, keepdims=True)).T + 1e-6
        log_vote_proba = np.log(counts / counts.sum(axis=1, keepdims=True)).reshape(-1, classes)[cells]
        log_vote_proba[by_rule] = 0
        shares = (posterior[is_known].sum(axis=0) + 1) / (is_known.sum() + classes)
        earlier, (posterior, likelihood) = posterior, posterior_of(log_vote_proba, shares)
        if np.abs(posterior - earlier).max(axis=1).mean() < _SETTLED:
            break
    if by_rule.any():
        precision = _precision_of_rules(votes, posterior, opinions > 0)
        log_vote_proba[by_rule] = np.log(
            _symmetric(precision, classes)[votes.annotators[by_rule], :, votes.labels[by_rule]]
        )
        posterior, likelihood = posterior_of(log_vote_proba, shares)
    return Consensus(posterior, likelihood, log_vote_proba)


def likeliest(posterior: np.ndarray, keys: np.ndarray | None = None) -> np.ndarray:
    """Return each row's likeliest class. A tie is broken by a draw from the row's key, by default its position."""
    keys, classes = np.arange(len(posterior)) if keys is None else keys, posterior.shape[1]
    draws = random_keys(keys.astype(np.uint64)[:, None] * np.uint64(classes) + np.arange(classes, dtype=np.uint64), 0)
    return (posterior + 1e-9 * draws).argmax(axis=1).astype(np.int32)


def describe_annotators(votes: Votes, consensus: Consensus) -> pd.DataFrame:
    """Return each annotator's number of votes, and the expected share that is right with its 95% interval.

    The error is from the Fisher information of that share, given what all other evidence says of each row. So a vote
    on a row about which nothing else is known counts for nothing.
    """
    count, classes = len(votes.names), consensus.posterior.shape[1]
    totals, each = np.bincount(votes.annotators, minlength=count), np.arange(len(votes.rows))
    accuracy = np.bincount(votes.annotators, consensus.posterior[votes.rows, votes.labels], count) / totals.clip(1)
    agreed = softmax(np.log(consensus.posterior[votes.rows] + 1e-12) - consensus.log_vote_proba, axis=1)[
        each, votes.labels
    ]
    own, other = accuracy.clip(0.02, 0.98)[votes.annotators], (1 - agreed) / max(1, classes - 1)
    information = np.bincount(votes.annotators, ((agreed - other) / (own * agreed + (1 - own) * other)) ** 2, count)
    binomial = np.sqrt(accuracy * (1 - accuracy) / totals.clip(1))
    errors = np.maximum(binomial, 1 / np.sqrt(information + 1e-9))
    ends = [
        wilson_interval(share, error, 1.96, total)
        for share, error, total in zip(accuracy, errors, totals.clip(1), strict=True)
    ]
    frame = pd.DataFrame(ends, pd.Index(votes.names, name="annotator"), ["accuracy_low", "accuracy_high"])
    frame.insert(0, "accuracy", accuracy)
    frame.insert(0, "votes", totals)
    return frame[totals > 0]


def _is_rule(votes: Votes, classes: int) -> np.ndarray:
    cells = np.bincount(votes.annotators * classes + votes.labels, minlength=len(votes.names) * classes)
    totals, named = cells.reshape(-1, classes).sum(axis=1), np.count_nonzero(cells.reshape(-1, classes), axis=1)
    if (named <= 1).all():
        return named == 1
    # Where one class is most of the table, a person may name no other for a long time.
    share = np.bincount(votes.labels, minlength=classes)[cells.reshape(-1, classes).argmax(axis=1)] / len(votes.labels)
    return (named == 1) & (totals >= _RULE_VOTES) & (share**totals < 0.01 / len(totals))


def _precision_of_rules(votes: Votes, posterior: np.ndarray, is_judged: np.ndarray) -> np.ndarray:
    """Go by the rows that others have labelled too. Before those, a rule that fires on more rows than an average class
    has cannot be right on all of them."""
    (rows, classes), count = posterior.shape, len(votes.names)
    coverage = np.bincount(votes.annotators, minlength=count) / rows
    assumed = 1 / classes + (_USUAL_ACCURACY - 1 / classes) / (1 + classes * coverage)
    judged = is_judged[votes.rows]
    hits = np.bincount(votes.annotators, posterior[votes.rows, votes.labels] * judged, count)
    return (hits + _POOLED_VOTES * assumed) / (np.bincount(votes.annotators, judged, count) + _POOLED_VOTES)


def _symmetric(accuracy: np.ndarray, classes: int) -> np.ndarray:
    accuracy, identity = accuracy[:, None, None], np.eye(classes)
    return accuracy * identity + (1 - accuracy) * (1 - identity) / max(1, classes - 1)


def _sum_by(keys: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(keys, column, count) for column in values.T]).astype(float, copy=False)
