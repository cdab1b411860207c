"""Pretrained text models, with a real one from the hub."""

import itertools
import json
import os
import pickle
import shutil
import socket
import subprocess
import sys

import numpy as np
import onnxruntime
import pandas as pd
import pytest

from gbcore import AuditedClassifier, AuditedGBABS, NoiseAuditor
from gbcore.text import cache
from gbcore.text import model as model_module
from gbcore.text.files import SUGGESTED_MODEL, TextModelError, read_files
from gbcore.text.model import TextModel
from gbcore.utils.progress import watch
from tests.gbcore.sentences import sentences


@pytest.fixture(scope="module")
def text_model():
    return TextModel.open(SUGGESTED_MODEL)


@pytest.fixture
def folder(text_model, tmp_path):
    text_model.runtime.files.write(tmp_path / "model")
    return tmp_path / "model"


def test_it_knows_words_that_no_training_row_has(text_model):
    (X, y), (new, truth) = sentences(), sentences(unseen=True)
    assert AuditedClassifier(text_model=SUGGESTED_MODEL).fit(X, y).score(new, truth) > 0.9
    with pytest.warns(UserWarning, match="no column holds free text"):
        NoiseAuditor(text_model=SUGGESTED_MODEL).fit(np.arange(40)[:, None], np.arange(40) // 20)
    assert AuditedClassifier().fit(X, y).score(new, truth) < 0.7


def test_the_audit_and_the_sampler_take_it(folder):
    X, y = sentences()
    wrong = [3, 50, 100]
    y[wrong] = 1 - y[wrong]
    assert set(np.argsort(-NoiseAuditor(text_model=str(folder)).fit(X, y).noise_score_)[:3]) == set(wrong)
    assert not set(wrong) & set(AuditedGBABS(text_model=str(folder)).fit(X, y).sample_indices_)


def test_only_new_texts_are_embedded_and_a_vector_does_not_depend_on_its_batch(text_model, tmp_path, monkeypatch):
    monkeypatch.setenv("GBFLOW_CACHE", str(tmp_path))
    texts, computed, shown = [f"This is text number {number}." for number in range(30)], [], []

    def spread(work, chunks):
        computed.extend(itertools.chain(*chunks))
        return map(work, chunks)

    with watch(lambda label, *_: shown.append(label)):
        first = text_model.embed(texts[:20])
    both = text_model.embed(texts, spread)
    assert computed == texts[20:] and shown == ["Embedding texts"]
    assert np.array_equal(both[:20], first) and np.array_equal(both[25:26], text_model.embed(texts[25:26]))


def test_a_cache_that_cannot_be_written_only_costs_time(text_model, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GBFLOW_CACHE", str(tmp_path / "file"))
    vectors = text_model.embed([f"text {number}" for number in range(12)])
    assert np.allclose(np.linalg.norm(vectors.astype(float), axis=1), 1, atol=0.01)


def test_a_pickle_finds_its_folder_again_and_refuses_a_changed_one(folder, monkeypatch):
    X, y = sentences()
    fitted = AuditedClassifier(text_model=str(folder)).fit(X, y)
    before, stored = fitted.predict_proba(X[:5]), pickle.dumps(fitted)
    monkeypatch.setattr(model_module, "_LOADED", {})  # as in a new process
    assert np.array_equal(pickle.loads(stored).predict_proba(X[:5]), before)

    monkeypatch.setattr(model_module, "_LOADED", {})
    with (folder / "tokenizer.json").open("a") as file:
        file.write(" ")
    with pytest.raises(TextModelError, match="not the one that the classifier was trained with"):
        pickle.loads(stored).predict(X[:5])


def test_long_texts_are_named(folder):
    X, y = sentences()
    X.loc[:4, "text"] += " and so on" * 100
    with pytest.warns(UserWarning, match="4% of the texts in column 'text' are longer than the 128 tokens"):
        NoiseAuditor(text_model=str(folder)).fit(X, y)


def test_a_folder_that_holds_no_usable_model_is_explained(folder, monkeypatch):
    (folder / "onnx" / "model.onnx").write_bytes(b"not a network")
    with pytest.raises(TextModelError, match="does not run"):
        TextModel.open(folder)
    shutil.rmtree(folder / "onnx")
    with pytest.raises(TextModelError, match=r"has no onnx/model\.onnx"):
        TextModel.open(folder)
    with pytest.raises(TextModelError, match="does not exist"):
        TextModel.open(folder / "elsewhere")
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(TextModelError, match="needs the 'text' extra"):
        TextModel.open(folder)


@pytest.mark.slow
def test_an_unreachable_hub_is_explained_unless_the_model_was_downloaded_before(text_model, tmp_path):
    code = f"from gbcore.text.model import TextModel; print(TextModel.open({SUGGESTED_MODEL!r}).revision)"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        offline = os.environ | {"HF_ENDPOINT": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        cached, fresh = (
            subprocess.run([sys.executable, "-c", code], env=offline | more, capture_output=True, text=True)
            for more in ({}, {"HF_HUB_CACHE": str(tmp_path)})
        )
    assert cached.stdout.strip() == text_model.revision
    assert "hub does not answer" in fresh.stderr and "copy the model into a folder" in fresh.stderr


def test_a_missing_text_is_no_error(folder):
    X, y = sentences()
    fitted = AuditedClassifier(text_model=str(folder)).fit(X, y)
    assert np.isfinite(fitted.predict_proba(pd.DataFrame({"text": [None, "", X["text"][0]]}))).all()


@pytest.mark.parametrize("damage", ["cut", "overwritten"])
def test_a_damaged_cache_is_repaired_and_never_believed(text_model, tmp_path, monkeypatch, damage):
    monkeypatch.setenv("GBFLOW_CACHE", str(tmp_path))
    texts = [f"ticket {number} is late" for number in range(30)]
    vectors = text_model.embed(texts)
    (file,) = (tmp_path / "embeddings").iterdir()
    sound = file.read_bytes()
    spoilt = sound.replace(vectors[7].tobytes(), b"\xff" * vectors[7].nbytes)
    assert spoilt != sound
    file.write_bytes(sound[: len(sound) // 2] if damage == "cut" else spoilt)
    assert np.array_equal(text_model.embed(texts), vectors)
    assert len(cache.recall(text_model.sha256, texts)) == len(texts)


def with_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(json.dumps(content))
    return TextModel.open(folder)


@pytest.mark.parametrize(("mode", "pool"), [("cls", np.s_[0]), ("lasttoken", np.s_[-1]), ("max", None)])
def test_the_pooling_is_followed_and_a_stored_model_keeps_its_mean(text_model, folder, mode, pool):
    text, session = "A late parcel.", onnxruntime.InferenceSession(folder / "onnx" / "model.onnx")
    ids = np.array([text_model.runtime._ids(text)])
    tokens = session.run(None, {"input_ids": ids, "attention_mask": ids**0, "token_type_ids": ids * 0})[0][0]
    wanted = tokens.max(axis=0) if pool is None else tokens[pool]
    model = with_files(folder, {"1_Pooling/config.json": {"pooling_mode": mode}})
    assert np.allclose(model.embed([text])[0], wanted / np.linalg.norm(wanted), atol=1e-3)

    stored = TextModel(name=str(folder), revision=None, sha256=read_files(str(folder), with_settings=False)[0].sha256)
    assert stored.sha256 != model.sha256 and np.array_equal(stored.embed([text]), text_model.embed([text]))


def test_a_prompt_and_a_length_limit_are_followed_and_an_unknown_module_is_named(text_model, folder):
    prompted = {"prompts": {"query": "query: "}, "default_prompt_name": "query"}
    files = {"config_sentence_transformers.json": prompted, "sentence_bert_config.json": {"max_seq_length": 6}}
    found = with_files(folder, files).embed(["late again and again"])
    assert np.array_equal(found, text_model.embed(["query: late again"]))
    modules = [{"type": f"sentence_transformers.models.{kind}", "path": ""} for kind in ("Transformer", "LSTM")]
    with pytest.raises(TextModelError, match="has the module LSTM"):
        with_files(folder, {"modules.json": modules})
