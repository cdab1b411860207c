"""Whole runs with a pretrained text model, and with the ensemble."""

import json
import pickle
import shutil

import numpy as np
import pytest

import gbflow
from gbcomponents import tracking
from gbcomponents.errors import GbflowError
from gbcore.text import model as model_module
from gbcore.text.files import SUGGESTED_MODEL
from gbcore.text.model import TextModel
from tests.gbcore.sentences import sentences
from tests.gbflow.customers import customers

pytestmark = pytest.mark.slow


def test_a_stored_model_carries_its_text_model(table, tmp_path, document, monkeypatch):
    (X, y), new, folder = sentences(200), sentences(unseen=True)[0], tmp_path / "encoder"
    X.assign(kind=y).to_csv(table, index=False)
    plain = document("run", table, "--target", "kind")
    assert sum("--text-model" in each for each in plain["warnings"]) == 1

    TextModel.open(SUGGESTED_MODEL).runtime.files.write(folder)
    result = document("run", table, "--target", "kind", "--text-model", folder)
    before = gbflow.load_model(result["name"], 2).predict_proba(new)
    shutil.rmtree(folder)
    monkeypatch.setattr(model_module, "_LOADED", {})  # as in a new process
    model = gbflow.load_model(result["name"], 2)
    assert (model.predict(X) == y).all() and model.predict_proba(new).equals(before)
    assert np.allclose(model.predict_proba(new.iloc[0].to_dict()), model.predict_proba(new)[:1], atol=1e-4)
    assert model.explain(new).columns.tolist() == ["text"]

    saved = tracking.open_store().download(result["run_id"], "model", tmp_path)
    assert "onnxruntime" in (saved / "requirements.txt").read_text()
    recorded = json.loads((saved / "data/gbflow/model.json").read_text())["encoder"]["columns"][-1]["text_model"]
    assert recorded["sha256"] == TextModel.open(SUGGESTED_MODEL).sha256
    (saved / "data/gbflow/text_model/tokenizer.json").write_text("{}")
    with pytest.raises(GbflowError, match="not the one that the classifier was trained with"):
        gbflow.load_model(saved)


def test_a_missing_text_model_fails_the_run_with_its_cause(table, tmp_path, command):
    X, y = sentences()
    X.assign(kind=y).to_csv(table, index=False)
    assert (
        "does not exist"
        in command("audit", table, "--target", "kind", "--text-model", tmp_path / "no", status=2).stderr
    )


def test_the_ensemble_is_explained_exactly_and_stored_without_pickles(table, tmp_path, document):
    result = document("run", table, "--target", "outcome", "--classifier", "ensemble", "--calibrate")
    model, rows = gbflow.load_model(result["name"]), customers(seed=1, wrong=0)
    assert result["calibrated"] and (model.predict(rows) == rows["outcome"]).mean() > 0.9
    reasons, proba = model.explain(rows), model.predict_proba(rows)["stayed"]
    assert np.allclose(reasons.sum(axis=1) + reasons.attrs["base"], np.log(proba / (1 - proba)), atol=1e-3)
    saved = tracking.open_store().download(result["run_id"], "model/data/gbflow", tmp_path)
    files = [path for path in saved.rglob("*") if path.is_file()]
    assert {"blend.json", "model.json"} < {path.name for path in files}
    assert not any(path.read_bytes().startswith(pickle.PROTO) for path in files)
