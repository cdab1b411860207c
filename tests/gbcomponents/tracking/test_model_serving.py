"""Stored models in MLflow's hands: in an environment with only their requirements, in its image, and evaluated."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
import requests
from lightgbm import LGBMClassifier
from mlflow.pyfunc.backend import PyFuncBackend
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.pipeline import make_pipeline
from uv import find_uv_bin

from gbcomponents import tracking
from gbcomponents.auditing import encode_rows
from gbcomponents.tracking.packaging import save_model
from gbcomponents.training import ModelTrainer
from gbcore.learning.choice import Choice
from gbcore.learning.families import CLASSIFIERS
from gbcore.text.files import SUGGESTED_MODEL
from tests.gbcomponents.local_server import LocalServer
from tests.gbcomponents.made_tables import rich_frame, settings_of, table_of
from tests.gbcomponents.publishing import compute, publish, tiny_frame

CONSTRAINTS = Path(__file__).parents[3] / "constraints.txt"
# Loads each folder, and answers its rows as a batch, alone, and with reasons, since each way has its own imports.
ASK_EACH = """
import importlib.util, json, pathlib, sys
import mlflow.pyfunc, pandas
assert not importlib.util.find_spec("gbcomponents")
for folder in map(pathlib.Path, sys.argv[1:]):
    print(folder.name, file=sys.stderr)
    model, rows = mlflow.pyfunc.load_model(folder), pandas.DataFrame(json.loads((folder / "rows.json").read_text()))
    shares = [model.predict(each, params={"probabilities": True}) for each in (rows, rows[:1])]
    if model.get_raw_model().can_explain:
        model.predict(rows[:1], params={"explain": True})
    (folder / "answers.json").write_text(json.dumps(pandas.concat(shares).to_numpy().tolist()))
"""
LOAD_AND_DELETE = """
import shutil, sys
import mlflow.pyfunc, pandas
for folder in sys.argv[1:]:
    model = mlflow.pyfunc.load_model(folder)
    shutil.rmtree(folder)
    print(len(model.predict(pandas.read_parquet("rows.parquet"), params={"explain": True})))
