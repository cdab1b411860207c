"""The settings of a comparison."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, JsonValue, field_validator, model_validator

from gbcomponents.settings.base import Section
from gbcomponents.settings.documents import read_yaml
from gbcomponents.settings.loading import absolute, merge, parse
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.settings.sampling import Budget, SamplerName
from gbcomponents.settings.training import Classifier, ScoreName

Sampler = Literal[SamplerName, "smote", "borderline-smote", "smotenc"]
NoiseKind = Literal["uniform", "paired", "boundary"]
HeldOutLabels = Literal["clean", "noisy"]
Encoding = Literal["pipeline", "ordinal"]


class ComparisonSettings(Section):
    """Which samplers are compared, on what, and how."""

    format_version: Literal[1] = 1
    """The version of this file format."""
    data: list[str] = Field(min_length=1)
    """The data sets: tables, or folders of tables."""
    target: str
    """The label column of every table; `first` and `last` work where no column has that name."""
    name: str = Field("comparison", pattern=r"^\w[\w .-]{0,99}$")
    """The comparison's name in MLflow."""
    id: str | None = None
    """A column that identifies rows, and so is no feature."""
    group: str | None = None
    """A column whose rows stay in one fold, such as a customer."""
    samplers: list[Sampler] = Field(["audited", "gbabs", "srs", "enn", "none"], min_length=1)
    """The samplers to compare."""
    classifiers: list[Classifier] = Field(["dt", "lightgbm"], min_length=1)
    """The classifiers trained on each sample."""
    params: dict[Classifier, dict[str, JsonValue]] = Field({})
    """Constructor arguments, by classifier."""
    noise: list[Annotated[float, Field(ge=0, lt=1)]] = Field([0.0], min_length=1)
    """Shares of the labels to flip on purpose, such as 0.2."""
    noise_kind: NoiseKind = "uniform"
    """Flip to any other class, to one fixed other class, or near the class boundaries."""
    test_labels: HeldOutLabels = "clean"
    """`clean` scores against the labels as given; `noisy` flips the test labels too, as the GBABS paper does."""
    rho: list[Annotated[int, Field(ge=2)]] = Field([5], min_length=1)
    """The density tolerances to try: how many rows make a neighbourhood."""
    ties: Literal["all", "one"] = "all"
    """Of the rows tied at a ball's edge, `gbabs` keeps all or one."""
    budget: Budget | None = None
    """A share or count of rows for `audited` and the random draws, which otherwise match `gbabs`."""
    folds: int = Field(5, ge=2)
    """Folds of the stratified cross-validation."""
    repeats: int = Field(1, ge=1)
    """How often the cross-validation is repeated, with new folds and flips."""
    max_rows: int | None = Field(None, ge=20)
    """Use a stratified draw of this many rows from larger tables."""
    encoding: Encoding = "pipeline"
    """`pipeline` encodes as `gbflow run` does; `ordinal` numbers text levels and scales by min-max, as in the paper."""
    metric: ScoreName = "accuracy"
    """The score that is ranked and tested, and decides the recommendation."""
    reference: Sampler = "none"
    """A sampler against which the others are tested, as they always are against `none`."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Seeds folds, flips, samplers and classifiers."""
    n_jobs: int | None = None
    """Local processes, of one thread each; by default one for every usable CPU."""
    scheduler: str | None = None
    """Address of a Dask scheduler that does the work instead."""
    read: ReadSettings = ReadSettings()

    @field_validator("data", "samplers", "classifiers", "noise", "rho", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("data", "samplers", "classifiers")
    @classmethod
    def _without_repeats(cls, values: list) -> list:
        return list(dict.fromkeys(values))

    @field_validator("noise", "rho")
    @classmethod
    def _ascending(cls, values: list) -> list:
        return sorted(set(values))

    @field_validator("n_jobs")
    @classmethod
    def _leaves_a_worker(cls, n_jobs: int | None) -> int | None:
        if n_jobs == 0:
            raise ValueError("should be a count of processes, or null for every CPU")
        return n_jobs

    @model_validator(mode="after")
    def _reference_is_compared(self) -> "ComparisonSettings":
        if self.reference not in self.scored_samplers:
            raise ValueError(f"the reference {self.reference!r} is not among the samplers. Add it, or set --reference")
        return self

    @property
    def scored_samplers(self) -> list[str]:
        """The samplers and `none`, which is always scored because it is the baseline."""
        return list(dict.fromkeys([*self.samplers, "none"]))

    @property
    def main_rho(self) -> int:
        """The tolerance at which samplers are ranked and tested: the one nearest to the default of 5."""
        return min(self.rho, key=lambda rho: abs(rho - 5))


def load_comparison(config: str | Path | None, overrides: Mapping[str, Any]) -> ComparisonSettings:
    """Return the file's settings with the overrides on top. Paths in the file are relative to the file."""
    settings = parse(ComparisonSettings, merge(read_yaml(config) if config else {}, overrides))
    folder = Path(config).parent if config and "data" not in overrides else Path()
    return settings.model_copy(update={"data": [absolute(source, folder) for source in settings.data]})
