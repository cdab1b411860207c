"""The settings of one pipeline."""

import re
from typing import Any, Literal

from pydantic import ConfigDict, Field, field_validator, model_validator

from gbcomponents.settings.base import Section
from gbcomponents.settings.checking import DriftSettings, ValidationSettings
from gbcomponents.settings.deployment import DeploymentSettings
from gbcomponents.settings.gate import GateSettings
from gbcomponents.settings.monitoring import MonitorSettings
from gbcomponents.settings.predicting import PredictSettings
from gbcomponents.settings.reading import ReadSettings, TableSettings
from gbcomponents.settings.retention import RetentionSettings
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.settings.schedule import ScheduleSettings
from gbcomponents.settings.sources import IN_MEMORY, Source, is_table
from gbcomponents.settings.splitting import SplitSettings
from gbcomponents.settings.training import GuardSettings, TrainingSettings


class ReportSettings(Section):
    """What reports show."""

    row_values: bool = True
    """Show values and keys of single rows; false keeps them out of reports."""


class Settings(Section):
    """Everything that a run needs to know."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # a column may be called 15

    format_version: Literal[1] = 1
    """The version of this file format."""
    data: Source = Field(min_length=1)
    """The table: a path, a URL or a database URL."""
    target: str
    """The label column; `first` and `last` work where no column has that name."""
    name: str = ""
    """The pipeline's name in MLflow and Prefect; by default the name of the data file, or a frame's target."""
    experiment: str | None = Field(None, min_length=1, max_length=500)
    """The MLflow experiment, which pipelines may share; by default that of an active run, or the pipeline's name."""
    id: str | None = None
    """The column that identifies a row; by default its row number does."""
    sample_weight: str | None = None
    """A column of training weights."""
    annotator: str | None = None
    """The column that says who gave a label. Rows that share an `id` are then the votes on one row."""
    votes: Source | None = None
    """A table of further labels: a line for each vote, or a column for each annotator."""
    segments: list[str] = Field([])
    """Columns, such as a region, whose values each get their own scores, suspect labels and check by the gate."""
    text_model: str | None = None
    """A pretrained ONNX model that embeds the text columns: a name on the Hugging Face hub, or a folder."""
    keep_input: bool = False
    """Store the whole input with a version, once for equal inputs, so that `gbflow reproduce` needs no source."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Seeds every random choice."""
    n_jobs: int | None = None
    """Threads for kernels, BLAS and learners; by default every CPU that the process may use."""
    read: ReadSettings = ReadSettings()
    validation: ValidationSettings = ValidationSettings()
    drift: DriftSettings = DriftSettings()
    split: SplitSettings = SplitSettings()
    sampling: SamplingSettings = SamplingSettings()
    training: TrainingSettings = TrainingSettings()
    guard: GuardSettings = GuardSettings()
    gate: GateSettings = GateSettings()
    report: ReportSettings = ReportSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    deployment: DeploymentSettings = DeploymentSettings()
    predict: PredictSettings = PredictSettings()
    monitor: MonitorSettings = MonitorSettings()
    retention: RetentionSettings = RetentionSettings()

    @property
    def table(self) -> TableSettings:
        split = self.split
        return TableSettings(
            self.data,
            self.target,
            self.id,
            self.sample_weight,
            split.group,
            split.time,
            self.read,
            self.annotator,
            self.votes,
        )

    @property
    def prediction(self) -> PredictSettings:
        """The `predict` section with its `read` filled in. The pipeline's own query selects the training rows."""
        return self.predict.model_copy(
            update={"read": self.predict.read or self.read.model_copy(update={"query": None})}
        )

    @model_validator(mode="before")
    @classmethod
    def _name_after_data(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.get("name") not in (None, ""):
            return values
        data = values.get("data")
        if is_table(data) or (isinstance(data, str) and data == IN_MEMORY):
            data = str(values.get("target"))
        return {**values, "name": _name_of(data)} if isinstance(data, str) else values

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w.-]{0,99}", name):
            raise ValueError("use up to 100 letters, digits, '_', '-' and '.', starting with a letter or digit")
        return name

    @field_validator("n_jobs")
    @classmethod
    def _check_threads(cls, n_jobs: int | None) -> int | None:
        if n_jobs == 0:
            raise ValueError("0 leaves no thread to work; give a count, or -1 for every CPU")
        return n_jobs


def _name_of(source: str) -> str:
    """Return a source's last part without extensions, and nothing of a URL's credentials or query."""
    if "://" in source:
        from gbcomponents.secrets import redact  # saved models import this module without that one

        source = re.sub(r"://.*@", "://", re.sub(r"[?#].*", "", redact(source)))
    last = re.split(r"[/\\]", source.rstrip("/\\"))[-1]
    stem = re.sub(r"(\.[A-Za-z]\w{0,6})?(\.(gz|zip|bz2|xz))?$", "", last, count=1)
    return re.sub(r"[^\w.-]+", "-", stem).strip(".-")[:100] or "table"
