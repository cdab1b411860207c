"""What a backtest takes beside a pipeline's own settings."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from gbcomponents.settings.base import Section
from gbcomponents.settings.spans import Span

FEWEST_PERIODS = 3


def _read_all(value: Any) -> Any:
    return None if value == "all" else value


class BacktestSettings(Section):
    """The intervals and windows to compare. Each pair of them is one replay."""

    every: list[Span] = Field(min_length=1)
    window: list[Annotated[Span | None, BeforeValidator(_read_all)]] = Field(min_length=1)
    periods: int | None = Field(None, ge=FEWEST_PERIODS)

    @field_validator("every", "window", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("every", "window")
    @classmethod
    def _distinct_lengths(cls, spans: list[Any]) -> list[Any]:
        if any(span is not None and not span for span in spans):
            raise ValueError("give a length above zero, such as 30d")
        return list(dict.fromkeys(spans))
