"""Settings for validation and drift."""

from typing import Literal

from pydantic import Field, field_validator

from gbcomponents.settings.base import Section

Action = Literal["off", "warn", "fail"]


def _read_off(value: object) -> object:
    """YAML reads a bare `off` as false."""
    return "off" if value is False else value


class CheckSettings(Section):
    """What each named check does when it finds its problem."""

    target: Action = "fail"
    """No row has a label."""
    few_rows: Action = "fail"
    """Fewer labelled rows than `validation.min_rows`."""
    one_class: Action = "fail"
    """Every label is the same."""
    continuous_target: Action = "fail"
    """The target has too many different values to be classes. Fewer that look like a measurement only warn."""
    tags: Action = "warn"
    """The labels are lists of tags, or join tags as in `family|parking`."""
    missing_labels: Action = "warn"
    """Some rows have no label."""
    rare_classes: Action = "warn"
    """A class has fewer than 10 rows."""
    row_keys: Action = "warn"
    """The `id` column has repeated or empty cells."""
    features: Action = "fail"
    """No feature varies."""
    constant_columns: Action = "warn"
    """A column is empty or holds one value."""
    id_like_columns: Action = "warn"
    """A column names or counts the rows."""
    conflicting_duplicates: Action = "warn"
    """Rows with equal features have different labels."""
    leakage: Action = "warn"
    """One feature gives the target away, or a new one brings a sudden jump."""
    repeated_key: Action = "warn"
    """A feature is a key that several rows share, such as a customer id."""
    changed_schema: Action = "fail"
    """Since the last accepted input the target changed, or a feature is gone or of another type."""
    new_columns: Action = "warn"
    """Since the last accepted input a feature was added."""
    previous_suite: Action = "warn"
    """The input breaks the suite derived from the last accepted input."""
    suite: Action = "fail"
    """The input breaks a critical expectation of `validation.suite`."""

    _off = field_validator("*", mode="before")(_read_off)


class ValidationSettings(Section):
    """How the input is checked before anything is learned from it."""

    suite: str | None = None
    """A Great Expectations suite, as a JSON file, to use in place of the derived one."""
    min_rows: int = Field(10, ge=2)
    """The fewest labelled rows that are accepted."""
    checks: CheckSettings = CheckSettings()


class DriftSettings(Section):
    """How far the input may move from the last accepted one."""

    action: Action = "warn"
    """What drift does to the run."""
    features: float = Field(0.2, ge=0)
    """The largest accepted population stability index of a feature."""
    class_shares: float = Field(0.05, ge=0, le=1)
    """The largest accepted share of rows that moved between classes. A class that doubles or halves counts as 0.05."""
    noise_rate: float = Field(0.05, ge=0, le=1)
    """The largest accepted change in the share of wrong labels that the audit can see."""
    ignore: list[str] = []
    """Columns that are meant to move, such as a counter. They stay features. Calendar columns need not be named."""

    _off = field_validator("action", mode="before")(_read_off)
