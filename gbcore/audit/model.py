"""Each row's chance of a wrong label."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from lightgbm import Booster
from threadpoolctl import threadpool_limits

from gbcore.audit.blend import Blend, fit_blend
from gbcore.audit.channel import estimate_flips
from gbcore.audit.witnesses import FOLDS, boosted_chances, geometric_chances, train_boosters
from gbcore.seeding import lots, rank_in_class

# A rare class suffers more from losing a row than a common one. These powers of class size weigh the classes: 0 would
# serve accuracy alone, and 1 balanced accuracy alone.
_FLAG_TILT, _DOUBT_TILT = 0.4, 0.6
_DOUBT_BELOW = 0.7
_LATE_GAIN = 0.02  # trees whose log-loss falls by more in the last quarter of their rounds are still improving
_AMPLE_ROWS = 300  # the witnesses know a smaller class too poorly to doubt its rows as readily


class Findings(NamedTuple):
    """The audit's view of each row, and of the table."""

    noise_score: np.ndarray  # the chance that the label is wrong, with rare classes given the benefit of the doubt
    suggested: np.ndarray  # the likeliest other class for a flagged row, else the given one
    support: np.ndarray  # the chance of the given class, going by the features alone
    is_doubtful: np.ndarray  # the features speak clearly for another class, though the label may be right
    noise_rate: float

    @property
    def is_noise(self) -> np.ndarray:
        """Whether the label is likelier wrong than right."""
        return self.noise_score > 0.5


@dataclass(frozen=True)
class AuditModel:
    """What was learned from a table's pilot rows; enough to judge any of its rows, on any machine."""

    features: np.ndarray
    boosters: list[Booster]
    pilot: np.ndarray
    testimony: np.ndarray  # (witnesses, pilot rows, classes)
    blend: Blend
    flips: np.ndarray
    class_sizes: np.ndarray  # of the true classes among the pilot rows
    noise_rate: float
    intricate: bool  # what looks like an exception may be structure, so no row is doubtful

    def judge(self, X: np.ndarray, y: np.ndarray, positions: np.ndarray) -> Findings:
        """Judge rows, given their positions in the table."""
        place = np.minimum(np.searchsorted(self.pilot, positions), len(self.pilot) - 1)
        testimony, unseen = self.testimony[:, place], self.pilot[place] != positions
        testimony[0, unseen] = boosted_chances(self.boosters, X[unseen][:, self.features], positions[unseen] % FOLDS)
        chances, given = self.blend(testimony), (np.arange(len(y)), y)
        posterior = _posterior(chances * self.class_sizes**-_FLAG_TILT, self.flips, y)
        score = (1 - posterior[given]).astype(np.float32)
        posterior[given] = np.where(score > 0.5, -1, 2)
        standing = chances * self.class_sizes**-_DOUBT_TILT
        bar = _DOUBT_BELOW * np.minimum(1, self.class_sizes / _AMPLE_ROWS) ** 2
        doubtful = (standing[given] < bar[y] * standing.max(axis=1)) & (chances[given] <= 0.5)
        doubtful &= not self.intricate
        suggested = posterior.argmax(axis=1).astype(np.int32)
        return Findings(score, suggested, chances[given].astype(np.float32), doubtful, self.noise_rate)


def learn_audit(X: np.ndarray, pilot: np.ndarray, labels: np.ndarray, seed: int, n_jobs: int | None) -> AuditModel:
    """Learn from `X`, the rows at the positions `pilot` of a table with these `labels`.

    Where the pilot is not the whole table, the boosters testify alone, for longer: only they can judge the other rows.
    """
    y, classes, whole = labels[pilot], int(labels.max()) + 1, len(pilot) == len(labels)
    varied = np.ptp(X, axis=0) > 0
    features = np.flatnonzero(varied) if varied.any() else np.arange(1)
    X, fold = X[:, features], (rank_in_class(y, lots(pilot, seed)) + y) % FOLDS
    rounds = 40 if whole else 80
    boosters = train_boosters(X, y, fold, classes, rounds, seed, n_jobs)
    with threadpool_limits(1):  # how BLAS splits a sum changes its last digits, and the optimiser magnifies them
        geometric = geometric_chances(X, y, classes, seed) if whole else []
        testimony = np.array([boosted_chances(boosters, X, fold), *geometric])
        flips = estimate_flips(fit_blend(testimony, y, np.eye(classes), sharpness=0.5)(testimony), y)
        blend = fit_blend(testimony, y, flips, sharpness=3)
    posterior = _posterior(blend(testimony), flips, y)
    rate = float(1 - posterior[np.arange(len(y)), y].mean())
    intricate = _is_intricate(testimony, boosted_chances(boosters, X, fold, rounds * 3 // 4), y)
    return AuditModel(features, boosters, pilot, testimony, blend, flips, posterior.sum(axis=0) + 1, rate, intricate)


def join_findings(parts: list[Findings]) -> Findings:
    """Put the findings for consecutive runs of rows together."""
    score, suggested, support, doubtful = (np.concatenate([part[field] for part in parts]) for field in range(4))
    return Findings(score, suggested, support, doubtful, parts[0].noise_rate)


def _is_intricate(testimony: np.ndarray, younger_trees: np.ndarray, y: np.ndarray) -> bool:
    """Return whether the witnesses err because they have not learned the borders, rather than because classes overlap.

    Either of two signs will do. The trees are the best witness and still improving. Or the very nearest rows are the
    best beyond chance, though noise and overlap both favour a witness that averages over more rows.
    """
    trees, *circles = testimony[:3].argmax(axis=2) == y
    given = np.arange(len(y)), y
    late_gain = np.log((testimony[0][given] + 1e-9) / (younger_trees[given] + 1e-9)).mean()
    if late_gain > _LATE_GAIN and all(trees.sum() > circle.sum() for circle in circles):
        return True
    if not circles:
        return False
    nearest, wider = circles
    return all(nearest.sum() - other.sum() >= 2 * np.sqrt((nearest != other).sum() + 1) for other in (trees, wider))


def _posterior(chances: np.ndarray, flips: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Apply Bayes' rule: the chance of each true class once the given label is known too."""
    joint = chances * flips.T[y]
    return joint / joint.sum(axis=1, keepdims=True)
