"""Each row's chance of a wrong label, the two tiers of suspicion, and the share of wrong labels."""

from typing import NamedTuple

import numpy as np

from gbcore.audit.checks import Checked, Revision
from gbcore.audit.hearing import Channel
from gbcore.audit.rate import NoiseRate, checked_rate, unchecked_rate

# A rare class suffers more from losing a row than a common one. These powers of class size weigh the classes: 0 would
# serve accuracy alone, and 1 balanced accuracy alone.
_FLAG_TILT, _DOUBT_TILT = 0.4, 0.6
_DOUBT_BELOW = 0.7  # of the leading class's standing
_AMPLE_ROWS = 300  # the witnesses know a smaller class too poorly to doubt its rows as readily
_SUSPECT_BELOW = 1.15  # times the best other class's chance: real mistakes gather on both sides of a border
_SUSPECT_ABOVE = 0.35  # a score; about half of the F1 that is within reach, which is where F1 peaks
FEWEST_CHECKS = 10  # fewer decide their own rows and nothing else
_HALF_CONVINCING_CHECKS = 10  # these many settle half of what the features alone could not prove


class Findings(NamedTuple):
    """The audit's view of each row's label as it was given, and of the table."""

    noise_score: np.ndarray  # the chance that the label is wrong, with rare classes given the benefit of the doubt
    is_suspect: np.ndarray  # worth a look
    is_doubtful: np.ndarray  # the features speak clearly for another class, though the label may be right
    alternative: np.ndarray  # the likeliest other class
    proba: np.ndarray  # of each class, going by the features alone
    posterior: np.ndarray  # of each class, given the label too
    flips: np.ndarray  # how `beliefs` turn into given labels
    rate: NoiseRate

    @property
    def is_noise(self) -> np.ndarray:
        """Whether the label is likelier wrong than right."""
        return self.noise_score > 0.5


def conclude(
    proba: np.ndarray, y: np.ndarray, channel: Channel, checked: Checked, opinions: np.ndarray | None, seed: int
) -> Findings:
    """Judge the labels `y`, given the hearing's `chances` and, if rows were checked, the tutor's `opinions`."""
    own, (at, truth) = (np.arange(len(y)), y), checked
    posterior = _posterior(proba, channel.flips, y)
    sizes = (posterior.sum(axis=0, dtype=float) + 1).astype(np.float32)
    is_visible = channel.is_predictable[y]
    is_suspect = proba[own] < _SUSPECT_BELOW * _without_own(proba, y).max(axis=1)
    is_doubtful = _doubtful(proba, y, sizes) & is_visible & (not channel.is_intricate)
    unproven = _unproven(channel)

    if opinions is None or len(at) < FEWEST_CHECKS or _are_hand_picked(truth != y[at], is_suspect[at], len(sizes)):
        score = _without_own(_posterior(proba * sizes**-_FLAG_TILT, channel.flips, y), y).sum(axis=1)
        score[~is_visible] *= _SUSPECT_ABOVE  # keeps their order, below both tiers
        rate = unchecked_rate((1 - posterior[own]) * is_visible, proba.argmax(axis=1) != y, y, channel, checked)
    else:
        revision = Revision.fit(proba[at], y[at], opinions[at], channel.flips, truth)
        posterior = revision.posterior(proba, y, opinions)
        score = _without_own(posterior, y).sum(axis=1)
        rate = checked_rate(revision, score, proba, y, opinions, checked, seed)
        of_labels = proba @ channel.flips
        heard, proba = proba, np.zeros(proba.shape)
        for code in range(len(sizes)):
            proba += of_labels[:, [code]] * revision.posterior(heard, np.full_like(y, code), opinions)
        doubt = _HALF_CONVINCING_CHECKS / (_HALF_CONVINCING_CHECKS + len(at))
        unproven = doubt * unproven + (1 - doubt) * np.eye(len(sizes))

    alternative = _without_own(posterior + 1e-12, y).argmax(axis=1).astype(np.min_scalar_type(len(sizes)))
    posterior, proba = (np.matmul(each, unproven, dtype=np.float32) for each in (posterior, proba))
    is_suspect = (is_suspect & is_visible) | (score > _SUSPECT_ABOVE)
    is_wrong = truth != y[at]
    score[at], is_suspect[at], is_doubtful[at] = is_wrong, is_wrong, False
    posterior[at], alternative[at[is_wrong]] = np.eye(len(sizes))[truth], truth[is_wrong]
    flips = channel.proven if not rate.is_measured else _counted_flips(posterior, y)
    return Findings(score.astype(np.float32), is_suspect, is_doubtful, alternative, proba, posterior, flips, rate)


def _posterior(proba: np.ndarray, flips: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Apply Bayes' rule: the chance of each true class once the given label is known too."""
    joint = (proba + 1e-12) * flips.T.astype(np.float32)[y]
    joint /= joint.sum(axis=1, keepdims=True)
    return joint


def _without_own(proba: np.ndarray, y: np.ndarray) -> np.ndarray:
    others = proba.copy()
    others[np.arange(len(y)), y] = 0
    return others


def _doubtful(proba: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    own, standing = (np.arange(len(y)), y), proba * sizes**-_DOUBT_TILT
    bar = _DOUBT_BELOW * np.minimum(1, sizes / _AMPLE_ROWS) ** 2
    return (standing[own] < bar[y] * standing.max(axis=1)) & (proba[own] <= 0.5)


def _unproven(channel: Channel) -> np.ndarray:
    """Return the flips that may be overlap after all. Beliefs keep them, or a model would be too sure."""
    rest = np.clip(channel.flips @ np.linalg.pinv(channel.proven), 0, None)
    return rest / rest.sum(axis=1, keepdims=True)


def _are_hand_picked(is_wrong: np.ndarray, is_suspect: np.ndarray, classes: int) -> bool:
    """Whether rows seem to have been chosen by their outcome, which says nothing about the others.

    The signs: hardly a label was confirmed; only suspects were checked, and all confirmed; or plausible labels were
    wrong more often than random ones would be.
    """
    plausible, by_chance = is_wrong[~is_suspect], 1 - 1 / classes
    is_one_sided = is_wrong.mean() >= 0.95 or (is_suspect.all() and not is_wrong.any())
    return bool(is_one_sided or plausible.sum() - by_chance * len(plausible) > np.sqrt(len(plausible)))


def _counted_flips(posterior: np.ndarray, y: np.ndarray) -> np.ndarray:
    counts = np.array([np.bincount(y, column, posterior.shape[1]) for column in posterior.T]) + np.eye(
        posterior.shape[1]
    )
    return counts / counts.sum(axis=1, keepdims=True)
