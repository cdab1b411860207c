"""Numbered versions of a pipeline's sample. The files live in the run that first made them."""

import json
import shutil
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlparse

import pandas as pd
from mlflow.entities import Dataset, DatasetInput, InputTag
from mlflow.entities.model_registry import ModelVersion

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.tracking import registry
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.inputs import publish_input
from gbcomponents.tracking.runs import Run
from gbcomponents.tracking.store import Store, open_store
from gbcomponents.versioning import Manifest, find_damage, read_manifest, read_part
from gbcomponents.versioning.files import INPUT_FOLDER, MANIFEST
from gbcomponents.versioning.identity import file_digest

DATASET_VERSION = "gbflow.dataset_version"
DIGEST = "gbflow.dataset_digest"
SOURCE = "gbflow.source"
_MANIFEST_HASH = "gbflow.manifest_sha256"
_ROWS = "gbflow.sampled_rows"
VERSION_FOLDER = "version"
# MLflow names no kind of data source after these schemes. Its `local` source loads any address of an artifact.
_WITHOUT_SOURCE_TYPE = ("", "file", "mlflow-artifacts", "http", "https", "dbfs")


@dataclass(frozen=True)
class Version:
    """A published sample, as the registry knows it."""

    name: str
    number: int
    digest: str
    rows: int
    source: str
    created: datetime
    run_id: str
    manifest_sha256: str


def publish_version(run: Run, folder: Path) -> Version:
    """Publish the folder that `write_version` filled, unless an equal version exists, and make it the run's input."""
    store, entry = run.store, run.name + registry.SAMPLE_SUFFIX
    manifest = read_manifest(folder)
    if (folder / INPUT_FOLDER).exists():  # several versions can share it, so it is stored apart
        publish_input(run, folder / INPUT_FOLDER)
        shutil.rmtree(folder / INPUT_FOLDER)
    registry.ensure_entry(store, entry, f"Samples of the gbflow pipeline {run.name}. These are tables, not models.")
    if equal := registry.versions_tagged(store, entry, DIGEST, manifest.digest):
        version = _version(run.name, equal[0])
    else:
        store.client.log_artifacts(run.id, str(folder), VERSION_FOLDER)
        tags = {
            DIGEST: manifest.digest,
            SOURCE: manifest.source[:5000],
            _MANIFEST_HASH: file_digest(folder / MANIFEST),
            _ROWS: str(manifest.files["sample.parquet"].rows),
        }
        version = _version(run.name, registry.add_version(store, entry, run.id, VERSION_FOLDER, tags, DIGEST))
    _record_input(run, version)
    return version


def list_versions(store: Store, name: str) -> list[Version]:
    """Return a pipeline's versions, oldest first."""
    entry = registry.require_entry(store, name, registry.SAMPLE_SUFFIX)
    by_digest: dict[str, Version] = {}
    for found in registry.entry_versions(store, entry.name):
        by_digest.setdefault(found.tags[DIGEST], _version(name, found))
    return list(by_digest.values())


def get_version(store: Store, name: str, number: int | None = None) -> Version:
    """Return one version, by default the latest."""
    versions = {version.number: version for version in list_versions(store, name)}
    if not versions:
        raise NotFound(f"{name!r} has no version yet. Publish one with `gbflow run`.")
    if number is not None and number not in versions:
        raise NotFound(f"{name!r} has no version {number}. The latest is {max(versions)}; see `gbflow versions list`.")
    return versions[max(versions) if number is None else number]


def fetch_manifest(store: Store, version: Version) -> Manifest:
    """Download a version's manifest and check it."""
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        _require_intact(version, _fetch(store, version, MANIFEST, version.manifest_sha256, Path(scratch)))
        return read_manifest(Path(scratch))


def fetch_part(store: Store, version: Version, part: str = "sample") -> pd.DataFrame:
    """Download one of the tables of a version, by the name of its file, and check it."""
    file = f"{part}.parquet"
    files = fetch_manifest(store, version).files
    if file not in files and part != "weighted":
        raise InputError(f"Version {version.number} has no {part}, because its table had no votes.")
    if file not in files:
        raise InputError(
            f"Version {version.number} is from a gbflow that did not weight rows. Use its plain sample, or retrain."
        )
    sha256 = files[file].sha256
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        _require_intact(version, _fetch(store, version, file, sha256, Path(scratch)))
        return read_part(Path(scratch), file)


def verify_version(store: Store, version: Version) -> list[str]:
    """Hash every file of a version again, and return what is wrong with it, file by file."""
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        folder = Path(scratch)
        if damage := _fetch(store, version, MANIFEST, version.manifest_sha256, folder):
            return [damage]
        manifest = read_manifest(folder)
        found = [_fetch(store, version, name, file.sha256, folder) for name, file in manifest.files.items()]
    if manifest.computed_digest() != version.digest:
        found.append(f"{MANIFEST} does not match the registered digest")
    return [damage for damage in found if damage]


def load_version(name: str, version: int | None = None, *, weighted: bool = False) -> pd.DataFrame:
    """Return a published sample: the user's own rows, indexed by their position in the source.

    `name` is the pipeline and `version` a number from `gbflow versions list`, by default the latest. With `weighted`,
    these are the rows that the model learned from, followed by `weight`, `corrected_label` and a `belief_` a class.
    """
    store = open_store()
    return fetch_part(
        store, get_version(store, name, None if version is None else int(version)), "weighted" if weighted else "sample"
    )


def _fetch(store: Store, version: Version, file: str, sha256: str, folder: Path) -> str | None:
    """Put a file of the version into `folder`, and return what is wrong with it, if anything."""
    path = f"{VERSION_FOLDER}/{file}"
    try:
        if store.has_file(version.run_id, path):
            shutil.move(store.download(version.run_id, path, folder / "incoming"), folder / file)
    except NotFound:
        return f"{file} is missing, with the run {version.run_id} that held it"
    return find_damage(folder, file, sha256)


def _require_intact(version: Version, damage: str | None) -> None:
    if damage:
        raise GbflowError(
            f"Version {version.number} of {version.name!r} is damaged: {damage}. "
            f"Restore the files of MLflow run {version.run_id} from a backup."
        )


def _record_input(run: Run, version: Version) -> None:
    uri = f"{run.store.client.get_run(version.run_id).info.artifact_uri}/{VERSION_FOLDER}/sample.parquet"
    scheme = urlparse(uri).scheme
    dataset = Dataset(
        name=version.name + registry.SAMPLE_SUFFIX,
        digest=version.digest[:32],  # MLflow's field holds 36 characters; the tag below has the whole digest
        source_type="local" if scheme in _WITHOUT_SOURCE_TYPE else scheme,
        source=json.dumps({"uri": uri}),
        profile=json.dumps({"num_rows": version.rows}),
    )
    tags = [InputTag("mlflow.data.context", "training"), InputTag(DATASET_VERSION, str(version.number))]
    run.store.client.log_inputs(run.id, [DatasetInput(dataset, tags)])
    run.log(tags={DATASET_VERSION: version.number, DIGEST: version.digest})


def _version(name: str, found: ModelVersion) -> Version:
    registry.check_format(found.tags, f"Version {found.version} of {name!r}")
    return Version(
        name=name,
        number=int(found.version),
        digest=found.tags[DIGEST],
        rows=int(found.tags[_ROWS]),
        source=found.tags[SOURCE],
        created=datetime.fromtimestamp(found.creation_timestamp // 1000, UTC),
        run_id=str(found.run_id),
        manifest_sha256=found.tags[_MANIFEST_HASH],
    )
