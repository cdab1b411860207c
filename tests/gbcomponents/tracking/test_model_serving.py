"""A published model, in an environment that holds only its recorded requirements."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import requests
from lightgbm import LGBMClassifier
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import make_pipeline
from uv import find_uv_bin

from gbcomponents import tracking
from tests.gbcomponents.local_server import LocalServer
from tests.gbcomponents.made_tables import rich_frame
from tests.gbcomponents.publishing import compute, publish, tiny_frame

CONSTRAINTS = Path(__file__).parents[3] / "constraints.txt"


def with_text(frame):
    rich = rich_frame(len(frame))
    return frame.assign(note=rich["note"], vector=rich["vector"], at=rich["at"].astype("str"))


class Doubled(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return 2 * X[["size, km"]].assign(splendid=X["note"].str.endswith("splendid")).to_numpy(float)


TRAINING = {name: {"classifier": name} for name in ("lightgbm", "xgboost", "rf")}
TRAINING["own"] = {"estimator": make_pipeline(Doubled(), LGBMClassifier(n_estimators=20, verbose=-1, n_jobs=1))}


@pytest.mark.slow
@pytest.mark.parametrize("classifier", TRAINING)
def test_the_model_is_served_from_its_own_requirements(classifier, tmp_path):
    store, name = tracking.open_store(), f"served-{classifier}"
    outcome = compute(with_text(tiny_frame(400)), training=TRAINING[classifier])
    model = store.download(publish(store, name, outcome)["run_id"], "model", tmp_path)
    tools = tmp_path / "fresh" / "bin"
    subprocess.run([find_uv_bin(), "venv", "--quiet", "--python", sys.executable, tools.parent], check=True)
    wanted = ["--requirements", model / "requirements.txt", "--constraints", CONSTRAINTS]
    subprocess.run([find_uv_bin(), "pip", "install", "--quiet", "--python", tools / "python", *wanted], check=True)
    environment = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "VIRTUAL_ENV")}
    environment |= {"PATH": f"{tools}{os.pathsep}{os.defpath}", "MLFLOW_TRACKING_URI": store.uri}
    probe = subprocess.run([tools / "python", "-c", "import gbcomponents"], env=environment, capture_output=True)
    assert b"ModuleNotFoundError" in probe.stderr

    rows = with_text(tiny_frame(60, seed=1)).drop(columns="label")
    rows.loc[1, "city"] = "a city that is new"
    records = json.loads(rows.to_json(orient="records"))
    expected = outcome.model.predict(rows).tolist()
    assert len(set(expected)) == 2
    serve = [tools / "mlflow", "models", "serve", "--model-uri", model, "--env-manager", "local"]
    with LocalServer(serve, tmp_path, environment) as server:
        server.start()

        def ask(records, **extra):
            return requests.post(f"{server.url}/invocations", json={"dataframe_records": records, **extra}, timeout=120)

        assert ask(records).json() == {"predictions": expected}
        assert records[0]["city"] is records[0]["size, km"] is None
        assert ask(records[:1]).json() == {"predictions": expected[:1]}
        shares = ask(records[:1], params={"probabilities": True}).json()["predictions"]
        assert shares == [pytest.approx(outcome.model.predict_proba(rows).iloc[0].to_dict())]
        assert "city" in ask([{"size, km": 1, "age<30": 2, "member": True}]).json()["message"]
