"""Turns YAML files and flags into checked settings."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.settings.documents import parse_value, read_yaml
from gbcomponents.settings.pipeline import Settings
from gbcomponents.settings.sources import IN_MEMORY

Model = TypeVar("Model", bound=BaseModel)

PATH_SETTINGS = (
    "data",
    "validation.suite",
    "votes",
    "split.test_data",
    "predict.data",
    "predict.out",
    "monitor.data",
    "monitor.labels",
    "sampling.corrections",
)


def load_settings(config: str | Path | None, overrides: Mapping[str, Any]) -> Settings:
    """Return the file's settings with the overrides on top, and every local path made absolute.

    A path in the file is relative to the file; a path in the overrides is relative to the working directory.
    """
    stored = change_paths(read_yaml(config), partial(absolute, folder=Path(config).parent)) if config else {}
    return parse(Settings, merge(stored, change_paths(overrides, partial(absolute, folder=Path()))))


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return the settings with some replaced, which are given by their dotted names."""
    if not changes:
        return settings
    given = _stated(settings)
    for key, value in changes.items():
        section, _, name = key.rpartition(".")
        (given.setdefault(section, {}) if section else given)[name] = value
    return parse(Settings, given)


def _stated(section: BaseModel) -> dict[str, Any]:
    """Return the settings that were given. Unlike `model_dump`, this leaves tables and estimators as they are."""
    values = {name: getattr(section, name) for name in section.model_fields_set}
    return {name: _stated(value) if isinstance(value, BaseModel) else value for name, value in values.items()}


def parse(model: type[Model], mapping: Mapping[str, Any]) -> Model:
    """Check a mapping against a settings model, and name every fault in one `InputError`."""
    try:
        return model.model_validate(_without_empty_sections(model, mapping))
    except ValidationError as error:
        faults: dict[str, list[ErrorDetails]] = {}
        for fault in error.errors():
            faults.setdefault(_setting_at(model, fault["loc"]), []).append(fault)
        raise InputError("\n".join(_explain(model, key, found) for key, found in faults.items())) from None


def merge(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `overrides` on top, keeping the other keys of each nested mapping."""
    merged = dict(base)
    for key, value in overrides.items():
        both_nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both_nested else value
    return merged


def nest(dotted: Mapping[str, Any]) -> dict[str, Any]:
    """Turn `{"a.b": 1}` into `{"a": {"b": 1}}`. Dots after the second belong to the key, such as a column name."""
    nested: dict[str, Any] = {}
    for key, value in dotted.items():
        for part in reversed(key.split(".", 2)):
            value = {part: value}
        nested = merge(nested, value)
    return nested


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn texts such as `training.params.max_depth=4` into nested settings."""
    dotted = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{assignment!r} is not of the form section.key=value, such as sampling.rho=7.")
        dotted[key.strip()] = parse_value(text)
    return nest(dotted)


def setting_fields(model: type[BaseModel], prefix: str = "") -> dict[str, Any]:
    """Return pydantic's description of every setting of a model, by dotted name."""
    fields: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        section = _section(field.annotation)
        fields.update(setting_fields(section, f"{prefix}{name}.") if section else {prefix + name: field})
    return fields


def absolute(source: str, folder: Path) -> str:
    """Return a local path as seen from `folder`. URLs and `${VARIABLE}` references stay as they are."""
    if source in ("", IN_MEMORY) or "://" in source or source.startswith("${"):
        return source
    if "\0" in source:
        raise InputError(
            f"The path {source!r} holds a zero byte. In YAML, put a path with backslashes in single quotes."
        )
    return os.path.abspath(folder.expanduser() / os.path.expanduser(source))


def change_paths(mapping: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """Return the settings with `change` applied to each that names a file."""
    changed: dict[str, Any] = {}
    for key in PATH_SETTINGS:
        value: Any = mapping
        for part in key.split("."):
            value = value.get(part) if isinstance(value, Mapping) else None
        if isinstance(value, str | os.PathLike):
            changed[key] = change(os.fspath(value))
        elif isinstance(value, list) and all(isinstance(each, str | os.PathLike) for each in value):
            changed[key] = [change(os.fspath(each)) for each in value]
    return merge(mapping, nest(changed))


def _section(annotation: Any) -> type[BaseModel] | None:
    return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None


def _without_empty_sections(model: type[BaseModel], mapping: Mapping[str, Any]) -> dict[str, Any]:
    """A heading with only comments under it is null to YAML, and means the defaults."""
    kept = dict(mapping)
    for name, field in model.model_fields.items():
        if (section := _section(field.annotation)) and name in kept:
            if kept[name] is None:
                del kept[name]
            elif isinstance(kept[name], Mapping):
                kept[name] = _without_empty_sections(section, kept[name])
    return kept


def _setting_at(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    """Return the dotted name of the setting at fault, without pydantic's names for the members of a union."""
    if not location:
        return ""
    name, *rest = location
    field = model.model_fields.get(str(name))
    section = _section(field.annotation) if field else None
    if section and rest:
        return f"{name}.{_setting_at(section, tuple(rest))}"
    return f"{name}.{rest[0]}" if field and rest and get_origin(field.annotation) is dict else str(name)


def _explain(model: type[BaseModel], key: str, faults: list[ErrorDetails]) -> str:
    fields, fault = setting_fields(model), faults[0]
    if fault["type"] == "extra_forbidden":
        return f"There is no setting {key!r}.{_suggest_setting(key, fields)}"
    if fault["type"] == "missing":
        how = {"data": "Name a table", "target": "Pass --target COLUMN"}.get(key, f"Pass --set {key}=VALUE")
        return f"The setting {key!r} is missing. {how}, or give a settings file that has it."
    if fault["type"] == "literal_error" and len(faults) == 1 and isinstance(fault["input"], str):
        choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
        return f"{key} cannot be {fault['input']!r}.{did_you_mean(fault['input'], choices)}"
    reasons = dict.fromkeys(re.sub(r"^(Value error, |Input )", "", each["msg"]).rstrip(".") for each in faults)
    return f"{key or 'Settings'}: {', or '.join(reasons)}."


def _suggest_setting(key: str, known: Iterable[str]) -> str:
    section, _, word = key.rpartition(".")
    elsewhere = [name for name in known if name.rpartition(".")[2] == word]
    if elsewhere:
        return f" Did you mean {' or '.join(map(repr, elsewhere))}?"
    prefix = f"{section}." if section else ""
    return did_you_mean(word, (name.removeprefix(prefix).split(".")[0] for name in known if name.startswith(prefix)))
