"""Learning from checked rows whom to trust: a softmax regression from a row's votes to its true class.

    P(k | row) ∝ exp(u * log consensus[k] + v * log p(k | x) + sum over votes (a, k) of w[a] + shift[k])

What to expect of the weights is not known beforehand. A crowd's consensus needs little change, and among language
models one may be better than all together. So fits under several priors are averaged by their evidence (Bayesian model
averaging; Hoeting and others, 1999).
"""

import numpy as np
from scipy.special import softmax

from gbcore.audit.checks import Checked, fit_to_checks
from gbcore.data.votes import Votes

_LEAST_PROBA = 0.01  # the consensus of annotators that err together is far too sure
# Priors as (mean, spread) for the consensus, the features, each annotator and each class.
_AROUND_THE_CONSENSUS = [((1, 0.5), (0, 0.5), (0, spread), (0, spread)) for spread in (0.1, 0.5, 1.5)]
_WITH_A_LEADER, _OF_THE_LEADER = ((0, 0.1), (0, 0.2), (0, 0.1), (0, 0.3)), (2, 1)
_LEADERS = 10  # annotators that may each be the one to follow: those with the most checked votes, if on most rows
_MOST_ANNOTATORS = 100  # that get a weight of their own, by their checked votes


def taught_posterior(consensus: np.ndarray, proba: np.ndarray, votes: Votes, checked: Checked) -> np.ndarray:
    """Return each row's probability of each true class. Neither `consensus` nor `proba` has seen the checks."""
    classes, count = consensus.shape[1], len(votes.names)
    logs = np.stack([np.log(each + _LEAST_PROBA) for each in (consensus, proba)], axis=2)
    seen = votes.among(checked.positions)
    counts = np.bincount(seen.annotators, minlength=count)
    weighted = np.argsort(-counts, kind="stable")[: min(_MOST_ANNOTATORS, np.count_nonzero(counts))]
    seen, column = seen.only(np.isin(seen.annotators, weighted)), np.zeros(count, np.intp)
    column[weighted] = np.arange(len(weighted))
    voted = np.zeros((len(checked.positions), classes, len(weighted)))
    voted[seen.rows, seen.labels, column[seen.annotators]] = 1
    shifts = np.broadcast_to(np.eye(classes), (len(voted), classes, classes))
    design = np.concatenate([logs[checked.positions], voted, shifts], axis=2)

    sizes = 1, 1, len(weighted), classes
    priors = [np.repeat(np.array(each, float), sizes, axis=0) for each in _AROUND_THE_CONSENSUS]
    for place in np.flatnonzero(counts[weighted[:_LEADERS]] > len(voted) / 2):
        priors.append(np.repeat(np.array(_WITH_A_LEADER, float), sizes, axis=0))
        priors[-1][2 + place] = _OF_THE_LEADER
    fits = [fit_to_checks(design, checked.truth, prior[:, 0], prior[:, 1] ** -2) for prior in priors]
    weights = softmax([evidence for _, evidence in fits]) @ np.array([each for each, _ in fits])

    trust = np.zeros(count)
    trust[weighted] = weights[2:-classes]
    scores = logs @ weights[:2] + weights[-classes:]
    np.add.at(scores, (votes.rows, votes.labels), trust[votes.annotators])
    return softmax(scores, axis=1)
