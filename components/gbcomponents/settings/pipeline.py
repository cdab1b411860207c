"""The settings of one pipeline."""

from typing import Literal

from pydantic import Field

from gbcomponents.settings.base import Section
from gbcomponents.settings.checking import DriftSettings, ValidationSettings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.settings.sampling import SamplingSettings
from gbcomponents.settings.schedule import ScheduleSettings
from gbcomponents.settings.training import GateSettings, GuardSettings, SplitSettings, TrainingSettings


class ReportSettings(Section):
    """What reports show."""

    row_values: bool = True
    """Show values and keys of single rows; false keeps them out of reports."""


class Settings(Section):
    """Everything that a run needs to know."""

    format_version: Literal[1] = 1
    """The version of this file format."""
    data: str
    """The table: a path, a URL or a database URL."""
    target: str
    """The label column; `first` and `last` work where no column has that name."""
    name: str | None = None
    """The pipeline's name in MLflow and Prefect; by default the name of the data file."""
    id: str | None = None
    """The column that identifies a row; by default its row number does."""
    sample_weight: str | None = None
    """A column of training weights."""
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
