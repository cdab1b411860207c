"""Settings for the audit, the balls and the sample."""

from typing import Annotated, Literal

from pydantic import Field

from gbcomponents.settings.base import Section
from gbcomponents.settings.sources import Source

SamplerName = Literal[
    "audited", "gbabs", "gbabs-printed", "ggbs", "igbs", "srs", "systematic", "stratified", "bootstrap",
    "tomek", "enn", "cleanlab", "none",
]  # fmt: skip
Budget = Annotated[int, Field(ge=1)] | Annotated[float, Field(gt=0, le=1)]


class SamplingSettings(Section):
    """Which training rows are kept."""

    sampler: SamplerName = "audited"
    """The method that selects rows."""
    rho: int = Field(5, ge=2)
    """Density tolerance: how many rows make a neighbourhood."""
    ties: Literal["all", "one"] = "all"
    """Of the rows tied at a ball's edge, `gbabs` keeps all or one."""
    budget: Budget | None = None
    """The most rows to keep: a share such as 0.25, or a count."""
    protect: list[str | int | float | bool] = []
    """Classes that lose no row."""
    corrections: Source | list[str] | None = None
    """Review files with decisions, from `gbflow review` or `gbflow audit`: one, several, or a folder."""
    partition_size: Literal["auto"] | Annotated[int, Field(ge=16)] | None = "auto"
    """Rows in a spatial partition; null never partitions."""
    scheduler: str | None = None
    """Address of a Dask scheduler. A Parquet folder stays on its workers."""

    @property
    def review_sources(self) -> list[str]:
        return [self.corrections] if isinstance(self.corrections, str) else self.corrections or []
