"""Settings for validation and drift."""

from typing import Literal

from gbcomponents.settings.base import Section

Action = Literal["off", "warn", "fail"]


class ValidationSettings(Section):
    """How the input is checked before anything is learned from it."""

    suite: str | None = None
    """A Great Expectations suite, as a JSON file."""


class DriftSettings(Section):
    """How far the input may move from the last accepted one."""

    action: Action = "warn"
    """What drift does to the run."""