"""


class Doubled(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return 2 * X[["size, km"]].assign(oslo=X["city"] == "Oslo").to_numpy(float)


LEARNERS = {name: {"classifier": name} for name in CLASSIFIERS} | {
    "catboost": {"classifier": "catboost", "params": {"n_estimators": 10}},
    "rf": {"classifier": "rf", "params": {"n_estimators": 10}},
    "blend": {"classifier": "auto"},
    "own": {"estimator": make_pipeline(Doubled(), LGBMClassifier(n_estimators=20, verbose=-1, n_jobs=1))},
}


def wide_frame(rows=200):
    """Free text, an embedding and many codes, beside the plain columns."""
    rich, codes = rich_frame(rows), [f"c{number % 70}" for number in range(rows)]
    return tiny_frame(rows).assign(note=rich["note"], vector=rich["vector"], code=codes)


def dated_frame(rows=200):
    """Months in German need dateparser."""
    return wide_frame(rows).assign(day=[f"{1 + number % 28}. März {2000 + number % 20}" for number in range(rows)])


def trained(frame, learner, text_model=None):
    table, settings = table_of(frame), settings_of(training=LEARNERS[learner])
    trainer = ModelTrainer.of(table, encode_rows(table, 0, 1, text_model=text_model), settings.training)
    if learner == "blend":
        choice = Choice("blend", "As the test asks.", weights={"lightgbm": 0.4, "linear": 0.6})
        trainer = replace(trainer, core=replace(trainer.core, choice=choice), _validations={})
    return trainer.train("all", trainer.as_given)


def saved(model, folder):
    save_model(model, folder, "run", {})
    return folder


class FreshEnvironment:
    """One folder for all models, so that the libraries which they share are compiled once."""

    def __init__(self, folder):
        subprocess.run([find_uv_bin(), "venv", "--quiet", "--python", sys.executable, folder], check=True)
        self.tools = folder / "bin"
        self.variables = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "VIRTUAL_ENV")}
        self.variables["PATH"] = f"{self.tools}{os.pathsep}{os.defpath}"

    def install_only(self, requirements):
        install = [find_uv_bin(), "pip", "install", "--quiet", "--exact", "--python", self.tools / "python"]
        subprocess.run([*install, "--requirements", requirements, "--constraints", CONSTRAINTS], check=True)


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return FreshEnvironment(tmp_path_factory.mktemp("fresh"))


@pytest.mark.slow
def test_every_learner_and_kind_of_column_predicts_from_its_own_requirements(fresh, tmp_path):
    cases = [(frame, learner, None) for frame in (tiny_frame(), wide_frame()) for learner in LEARNERS]
    cases += [(dated_frame(), "linear", None), (wide_frame(), "linear", SUGGESTED_MODEL)]
    sharing, expected, roles = defaultdict(list), {}, set()
    for number, (frame, learner, text_model) in enumerate(cases):
        model = trained(frame, learner, text_model)
        folder, rows = saved(model, tmp_path / f"{number}-{learner}"), frame.drop(columns="label")[:60]
        (folder / "rows.json").write_text(rows.to_json(orient="records"))
        expected[folder] = model.predict_proba(rows).iloc[[*range(60), 0]].to_numpy()
        sharing[(folder / "requirements.txt").read_text()].append(folder)
        roles |= set(model.schema.roles.values())
    assert roles >= {"numeric", "categorical", "datetime", "text", "embedding"}

    for folders in sharing.values():
        fresh.install_only(folders[0] / "requirements.txt")
        subprocess.run(
            [fresh.tools / "python", "-c", ASK_EACH, *folders], env=fresh.variables, cwd=tmp_path, check=True
        )
    for folder, shares in expected.items():
        assert np.allclose(json.loads((folder / "answers.json").read_text()), shares, atol=1e-3), folder.name


@pytest.mark.slow
def test_a_published_model_is_served_from_its_own_requirements(fresh, tmp_path):
    store, outcome = tracking.open_store(), compute(tiny_frame(400), training=LEARNERS["lightgbm"])
    model = store.download(publish(store, "served", outcome)["run_id"], "model", tmp_path)
    fresh.install_only(model / "requirements.txt")
    rows = tiny_frame(60, seed=1).drop(columns="label")
    rows.loc[1, "city"] = "a city that is new"
    records = json.loads(rows.to_json(orient="records"))
    expected = outcome.model.predict(rows).tolist()
    assert len(set(expected)) == 2
    serve = [fresh.tools / "mlflow", "models", "serve", "--model-uri", model, "--env-manager", "local"]
    with LocalServer(serve, tmp_path, fresh.variables | {"MLFLOW_TRACKING_URI": store.uri}) as server:
        server.start()

        def ask(records, **extra):
            return requests.post(f"{server.url}/invocations", json={"dataframe_records": records, **extra}, timeout=120)

        assert ask(records).json() == {"predictions": expected}
        assert records[0]["city"] is records[0]["size, km"] is None
        assert ask(records[:1]).json() == {"predictions": expected[:1]}
        shares = ask(records[:1], params={"probabilities": True}).json()["predictions"]
        assert shares == [pytest.approx(outcome.model.predict_proba(rows).iloc[0].to_dict())]
        assert "city" in ask([{"size, km": 1, "age<30": 2, "member": True}]).json()["message"]


def test_a_model_loads_after_the_folder_of_one_with_the_same_code_is_gone(tmp_path):
    frame = tiny_frame()
    folders = [saved(trained(frame, learner), tmp_path / learner) for learner in ("linear", "lightgbm")]
    frame.drop(columns="label").to_parquet(tmp_path / "rows.parquet")
    ended = subprocess.run(
        [sys.executable, "-c", LOAD_AND_DELETE, *folders], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert ended.stdout.split() == [str(len(frame))] * 2, ended.stderr


@pytest.mark.parametrize("learner", ["lightgbm", "blend", "own", "linear"])
def test_mlflows_image_gets_libgomp_wherever_lightgbm_is_used(learner, tmp_path):
    model = saved(trained(tiny_frame(), learner), tmp_path / "model")
    PyFuncBackend({}, env_manager="virtualenv").generate_dockerfile(str(model), str(tmp_path / "image"))
    assert ("libgomp1" in (tmp_path / "image/Dockerfile").read_text()) == (learner != "linear")
    assert "joblib==" in (model / "requirements.txt").read_text()


@pytest.fixture
def evaluate(tmp_path):
    def scores(folder, rows):
        with mlflow.start_run(experiment_id=experiment):
            return mlflow.models.evaluate(
                str(folder), rows, targets="label", model_type="classifier", evaluators="classifier"
            ).metrics

    before = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None
    mlflow.set_tracking_uri(tracking.open_store().uri)
    experiment = mlflow.create_experiment(tmp_path.name, str(tmp_path / "artifacts"))
    yield scores
    mlflow.set_tracking_uri(before)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [["yes", "no"], [2, 10, 1]])
def test_mlflow_evaluates_with_the_probabilities(labels, evaluate, tmp_path, caplog):
    frame = tiny_frame(300)
    frame["label"] = np.array(labels)[pd.qcut(frame["size, km"].fillna(0) + frame["age<30"] / 40, len(labels), False)]
    model, rows = trained(frame[:60], "linear"), frame[60:]
    folder, shares = saved(model, tmp_path / "model"), model.predict_proba(rows)[sorted(labels)].to_numpy()
    scores = evaluate(folder, rows)
    assert scores["log_loss"] == pytest.approx(log_loss(rows["label"], shares))
    ranked = shares[:, 1] if len(labels) == 2 else shares
    auc = roc_auc_score(rows["label"], ranked, multi_class="ovr", average="weighted")
    assert scores["roc_auc"] == pytest.approx(auc)
    if len(labels) == 3:
        without = evaluate(folder, rows[(rows["label"] != 1) & (model.predict(rows) != 1)])
        assert "accuracy_score" in without and "log_loss" not in without and "no row has the class 1" in caplog.text
