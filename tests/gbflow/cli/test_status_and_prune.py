from pathlib import Path

import click.testing
import pytest
from click.testing import CliRunner

from gbcomponents import tracking
from gbcomponents.errors import DataRejected, GbflowError, InputError
from gbcomponents.tracking import pruning
from gbflow import retrain
from gbflow.cli import main
from tests.gbcomponents.publishing import compute, publish, tiny_frame
from tests.gbflow import prefect_records as prefect
from tests.gbflow.customers import customers

QUICK = {"classifier": "dt", "guard": False, "n_jobs": 1}
NEVER = {"gate": {"minimum": {"accuracy": 1}}}


@pytest.fixture(scope="module")
def outcomes():
    return compute(), compute(tiny_frame(seed=1))


@pytest.fixture
def name(table, outcomes):
    """A pipeline whose first version is spare, and whose latest run is held."""
    store = tracking.open_store()
    publish(store, table.stem, outcomes[0], promote=False)
    publish(store, table.stem, outcomes[1])
    publish(store, table.stem, outcomes[1], promote=False, held=True)
    return table.stem


def versions(name):
    return [version.number for version in tracking.list_versions(tracking.open_store(), name)]


def test_prune_only_shows_unless_told_to_delete(name, command, document):
    assert "--keep N" in command("versions", "prune", name, status=2).output
    assert "36h, 90d" in command("versions", "prune", name, "--older-than", 90, status=2).output
    assert "Add --yes" in command("versions", "prune", name, "--keep", 1).stdout
    shown = document("versions", "prune", name, "--keep", 1, "--dry-run", "--yes")
    assert (shown["deleted"], shown["versions"], versions(name)) == (False, [1], [1, 2])
    assert document("versions", "prune", name, "--keep", 1, "--yes") == shown | {"deleted": True}
    assert versions(name) == [2]
    assert "Nothing to prune" in command("versions", "prune", name, "--keep", 1).stdout


def test_prune_asks_on_a_terminal(name, monkeypatch):
    monkeypatch.setattr(click.testing._NamedTextIOWrapper, "isatty", lambda _: True, raising=False)
    for answer, remaining in (("n", [1, 2]), ("y", [2])):
        result = CliRunner().invoke(main, ["versions", "prune", name, "--keep", "1"], input=answer)
        assert "version 1; model 1;" in result.stderr
        assert versions(name) == remaining


def test_status_shows_every_pipeline_or_suggests_one(name, command, document):
    (pipeline,) = [each for each in document("status") if each["name"] == name]
    assert [run["outcome"] for run in pipeline["runs"]] == ["held"]
    assert pipeline["champion"]["model_version"] == 2
    assert "held" in command("status").stdout
    assert name in document("status", name[:-1], status=2)["error"]


@pytest.mark.slow
def test_prefect_mlflow_and_status_tell_each_outcome(table, command, document):
    name, store = table.stem, tracking.open_store()
    first = retrain(table, "outcome", **QUICK)
    retrain(table, "outcome", **QUICK)
    with pytest.raises(InputError):
        retrain(table.with_name("gone.csv"), "outcome", name, **QUICK)
    second = retrain(table, "outcome", **QUICK, settings=NEVER)
    customers().drop(columns="fee").to_csv(table, index=False)
    with pytest.raises(DataRejected):
        retrain(table, "outcome", **QUICK)

    score = f"{first['metrics']['accuracy']:.3f}"
    assert [run["name"].removeprefix(f"{name} ") for run in prefect.flow_runs(name)] == [
        f"v1 model 1 promoted, accuracy {score}",
        f"v1 model 1 skipped, accuracy {score}",
        "failed",
        f"v1 model 2 champion kept, accuracy {score}",
        "failed",
    ]
    tracked = store.client.search_runs([store.find_experiment(name)])
    assert [(run.info.run_name, run.data.tags["gbflow.outcome"]) for run in tracked] == [
        (f"failed · {name}", "failed"),
        (f"v1 model 2 champion kept {score} · {name}", "kept"),
        (f"v1 model 1 promoted {score} · {name}", "promoted"),
    ]
    runs = document("status", name)["runs"]
    assert [run["outcome"] for run in runs] == ["failed", "kept", "failed", "skipped", "promoted"]
    assert runs[1]["reason"] == second["gate_reason"]
    assert "Cannot read" in runs[2]["reason"]
    assert "is model 1, from version 1" in " ".join(command("status", name).stdout.split())


@pytest.mark.slow
def test_a_run_prunes_as_set_and_survives_a_failure_of_that(table, monkeypatch):
    settings = NEVER | {"retention": {"keep": 1}}
    first = retrain(table, "outcome", **QUICK, settings=settings)
    retrain(table, "outcome", **QUICK, seed=1, settings=settings)
    assert versions(table.stem) == [2]
    assert not Path(first["report"]).exists()

    def refuse(*_):
        raise GbflowError("MLflow refused the request.")

    monkeypatch.setattr(pruning, "prune", refuse)
    again = retrain(table, "outcome", **QUICK, settings=settings)
    assert (again["skipped"], again["dataset_version"]) == (False, 3)
    assert "Pruning stopped" in again["warnings"][-1]
