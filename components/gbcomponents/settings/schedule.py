"""Settings for running unattended."""

from gbcomponents.settings.base import Section


class ScheduleSettings(Section):
    """When `gbflow serve` and `gbflow deploy` run the pipeline."""

    cron: str | None = None
    """A cron expression."""
