"""Sampling a folder of Parquet files on a cluster, with the result that one machine would give.

Whatever is learned from the features (encoding, audit, partitions) comes from the pilot rows, here as on one machine.
The workers apply it, and the calling process decides from a few numbers for each row.
"""

from typing import Any

from gbcomponents.auditing.scoring import check_classes
from gbcomponents.cluster.connection import connect
from gbcomponents.cluster.pieces import EncodedFolder, Folder, open_folder
from gbcomponents.errors import InputError
from gbcomponents.sampling import selecting
from gbcomponents.settings import Settings
from gbcomponents.tables import Table, check_output, conform, write_parts
from gbcomponents.validation import validate_table
from gbcore import steps
from gbcore.columns.encoder import Encoder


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
        folder = open_folder(client, settings.table)
        validation = validate_table(folder.pilot, settings.validation, settings.table)
        validation.raise_if_failed()
        rows = _encode(folder, settings.seed, settings.n_jobs)
        recipe = selecting.recipe_of(sampling)
        evidence = steps.audit(rows, check_classes(folder.y, folder.classes, sampling))
        geometry = steps.granulate(rows, evidence, recipe)
        reasons = steps.select(evidence, geometry, recipe).reasons
        kept = steps.is_kept(reasons)
        written = write_parts(folder.rows(kept), out, inputs=[settings.data]) if out else ()
    unlabelled = sum(part.piece.rows for part in folder.parts) - len(folder.y)
    counts = {"labelled_rows": len(folder.y), "unlabelled_rows": unlabelled}
    warnings = [
        *([f"Rows without a label are set aside, {unlabelled:,} in all."] if unlabelled else []),
        *(check.message for check in validation.checks if check.status != "pass"),
        *steps.floor_warnings(reasons, folder.y, folder.classes),
        *written,
    ]
    metrics = selecting.count_rows(evidence, geometry, reasons, int(kept.sum()))
    return folder.pilot, {**metrics, **counts, "partitions": geometry.partitions, "warnings": warnings}


def _encode(folder: Folder, seed: int, n_jobs: int | None) -> steps.RemoteRows:
    schema, at = folder.pilot.schema, steps.pilot_positions(len(folder.y))
    features = conform(folder.pilot.frame, schema)
    encoder = Encoder.fit(features, schema.roles, folder.y[at], at)
    workers, pilot = EncodedFolder(folder, encoder), encoder.views(features, at)
    return steps.RemoteRows(workers, encoder, pilot, folder.y, len(folder.classes), seed, n_jobs)
