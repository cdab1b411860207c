"""The connection to MLflow: a client whose calls outlast a brief outage and fail in plain words."""

import getpass
import hashlib
import logging
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast
from urllib.parse import urlparse

import tenacity
from filelock import FileLock, Timeout
from mlflow import MlflowClient
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
from mlflow.store.db.db_types import DATABASE_ENGINES

from gbcomponents import home
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.outages import configured_patience
from gbcomponents.secrets import redact
from gbcomponents.tracking.faults import URI_ADVICE, AlreadyExists, explain, is_transient
from gbcomponents.tracking.uninterrupted import uninterrupted

T = TypeVar("T")
log = logging.getLogger(__name__)

# MLflow offers these choices only through the environment.
_MLFLOW_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",  # its own seven take minutes, and multiply with those of `Store.call`
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_UV_AUTO_DETECT": "false",  # or a uv project in the working directory is copied into the model
}
_EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}  # or the UI opens on traces, not runs


class Store:
    """One MLflow tracking store with its model registry. `client` sends each of its calls through `call`."""

    def __init__(self, uri: str, patience: float) -> None:
        self.uri = uri
        self.patience = patience
        self.is_server = _scheme(uri) in ("http", "https")
        self.client = cast(MlflowClient, _PatientClient(self))

    def call(self, action: Callable[..., T], *args: Any, **kwargs: Any) -> T:
        """Run an action, again and again while its failure may pass, and raise a `GbflowError` if it stays."""
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(is_transient),
            stop=tenacity.stop_after_delay(self.patience),
            wait=tenacity.wait_random_exponential(multiplier=0.25, max=4),
            before_sleep=self._announce_wait,
            reraise=True,
        )
        try:
            return retrying(action, *args, **kwargs)
        except GbflowError:
            raise
        except Exception as error:
            raise explain(error, self.uri, self.patience) from error

    def pages(self, search: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterator[Any]:
        """Yield every result of one of the client's `search_` methods."""
        page = search(*args, **kwargs)
        yield from page
        while page.token:
            page = search(*args, **kwargs, page_token=page.token)
            yield from page

    def has_file(self, run_id: str, path: str) -> bool:
        """Whether a run has a file or folder at that path."""
        folder = path.rpartition("/")[0] or None
        return any(stored.path == path for stored in self.client.list_artifacts(run_id, folder))

    def download(self, run_id: str, path: str, folder: Path) -> Path:
        """Copy a file or folder of a run into `folder`, and return the copy."""
        self.call(folder.mkdir, parents=True, exist_ok=True)
        # The client's own `download_artifacts` reports every failure, an outage too, as a missing file.
        files = self.call(get_artifact_repository, self.client.get_run(run_id).info.artifact_uri, self.uri)
        return Path(self.call(files.download_artifacts, path, str(folder)))

    def find_experiment(self, name: str) -> str | None:
        """Return the id of the experiment of that name, if there is one."""
        experiment = self.client.get_experiment_by_name(name)
        return experiment.experiment_id if experiment else None

    def ensure_experiment(self, name: str) -> str:
        """Return the id of the experiment of that name, after creating or restoring it as needed."""
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            location = self._artifact_location(name)
            try:
                return self.client.create_experiment(name, artifact_location=location, tags=_EXPERIMENT_TAGS)
            except AlreadyExists:
                return self.ensure_experiment(name)
        if experiment.lifecycle_stage == "deleted":
            log.warning("Restoring the deleted MLflow experiment %r, which holds this pipeline's versions.", name)
            self.client.restore_experiment(experiment.experiment_id)
        return experiment.experiment_id

    def run_url(self, experiment_id: str, run_id: str = "") -> str:
        """Return the address of a run, or of an experiment's runs: on the server, or where `gbflow ui` shows it."""
        own = re.sub(r"//[^/]*@", "//", self.uri) if self.is_server else home.LOCAL_MLFLOW_URL
        base = os.environ.get("GBFLOW_MLFLOW_UI_URL") or own
        path = f"experiments/{experiment_id}/runs/{run_id}".rstrip("/")
        return f"{base.rstrip('/')}/#/{path}?workflowType=machine_learning"

    def lock_path(self, name: str) -> Path:
        """Return the file that stands for `name` in this store, among the processes that share a home."""
        folder = home.gbflow_home() / "locks"
        self.call(folder.mkdir, parents=True, exist_ok=True)
        return folder / f"{_file_name(name)}-{_short_hash(self.uri)}.lock"

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Wait until no other process of this home holds the name. The system frees a dead process's locks."""
        lock = FileLock(self.lock_path(name), thread_local=False)
        try:
            self.call(_acquire, lock, name)
            yield
        finally:
            lock.release()

    def _artifact_location(self, name: str) -> str | None:
        """Leave the place of a new experiment's files to the store. A bare database would use the working directory."""
        if _scheme(self.uri) not in DATABASE_ENGINES:
            return None
        folder = home.artifact_root() / _file_name(name)
        if _scheme(self.uri) != "sqlite":
            log.warning(
                "MLFLOW_TRACKING_URI names a database, which holds no files, so those of %r go to %s. To share them "
                "with other machines, use an MLflow server, or first create the experiment with an artifact location.",
                name,
                folder,
            )
        return folder.as_uri()

    def _announce_wait(self, attempt: tenacity.RetryCallState) -> None:
        if attempt.attempt_number == 2:
            log.warning("MLflow at %s is not answering. Trying for up to %g s.", redact(self.uri), self.patience)


class _PatientClient:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._client = store.call(MlflowClient, store.uri, store.uri)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        method = getattr(self._client, name)
        if _scheme(self._store.uri) == "sqlite":
            # An interrupted transaction can keep the file locked, so that this process could not even close its run.
            method = uninterrupted()(method)
        return partial(self._store.call, method)


def open_store(patience: float = 60) -> Store:
    """Connect to `MLFLOW_TRACKING_URI`, or else to the local database, which is created when it is missing."""
    uri = home.tracking_uri()
    _check_uri(uri)
    for name, value in _MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    if uri == f"sqlite:///{home.local_database()}" and not home.local_database().exists():
        try:
            _create_database(home.local_database())
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"Cannot keep state in {home.gbflow_home()} ({error}). Set GBFLOW_HOME.") from error
        except Exception as error:
            raise explain(error, uri, 0) from error
    return Store(uri, configured_patience("GBFLOW_MLFLOW_PATIENCE", patience))


