"""Each row's chance of a wrong label."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from lightgbm import Booster

from gbcore.audit.channel import Channel, fit_channel
from gbcore.audit.witnesses import FOLDS, boost, neighbour_votes
from gbcore.progress import tracked
from gbcore.seeding import lots, pilot_positions, rank_in_class
from gbcore.threads import thread_budget

CHUNK = 65_536


class Findings(NamedTuple):
    """The audit's view of each row."""

    noise_score: np.ndarray  # the chance that its label is wrong
    suggested: np.ndarray  # its likeliest true class
    support: np.ndarray  # the chance of its given class, going by its features alone

    @property
    def is_noise(self) -> np.ndarray:
        """Whether the label is likelier wrong than right."""
        return self.noise_score > 0.5

    @property
    def noise_rate(self) -> float:
        """The expected share of wrong labels."""
        return float(self.noise_score.mean(dtype=float))


@dataclass(frozen=True)
class AuditModel:
    """What was learned from a table's pilot rows; enough to judge any of its rows, anywhere."""

    channel: Channel
    boosters: list[Booster]
    pilot: np.ndarray
    pilot_evidence: np.ndarray

    def judge(self, X: np.ndarray, y: np.ndarray, positions: np.ndarray) -> Findings:
        """Judge rows, given their positions in the table."""
        place = np.minimum(np.searchsorted(self.pilot, positions), len(self.pilot) - 1)
        evidence = self.pilot_evidence[:, place]
        for fold, booster in enumerate(self.boosters):
            rows = (self.pilot[place] != positions) & (positions % FOLDS == fold)
            if rows.any():
                evidence[0, rows] = booster.predict(X[rows], num_threads=1)
        chances = self.channel.true_class(evidence)
        posterior = chances * self.channel.flips.T[y]
        posterior /= posterior.sum(axis=1, keepdims=True)
        given = np.arange(len(y)), y
        score = (1 - posterior[given]).astype(np.float32)
        posterior[given] = np.where(score > 0.5, -1, 2)
        return Findings(score, posterior.argmax(axis=1).astype(np.int32), chances[given].astype(np.float32))


def learn_audit(X: np.ndarray, pilot: np.ndarray, labels: np.ndarray, seed: int, threads: int) -> AuditModel:
    """Learn from the pilot rows `X`, `y` of a table with these `labels`."""
    y, classes = labels[pilot], int(labels.max()) + 1
    fold = (rank_in_class(y, lots(pilot, seed)) + y) % FOLDS
    boosters, boosted = [], np.empty((len(y), classes))
    for number in tracked("Auditing labels", range(FOLDS), FOLDS):
        held = fold == number
        boosters.append(boost(X[~held], y[~held], classes, seed, threads))
        if held.any():
            boosted[held] = boosters[-1].predict(X[held], num_threads=1)
    evidence = np.array([boosted, neighbour_votes(X, y, classes, threads)] if len(y) == len(labels) else [boosted])
    return AuditModel(fit_channel(evidence, y), boosters, pilot, evidence)


def audit_rows(X: np.ndarray, y: np.ndarray, seed: int, n_jobs: int | None) -> Findings:
    """Audit a scaled matrix with classes numbered from 0."""
    pilot = pilot_positions(len(X))
    with thread_budget(n_jobs) as threads:
        model = learn_audit(X[pilot], pilot, y, seed, threads)
        chunks = np.array_split(np.arange(len(X)), -(-len(X) // CHUNK))
        judged = (model.judge(X[rows], y[rows], rows) for rows in chunks)
        return join_findings(list(tracked("Scoring labels", judged, len(chunks))))


def join_findings(parts: list[Findings]) -> Findings:
    """Put the findings for consecutive runs of rows together."""
    return Findings(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
