"""A version as a folder: four Parquet files and a manifest."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.settings import Settings
from gbcomponents.tables import Table, frame_digest
from gbcomponents.versioning.identity import file_digest, sample_settings, table_digest
from gbcomponents.versioning.manifest import FORMAT_VERSION, Manifest, StoredFile

if TYPE_CHECKING:  # opening a version must not load the algorithms
    from gbcomponents.sampling import Sample

MANIFEST = "manifest.json"


def write_version(
    folder: Path,
    table: Table,
    sample: "Sample",
    weighted: pd.DataFrame,
    settings: Settings,
    corrections_record: Mapping[str, Any] | None = None,
) -> Manifest:
    """Write a sample of `table`, its `weighted` rows, its balls, every input row's fate and a manifest."""
    folder.mkdir(parents=True, exist_ok=True)
    parts = {
        "sample.parquet": sample.rows.own_rows,
        "balls.parquet": sample.balls,
        "fates.parquet": sample.all_fates(table),
        "weighted.parquet": weighted,
    }
    counts = sample.rows.labels.astype(str).value_counts().sort_index()
    manifest = Manifest(
        source=table.source,
        input_digest=table_digest(table),
        target=table.schema.target,
        id=table.schema.id,
        roles=dict(table.schema.roles),
        settings=sample_settings(settings),
        corrections=dict(corrections_record or {}),
        class_counts=counts.to_dict(),
        metrics=sample.metrics,
        files={name: _write_part(folder / name, frame) for name, frame in parts.items()},
    )
    manifest = manifest.model_copy(update={"digest": manifest.computed_digest()})
    (folder / MANIFEST).write_text(manifest.model_dump_json(indent=2) + "\n", encoding="utf-8")
    return manifest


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


def _write_part(path: Path, frame: pd.DataFrame) -> StoredFile:
    frame.to_parquet(path, index=True, compression="zstd")
    return StoredFile(rows=len(frame), content=frame_digest(frame), sha256=file_digest(path))
