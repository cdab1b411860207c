"""Where a history is stored: as the parameters of one MLflow run, in the experiment `NAME: history`.

MLflow never changes a parameter, and refuses a second value for its key. An event's key is its number, so of two
writers who have read the same history only one can add to it, on any store and from any machine.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mlflow.entities import Param, ViewType
from mlflow.entities import Run as MlflowRun
from pydantic import ValidationError

from gbcomponents.errors import GbflowError
from gbcomponents.tracking import registry
from gbcomponents.tracking.faults import AlreadyExists
from gbcomponents.tracking.history.events import Event
from gbcomponents.tracking.store import Store

_STATE, _OPEN, _VOID = "journal", "open", "void"
_APPLIED = ".applied"
_NOTE = "The events of the gbflow pipeline, which `gbflow history` shows. Do not delete this run."


@dataclass(frozen=True)
class Journal:
    """The stored events as they were read. `run` is None until something is stored."""

    store: Store
    name: str
    run: MlflowRun | None
    events: list[Event]

    @property
    def unapplied(self) -> Event | None:
        """The last event, if the registry may not have followed it yet. No writer goes on before it has."""
        if self.run and self.events and self.events[-1].updates_registry:
            return None if _key(len(self.events)) + _APPLIED in self.run.data.params else self.events[-1]
        return None

    def append(self, events: Sequence[Event]) -> bool:
        """Add events after those that were read. Return False if another writer came first."""
        if self.run is None:
            return self._create(events)
        if self.run.info.lifecycle_stage == "deleted":
            self.store.ensure_experiment(_experiment(self.name))
            self.store.client.restore_run(self.run.info.run_id)
        run_id = self.run.info.run_id
        return all(_claim(self.store, run_id, each.key, each.value) for each in self._params(events))

    def mark_applied(self) -> None:
        """Note that the registry has followed the last event."""
        if self.run:
            _claim(self.store, self.run.info.run_id, _key(len(self.events)) + _APPLIED, "true")

    def _params(self, events: Sequence[Event]) -> list[Param]:
        numbered = enumerate(events, start=len(self.events) + 1)
        return [Param(_key(number), event.as_stored()) for number, event in numbered]

    def _create(self, events: Sequence[Event]) -> bool:
        """Fill a new run, and then open it, so that a migration is never seen in part.

        Each creator first makes every other run void, unless that is open already. Of two creators at least one
        sees the other's run, so at most one run is ever opened.
        """
        store, tags = self.store, {registry.FORMAT: str(registry.FORMAT_VERSION), "mlflow.note.content": _NOTE}
        experiment_id = store.ensure_experiment(_experiment(self.name))
        own = store.client.create_run(experiment_id, tags=tags, run_name=_experiment(self.name)).info.run_id
        store.client.set_terminated(own)
        store.client.log_batch(own, params=self._params(events), synchronous=True)
        others = [run for run in _runs(store, experiment_id) if run.info.run_id != own]
        is_alone = all(_make_void(store, run) for run in others)
        if is_alone and _claim(store, own, _STATE, _OPEN):
            return True
        _claim(store, own, _STATE, _VOID)
        return False


def read_journal(store: Store, name: str) -> Journal:
    """Return what is stored of a pipeline's history."""
    experiment_id = store.find_experiment(_experiment(name))
    runs = [] if experiment_id is None else _runs(store, experiment_id)
    run = next((each for each in runs if each.data.params.get(_STATE) == _OPEN), None)
    if run is None:
        return Journal(store, name, None, [])
    registry.check_format(run.data.tags, f"The history of {name!r}")
    texts = [text for key, text in sorted(run.data.params.items()) if key.isdigit()]
    try:
        return Journal(store, name, run, [Event.model_validate_json(text) for text in texts])
    except ValidationError as error:
        raise GbflowError(
            f"The history of {name!r}, in MLflow run {run.info.run_id}, is damaged or from a later gbflow. "
            "Upgrade gbflow, or restore MLflow's database."
        ) from error


def _experiment(name: str) -> str:
    return f"{name}: history"  # no pipeline has a colon in its name


def _runs(store: Store, experiment_id: str) -> list[MlflowRun]:
    return list(store.pages(store.client.search_runs, [experiment_id], run_view_type=ViewType.ALL))


def _key(number: int) -> str:
    return f"{number:08}"


def _make_void(store: Store, run: MlflowRun) -> bool:
    if _STATE in run.data.params:
        return run.data.params[_STATE] == _VOID
    return _claim(store, run.info.run_id, _STATE, _VOID)


def _claim(store: Store, run_id: str, key: str, value: str) -> bool:
    """Write a parameter unless it has another value. A call that is repeated after a lost answer succeeds."""
    try:
        store.client.log_param(run_id, key, value, synchronous=True)
    except AlreadyExists:
        return False
    return True
