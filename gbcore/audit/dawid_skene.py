"""Several labels a row: the noise model with one transition matrix T_a for each annotator a.

    P(votes | x) = sum over k of p(k | x) * product over the row's votes (a, j) of T_a[k, j]

It is fitted by expectation-maximisation (Dawid and Skene, 1979), with the features as the prior p (Raykar and others,
2010). Each T_a is shrunk towards the matrix of all annotators together.

Annotators that err together are a *family*, and share one vote: each factor has the power 1 / (the family's votes on
the row).

A *rule* is an annotator that only ever names one class. Its matrix would say nothing, so it has one number: its
precision. Its votes follow from the features, so those are no further evidence for a row that only rules have labelled.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gbcore.data.votes import Votes

_POOLED_VOTES = 4  # for each true class, that an annotator is given from the pooled matrix
_ANCHOR_VOTES = 10  # the same for the pooled matrix, from what is assumed of a single label
_USUAL_ACCURACY = 0.8  # of an annotator or a rule about which nothing is known
_RULE_VOTES = 10  # for one class and none for another, that make an annotator a rule
_LIKE_SIZES = 1.5  # classes that differ in size by less than this factor break no tie
_MOST_STEPS, _SETTLED = 40, 2e-4  # mean change in the posterior at which the iteration ends


class Consensus(NamedTuple):
    """What the votes say."""

    posterior: np.ndarray  # of each row's true class
    likelihood: np.ndarray  # of each row's votes under each true class, up to a factor
    log_vote_proba: np.ndarray  # of each vote under each true class
    matrices: np.ndarray  # T, by annotator
    families: np.ndarray  # for each annotator, a number that those who err together share


def fit_dawid_skene(
    votes: Votes,
    shape: tuple[int, int],
    families: np.ndarray,
    prior: np.ndarray | None = None,
    anchor: np.ndarray | None = None,
) -> Consensus:
    """Fit the annotators' matrices for a table of this many rows and classes.

    `prior` is p; without it the classes' shares serve. `anchor` is the matrix of a single label, which stands in for
    the pooled one as far as no row has two votes.
    """
    (rows, classes), count = shape, len(votes.names)
    anchor = _symmetric(np.array([_USUAL_ACCURACY]), classes)[0] if anchor is None else anchor
    is_rule = np.isin(families, families[find_rules(votes, classes)])
    by_rule, weights = is_rule[votes.annotators], vote_weights(votes, families)
    opinions = np.bincount(votes.rows[~by_rule], weights[~by_rule], rows).round()
    # Of two annotators, nothing but features can tell which is right where they differ.
    is_identified = prior is not None or len(np.unique(families[~is_rule])) > 2
    is_known = opinions > 0
    is_compared = (opinions[votes.rows] > 1) & ~by_rule
    cells = votes.annotators * classes + votes.labels

    def posterior_of(log_vote_proba: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        likelihood = softmax(_sum_by(votes.rows, log_vote_proba * weights[:, None], rows), axis=1)
        joint = likelihood * np.where(is_known[:, None], (shares if prior is None else prior) + 1e-9, 1)
        return joint / joint.sum(axis=1, keepdims=True), likelihood

    log_vote_proba = np.log(anchor.T[votes.labels] + 1e-6) * ~by_rule[:, None]
    posterior, likelihood = posterior_of(log_vote_proba, np.ones(classes))
    matrices = np.broadcast_to(anchor.T, (count, classes, classes))  # [annotator, label, true class]
    for _ in range(_MOST_STEPS):
        if is_identified:
            of_votes = posterior[votes.rows]
            compared = of_votes[is_compared] * weights[is_compared, None]
            pooled = _sum_by(votes.labels[is_compared], compared, classes).T + _ANCHOR_VOTES * anchor
            counts = _sum_by(cells, of_votes, count * classes).reshape(count, classes, classes)
            counts += _POOLED_VOTES * (pooled / pooled.sum(axis=1, keepdims=True)).T + 1e-6
            matrices = counts / counts.sum(axis=1, keepdims=True)
            log_vote_proba = np.log(matrices).reshape(-1, classes)[cells]
            log_vote_proba[by_rule] = 0
        shares = (posterior[is_known].sum(axis=0) + 1) / (is_known.sum() + classes)
        if not is_identified:  # classes of about one size would win all ties on one night, and lose them on the next
            shares = np.minimum(shares, shares.max() / _LIKE_SIZES)
        earlier, (posterior, likelihood) = posterior, posterior_of(log_vote_proba, shares)
        if np.abs(posterior - earlier).max(axis=1).mean() < _SETTLED:
            break
    if by_rule.any():
        precision = _precision_of_rules(votes, posterior, opinions > 0)
        log_vote_proba[by_rule] = np.log(
            _symmetric(precision, classes)[votes.annotators[by_rule], :, votes.labels[by_rule]]
        )
        posterior, likelihood = posterior_of(log_vote_proba, shares)
    return Consensus(posterior, likelihood, log_vote_proba, matrices.transpose(0, 2, 1), families)


def vote_weights(votes: Votes, families: np.ndarray) -> np.ndarray:
    """Return each vote's share of its family's one vote on the row."""
    if len(np.unique(families)) == len(families):
        return np.ones(len(votes.rows))
    ballots = votes.rows.astype(np.int64) * len(families) + families[votes.annotators]
    _, ballot, sizes = np.unique(ballots, return_inverse=True, return_counts=True)
    return 1 / sizes[ballot]


def find_rules(votes: Votes, classes: int) -> np.ndarray:
    """Flag the annotators that only ever name one class."""
    cells = np.bincount(votes.annotators * classes + votes.labels, minlength=len(votes.names) * classes)
    totals, named = cells.reshape(-1, classes).sum(axis=1), np.count_nonzero(cells.reshape(-1, classes), axis=1)
    # Where one class is most of the table, a person may name no other for a long time.
    share = np.bincount(votes.labels, minlength=classes)[cells.reshape(-1, classes).argmax(axis=1)] / len(votes.labels)
    is_clear = (named == 1) & (totals >= _RULE_VOTES) & (share**totals < 0.01 / len(totals))
    is_among_rules = (named <= 1).all() or is_clear.sum() > (named > 1).sum()  # then one that seldom fires is one too
    return named == 1 if is_among_rules else is_clear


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
