"""Commands that repeat a run, or go on from it."""

import json
import shlex
from collections.abc import Iterable, Iterator
from operator import attrgetter

from gbcomponents.secrets import redact
from gbcomponents.settings import Settings
from gbcomponents.settings.documents import parse_value
from gbcomponents.settings.loading import with_changes
from gbcomponents.settings.sources import InMemory

_READING = ("id", "annotator", "votes", "text_model", "seed", "read", "validation", "split", "sampling.corrections")
_FLAGS = ("--id", "--annotator", "--votes", "--group", "--seed", "--n-jobs", "--text-model")


def saving_code(settings: Settings) -> str:
    """Return the Python that saves a run's tables from memory under the names that its commands use, if it had any."""
    return "\n".join(
        f"{key.rpartition('.')[2]}.to_parquet({file!r})" for key, file in _files_for_frames(settings).items()
    )


def reproducing_command(settings: Settings) -> str:
    """Return a `gbflow run` command for a POSIX shell with every setting that is not a default, and no password."""
    settings = _for_shell(settings)
    lines = [
        ["gbflow", "run", redact(settings.data)],
        ["--target", settings.target, "--name", settings.name],
        *(_as_set(key, value) for key, value in _changes(settings)),
        ["--force"],
    ]
    return " \\\n  ".join(map(shlex.join, lines))


def run_command(settings: Settings) -> str:
    """Return the `gbflow run` command for these settings, on one line."""
    settings = _for_shell(settings)
    words = ["gbflow", "run", redact(settings.data), "--target", settings.target, "--name", settings.name]
    return shlex.join([*words, *_as_flags(settings, _changes(settings))])


def review_command(settings: Settings) -> str:
    """Return the `gbflow review` command for a run's table, on one line."""
    settings = _for_shell(settings)
    changes = (
        (key, value) for key, value in _changes(settings) if key.partition(".")[0] in _READING or key in _READING
    )
    words = ["gbflow", "review", redact(settings.data), "--target", settings.target]
    return shlex.join([*words, *_as_flags(settings, changes)])


def predict_command(settings: Settings, model_version: int | None) -> str:
    """Return the `gbflow predict` command for a run's own table, with the champion or the given model."""
    settings = _for_shell(settings)
    words = ["gbflow", "predict", settings.name, redact(settings.data), "--out", "predictions.csv"]
    words += [] if model_version is None else ["--model-version", str(model_version)]
    words += [] if settings.training.estimator is None else ["--trust-code"]
    for key, value in _changes(settings):
        if key.startswith("read.") and key != "read.roles":  # the model knows those
            words += _as_set(key, value)
    return shlex.join(words)


def accepting_command(settings: Settings) -> str:
    """Return the command that repeats a run which drift has stopped, and accepts its input."""
    return reproducing_command(with_changes(settings, {"drift.action": "off"}))


def _for_shell(settings: Settings) -> Settings:
    """Put a file in the place of each table in memory, and a placeholder in that of an estimator object."""
    is_object = not isinstance(settings.training.estimator, str | None)
    return with_changes(
        settings, _files_for_frames(settings) | ({"training.estimator": "MODULE:NAME"} if is_object else {})
    )


def _files_for_frames(settings: Settings) -> dict[str, str]:
    return {
        key: f"{settings.name}.parquet" if key == "data" else f"{settings.name}-{key.rpartition('.')[2]}.parquet"
        for key in ("data", "votes", "split.test_data", "sampling.corrections")
        if isinstance(attrgetter(key)(settings), InMemory)
    }


def _changes(settings: Settings) -> Iterator[tuple[str, object]]:
    unattended = {"schedule", "deployment", "predict", "monitor", "retention"}
    changed = settings.model_dump(mode="json", exclude_defaults=True, exclude={"data", "target", "name", *unattended})
    for name, value in changed.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{key}", each) for key, each in value.items())
        else:
            yield name, value


def _as_flags(settings: Settings, changes: Iterable[tuple[str, object]]) -> list[str]:
    words = []
    for key, value in changes:
        flag = f"--{key.removeprefix('split.').replace('_', '-')}"
        if key == "read.roles":
            words += [word for name, role in settings.read.roles.items() for word in ("--role", f"{name}={role}")]
        elif flag in _FLAGS:
            words += [flag, redact(str(value))]
        else:
            words += _as_set(key, value)
    return words


def _as_set(key: str, value: object) -> list[str]:
    is_plain = isinstance(value, str) and value.isprintable() and parse_value(value) == value
    return ["--set", redact(f"{key}={value if is_plain else json.dumps(value, ensure_ascii=False)}")]
