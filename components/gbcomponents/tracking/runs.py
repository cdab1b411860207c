"""An open MLflow run. Every call names its run, so any thread may log to it."""

import json
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, RunTag

from gbcomponents.errors import GbflowError
from gbcomponents.secrets import redact
from gbcomponents.tracking import liveness, unrecorded
from gbcomponents.tracking.experiments import callers_run, join_experiment
from gbcomponents.tracking.faults import Unreachable
from gbcomponents.tracking.outcomes import failure_tags
from gbcomponents.tracking.registry import PIPELINE, check_name
from gbcomponents.tracking.store import Store, current_user

KIND = "gbflow.kind"
RETRAIN, PUBLISH = "retrain", "publish"
USER = "mlflow.user"
_PARENT = "mlflow.parentRunId"
_LONGEST_KEY = 250
_LONGEST_VALUE = 5000
_SPELLED = str.maketrans({"<": "lt", ">": "gt", "=": "eq", "+": "plus"})  # often all that tells two classes apart


@dataclass(frozen=True)
class Run:
    """A run of the pipeline `name`."""

    store: Store
    name: str
    experiment_id: str
    id: str
    owner: str

    @property
    def url(self) -> str:
        """The run's page in MLflow."""
        return self.store.run_url(self.experiment_id, self.id)

    def log(
        self,
        *,
        params: Mapping[str, object] | None = None,
        metrics: Mapping[str, float | None] | None = None,
        tags: Mapping[str, object] | None = None,
    ) -> None:
        """Log in one batch. Keys are made acceptable to MLflow; metrics and tags that are None are left out."""
        now = int(time.time() * 1000)
        self.store.client.log_batch(
            self.id,
            metrics=[Metric(key, float(value), now, 0) for key, value in _keyed(metrics) if value is not None],
            params=[Param(key, _text(value)) for key, value in _keyed(params)],
            tags=[RunTag(key, _text(value)) for key, value in _keyed(tags) if value is not None],
            synchronous=True,
        )

    def log_text(self, file: str, text: str) -> None:
        """Store text as a file of the run."""
        self.store.client.log_text(self.id, text, file)

    def log_json(self, file: str, document: object) -> None:
        """Store a document as a JSON file of the run."""
        self.log_text(file, json.dumps(document, indent=2, default=_plain))

    def log_file(self, path: Path) -> None:
        """Store a copy of a file under its own name."""
        self.store.client.log_artifact(self.id, str(path))

    def log_child(
        self,
        run_name: str,
        *,
        params: Mapping[str, object] | None = None,
        metrics: Mapping[str, float | None] | None = None,
        tags: Mapping[str, object] | None = None,
    ) -> str:
        """Record a finished run nested under this one, and return its id."""
        lineage = {_PARENT: self.id, PIPELINE: self.name, liveness.OWNER: self.owner}
        created = self.store.client.create_run(self.experiment_id, tags=lineage, run_name=run_name)
        child = Run(self.store, self.name, self.experiment_id, created.info.run_id, self.owner)
        child.log(params=params, metrics=metrics, tags=tags)
        self.store.client.set_terminated(child.id)
        return child.id


@contextmanager
def start_run(
    store: Store,
    name: str,
    *,
    experiment: str | None = None,
    kind: str = RETRAIN,
    tags: Mapping[str, object] | None = None,
) -> Iterator[Run]:
    """Open a run of a pipeline. It ends as FINISHED, or on an exception as FAILED or KILLED.

    Inside a caller's active run it is that run's child, and by default in its experiment, where MLflow nests the two.
    """
    check_name(name)
    with ExitStack() as stack:
        with _noting_failed_start(name) if kind == RETRAIN else nullcontext():
            parent = callers_run(store)
            if parent and not experiment:
                experiment = store.client.get_experiment(parent.info.experiment_id).name
            experiment_id = join_experiment(store, name, experiment or name)
            liveness.close_abandoned(store, name)
            owner = stack.enter_context(liveness.ownership(store))
            given = {key: _text(value) for key, value in _keyed(tags) if value is not None}
            own = {KIND: kind, PIPELINE: name, liveness.OWNER: owner, "mlflow.source.name": f"gbflow {kind}"}
            own |= {USER: current_user()} | ({_PARENT: parent.info.run_id} if parent else {})
            run_name = f"started · {name}" if kind == RETRAIN else None
            created = store.client.create_run(experiment_id, tags=given | own, run_name=run_name)
        run = Run(store, name, experiment_id, created.info.run_id, owner)
        try:
            with liveness.heartbeat(store, run.id):
                yield run
        except BaseException as error:
            _record_failure(run, error, failure_tags(name) if kind == RETRAIN else {})
            raise
        store.client.set_terminated(run.id)
        liveness.forget_owner(store, owner)


@contextmanager
def _noting_failed_start(name: str) -> Iterator[None]:
    unrecorded.reserve(name)
    try:
        yield
    except GbflowError as error:
        unrecorded.note(name, error)
        raise


def _record_failure(run: Run, error: BaseException, tags: Mapping[str, str]) -> None:
    """Close the run if MLflow allows it. If not, keep the cause for the next run, which closes it."""
    if not isinstance(error, Unreachable):
        with suppress(GbflowError):
            run.log(tags={**tags, liveness.ERROR: redact(str(error)) or type(error).__name__})
            run.store.client.set_terminated(run.id, "FAILED" if isinstance(error, Exception) else "KILLED")
            liveness.forget_owner(run.store, run.owner)
            return
    unrecorded.note(run.name, error, run.id)


def _keyed(values: Mapping[str, Any] | None) -> list[tuple[str, Any]]:
    """Replace what MLflow refuses in keys, and number the keys that then collide."""
    safe: dict[str, Any] = {}
    for key, value in (values or {}).items():
        stem = re.sub(r"[^\w .-]|^\.", "_", key.translate(_SPELLED))[: _LONGEST_KEY - 10] or "_"
        candidate, count = stem, 1
        while candidate in safe:
            count += 1
            candidate = f"{stem}.{count}"
        safe[candidate] = value
    return list(safe.items())


def _text(value: object) -> str:
    return (value if isinstance(value, str) else json.dumps(value, default=_plain, ensure_ascii=False))[:_LONGEST_VALUE]


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)
