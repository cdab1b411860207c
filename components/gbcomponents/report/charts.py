"""Geometry for the charts in `templates/charts.html`. Places are percentages, so text keeps its size on any screen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from operator import itemgetter

import pandas as pd

Time = date | str
"""A date, a time, or either in ISO 8601."""

_MARGIN = 4  # per cent at either end of an axis of time, so that no mark is cut
_LEAST_SPAN = 0.04  # of an axis of shares
_SPAN_OF_HOURS = pd.Timedelta(days=6)  # a shorter axis of time is labelled with hours too


@dataclass(frozen=True)
class Axis:
    """A range of values with round ends and ticks."""

    ticks: tuple[float, ...]

    @classmethod
    def covering(cls, low: float, high: float) -> "Axis":
        """Return an axis of a few ticks over the range. It has a least length, so noise looks flat."""
        low = min(low, max(high - _LEAST_SPAN, 0.0))
        span = max(high - low, _LEAST_SPAN)
        unit = 10 ** math.floor(math.log10(span / 4))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= span / 4 - 1e-12)
        first, last = math.floor(low / step + 1e-9), math.ceil((low + span) / step - 1e-9)
        return cls(tuple(step * tick for tick in range(first, last + 1)))

    def place(self, value: float) -> float:
        """Return how far along the axis a value lies, in per cent."""
        return round(100 * (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0]), 2)


@dataclass(frozen=True)
class Lines:
    """A line chart, laid out."""

    axis: Axis
    steps: list[tuple[float, object]]
    """The labelled places along the bottom."""
    series: dict[str, list[tuple[float, float, object, float]]]
    """For each line, its points: left, top, step and value."""
    events: Sequence[tuple[float, str, str]] = ()
    """The marked times: left, time and what happened."""
    whiskers: Sequence[tuple[float, float, float]] = ()
    """The intervals: left, top and bottom."""


def lay_out_lines(series: Mapping[str, Mapping[object, float]]) -> Lines:
    """Lay out lines of shares over evenly spaced steps, in order of first appearance. Missing values are left out."""
    steps = list(dict.fromkeys(step for line in series.values() for step in line))
    left = {step: round(100 * (position + 0.5) / len(steps), 2) for position, step in enumerate(steps)}
    points = {name: [(left[step], step, y) for step, y in line.items()] for name, line in series.items()}
    return _lay_out(points, [(left[step], step) for step in steps[:: -max(math.ceil(len(steps) / 7), 1)]])


def lay_out_dates(
    series: Mapping[str, Mapping[Time, float | None]],
    events: Sequence[tuple[Time, str]] = (),
    intervals: Mapping[Time, Sequence[float | None] | None] | None = None,
) -> Lines:
    """Lay out lines of shares, events and intervals on an axis of time. A time without a zone counts as UTC."""
    times = [*(time for line in series.values() for time in line), *(time for time, _ in events)]
    if not times:
        return _lay_out({}, [])
    first, last = min(map(_in_utc, times)), max(map(_in_utc, times))
    has_hours = last - first < _SPAN_OF_HOURS and any(_in_utc(time) != _in_utc(time).normalize() for time in times)

    def left(time: Time) -> float:
        share = (_in_utc(time) - first) / (last - first) if last > first else 0.5
        return round(_MARGIN + (100 - 2 * _MARGIN) * share, 2)

    def spelt(time: Time) -> str:
        return f"{_in_utc(time):%Y-%m-%d %H:%M}".removesuffix(" 00:00")

    middle = first + (last - first) / 2
    ticks = [first, last, middle if has_hours else middle.normalize()]
    labels: dict[str, float] = {}
    for tick in ticks:
        labels.setdefault(f"{tick:%d %b %H:%M}" if has_hours else f"{tick:%Y-%m-%d}", left(tick))
    points = {name: [(left(time), spelt(time), y) for time, y in line.items()] for name, line in series.items()}
    ends = {time: [end for end in pair or () if end is not None] for time, pair in (intervals or {}).items()}
    steps = sorted((place, label) for label, place in labels.items())
    lines = _lay_out(points, steps, [end for pair in ends.values() for end in pair])
    tops = {left(time): [round(100 - lines.axis.place(end), 2) for end in pair] for time, pair in ends.items() if pair}
    whiskers = [(place, min(pair), max(pair)) for place, pair in tops.items()]
    return replace(lines, events=sorted((left(time), spelt(time), what) for time, what in events), whiskers=whiskers)


def _lay_out(
    points: Mapping[str, Sequence[tuple[float, object, float | None]]],
    steps: Sequence[tuple[float, object]],
    also_covered: Sequence[float] = (),
) -> Lines:
    known = {
        name: [(left, step, y) for left, step, y in line if y is not None and math.isfinite(y)]
        for name, line in points.items()
    }
    values = [y for line in known.values() for _, _, y in line] + list(also_covered)
    axis = Axis.covering(min(values, default=0.0), max(values, default=1.0))
    series = {
        name: sorted(((left, round(100 - axis.place(y), 2), step, y) for left, step, y in line), key=itemgetter(0))
        for name, line in known.items()
    }
    return Lines(axis, list(steps), series)


def _in_utc(time: Time) -> pd.Timestamp:
    stamp = pd.Timestamp(time)
    return stamp.tz_convert("UTC") if stamp.tzinfo else stamp.tz_localize("UTC")
