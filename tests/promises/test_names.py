"""No name that a release made public disappears. Each format's names.json lists those of its release."""

import inspect
import json
import pkgutil
from functools import cache
from pathlib import Path

import click
import pytest
from sklearn.datasets import load_iris

import gbcore
from gbcomponents.settings import Settings
from gbcomponents.settings.comparison import ComparisonSettings
from gbcomponents.settings.loading import setting_fields
from gbflow.cli import main

NAMES = {file.parent.name: json.loads(file.read_text()) for file in sorted(Path(__file__).parent.glob("*/names.json"))}


def released_names(kind):
    return [
        pytest.param(name, released, id=f"{folder}-{name}")
        for folder, names in NAMES.items()
        for name, released in names[kind].items()
    ]


@cache
def fitted(name):
    return getattr(gbcore, name)().fit(*load_iris(return_X_y=True))


def spelled(parameter):
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return f"{'*' if parameter.kind is parameter.KEYWORD_ONLY else ''}{parameter.name}{default}"


def paths(document, prefix=""):
    if isinstance(document, list):
        return {path for item in document for path in paths(item, f"{prefix.rstrip('.')}[].")}
    if not isinstance(document, dict):
        return set()
    return {path for key, value in document.items() for path in (prefix + key, *paths(value, f"{prefix}{key}."))}


@pytest.mark.parametrize(("name", "released"), released_names("signatures"))
def test_arguments_keep_their_names_places_and_defaults(name, released):
    found = pkgutil.resolve_name(name)
    now = [spelled(each) for each in inspect.signature(getattr(found, "fn", found)).parameters.values()]
    now = [bare if (bare := each.partition("=")[0]) in released else each for each in now]  # a default may be added
    by_place = [each for each in released if not each.startswith("*")]
    assert now[: len(by_place)] == by_place
    assert set(released) <= set(now)


@pytest.mark.parametrize(("name", "released"), released_names("attributes"))
def test_estimators_keep_their_attributes(name, released):
    assert set(released) <= set(dir(fitted(name)))


@pytest.mark.parametrize(("words", "released"), released_names("flags"))
def test_commands_keep_their_flags(words, released):
    command = main
    for word in words.split():
        command = command.get_command(click.Context(command), word)
    assert set(released) <= {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}


@pytest.mark.parametrize("model", [Settings, ComparisonSettings])
def test_settings_keep_their_keys(stored, model):
    assert set(NAMES[stored.name]["settings"][model.__name__]) <= set(setting_fields(model))


@pytest.mark.slow
@pytest.mark.usefixtures("home")
def test_documents_keep_their_keys(stored, document):
    for line, released in NAMES[stored.name]["json_keys"].items():
        assert set(released) - paths(document(*line.split())) == set(), line
