"""Growing the balls, and choosing the sample."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.samplers import select_rows
from gbcomponents.sampling.auditing import Audit, Encoded
from gbcomponents.sampling.fates import describe_fates
from gbcomponents.settings import Settings
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.tables import Table
from gbcore.balls import Balls, grow_balls
from gbcore.borderline import Ties, borderline_rows
from gbcore.engine.growth import Rule
from gbcore.floor import floor_warning
from gbcore.selection import Geometry, Reason, Rows, audited_reasons, ball_reasons, is_kept, set_aside, settle

BALL_SAMPLERS = ("audited", "gbabs", "gbabs-printed")


@dataclass(frozen=True)
class Sample:
    """The kept rows, and the record of how they were chosen."""

    rows: Table
    fates: pd.DataFrame
    """For each row given: key, label, fate, reason, ball, noise_score and suggested_label."""
    balls: pd.DataFrame
    """For each ball: ball, label, radius (in encoded units), size and center_row."""
    metrics: dict[str, float]
    partitions: int
    warnings: tuple[str, ...]


def granulate_rows(encoded: Encoded, audit: Audit, settings: Settings, executor: Executor | None = None) -> Balls:
    """Cover the rows with balls. Only the audited sampler acts on the audit; for the others, it informs."""
    sampling = settings.sampling
    return grow_balls(
        encoded.matrix,
        encoded.codes,
        ball_rule(sampling),
        sampling.partition_size,
        settings.seed,
        settings.n_jobs,
        skip=rows_without_balls(audit.evidence, sampling),
        executor=executor,
    )


def sample_rows(rows: Table, encoded: Encoded, audit: Audit, balls: Balls, settings: Settings) -> Sample:
    """Keep the rows that the sampler, the protected classes, the class floor and the budget call for."""
    sampling, evidence = settings.sampling, audit.evidence
    borderline = borderline_rows(encoded.matrix, balls, evidence.lot, tie_rule(sampling), settings.n_jobs)
    geometry = Geometry(borderline, balls.is_noise, balls.is_low_density)
    if sampling.sampler in BALL_SAMPLERS:
        reasons = decide(evidence, geometry, sampling)
        positions = np.flatnonzero(is_kept(reasons))
    else:
        reasons, positions = _use_other_sampler(encoded, evidence, settings)
    return Sample(
        rows=rows.take(rows.frame.index[positions]),
        fates=describe_fates(audit.rows, reasons, balls.assignment),
        balls=_describe_balls(rows, balls),
        metrics=count_rows(evidence, geometry, reasons, len(positions), len(balls)),
        partitions=balls.n_partitions,
        warnings=floor_warnings(reasons, encoded.codes, encoded.classes),
    )


def ball_rule(sampling: SamplingSettings) -> Rule:
    """Return the RD-GBG rule that the settings ask for."""
    return Rule(sampling.rho, printed=sampling.sampler == "gbabs-printed")


def tie_rule(sampling: SamplingSettings) -> Ties:
    """Return how many tied extremes the sampler keeps."""
    return "one" if sampling.sampler == "audited" else sampling.ties


def rows_without_balls(evidence: Rows, sampling: SamplingSettings) -> np.ndarray:
    """Flag the rows that are left out before granulation."""
    return set_aside(evidence) if sampling.sampler == "audited" else np.zeros(len(evidence.y), dtype=bool)


def decide(evidence: Rows, geometry: Geometry, sampling: SamplingSettings) -> np.ndarray:
    """Return each row's `Reason` under one of the ball samplers."""
    reasons = audited_reasons(evidence, geometry) if sampling.sampler == "audited" else ball_reasons(geometry)
    return settle(reasons, evidence, sampling.budget)


def count_rows(evidence: Rows, geometry: Geometry, reasons: np.ndarray, sampled: int, balls: int) -> dict[str, float]:
    """Return the sample's metrics. `noise_count` counts a row once, if the audit flagged it or the balls dropped it."""
    return {
        "input_rows": len(reasons),
        "sampled_rows": sampled,
        "sampling_ratio": sampled / len(reasons),
        "noise_count": int((evidence.is_noise | (reasons == Reason.BALL_NOISE)).sum()),
        "audit_noise_count": int(evidence.is_noise.sum()),
        "ball_noise_count": int((reasons == Reason.BALL_NOISE).sum()),
        "low_density_count": int(geometry.is_low_density.sum()),
        "ball_count": balls,
        "noise_rate": evidence.findings.noise_rate,
    }


def floor_warnings(reasons: np.ndarray, y: np.ndarray, classes: list[object]) -> tuple[str, ...]:
    """Name the classes that needed the floor, if any did."""
    refilled = np.unique(y[reasons == Reason.CLASS_FLOOR])
    return (floor_warning(np.array(classes, dtype=object)[refilled]),) if len(refilled) else ()


def _use_other_sampler(encoded: Encoded, evidence: Rows, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Return the reasons and the kept positions, which for a bootstrap repeat."""
    sampling = settings.sampling
    try:
        drawn = select_rows(sampling.sampler, encoded.matrix, encoded.codes, sampling, settings.seed, settings.n_jobs)
    except ValueError as error:
        raise InputError(
            f"The {sampling.sampler} sampler cannot work on these rows: {error} Choose another."
        ) from error
    reasons = np.full(len(encoded.codes), Reason.NOT_SELECTED, np.int8)
    reasons[drawn] = Reason.SELECTED
    reasons = settle(reasons, evidence, sampling.budget)
    kept = np.flatnonzero(is_kept(reasons))
    repeats = drawn[1:][(drawn[1:] == drawn[:-1]) & is_kept(reasons[drawn[1:]])]
    return reasons, np.sort(np.concatenate([kept, repeats[: max(0, len(drawn) - len(kept))]]))


def _describe_balls(rows: Table, balls: Balls) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "ball": np.arange(len(balls)),
            "label": rows.labels.array.take(balls.center_indices),
            "radius": balls.radii.round(9),  # the last digits differ between processors, and would change the hash
            "size": np.bincount(balls.assignment[balls.assignment >= 0], minlength=len(balls)),
            "center_row": rows.frame.index[balls.center_indices],
        }
    )
