"""Finding annotators that err together, such as two prompts of one language model, from the votes alone.

Two good annotators agree often too, and a model that is fitted to copies takes them for good. So each member of a
candidate family is judged by the outsiders, in a fit without the other members. Were the members independent, they
would then agree on the share

    expected = mean over rows of the sum over k of P(k | a's and the outsiders' votes) * T_b[k, a's vote]

They err together if the *excess*, (observed - expected) / (1 - expected), is large. The candidates are the clusters of
single linkage on agreement, the closest first.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from gbcore.audit.checks import Checked
from gbcore.audit.dawid_skene import find_rules, fit_dawid_skene
from gbcore.data.votes import Votes
from gbcore.utils.seeding import fixed_draw

_MOST_ROWS, _MOST_ANNOTATORS, _LARGEST_FAMILY = 3000, 100, 12  # that are compared, for the sake of time
_FEWEST_SHARED_ROWS = 25
_LEAST_AGREEMENT = 0.7  # of a candidate; two independent rules reach it only if each finds over 80% of its class
_LEAST_EXCESS = 0.4  # people show less, from finding the same rows hard
_LEAST_CORRELATION = 0.5  # the same for mistakes on checked rows
_STANDARD_ERRORS = 3  # by which the observed agreement must exceed the expected, since many pairs are tried
_WITNESS_KAPPA = 0.1  # two outsiders must agree this far beyond chance, or they cannot show who is right
_COPY_KAPPA, _COPY_ROWS = 0.995, 100  # such agreement on so many rows needs no outsiders


def find_families(votes: Votes, shape: tuple[int, int]) -> np.ndarray:
    """Return a number for each annotator, which those who err together share."""
    families, is_rule = np.arange(len(votes.names)), find_rules(votes, shape[1])
    few = fixed_draw(shape[0], _MOST_ROWS)
    votes, shape = votes.among(few), (len(few), shape[1])
    totals = np.bincount(votes.annotators, minlength=len(families))
    busiest = np.argsort(-totals, kind="stable")[:_MOST_ANNOTATORS]
    busiest = busiest[totals[busiest] >= np.where(is_rule[busiest], 1, _FEWEST_SHARED_ROWS)]
    if len(busiest) < 2:
        return families
    labels = {each: _labels_of(votes, each, len(few)) for each in busiest}
    agreement = np.eye(len(busiest))
    for (i, a), (j, b) in combinations(enumerate(busiest), 2):
        agreement[i, j] = agreement[j, i] = _agreement(labels[a], labels[b], is_rule[a] or is_rule[b])

    opinions = {each: own for each, own in labels.items() if not is_rule[each]}
    clusters = [[each] for each in busiest]
    for left, right, distance, _ in linkage(squareform(1 - agreement), "single"):
        clusters.append(members := clusters[int(left)] + clusters[int(right)])
        if distance > 1 - _LEAST_AGREEMENT or len(members) > _LARGEST_FAMILY:
            continue
        if is_rule[members].any():  # a rule's vote says nothing of its mistakes, so the rows on which it fires decide
            pairs = [(members[0], other) for other in members[1:]]
        else:
            pairs = _dependent_pairs(votes, shape, families, members, opinions)
        for a, b in pairs:
            families[families == families[b]] = families[a]
    return families


def with_checked_families(families: np.ndarray, votes: Votes, checked: Checked) -> np.ndarray:
    """Also join annotators whose mistakes on the checked rows go together, by their correlation (phi)."""
    seen, families = votes.among(checked.positions), families.copy()
    counts = np.bincount(seen.annotators, minlength=len(families))
    busiest = [each for each in np.argsort(-counts)[:_MOST_ANNOTATORS] if counts[each] >= _FEWEST_SHARED_ROWS]
    labels = {each: _labels_of(seen, each, len(checked.truth)) for each in busiest}
    for a, b in combinations(busiest, 2):
        both = _shared(labels[a], labels[b])
        wrong = np.array([labels[each][both] != checked.truth[both] for each in (a, b)])
        if both.sum() >= _FEWEST_SHARED_ROWS and wrong.std(axis=1).all():
            phi = np.corrcoef(wrong)[0, 1]
            if phi > max(_LEAST_CORRELATION, _STANDARD_ERRORS / np.sqrt(both.sum())):
                families[families == families[b]] = families[a]
    return families


def _labels_of(votes: Votes, annotator: int, rows: int) -> np.ndarray:
    """Return the annotator's vote on each row, or -1."""
    labels, is_own = np.full(rows, -1), votes.annotators == annotator
    labels[votes.rows[is_own]] = votes.labels[is_own]
    return labels


def _shared(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one >= 0) & (other >= 0)


def _agreement(one: np.ndarray, other: np.ndarray, counts_abstentions: bool) -> float:
    """Return the share of equal votes, or 0 for two that seldom meet."""
    both, sizes = _shared(one, other), ((one >= 0).sum(), (other >= 0).sum())
    if counts_abstentions:
        return float((one == other)[both].sum() / (sum(sizes) - both.sum()))
    return float((one == other)[both].mean()) if both.sum() >= max(_FEWEST_SHARED_ROWS, min(sizes) / 2) else 0.0


def _dependent_pairs(
    votes: Votes, shape: tuple[int, int], families: np.ndarray, members: list[int], labels: dict[int, np.ndarray]
) -> list[tuple[int, int]]:
    """Return those pairs of the members that err together. `labels` has the votes of all that are no rules."""

    def unrelated(annotators: list[int]) -> Iterator[tuple[int, int]]:
        pairs = (pair for pair in combinations(annotators, 2) if families[pair[0]] != families[pair[1]])
        return ((a, b) for a, b in pairs if _shared(labels[a], labels[b]).sum() >= _FEWEST_SHARED_ROWS)

    def agree(a: int, b: int, kappa: float, rows: int = 0) -> bool:
        return _shared(labels[a], labels[b]).sum() >= rows and _kappa(labels[a], labels[b], shape[1]) >= kappa

    pairs, is_outsider = list(unrelated(members)), ~np.isin(families, families[members])
    copies = [pair for pair in pairs if agree(*pair, _COPY_KAPPA, _COPY_ROWS)]
    witnesses = unrelated([each for each in labels if is_outsider[each]])
    if len(copies) == len(pairs) or not any(agree(*pair, _WITNESS_KAPPA) for pair in witnesses):
        return copies
    fits = {
        each: fit_dawid_skene(votes.only(is_outsider[votes.annotators] | (votes.annotators == each)), shape, families)
        for each in np.unique(pairs)
    }

    def err_together(a: int, b: int) -> bool:
        both = _shared(labels[a], labels[b])
        expected = (fits[a].posterior[both] * fits[b].matrices[b].T[labels[a][both]]).sum(axis=1).mean()
        surplus, error = (
            (labels[a] == labels[b])[both].mean() - expected,
            np.sqrt(expected * (1 - expected) / both.sum()),
        )
        return bool(surplus > max(_LEAST_EXCESS * (1 - expected), _STANDARD_ERRORS * error))

    return copies + [(a, b) for a, b in pairs if err_together(a, b)]


def _kappa(one: np.ndarray, other: np.ndarray, classes: int) -> float:
    """Cohen's (1960) agreement beyond chance."""
    both = _shared(one, other)
    by_chance = (
        np.bincount(one[both], minlength=classes) @ np.bincount(other[both], minlength=classes) / both.sum() ** 2
    )
    return float(((one == other)[both].mean() - by_chance) / max(1 - by_chance, 1e-9))
