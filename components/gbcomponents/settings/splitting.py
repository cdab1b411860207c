"""Settings for holding out test rows."""

from typing import Self

from pydantic import Field, model_validator

from gbcomponents.settings.base import Section
from gbcomponents.settings.sources import Source
from gbcomponents.settings.spans import Span


class SplitSettings(Section):
    """Which rows are held out for testing."""

    test_size: float = Field(0.25, gt=0, lt=1)
    """Share of the rows held out."""
    test_data: Source | None = None
    """A separate table of test rows; all of `data` is then for training."""
    group: str | None = None
    """A column whose rows are not independent, such as a customer. They share a side of the split, and every fold."""
    time: str | None = None
    """A column by which the latest rows are held out."""
    label_delay: Span | None = None
    """How long a label takes to become final, such as `30d`. Younger rows count as unlabelled. `0d` means at once."""
    window: Span | None = None
    """How much history is used, such as `365d`, counted back from the newest final label; by default all."""

    @property
    def withholds_newest(self) -> bool:
        """Whether the test rows are the table's newest, which the shipped model must then learn too."""
        return bool(self.time) and not self.test_data

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if not self.time and (self.label_delay is not None or self.window is not None):
            raise ValueError("label_delay and window need the column of times. Name it with --time, or split.time")
        if self.window is not None and not self.window:
            raise ValueError("a window of zero leaves no rows. Give a length such as 365d, or leave it out")
        return self
