"""Checks what a stage is given: the result of the stage before it, and settings as keywords."""

from collections.abc import Mapping, Sequence
from typing import Any

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import setting_fields, with_changes


def require(given: object, kind: type | tuple[type, ...], stage: str, earlier: str) -> None:
    """Refuse anything but the result that a stage takes."""
    if not isinstance(given, kind):
        raise InputError(f"{stage} takes the result of {earlier}, and was given a {type(given).__name__}.")


def dotted_name(keyword: str, sections: Sequence[str]) -> str | None:
    """Return the setting that a keyword stands for, in the first of the sections that has it."""
    fields = setting_fields(Settings)
    return next((name for section in sections if (name := f"{section}.{keyword}") in fields), None)


def with_keywords(settings: Settings, stage: str, known: Sequence[str], keywords: Mapping[str, Any]) -> Settings:
    """Return the settings as changed by a stage's keywords. `known` are the dotted names that the stage takes."""
    names = {name.rpartition(".")[2]: name for name in known}
    for keyword in sorted(keywords.keys() - names.keys()):
        is_setting = any(keyword in name.split(".") for name in setting_fields(Settings))
        hint = f" Give it to read, as in read(..., {keyword}=...)." if is_setting else did_you_mean(keyword, names)
        raise InputError(f"{stage} does not take {keyword!r}.{hint}")
    return with_changes(settings, {names[keyword]: value for keyword, value in keywords.items()})


def section_names(section: str) -> list[str]:
    """Return the dotted names of a section's settings."""
    return [f"{section}.{name}" for name in type(getattr(_DEFAULTS, section)).model_fields]


_DEFAULTS = Settings(data="table", target="label")
