"""Settings for watching the champion on its recorded predictions, or on recent rows."""

from datetime import timedelta

from pydantic import Field, field_validator

from gbcomponents.settings.base import Section
from gbcomponents.settings.schedule import ScheduleSettings
from gbcomponents.settings.sources import Source
from gbcomponents.settings.spans import Span
from gbcomponents.settings.splitting import SplitSettings


class MonitorSettings(Section):
    """What the monitor watches. With `data`, `labels` or a schedule, `serve` and `deploy` give it a deployment."""

    data: str | None = None
    """The recent rows: a path, a URL or a database URL. By default the recorded predictions are watched."""
    labels: Source | None = None
    """A table of labels that arrived later, with the pipeline's id and target columns."""
    query: str | None = None
    """The SQL query for the recent rows, when `monitor.data` is a database URL."""
    labels_query: str | None = None
    """The SQL query for the labels, when `monitor.labels` is a database URL."""
    time: str | None = None
    """A column of dates by which scores are given for each period; by default `split.time`."""
    label_delay: Span | None = None
    """How long a label takes to become final; by default `split.label_delay`. Younger rows are not scored."""
    window: Span = timedelta(days=90)
    """How far back recorded predictions are scored. The label delay is added to it."""
    tolerance: float = Field(0.02, ge=0, le=1)
    """How far a score may fall below the champion's test score. Cost may rise by five times this share."""
    retrain_on_decay: bool = False
    """Start the pipeline's retraining deployment when the champion has decayed."""
    schedule: ScheduleSettings = ScheduleSettings()

    def delay(self, split: SplitSettings) -> timedelta | float | None:
        return split.label_delay if self.label_delay is None else self.label_delay

    @field_validator("window")
    @classmethod
    def _has_unit(cls, window: timedelta | float) -> timedelta:
        if not isinstance(window, timedelta):
            raise ValueError(f"give it a unit, as in {window:g}d")
        return window
