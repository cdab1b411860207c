"""Settings for reading a table."""

from typing import Literal

from gbcomponents.settings.base import Section

Role = Literal["numeric", "categorical", "datetime", "ignored"]


class ReadSettings(Section):
    """Overrides for what the reader would otherwise guess, and its limits."""

    roles: dict[str, Role] = {}
    """Column roles that replace the detected ones."""
