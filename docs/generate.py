"""Write the lists of commands and settings from the code: python docs/generate.py

Each page keeps what stands above its marker.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import click
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from gbcomponents.settings import Settings
from gbcomponents.settings.comparison import ComparisonSettings
from gbcomponents.settings.loading import setting_fields
from gbcomponents.settings.spans import spell
from gbflow.cli import main
from gbflow.cli.compare import compare

MARKER = "<!-- make docs writes the rest of this page from the code. -->"
_FOLDER = Path(__file__).parent / "reference"


def commands() -> Iterator[str]:
    """A flag that several commands share is listed once."""
    found, users = dict(_leaves(main, "gbflow")), defaultdict(list)
    for name, command in found.items():
        for flag in _flags(command):
            users[flag].append(name)
    shared = defaultdict(list)
    for flag, names in users.items():
        if len(names) > 1 and "`--json`" not in flag:
            shared[tuple(names)].append(flag)
    for name, command in found.items():
        usage = " ".join([name, *command.collect_usage_pieces(click.Context(command))[1:]])
        yield from ("", f"## {name}", "", f"`{usage}`: {' '.join((command.help or '').split())}")
        if own := [flag for flag in _flags(command) if len(users[flag]) == 1]:
            yield from ("", *own)
    yield from ("", "## Shared flags")
    for names, flags in shared.items():
        listed = ", ".join(f"`{name.removeprefix('gbflow ')}`" for name in names)
        yield from ("", f"For {listed}:", "", *flags)


def settings() -> Iterator[str]:
    sections = defaultdict(list)
    for key, line in _settings_of(Settings):
        sections[key.partition(".")[0] if "." in key else "pipeline"].append(line)
    of_compare = {key: line for key, line in _settings_of(ComparisonSettings) if "." not in key}
    flags = {parameter.name for parameter in compare.params}
    sections["settings of gbflow compare"] = [
        "Each [flag](commands.md#gbflow-compare) is also a setting, such as `noise_kind`. These have no flag:",
        "",
        *(line for key, line in of_compare.items() if key not in flags),
        "- `read`: The [same section](#read) as in a pipeline.",
    ]
    for section, lines in sections.items():
        yield from ("", f"## {section.capitalize()}", "", *lines)


def pages() -> dict[Path, str]:
    """Return each page as it should be."""
    parts = {_FOLDER / f"{part.__name__}.md": part for part in (commands, settings)}
    return {
        path: "\n".join([path.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER, *part(), ""])
        for path, part in parts.items()
    }


def _leaves(command: click.Command, name: str) -> Iterator[tuple[str, click.Command]]:
    if not isinstance(command, click.Group):
        yield name, command
        return
    context = click.Context(command)
    for word in command.list_commands(context):
        yield from _leaves(command.get_command(context, word) or command, f"{name} {word}")


def _flags(command: click.Command) -> list[str]:
    options = (each for each in command.params if isinstance(each, click.Option))
    records = filter(None, (option.get_help_record(click.Context(command)) for option in options))
    return [f"- `{flag}`: {' '.join(text.split())}" for flag, text in records]


def _settings_of(model: type[BaseModel]) -> Iterator[tuple[str, str]]:
    for key, field in setting_fields(model).items():
        value = spell(field.default) if isinstance(field.default, timedelta) else field.default
        default = "" if field.is_required() else json.dumps(to_jsonable_python(value), separators=(",", ":"))
        shown = " (required)" if field.is_required() else "" if field.default is None else f" (`{default}`)"
        yield key, f"- `{key}`{shown}: {' '.join((field.description or '').split())}"


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
