"""Settings for labelling new rows with a pipeline's model."""

from pydantic import Field

from gbcomponents.errors import InputError
from gbcomponents.settings.base import Section
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.settings.schedule import ScheduleSettings
from gbcomponents.settings.sources import Source


class PredictSettings(Section):
    """What the champion labels. With `data` and `out`, `gbflow serve` and `gbflow deploy` give it a deployment too."""

    data: Source | None = None
    """The rows to label: a path, a URL or a database URL."""
    query: str | None = None
    """The SQL query for the rows, when `predict.data` is a database URL."""
    read: ReadSettings | None = None
    """The `read` settings for these rows, such as `{delimiter: ";"}`; by default the pipeline's, without its query."""
    out: str | None = None
    """A file, which each run replaces; or a folder or a database URL, to which each run adds."""
    table: str = Field("predictions", min_length=1)
    """The table, when `predict.out` is a database URL; `schema.table` also works."""
    model_version: int | None = Field(None, ge=1)
    """Use this model rather than the champion."""
    probabilities: bool = False
    """Add one column of probabilities a class."""
    explain: bool = False
    """Add each feature column's contribution to the prediction."""
    scheduler: str | None = None
    """A Dask scheduler whose workers predict for a Parquet table."""
    schedule: ScheduleSettings = ScheduleSettings()

    def check_complete(self) -> None:
        """Refuse a job that lacks its input or its output."""
        if not self.data:
            raise InputError("There are no rows to label. Name them after the pipeline, or set predict.data.")
        if not self.out:
            raise InputError("Say where to write, with --out or predict.out: a file, a folder or a database URL.")

    @property
    def reading(self) -> ReadSettings:
        read = self.read or ReadSettings()
        return read.model_copy(update={"query": self.query}) if self.query else read
