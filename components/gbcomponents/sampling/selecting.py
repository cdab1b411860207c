"""Growing the balls, and choosing the sample."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbcomponents.auditing import Audit, Encoded, count_suspects
from gbcomponents.errors import InputError
from gbcomponents.sampling.catalogue import DRAWS, draw_by_class, select_rows
from gbcomponents.sampling.fates import all_fates, describe_fates
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.tables import Table
from gbcore import Balls, steps
from gbcore.steps import Evidence, Geometry, Lesson, Reason

BALL_SAMPLERS = ("audited", "gbabs", "gbabs-printed")


@dataclass(frozen=True)
class Sample:
    """The kept rows, and the record of how they were chosen."""

    rows: Table
    selection: steps.Selection
    lesson: Lesson
    """What a model learns from it: under the audited sampler, soft labels and weights."""
    fates: pd.DataFrame
    """For each row given: key, label, fate, reason, ball, noise_score, suggested_label and weight."""
    balls: pd.DataFrame
    """For each ball: ball, label, radius (in encoded units), size and center_row."""
    metrics: dict[str, float]
    partitions: int
    warnings: tuple[str, ...]

    def all_fates(self, table: Table) -> pd.DataFrame:
        """Return the fate of every row of the whole input."""
        return all_fates(table, self.fates)


def recipe_of(sampling: SamplingSettings) -> steps.Recipe:
    """Return how the balls are grown and used. Only the audited sampler acts on the audit."""
    audited = sampling.sampler == "audited"
    return steps.Recipe(
        audited=audited,
        rho=sampling.rho,
        variant="printed" if sampling.sampler == "gbabs-printed" else "reference",
        ties="one" if audited else sampling.ties,
        partition_size=sampling.partition_size,
        budget=sampling.budget,
    )


def granulate_rows(
    encoded: Encoded, audit: Audit, sampling: SamplingSettings, executor: Executor | None = None
) -> Geometry:
    """Cover the rows with balls, in threads or on an executor."""
    return steps.granulate(replace(encoded.rows, executor=executor), audit.evidence, recipe_of(sampling))


def sample_rows(rows: Table, encoded: Encoded, audit: Audit, geometry: Geometry, sampling: SamplingSettings) -> Sample:
    """Keep the rows that the sampler, the protected classes, the class floor and the budget call for."""
    evidence, balls = audit.evidence, geometry.balls
    assert balls is not None
    if sampling.sampler in BALL_SAMPLERS:
        selection = steps.select(evidence, geometry, recipe_of(sampling))
        positions = np.flatnonzero(selection.weights)
    else:
        selection, positions = _use_other_sampler(encoded.rows, evidence, sampling)
    is_audited = sampling.sampler == "audited"
    return Sample(
        rows=rows.take(rows.frame.index[positions]),
        selection=selection,
        lesson=steps.teach(evidence, selection)
        if is_audited
        else Lesson.as_given(evidence.y, len(encoded.classes), positions),
        fates=describe_fates(audit.rows, selection, balls.assignment),
        balls=_describe_balls(rows, balls),
        metrics=count_rows(evidence, geometry, selection.reasons, len(positions)),
        partitions=geometry.partitions,
        warnings=steps.floor_warnings(selection.reasons, evidence.y, encoded.classes),
    )


def count_rows(evidence: Evidence, geometry: Geometry, reasons: np.ndarray, sampled: int) -> dict[str, float]:
    """Return the sample's metrics. `noise_count` counts a row once, if the audit flagged it or the balls dropped it."""
    return {
        "input_rows": len(reasons),
        "sampled_rows": sampled,
        "sampling_ratio": sampled / len(reasons),
        "noise_count": int((evidence.is_noise | (reasons == Reason.BALL_NOISE)).sum()),
        "ball_noise_count": int((reasons == Reason.BALL_NOISE).sum()),
        "low_density_count": int(geometry.is_low_density.sum()),
        "ball_count": geometry.ball_count,
        **count_suspects(evidence),
    }


def redraw(rows: steps.LocalRows, y: np.ndarray, sampling: SamplingSettings, size: int, among: np.ndarray) -> Lesson:
    """Sample the flagged rows alone with a sampler that has no weights. A budget shrinks with them from `size` rows."""
    rest, size = np.flatnonzero(among), max(1, round(size * among.mean()))
    limited = sampling.model_copy(update={"budget": size if sampling.sampler in DRAWS else None})
    drawn = rest[_select(rows, rest, y, limited)]
    if sampling.budget is not None:
        drawn = drawn[draw_by_class(y[drawn], size, rows.seed)]
    return Lesson.as_given(y, rows.classes, drawn)


def _select(rows: steps.LocalRows, among: np.ndarray | slice, y: np.ndarray, sampling: SamplingSettings) -> np.ndarray:
    try:
        return select_rows(sampling.sampler, rows.views.space[among], y[among], sampling, rows.seed, rows.n_jobs)
    except ValueError as error:
        raise InputError(
            f"The {sampling.sampler} sampler cannot work on these rows: {error} Choose another."
        ) from error


def _use_other_sampler(
    rows: steps.LocalRows, evidence: Evidence, sampling: SamplingSettings
) -> tuple[steps.Selection, np.ndarray]:
    """Return the selection and the kept positions, which for a bootstrap repeat."""
    drawn = _select(rows, slice(None), evidence.y, sampling)
    reasons = np.full(len(rows.y), Reason.NOT_SELECTED, np.int8)
    reasons[drawn] = Reason.SELECTED
    selection = steps.settle(reasons, evidence, sampling.budget)
    kept = np.flatnonzero(selection.weights)
    repeats = drawn[1:][(drawn[1:] == drawn[:-1]) & (selection.weights[drawn[1:]] > 0)]
    return selection, np.sort(np.concatenate([kept, repeats[: max(0, len(drawn) - len(kept))]]))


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
