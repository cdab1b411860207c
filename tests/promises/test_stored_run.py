"""What gbflow stored in format 1 keeps opening. Neither format_1/ nor the tags spelled out here may ever change."""

import hashlib
import json
from pathlib import Path

import pandas as pd
import pytest

from gbcomponents import tracking
from gbcomponents.tables import frame_digest
from gbcomponents.tracking import memory

STORED = Path(__file__).with_name("format_1") / "run"
MANIFEST = (STORED / "version" / "manifest.json").read_bytes()


@pytest.fixture(scope="module")
def store():
    store = tracking.open_store()
    client = store.client
    form = {"gbflow.format_version": "1"}
    sample = form | {"gbflow.dataset_digest": json.loads(MANIFEST)["digest"], "gbflow.source": "tiny.csv"}
    model = sample | {"gbflow.dataset_version": "1"}
    tags = model | {"gbflow.model_version": "1", "gbflow.fingerprint": "abc"}
    run_id = client.create_run(store.ensure_experiment("old"), tags=tags).info.run_id
    client.log_artifacts(run_id, str(STORED))
    client.set_terminated(run_id)
    sample |= {"gbflow.manifest_sha256": hashlib.sha256(MANIFEST).hexdigest(), "gbflow.sampled_rows": "30"}
    for entry, folder, tags in (("old.sample", "version", sample), ("old", "model", model)):
        client.create_registered_model(entry, form | {"gbflow.pipeline": "old"})
        client.create_model_version(entry, f"runs:/{run_id}/{folder}", run_id, tags)
    client.set_registered_model_alias("old", "champion", "1")
    return store


def test_the_version_verifies_loads_and_hashes_as_it_did(store):
    version = tracking.get_version(store, "old", 1)
    sample = tracking.load_version("old", 1)
    assert tracking.verify_version(store, version) == []
    assert sample.loc[1].tolist() == [-0.132, 38, "Lima", False, "<50K"]
    assert frame_digest(sample) == tracking.fetch_manifest(store, version).files["sample.parquet"].content


def test_the_champion_predicts(store):
    rows = pd.DataFrame({"size, km": [-1.5, 1.5], "age<30": 20, "city": ["Lima", None], "member": True})
    assert tracking.load_champion(store, "old").model.predict(rows).tolist() == ["<50K", ">50K"]


def test_the_run_is_found_with_its_profile(store):
    assert tracking.find_result(store, "old", "abc")["dataset_version"] == 1
    assert sum(memory.last_profile(store, "old").class_counts.values()) == 80