def current_user() -> str:
    """Return GBFLOW_USER, or else the name by which MLflow or the system knows this process."""
    try:
        return os.environ.get("GBFLOW_USER") or os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def _check_uri(uri: str) -> None:
    """Refuse a store that cannot hold a pipeline, before a run has done its work."""
    if (_scheme(uri) or uri) in ("databricks", "databricks-uc"):
        fault = "a Databricks workspace, whose model registry has no aliases, and gbflow marks its champion with one"
    elif _scheme(uri) in ("", "file"):
        fault = "a folder, where MLflow keeps no versions"
    else:
        return
    raise InputError(f"MLFLOW_TRACKING_URI is {redact(uri)!r}, {fault}. {URI_ADVICE}")


def _scheme(uri: str) -> str:
    return urlparse(uri).scheme.partition("+")[0]  # without a database's driver


def _create_database(path: Path) -> None:
    """Build the database aside and move it into place, since MLflow cannot resume a half-made one."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if path.exists():
            return
        workshop = path.with_suffix(".new")
        shutil.rmtree(workshop, ignore_errors=True)
        workshop.mkdir()
        draft = workshop / path.name
        SqlAlchemyStore(f"sqlite:///{draft}", home.artifact_root().as_uri()).engine.dispose()
        draft.replace(path)
        shutil.rmtree(workshop)


def _acquire(lock: FileLock, name: str) -> None:
    try:
        lock.acquire(timeout=1)
    except Timeout:
        log.warning("Waiting for another gbflow process to finish with %r.", name)
        lock.acquire()


def _file_name(name: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:60]}-{_short_hash(name)}"


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
