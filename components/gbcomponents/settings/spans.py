"""Lengths of time, for a column of dates or of numbers."""

from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from gbcomponents.settings.retention import parse_age


def read_span(value: Any) -> Any:
    """Read `36h`, `30d` or `8w`; or a plain number, which is in the units of a column of numbers."""
    if isinstance(value, timedelta):
        span: timedelta | float = value
    else:
        try:
            span = float(value)
        except (TypeError, ValueError):
            span = _read_age(str(value))
    if not 0 <= length_of(span) < float("inf"):
        raise ValueError(f"{value!r} is not a length of time of zero or more")
    return span


def length_of(span: timedelta | float) -> float:
    """Return a duration in days, and a number as it is."""
    return span / timedelta(days=1) if isinstance(span, timedelta) else span


def spell(span: timedelta | float) -> str:
    """Return a span as a setting writes it."""
    if not isinstance(span, timedelta):
        return f"{span:g}"
    return f"{span / timedelta(hours=1):g}h" if span.seconds else f"{span.days}d"


def _as_written(span: timedelta | float) -> str | float:
    return spell(span) if isinstance(span, timedelta) else span


def _read_age(text: str) -> timedelta:
    try:
        return parse_age(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a length of time. Give hours, days or weeks: 36h, 30d, 8w") from None


Span = Annotated[timedelta | float, BeforeValidator(read_span), PlainSerializer(_as_written, when_used="json")]
