"""Geometry for the charts in `templates/charts.html`. Places are percentages, so text keeps its size on any screen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    """A range of values with round ends and ticks."""

    ticks: tuple[float, ...]

    @classmethod
    def covering(cls, low: float, high: float, least_span: float = 0.04) -> "Axis":
        """Return an axis of a few ticks over the range. It is at least `least_span` long, so noise looks flat."""
        low = min(low, max(high - least_span, 0.0))
        span = max(high - low, least_span)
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


def lay_out_lines(series: Mapping[str, Mapping[object, float]]) -> Lines:
    """Lay out lines of shares over evenly spaced steps, in order of first appearance. Missing values are left out."""
    steps = list(dict.fromkeys(step for line in series.values() for step in line))
    left = {step: round(100 * (position + 0.5) / len(steps), 2) for position, step in enumerate(steps)}
    known = {name: {step: y for step, y in line.items() if math.isfinite(y)} for name, line in series.items()}
    values = [value for line in known.values() for value in line.values()]
    axis = Axis.covering(min(values, default=0.0), max(values, default=1.0))
    return Lines(
        axis,
        [(left[step], step) for step in steps[:: -max(math.ceil(len(steps) / 7), 1)]],
        {
            name: sorted((left[step], round(100 - axis.place(y), 2), step, y) for step, y in line.items())
            for name, line in known.items()
        },
    )
