"""A tiny table taken through the real steps, and the calls that publish it."""

import os
import resource
import signal
import tempfile
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents import tracking, versioning
from gbcomponents.errors import GbflowError
from gbcomponents.promotion.gate import training_hashes
from gbcomponents.settings import Settings
from gbcomponents.settings.training import GuardSettings
from gbcomponents.splitting.sides import split_table
from gbcomponents.tables import table_from_frame
from gbcomponents.training import evaluate_models
from gbcomponents.validation import validate_table
from gbcomponents.validation.drift import profile_table
from gbcomponents.versioning.identity import table_digest
from gbcomponents.versioning.run_input import correct_input
from tests.gbcomponents.made_tables import held_out, learned, rows_of


def tiny_frame(rows=120, seed=0):
    """Text, integers, flags and gaps, with labels that MLflow refuses in keys."""
    rng = np.random.default_rng(seed)
    size, city = rng.normal(size=rows).round(3), rng.choice(["Oslo", "Lima", "Pune"], rows)
    frame = pd.DataFrame(
        {
            "size, km": size,
            "age<30": rng.integers(0, 40, rows),
            "city": city,
            "member": rng.random(rows) < 0.5,
            "label": np.where(size + (city == "Oslo") > 0.3, ">50K", "<50K"),
        }
    )
    frame.loc[::17, "size, km"] = np.nan
    frame.loc[::13, "city"] = None
    return frame


def tiny_settings(**overrides):
    defaults = {"data": "tiny.csv", "target": "label", "name": "tiny", "n_jobs": 1, "training": {"classifier": "dt"}}
    return Settings.model_validate(defaults | overrides)


@dataclass(frozen=True)
class Outcome:
    settings: Any
    table: Any
    sample: Any
    model: Any
    evaluation: Any
    training_rows: Any
    profile: Any

    @property
    def rows(self):
        return rows_of(self.sample).frame

    @property
    def fingerprint(self):
        return versioning.run_fingerprint(table_digest(self.table), None, self.settings)

    def write(self, folder):
        given = correct_input(self.table)
        return versioning.write_version(Path(folder), given, self.sample, self.sample, self.settings)


def compute(frame=None, **overrides):
    settings = tiny_settings(**overrides)
    table = table_from_frame(tiny_frame() if frame is None else frame, settings.table)
    split = split_table(table, settings.split, settings.seed)
    steps = learned(split.train, settings.model_copy(update={"guard": GuardSettings(enabled=False)}))
    return Outcome(
        settings,
        table,
        steps.sample,
        steps.model,
        evaluate_models(steps.model, steps.baseline, held_out(split.test)),
        training_hashes(split.train),
        profile_table(table, validate_table(table, settings.validation, settings.table), steps.audit.noise_rate),
    )


def publish(store, name, outcome, promote=True, **extra):
    with tracking.start_run(store, name) as run, tempfile.TemporaryDirectory() as folder:
        tracking.log_settings(run, outcome.settings)
        outcome.write(folder)
        version = tracking.publish_version(run, Path(folder))
        model = tracking.register_model(run, outcome.model, version, outcome.training_rows)
        tracking.log_scores(run, outcome.sample.metrics, outcome.evaluation, {"read": 0.25})
        result = {"run_id": run.id, "dataset_version": version.number, "model_version": model, **extra}
        champion = model if promote else None
        tracking.commit_run(
            run, fingerprint=outcome.fingerprint, result=result, profile=outcome.profile, champion=champion
        )
    return result


def publish_in_process(environment, name, outcome, barrier=None, die_at_call=None):
    """The body of a child process. It waits for the others, and may kill itself before its nth call to MLflow."""
    os.environ.update(environment)
    if barrier:
        barrier.wait()
    store = tracking.open_store()
    calls, call = count(1), store.call

    def counted(*args, **kwargs):
        if next(calls) == die_at_call:
            os.kill(os.getpid(), signal.SIGKILL)
        return call(*args, **kwargs)

    store.call = counted
    publish(store, name, outcome)


def publish_without_room(environment, name, outcome, room):
    """The body of a child process whose writes fail beyond `room` bytes into a file. Returns the error's text."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    try:
        publish_in_process(environment, name, outcome)
    except GbflowError as error:
        return str(error)
    return "published"


def stored_file(store, run_id, path):
    """Return where the local store keeps a run's file."""
    return Path(store.client.get_run(run_id).info.artifact_uri.removeprefix("file://"), path)
