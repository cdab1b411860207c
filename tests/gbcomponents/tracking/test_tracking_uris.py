"""What each kind of `MLFLOW_TRACKING_URI` does."""

import pytest
from mlflow.store.model_registry.sqlalchemy_store import SqlAlchemyStore as RegistryStore
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore as TrackingStore
from mlflow.tracking._model_registry.utils import _get_store_registry
from mlflow.tracking._tracking_service.utils import _tracking_store_registry

from gbcomponents import home, tracking
from gbcomponents.errors import InputError


@pytest.mark.parametrize(
    ("uri", "fault"),
    [
        ("mlruns", "a folder"),
        ("file:///mlruns", "a folder"),
        ("databricks", "a Databricks workspace"),
        ("databricks://profile", "a Databricks workspace"),
        ("databricks-uc", "a Databricks workspace"),
        ("localhost:5000", "a kind of address that neither MLflow nor an installed plugin knows"),
    ],
)
def test_a_store_that_cannot_hold_a_pipeline_is_refused_for_what_it_is(monkeypatch, uri, fault):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    with pytest.raises(InputError, match=f"is '{uri}', {fault}.*Set it to a server"):
        tracking.open_store()


@pytest.fixture
def location_under(monkeypatch, tmp_path):
    """Put the local database behind a URI's scheme, as a plugin would, and return where a new experiment's files go."""
    database = tracking.open_store().uri

    def locate(scheme, uri):
        runs, models = TrackingStore(database, (tmp_path / "theirs").as_uri()), RegistryStore(database)
        monkeypatch.setitem(_tracking_store_registry._registry, scheme, lambda store_uri, artifact_uri: runs)
        monkeypatch.setitem(_get_store_registry()._registry, scheme, lambda store_uri: models)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        store = tracking.open_store()
        return store.client.get_experiment(store.ensure_experiment(scheme)).artifact_location

    return locate


def test_a_plugins_store_chooses_where_its_files_go(location_under, tmp_path):
    assert location_under("plugin", "plugin://workspace").startswith((tmp_path / "theirs").as_uri())


def test_a_shared_database_says_that_the_files_stay_on_this_machine(location_under, caplog):
    assert location_under("postgresql", "postgresql+psycopg2:///mlflow").startswith(home.artifact_root().as_uri())
    assert "names a database, which holds no files" in caplog.text
