"""Sampling a folder of Parquet files on a cluster, with the result that one machine would give.

Whatever is learned from the features (encoding, audit, partitions) comes from the pilot rows, here as on one machine.
The workers apply it, and the calling process decides from a few numbers for each row.
"""

from typing import Any

import numpy as np

from gbcomponents.cluster.connection import connect, gather
from gbcomponents.cluster.geometry import find_geometry
from gbcomponents.cluster.pieces import Folder, Part, open_folder
from gbcomponents.encoding import Encoder
from gbcomponents.errors import InputError
from gbcomponents.sampling import selecting
from gbcomponents.sampling.auditing import check_classes
from gbcomponents.settings import Settings
from gbcomponents.tables import Table, check_output
from gbcomponents.tables.writing import write_parts
from gbcomponents.validation import validate_table
from gbcore.audit.model import AuditModel, Findings, join_findings, learn_audit
from gbcore.partition import plan_partitions
from gbcore.seeding import lots, pilot_positions
from gbcore.selection import Rows, is_kept


def sample_folder(settings: Settings, out: str | None) -> tuple[Table, dict[str, Any]]:
    """Write the sample to `out`. Return the pilot rows, and the metrics with the other figures of the whole table."""
    sampling = settings.sampling
    if sampling.sampler not in selecting.BALL_SAMPLERS or sampling.corrections:
        raise InputError(
            f"On a cluster, a folder is sampled by one of {', '.join(selecting.BALL_SAMPLERS)}, without corrections. "
            "Leave out the scheduler to do the rest on this machine."
        )
    if out:
        check_output(out, [settings.data])
    with connect(str(sampling.scheduler)) as client:
        folder = open_folder(client, settings)
        validation = validate_table(folder.pilot, settings)
        validation.raise_if_failed()
        encoder = Encoder.fit(folder.pilot.frame, folder.pilot.schema)
        pilot = encoder.transform(folder.pilot.frame)
        evidence = _audit(folder, encoder, pilot, settings)
        plan = plan_partitions(pilot, len(folder.y), sampling.partition_size)
        skip, rule = selecting.rows_without_balls(evidence, sampling), selecting.ball_rule(sampling)
        geometry, balls = find_geometry(folder, encoder, plan, skip, rule, selecting.tie_rule(sampling), settings.seed)
        reasons = selecting.decide(evidence, geometry, sampling)
        kept = is_kept(reasons)
        written = write_parts(folder.rows(kept), out, inputs=[settings.data]) if out else ()
    unlabelled = sum(part.piece.rows for part in folder.parts) - len(folder.y)
    counts = {"labelled_rows": len(folder.y), "unlabelled_rows": unlabelled}
    warnings = [
        *([f"Rows without a label are set aside, {unlabelled:,} in all."] if unlabelled else []),
        *(check.message for check in validation.checks if check.status != "pass"),
        *selecting.floor_warnings(reasons, folder.y, folder.classes),
        *written,
    ]
    metrics = selecting.count_rows(evidence, geometry, reasons, int(kept.sum()), balls)
    return folder.pilot, {**metrics, **counts, "partitions": plan.total, "warnings": warnings}


def _audit(folder: Folder, encoder: Encoder, pilot: np.ndarray, settings: Settings) -> Rows:
    y = folder.y
    protected = check_classes(y, folder.classes, settings)
    model = learn_audit(pilot, pilot_positions(len(y)), y, settings.seed, settings.n_jobs)
    findings = join_findings(gather("Scoring labels", folder.submit(_judge, (encoder, model), y)))
    return Rows(y, findings, lots(np.arange(len(y)), settings.seed), protected, confirmed=np.zeros_like(protected))


def _judge(encoder: Encoder, model: AuditModel, part: Part, start: int, y: np.ndarray) -> Findings:
    return model.judge(encoder.transform(part.read().frame), y, start + np.arange(len(y)))
