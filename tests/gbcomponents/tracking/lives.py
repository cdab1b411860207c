"""The things that happen to a pipeline, on a real store. Every model is a copy of one tiny tree."""

import tempfile
import uuid
from functools import cache
from pathlib import Path

from gbcomponents import tracking
from gbcomponents.errors import InputError
from gbcomponents.tracking import registry
from gbcomponents.tracking.history.recording import noting_failure, record_finding
from gbcomponents.tracking.monitor_runs import MONITOR
from gbcomponents.tracking.skipping import skip_if_unchanged
from tests.gbcomponents.publishing import compute, publish, stored_file

LEAK = "'closed' alone gives the target away: it predicts {}% of the labels."


class Killed(BaseException):
    pass


def dying_store(calls):
    """Return a connection that answers so many calls and then none, as if its process had been killed."""
    store = tracking.open_store()
    call, left = store.call, iter(range(calls))

    def limited(*args, **kwargs):
        if next(left, None) is None:
            raise Killed
        return call(*args, **kwargs)

    store.call = limited
    return store


@cache
def _trained(uri):
    outcome, store = compute(), tracking.open_store()
    return outcome, stored_file(store, publish(store, f"p{uuid.uuid4().hex[:8]}", outcome)["run_id"], "")


class Life:
    def __init__(self):
        self.store, self.name = tracking.open_store(), f"p{uuid.uuid4().hex[:8]}"
        self._outcome, self._files = _trained(self.store.uri)

    @property
    def history(self):
        return tracking.read_history(self.store, self.name)

    @property
    def kinds(self):
        return [item.kind for item in self.history.attention]

    @property
    def reference(self):
        """The model whose input the next run is compared with."""
        return int(tracking.last_accepted_run(self.store, self.name).data.tags["gbflow.model_version"])

    @property
    def marks(self):
        models = registry.entry_versions(self.store, self.name)
        return {int(each.version): each.tags["gbflow.status"] for each in models if "gbflow.status" in each.tags}

    def run(self, outcome="promoted", table=None, hold=LEAK, committing=None, **extra):
        """Train on a table, which is any word. `committing` is the connection for the last step."""
        with tracking.start_run(self.store, self.name) as run, tempfile.TemporaryDirectory() as folder:
            sample = tracking.publish_version(run, self._files / "version")
            registry.ensure_entry(self.store, self.name, "")
            self.store.client.log_artifacts(run.id, str(self._files / "model"), "model")
            run.log_file(self._files / "training_rows.npy")
            tags = {"gbflow.dataset_version": str(sample.number), "gbflow.run_id": run.id}
            model = int(registry.add_version(self.store, self.name, run.id, "model", tags, "gbflow.run_id").version)
            run.log(tags={"gbflow.model_version": model})
            Path(folder, "report.html").write_text("")
            run.log_file(Path(folder, "report.html"))
            result = {"run_id": run.id, "dataset_version": sample.number, "model_version": model, **extra}
            tracking.commit_run(
                tracking.Run(committing or self.store, run.name, run.experiment_id, run.id, run.owner),
                fingerprint=table or run.id,
                result=result | {"held": outcome == "held"},
                profile=self._outcome.profile,
                champion=model if outcome == "promoted" else None,
                holds=[hold.format(model)] if outcome == "held" else [],
            )
        return model

    def skip(self, table):
        return skip_if_unchanged(self.store, self.name, table)

    def watch(self, verdict):
        result = {"verdict": verdict, "decayed": verdict == "decayed", "drifted": False, "finding": verdict}
        with tracking.start_run(self.store, self.name, kind=MONITOR) as run:
            record_finding(run, result | {"model_version": tracking.champion_version(self.store, self.name)})

    def fail(self, source):
        try:
            with noting_failure(self.name, source):
                raise InputError("Cannot read the table.")
        except InputError:
            pass

    def decide(self, action, version=None, **options):
        return tracking.decide(self.store, self.name, action, version, **options)

    def move_in_mlflow(self, version):
        self.store.client.set_registered_model_alias(self.name, "champion", str(version))
