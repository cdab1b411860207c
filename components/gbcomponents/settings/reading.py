"""Settings for reading a table."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from gbcomponents.settings.base import Section

Role = Literal["numeric", "categorical", "datetime", "text", "embedding", "ignored"]
Format = Literal["csv", "parquet", "arrow", "excel", "jsonl", "arff"]
DecimalMark = Literal[".", ","]


class ReadSettings(Section):
    """Overrides for what the reader would otherwise guess, and its limits."""

    roles: dict[str, Role] = {}
    """Column roles that replace the detected ones."""
    format: Format | None = None
    """The format; `csv` covers any delimiter, `jsonl` any JSON and `excel` any workbook. By default it is detected."""
    sheet: str | int | None = None
    """The Excel sheet, by name or by number from 1; by default the one that has the target."""
    query: str | None = None
    """The SQL query to run when `data` is a database URL."""
    encoding: str | None = None
    """The text encoding, such as `cp1252`."""
    delimiter: str | None = Field(None, pattern=r"^([\t !#-~]|tab|\\t|space)$")
    """The character between cells, or `tab` or `space`."""
    header: bool | None = None
    """Whether the first row names the columns; without one they are `column_1`, `column_2` and so on."""
    skip_rows: int | None = Field(None, ge=0)
    """Lines above the header, or above the first row when there is no header."""
    skip_footer: int = Field(0, ge=0)
    """Rows at the end that are not data, such as totals; blank rows do not count."""
    decimal: DecimalMark | None = None
    """The decimal mark; the other mark then separates thousands."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    missing: list[str | int | float] | None = None
    """The values that mean a missing feature, in place of the usual ones; a blank always does."""
    missing_labels: list[str | int | float] | None = None
    """The values that mean a missing label, in place of the usual ones; a blank always does."""
    merge_labels: bool = True
    """Treat labels that differ only by letter case or surrounding space as one class."""
    max_megabytes: float = Field(4096, gt=0)
    """The largest source that is read."""
    max_unpacked_megabytes: float = Field(8192, gt=0)
    """The most that a compressed source may expand to."""
    max_expansion: float = Field(200, ge=1)
    """How many times its own size a compressed file may expand to, once it passes 256 MB."""
    max_columns: int = Field(20_000, ge=1)
    """The most columns that a table may have."""
    max_classes: int = Field(1000, ge=2)
    """The most classes that the target may have."""


@dataclass(frozen=True)
class TableSettings:
    """All that decides how a table is read: where it is, the columns that have a job, and the reader's overrides."""

    data: str
    target: str
    id: str | None
    sample_weight: str | None
    group: str | None
    time: str | None
    read: ReadSettings
    annotator: str | None = None
    votes: str | None = None
