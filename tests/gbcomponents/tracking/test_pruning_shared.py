"""Pruning where others use the same registry, and where the files may not be deleted."""

import json
import uuid
from dataclasses import replace

import mlflow
import pytest

from gbcomponents import tracking
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.settings.retention import RetentionSettings
from gbcomponents.tracking.pruning import plan_pruning, prune
from tests.gbcomponents.publishing import compute, publish, tiny_frame, tiny_settings
from tests.gbcomponents.unruly_server import unruly_server

pytestmark = pytest.mark.slow


@pytest.fixture
def store(monkeypatch):
    store = tracking.open_store()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)  # for MLflow's own functions
    return store


@pytest.fixture
def name():
    return f"p{uuid.uuid4().hex[:8]}"


def publish_nights(store, name, nights):
    """Return the runs by the number of their version and model."""
    outcome = compute()
    outcomes = {n: replace(outcome, settings=tiny_settings(seed=n)) for n in range(1, nights + 1)}
    return {n: publish(store, name, each, promote=False)["run_id"] for n, each in outcomes.items()}


def prune_to_one(store, name):
    return prune(store, plan_pruning(store, name, RetentionSettings(keep=1)))


def test_whatever_another_registered_model_points_at_stays(store, name):
    runs, client, other = publish_nights(store, name, 10), store.client, f"{name}-prod"
    mlflow.register_model(f"models:/{name}/1", other)
    client.copy_model_version(f"models:/{name}/2", other)
    mlflow.register_model(f"runs:/{runs[3]}/model", other)
    client.create_model_version(other, f"runs:/{runs[4]}/model")
    client.create_model_version(other, f"{client.get_run(runs[5]).info.artifact_uri}/model")
    mlflow.register_model(f"models:/{name}/6", f"{name}-between")
    mlflow.register_model(f"models:/{name}-between/1", other)
    client.delete_registered_model(f"{name}-between")
    logged = client.create_logged_model(store.find_experiment(name), source_run_id=runs[7])
    mlflow.register_model(f"models:/{logged.model_id}", other)
    mlflow.register_model(f"models:/{name}.sample/8", other)

    done = prune_to_one(store, name)
    assert done.protected_models == {n: f"registered as {other} {n}" for n in range(1, 9)}
    assert (done.versions, done.models, list(done.run_bytes)) == ([9], [9], [runs[9]])
    for number in range(1, 7):
        assert len(mlflow.pyfunc.load_model(f"models:/{other}/{number}").predict(tiny_frame())) == len(tiny_frame())

    client.delete_registered_model(other)
    assert prune_to_one(store, name).models == list(range(1, 9))


@pytest.mark.filterwarnings("ignore:.*transition_model_version_stage")
def test_what_is_in_production_or_staging_stays(store, name):
    publish_nights(store, name, 5)
    for number, stage in enumerate(["Production", "Staging", "Archived"], start=1):
        store.client.transition_model_version_stage(name, str(number), stage)
    store.client.transition_model_version_stage(f"{name}.sample", "4", "Production")
    done = prune_to_one(store, name)
    assert (done.versions, done.models) == ([3], [3, 4])
    assert done.protected_models == {1: "stage Production", 2: "stage Staging"}
    assert done.protected_versions[4] == "stage Production"


@pytest.fixture
def s3(monkeypatch):
    import boto3
    from moto.server import ThreadedMotoServer

    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    url = f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": url,
        "MLFLOW_S3_ENDPOINT_URL": url,
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    yield boto3.Session().client("s3", endpoint_url=url)
    moto.stop()


def test_deletes_that_s3_denies_are_an_error_and_the_next_prune_finishes(store, name, s3):
    def holders():
        return {each["Key"].split("/")[0] for each in s3.list_objects_v2(Bucket=name)["Contents"]}

    s3.create_bucket(Bucket=name)
    store.client.create_experiment(name, artifact_location=f"s3://{name}")
    runs = publish_nights(store, name, 3)
    denial = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject"}
    denial["Resource"] = f"arn:aws:s3:::{name}/{runs[2]}/*"
    s3.put_bucket_policy(Bucket=name, Policy=json.dumps({"Version": "2012-10-17", "Statement": [denial]}))

    with pytest.raises(
        GbflowError, match=f"files of 1 run were not deleted.*s3://{name}/{runs[2]}/.*permission to delete"
    ):
        prune_to_one(store, name)
    assert holders() == {runs[2], runs[3]}

    s3.delete_bucket_policy(Bucket=name)
    assert list(prune_to_one(store, name).run_bytes) == [runs[2]]
    assert holders() == {runs[3]}


def test_a_bucket_that_refuses_is_not_blamed_on_mlflows_login(store, name, s3, monkeypatch):
    s3.create_bucket(Bucket=name)
    store.client.create_experiment(name, artifact_location=f"s3://{name}")
    publish_nights(store, name, 2)
    refusal = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
    with unruly_server(lambda request: request.answer(403, refusal)) as gateway:
        monkeypatch.setenv("MLFLOW_S3_ENDPOINT_URL", gateway.url)
        with pytest.raises(InputError, match="Check the AWS credentials"):
            prune_to_one(store, name)
    assert len(tracking.list_models(store, name)) == 2
