"""Growing the balls, and choosing the sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbcomponents.auditing import Audit, Encoded, count_suspects
from gbcomponents.errors import InputError
from gbcomponents.sampling.catalogue import DRAWS, draw_by_class, select_rows
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.tables import Table
from gbcore import steps
from gbcore.balls.borderline import Geometry
from gbcore.data.rows import LocalRows, Rows
from gbcore.learning.training_set import TrainingSet
from gbcore.selection.drawing import Selection, settle
from gbcore.selection.reasons import Evidence, Reason
from gbcore.utils.per_row import fetched
from gbcore.utils.seeding import positions_of

if TYPE_CHECKING:
    from distributed import Client

BALL_SAMPLERS = ("audited", "gbabs", "gbabs-printed")


@dataclass(frozen=True, eq=False)
class Sample:
    """The positions of the kept rows among the audited ones, and the record of how they were chosen."""

    audit: Audit
    geometry: Geometry
    selection: Selection
    positions: np.ndarray
    training_set: TrainingSet
    """What a model learns from it: under the audited sampler, soft labels and weights."""
    metrics: dict[str, float]
    warnings: tuple[str, ...]

    def own_rows(self) -> Iterator[pd.DataFrame]:
        """Yield the kept rows as the user wrote them, in parts."""
        table = self.audit.table
        return filter(len, table.map_with("Writing the sample", own_rows, table.source_rows[self.positions]))


def own_rows(part: Table, rows: np.ndarray) -> pd.DataFrame:
    """Return some `source_rows` of a part as the user wrote them."""
    return part.at(part.frame.index.searchsorted(rows)).own_rows


def options_of(sampling: SamplingSettings) -> steps.SamplingOptions:
    """Return how the balls are grown and used. Only the audited sampler acts on the audit."""
    audited = sampling.sampler == "audited"
    return steps.SamplingOptions(
        audited=audited,
        rho=sampling.rho,
        variant="printed" if sampling.sampler == "gbabs-printed" else "reference",
        ties="one" if audited else sampling.ties,
        partition_size=sampling.partition_size,
        budget=sampling.budget,
    )


def granulate_rows(
    encoded: Encoded, audit: Audit, sampling: SamplingSettings, client: "Client | None" = None
) -> Geometry:
    """Cover the rows with balls, on a cluster's workers if there is a client."""
    rows = encoded.rows
    if client is not None and isinstance(rows, LocalRows):
        from gbcomponents.cluster.rows import LocalRowsOnWorkers

        rows = LocalRowsOnWorkers(**vars(rows), client=client)
    return steps.granulate(rows, audit.evidence, options_of(sampling))


def sample_rows(encoded: Encoded, audit: Audit, geometry: Geometry, sampling: SamplingSettings) -> Sample:
    """Keep the rows that the sampler, the protected classes, the class floor and the budget call for."""
    evidence = audit.evidence
    if sampling.sampler in BALL_SAMPLERS:
        selection = steps.select(evidence, geometry, options_of(sampling))
        positions = positions_of(selection.weights)
    else:
        selection, positions = _use_other_sampler(encoded.rows, fetched(evidence), sampling)
    if sampling.sampler == "audited":
        training_set = steps.make_training_set(evidence, selection)
    else:
        training_set = TrainingSet.as_given(evidence.y, len(encoded.classes), positions)
    metrics = count_rows(evidence, geometry, selection.reasons, len(positions))
    warnings = steps.floor_warnings(selection.reasons, evidence.y, encoded.classes)
    return Sample(audit, geometry, selection, positions, training_set, metrics, warnings)


def count_rows(evidence: Evidence, geometry: Geometry, reasons: np.ndarray, sampled: int) -> dict[str, float]:
    """Return the sample's metrics. `noise_count` counts a row once, if the audit flagged it or the balls dropped it."""
    return {
        "input_rows": len(reasons),
        "sampled_rows": sampled,
        "sampling_ratio": sampled / len(reasons),
        "noise_count": int((evidence.is_noise | (reasons == Reason.BALL_NOISE)).sum()),
        "ball_noise_count": int((reasons == Reason.BALL_NOISE).sum()),
        "low_density_count": int(geometry.is_low_density.sum()),
        "ball_count": len(geometry.radii),
        **count_suspects(evidence),
    }


def redraw(rows: Rows, evidence: Evidence, sampling: SamplingSettings, size: int, among: np.ndarray) -> TrainingSet:
    """Sample the flagged rows alone with a sampler that has no weights. A budget shrinks with them from `size` rows."""
    evidence, among = fetched(evidence), np.asarray(among)
    y, size = evidence.y, max(1, round(size * among.mean()))
    limited = sampling.model_copy(update={"budget": size if sampling.sampler in DRAWS else None})
    if sampling.sampler in BALL_SAMPLERS:
        geometry = fetched(steps.granulate(rows, evidence, options_of(limited), without=~among))
        drawn = np.flatnonzero(steps.select(evidence, geometry, options_of(limited)).weights * among)
    else:
        drawn = _select(rows, np.flatnonzero(among), y, limited)
    if sampling.budget is not None:
        drawn = drawn[draw_by_class(y[drawn], size, rows.seed)]
    return TrainingSet.as_given(y, rows.classes, drawn)


def _select(rows: Rows, among: np.ndarray, y: np.ndarray, sampling: SamplingSettings) -> np.ndarray:
    if sampling.sampler == "none":
        return among
    try:
        X = rows.matrix("space")[among]
        return among[select_rows(sampling.sampler, X, y[among], sampling, rows.seed, rows.n_jobs)]
    except ValueError as error:
        raise InputError(
            f"The {sampling.sampler} sampler cannot work on these rows: {error} Choose another."
        ) from error


def _use_other_sampler(rows: Rows, evidence: Evidence, sampling: SamplingSettings) -> tuple[Selection, np.ndarray]:
    """Return the selection and the kept positions, which for a bootstrap repeat."""
    drawn = _select(rows, np.arange(len(rows.y)), evidence.y, sampling)
    reasons = np.full(len(rows.y), Reason.NOT_SELECTED, np.int8)
    reasons[drawn] = Reason.SELECTED
    selection = settle(reasons, evidence, sampling.budget)
    kept = np.flatnonzero(selection.weights)
    repeats = drawn[1:][(drawn[1:] == drawn[:-1]) & (selection.weights[drawn[1:]] > 0)]
    return selection, np.sort(np.concatenate([kept, repeats[: max(0, len(drawn) - len(kept))]]))
