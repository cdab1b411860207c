"""A version as a folder: four Parquet files and a manifest."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.settings import Settings
from gbcomponents.tables import Table
from gbcomponents.tables.hashing import Digest, column_hashes
from gbcomponents.tables.output.file_types import join_parquet
from gbcomponents.versioning.identity import file_digest, sample_settings, table_digest
from gbcomponents.versioning.manifest import FORMAT_VERSION, Manifest, StoredFile
from gbcore.utils.threads import thread_map

if TYPE_CHECKING:  # opening a version must not load the algorithms
    from gbcomponents.sampling import Sample
    from gbcomponents.versioning.run_input import RunInput

MANIFEST = "manifest.json"
INPUT_FOLDER = "input"


def write_version(
    folder: Path, run_input: "RunInput", sample: "Sample", final_sample: "Sample", settings: Settings
) -> Manifest:
    """Write a sample, its balls, every input row's fate, the weighted rows of `final_sample`, and a manifest.

    With `keep_input`, a subfolder gets the whole input. It is no part of the version's identity.
    """
    from gbcomponents.auditing.consensus import annotators_of, consensus_rows
    from gbcomponents.sampling import fates
    from gbcomponents.versioning.kept_input import write_input

    folder.mkdir(parents=True, exist_ok=True)
    table = run_input.table
    parts = {
        "sample.parquet": fates.sampled_rows(sample, _pack),
        "balls.parquet": fates.describe_balls(sample, _pack),
        "fates.parquet": fates.all_fates(table, sample, _pack),
        "weighted.parquet": fates.weighted_rows(final_sample.audit, final_sample.training_set, _pack),
    }
    if annotators := annotators_of(sample.audit):
        parts |= {
            "consensus.parquet": map(_pack, consensus_rows(sample.audit)),
            "annotators.parquet": iter([_pack(pd.DataFrame(annotators))]),
        }
    threads = settings.n_jobs if isinstance(table, Table) else 1  # on a cluster, each file's parts fill the memory
    counts = np.bincount(sample.audit.evidence.y[sample.positions]).tolist()
    class_counts = {str(label): rows for label, rows in zip(sample.audit.classes, counts, strict=False) if rows}
    manifest = Manifest(
        source=table.source,
        input_digest=input_digest(run_input),
        target=table.schema.target,
        id=table.schema.id,
        roles=dict(table.schema.roles),
        settings=sample_settings(settings),
        corrections=run_input.corrections,
        class_counts=dict(sorted(class_counts.items())),
        metrics=sample.metrics,
        files=dict(
            zip(parts, thread_map(lambda name: _write_part(folder / name, parts[name]), parts, threads), strict=True)
        ),
    )
    manifest = manifest.model_copy(update={"digest": manifest.computed_digest()})
    (folder / MANIFEST).write_text(manifest.model_dump_json(indent=2) + "\n", encoding="utf-8")
    if settings.keep_input:
        write_input(folder / INPUT_FOLDER, run_input)
    return manifest


def input_digest(run_input: "RunInput") -> str:
    """Return the hash by which a manifest names its input."""
    return table_digest(run_input.table) if run_input.corrections.get("relabelled") else run_input.uncorrected.digest


def read_manifest(folder: Path) -> Manifest:
    """Read a version's manifest, and refuse a format that a later gbflow wrote."""
    try:
        document = json.loads((folder / MANIFEST).read_bytes())
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"This version has format version {document['format_version']}, "
                f"and this gbflow reads up to {FORMAT_VERSION}. Upgrade gbflow."
            )
        return Manifest.model_validate(document)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise GbflowError(f"{MANIFEST} is missing or damaged. Restore it from a backup.") from error


def read_part(folder: Path, name: str) -> pd.DataFrame:
    """Read one Parquet file of a version. The index holds each row's position in the source."""
    return pd.read_parquet(folder / name)


def find_damage(folder: Path, name: str, sha256: str) -> str | None:
    """Say what is wrong with a file that should have this hash, or return None if it is intact."""
    if not (folder / name).is_file():
        return f"{name} is missing"
    return None if file_digest(folder / name) == sha256 else f"{name} has changed since it was published"


class _Packed(NamedTuple):
    """Some rows of a file, ready to be appended to it."""

    rows: pa.Table
    hashes: dict[str, np.ndarray]


def _pack(frame: pd.DataFrame) -> _Packed:
    return _Packed(pa.Table.from_pandas(frame, preserve_index=True), column_hashes(frame))


def _write_part(path: Path, parts: Iterable[_Packed]) -> StoredFile:
    digest = Digest()

    def hashed(part: _Packed) -> pa.Table:
        digest.add(part.hashes)
        return part.rows

    join_parquet(map(hashed, parts), path)
    return StoredFile(rows=digest.rows, content=digest.finish(), sha256=file_digest(path))
