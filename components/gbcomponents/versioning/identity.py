"""What counts as the same run and the same sample: content and settings, never paths or speed."""

import hashlib
import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings import Settings
from gbcomponents.tables import AnyTable, Table, frame_digest
from gbcomponents.tables.hashing import Digest, column_hashes
from gbcomponents.tables.review_files import read_reviews

# Settings that change no result, or name a file whose content is hashed instead. Any other setting counts.
_INCIDENTAL = {
    "data",
    "name",
    "experiment",
    "votes",
    "n_jobs",
    "schedule",
    "retention",
    "deployment",
    "predict",
    "monitor",
    "training.estimator",
    "sampling.scheduler",
    "sampling.corrections",
    "split.test_data",
    "validation.suite",
}
# These count only when they are set, so that a sample made before they existed keeps its version.
_ADDED_LATER = ("text_model", "keep_input", "split.label_delay", "split.window", "drift.ignore")
_SHAPES_THE_SAMPLE = ("id", "sample_weight", "text_model", "seed", "split", "sampling")


def run_fingerprint(input_digest: str, test: AnyTable | None, settings: Settings) -> str:
    """Hash everything that decides a run's outcome. A finished run with the same fingerprint need not be repeated."""
    suite, corrections = settings.validation.suite, read_reviews(settings.sampling.review_sources, settings.target)[0]
    return document_digest(
        {
            "gbflow": version("gbflow"),
            "settings": _decisive_settings(settings),
            "input": input_digest,
            "test": None if test is None else table_digest(test),
            "suite": suite and _suite_digest(Path(suite)),
            "corrections": [frame_digest(lines) for lines in corrections.values()],
            **_estimator_digest(settings),
        }
    )


def sample_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings that decide which rows are kept. The classifier's are not among them."""
    return {key: value for key, value in _decisive_settings(settings).items() if _section(key) in _SHAPES_THE_SAMPLE}


def table_digest(table: AnyTable) -> str:
    """Hash every cell of a table, unlabelled rows included, with the roles that its columns were given."""
    labelled, unlabelled, positions, written = Digest(), Digest(), [], ""
    for part in table.map("Hashing rows", _hash_part, unlabelled=True):
        labelled.add(part.labelled)
        unlabelled.add(part.unlabelled)
        positions += part.unlabelled_positions
        written += part.written
    return document_digest(
        {
            "labelled": labelled.finish(),
            "unlabelled": unlabelled.finish(),
            "unlabelled_positions": positions,
            "target": table.schema.target,
            "roles": table.schema.roles,
            **({"written": written} if written else {}),
            **{name: frame_digest(frame) for name, frame in _beside_the_rows(table).items()},
        }
    )


def _beside_the_rows(table: AnyTable) -> dict[str, pd.DataFrame]:
    frames = {"votes": table.votes, "ground_truth": table.ground_truth} if isinstance(table, Table) else {}
    return {name: frame for name, frame in frames.items() if frame is not None}


class _Hashes(NamedTuple):
    labelled: dict[str, np.ndarray]
    unlabelled: dict[str, np.ndarray]
    unlabelled_positions: list[int]
    written: str


def _hash_part(part: Table) -> _Hashes:
    written = frame_digest(pd.DataFrame(part.written)) if part.written else ""
    return _Hashes(column_hashes(part.frame), column_hashes(part.unlabelled), part.unlabelled.index.tolist(), written)


def document_digest(document: object) -> str:
    """Hash a JSON document, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    """Hash a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def flatten(document: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested mappings into one with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in document.items():
        nested = isinstance(value, Mapping) and value
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _decisive_settings(settings: Settings) -> dict[str, Any]:
    flat = flatten(settings.model_dump(mode="json"))
    for key in _ADDED_LATER:
        if not flat.get(key):
            flat.pop(key, None)
    return {key: value for key, value in flat.items() if _INCIDENTAL.isdisjoint({key, _section(key)})}


def _estimator_digest(settings: Settings) -> dict[str, str]:
    if settings.training.estimator is None:
        return {}
    from gbcomponents.training.own_estimator import own_estimator  # which brings in all of training
    from gbcore.learning.own_digest import estimator_digest

    return {"estimator": estimator_digest(own_estimator(settings.training))}


def _section(key: str) -> str:
    return key.partition(".")[0]


def _suite_digest(path: Path) -> str:
    try:
        return file_digest(path.expanduser())
    except OSError as error:
        raise InputError(f"Cannot read the suite {path}: {error.strerror}. Check `validation.suite`.") from error
