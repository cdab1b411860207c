"""Each row's probability of a wrong label, the two tiers of suspicion, and the share of wrong labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gbcore.audit.annotators import describe_annotators, fit_consensus
from gbcore.audit.checks import Checked, Revision
from gbcore.audit.measuring import Labels, Sample, random_sample, teaching_checks
from gbcore.audit.noise_model import NoiseModel
from gbcore.audit.rate import NoiseRate, measured_rate, unchecked_rate
from gbcore.audit.transition import Transitions
from gbcore.audit.trust import taught_posterior
from gbcore.data.votes import Votes
from gbcore.utils.per_row import look_up, map_rows, part_results
from gbcore.utils.seeding import fixed_draw

# A rare class suffers more from losing a row than a common one, so the score weighs each class by this power of its
# size: 0 would serve accuracy alone, and -1 balanced accuracy alone.
_CLASS_SIZE_POWER = -0.4
_SUSPECT_BELOW = 1.15  # times the best other class's probability: real mistakes gather on both sides of a border
_SUSPECT_ABOVE = 0.35  # a score; about half of the F1 that is within reach, which is where F1 peaks
_VOTES_THAT_IDENTIFY = 1.2  # a row; then enough annotators meet on a row to show the noise without any assumption
_COMPARED_ROWS = 20_000  # unchecked ones, with which the checked rows are compared


class Findings(NamedTuple):
    """The audit's view of each row's label as it was given, and of the table."""

    noise_score: np.ndarray  # the probability that the label is wrong, with rare classes given the benefit of the doubt
    is_suspect: np.ndarray  # worth a look
    alternative: np.ndarray  # the likeliest other class
    proba: np.ndarray  # of each true class, going by the features alone
    posterior: np.ndarray  # of each true class, given the label too
    transition_matrix: np.ndarray  # P(label | true class), with true classes as rows
    identified: np.ndarray  # the part of that matrix which the labels or the checks show
    rate: NoiseRate
    annotators: pd.DataFrame | None = None  # their votes and accuracy, if rows have votes

    @property
    def is_noise(self) -> np.ndarray:
        """Whether the label is likelier wrong than right."""
        return self.noise_score > 0.5

    @property
    def transitions(self) -> Transitions:
        return Transitions(self.transition_matrix, self.identified)

    def with_overlap(self, proba: np.ndarray) -> np.ndarray:
        """Put back into probabilities the noise that may be overlap after all, so that no model becomes too sure."""
        rest = np.clip(self.transition_matrix @ np.linalg.pinv(self.identified), 0, None)
        return np.matmul(proba, rest / rest.sum(axis=1, keepdims=True), dtype=np.float32)


def conclude(model: NoiseModel, y: np.ndarray, checked: Checked, checked_scores: np.ndarray | None) -> Findings:
    """Judge the labels `y`. If rows were checked, `checked_scores` are those of the model that learned from them."""
    proba, (matrix, identified), (at, truth, _) = model.proba, model.transitions, checked
    classes, is_wrong = len(matrix), truth != y[at]
    is_disputed = map_rows(_of_own, proba, y) < _SUSPECT_BELOW * map_rows(_without_own, proba, y).max(axis=1)
    posterior = map_rows(bayes_rule, proba, y, transition_matrix=matrix)
    rate, teaching, _ = _use_checks(checked, Labels(y, _of_others(posterior, y), is_disputed), model)

    if checked_scores is None or not len(taught := teaching.positions):
        weights = (posterior.sum(axis=0, dtype=float) + 1) ** _CLASS_SIZE_POWER
        score = _of_others(map_rows(bayes_rule, proba * weights.astype(np.float32), y, transition_matrix=matrix), y)
    else:
        revision = Revision.fit(proba[taught], y[taught], checked_scores[taught], matrix, teaching.truth)
        posterior = map_rows(revision.posterior, proba, y, checked_scores)
        score = _of_others(posterior, y)
        proba = map_rows(revision.prior, proba, checked_scores)

    alternative = map_rows(_likeliest_other, posterior, y)
    is_suspect = (is_disputed & look_up(model.is_predictable, y)) | (score > _SUSPECT_ABOVE)
    score[at], is_suspect[at] = is_wrong, is_wrong
    posterior[at], alternative[at[is_wrong]] = np.eye(classes)[truth], truth[is_wrong]
    if rate.is_measured:
        matrix = identified = _counted_transitions(posterior, y)
    score, posterior = score.astype(np.float32), posterior.astype(np.float32, copy=False)
    return Findings(score, is_suspect, alternative, proba, posterior, matrix, identified, rate)


def conclude_from_votes(model: NoiseModel, y: np.ndarray, votes: Votes, checked: Checked) -> Findings:
    """Judge the labels `y` by all votes on their rows. Checked rows show how good each annotator is."""
    matrix, identified = model.transitions
    consensus = fit_consensus(votes, model.proba.shape, model.proba, matrix)
    posterior = consensus.posterior.astype(np.float32)
    labels = Labels(y, _of_others(posterior, y), posterior.argmax(axis=1) != y)
    rate, teaching, sample = _use_checks(checked, labels, model)
    if len(teaching.positions):
        posterior = taught_posterior(posterior, model.proba, votes, teaching).astype(np.float32)
    posterior[checked.positions] = np.eye(len(matrix))[checked.truth]
    score, alternative = _of_others(posterior, y), _likeliest_other(posterior, y)
    if rate.is_measured or len(votes.rows) >= _VOTES_THAT_IDENTIFY * len(y):
        matrix = identified = _counted_transitions(posterior, y)
    annotators = describe_annotators(votes, consensus, posterior, checked, sample)
    return Findings(
        score, score > _SUSPECT_ABOVE, alternative, model.proba, posterior, matrix, identified, rate, annotators
    )


def bayes_rule(proba: np.ndarray, y: np.ndarray, transition_matrix: np.ndarray) -> np.ndarray:
    """Return the probability of each true class once the label is known too."""
    joint = (proba + 1e-12) * transition_matrix.T.astype(np.float32)[y]
    joint /= joint.sum(axis=1, keepdims=True)
    return joint


def _of_own(proba: np.ndarray, y: np.ndarray) -> np.ndarray:
    return proba[np.arange(len(y)), y]


def _of_others(proba: np.ndarray, y: np.ndarray) -> np.ndarray:
    return map_rows(_without_own, proba, y).sum(axis=1)


def _likeliest_other(proba: np.ndarray, y: np.ndarray) -> np.ndarray:
    return _without_own(proba + 1e-12, y).argmax(axis=1).astype(np.min_scalar_type(proba.shape[1]))


def _without_own(proba: np.ndarray, y: np.ndarray) -> np.ndarray:
    others = proba.copy()
    others[np.arange(len(y)), y] = 0
    return others


def _use_checks(checked: Checked, labels: Labels, model: NoiseModel) -> tuple[NoiseRate, Checked, Sample | None]:
    """Return the share of wrong labels, the checks that teach, and the sample that measures if there is one."""
    y, chance_wrong, at = labels.given, labels.suspicion, checked.positions
    if not len(at):
        return unchecked_rate(chance_wrong, y, model, checked), checked, None
    of_checked, others = labels.only(at), np.setdiff1d(fixed_draw(len(y), _COMPARED_ROWS + len(at)), at)
    teaching = checked.only(teaching_checks(checked, of_checked, len(model.is_predictable)))
    sample = random_sample(checked, of_checked, labels.only(others), model.transitions.matrix)
    if sample is None:
        return unchecked_rate(chance_wrong, y, model, checked), teaching, None
    return measured_rate(chance_wrong, y, model, checked, sample), teaching, sample


def _counted_transitions(posterior: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the expected share of each label in each true class, with one more right label in each."""
    counts = sum(part_results(_expected_counts, posterior, y), np.eye(posterior.shape[1]))
    return counts / counts.sum(axis=1, keepdims=True)


def _expected_counts(posterior: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(y, column, posterior.shape[1]) for column in posterior.T])
