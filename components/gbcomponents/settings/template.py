"""Writes settings as a YAML file in which every setting that is not set stands ready, commented out and described."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from gbcomponents.settings.pipeline import Settings

_COMMENT_COLUMN = 36


def commented_yaml(settings: Settings) -> str:
    """Return a settings file that loads back as `settings`."""
    header = "# gbflow settings. A line that starts with # shows a default; remove the # to change it."
    return "\n".join([header, "# Paths are relative to this file.", "", *_lines(settings, ""), ""])


def _lines(section: BaseModel, indent: str) -> Iterator[str]:
    values = section.model_dump(mode="json")
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        if isinstance(value, BaseModel):
            yield from ("", f"{indent}# {type(value).__doc__}", f"{indent}{key}:")
            yield from _lines(value, indent + "  ")
        elif key not in section.model_fields_set and key != "format_version":
            yield _described(f"{indent}# {key}: {_flow(values[key])}", field.description)
        elif isinstance(value, Mapping) and value:
            yield _described(f"{indent}{key}:", field.description)
            yield from (f"{indent}  {_flow(name)}: {_flow(item)}" for name, item in values[key].items())
        else:
            yield _described(f"{indent}{key}: {_flow(values[key])}", field.description)


def _described(line: str, description: str | None) -> str:
    return f"{line:<{_COMMENT_COLUMN}}  # {' '.join((description or '').split())}"


def _flow(value: Any) -> str:
    """JSON is YAML, and its quotes keep any column name as it is."""
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)
