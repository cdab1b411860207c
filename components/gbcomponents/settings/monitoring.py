"""Settings for watching the champion on recent rows."""

from pydantic import Field

from gbcomponents.settings.base import Section
from gbcomponents.settings.schedule import ScheduleSettings
from gbcomponents.settings.sources import Source


class MonitorSettings(Section):
    """What the monitor watches. With `data`, `gbflow serve` and `gbflow deploy` give it a deployment too."""

    data: str | None = None
    """The recent rows: a path, a URL or a database URL."""
    labels: Source | None = None
    """A table of labels that arrived later, with the pipeline's id and target columns."""
    query: str | None = None
    """The SQL query for the recent rows, when `monitor.data` is a database URL."""
    labels_query: str | None = None
    """The SQL query for the labels, when `monitor.labels` is a database URL."""
    time: str | None = None
    """A column of dates by which scores are given for each period; by default `split.time`."""
    tolerance: float = Field(0.02, ge=0, le=1)
    """The accepted loss against the champion's test score; five times this share of cost."""
    retrain_on_decay: bool = False
    """Start the pipeline's retraining deployment when the champion has decayed."""
    schedule: ScheduleSettings = ScheduleSettings()
