"""Settings for holding out test rows."""

from pydantic import Field

from gbcomponents.settings.base import Section
from gbcomponents.settings.sources import Source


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

    @property
    def withholds_newest(self) -> bool:
        """Whether the test rows are the table's newest, which the shipped model must then learn too."""
        return bool(self.time) and not self.test_data
