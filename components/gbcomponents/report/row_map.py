"""The report's map: a bounded number of training rows and balls, placed in an SVG picture."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from gbcomponents.report.classes import largest_classes
from gbcomponents.report.facts import RunFacts
from gbcomponents.report.page import PALETTE
from gbcomponents.report.plane import lay_on_plane
from gbcomponents.sampling.fates import FATES, fate_codes
from gbcore.utils.per_row import largest
from gbcore.utils.seeding import fixed_draw, pilot_positions

_MOST_ROWS = 4000
_MOST_BALLS = 1500
_MOST_CELLS = 2_000_000
_SIZE = np.array([1000, 800])
_MARGIN = 35
_COLOURS = PALETTE[:-1]  # the last, yellow, is too faint for small marks
_SHAPES = ("dot", "plus", "triangle", "square")


@dataclass(frozen=True)
class Layer:
    """The rows and balls of one class, or of all the smaller classes together."""

    name: object
    colour: str
    shape: str
    points: list[list[int]]
    balls: list[list[int]]
    """Across, down and radius."""


@dataclass(frozen=True)
class RowMap:
    """The same rows twice: by class and by fate."""

    axis_names: tuple[str, str]
    is_exact: bool
    row_count: int
    classes: list[Layer]
    fates: dict[str, list[list[int]]]


def draw_map(facts: RunFacts, classes: pd.DataFrame) -> RowMap:
    """Place a random subset of the training rows. The largest `classes`, from `count_fates`, get a mark each."""
    encoded, y = facts.encoded.rows, facts.audit.evidence.y
    pilot, names = encoded.pilot.space, encoded.encoder.names
    drawn = fixed_draw(len(pilot), min(_MOST_ROWS, _MOST_CELLS // len(names)))
    matrix, rows = pilot[drawn], pilot_positions(len(y))[drawn]
    shown = _choose_columns(matrix, names, facts.table.schema.features)
    drawable = ~matrix[:, ~shown].any(axis=1)
    rows, plane = rows[drawable], lay_on_plane(matrix[drawable][:, shown], list(compress(names, shown)))

    at, centres, radii = _largest_balls(facts, shown, _MOST_BALLS * plane.is_exact)
    places, scale = _fit_in_picture(np.vstack([plane.points, centres]), keep_shape=plane.is_exact)
    points, fates = places[: len(rows)], fate_codes(facts.sample.selection.reasons[rows])
    circles = np.column_stack([places[len(rows) :], np.ceil(radii * scale).astype(int)])

    named = largest_classes(classes, len(_COLOURS) * len(_SHAPES)).index
    layer_of_class = named.get_indexer(pd.Index(facts.audit.classes, dtype=object))
    of_point, of_circle = layer_of_class[y[rows]], layer_of_class[y[at]]
    marks = [(colour, shape) for shape in _SHAPES for colour in _COLOURS]
    legend = [(number, label, *marks[number]) for number, label in enumerate(named)]
    if len(classes) > len(named):
        legend.append((-1, f"{len(classes) - len(named):,} more", "#b9c2cb", "dot"))
    return RowMap(
        plane.axis_names,
        plane.is_exact,
        len(rows),
        [
            Layer(name, colour, shape, points[of_point == number].tolist(), circles[of_circle == number].tolist())
            for number, name, colour, shape in legend
        ],
        {fate: points[fates == code].tolist() for code, fate in enumerate(FATES)},
    )


def _choose_columns(matrix: np.ndarray, names: list[str], features: list[str]) -> np.ndarray:
    """Flag the columns to draw from. A row with a value in any other column is left out.

    Two numeric features with gaps have further columns that mark the gaps. The complete rows still lie in one plane.
    """
    if len(features) == 2 and set(features) < set(names):
        own = np.isin(names, features)
        if matrix[:, ~own].any(axis=1).mean() <= 0.5:
            return own
    return np.ones(len(names), dtype=bool)


def _largest_balls(facts: RunFacts, shown: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the positions of their centre rows, their centres and their radii."""
    geometry = facts.sample.geometry
    balls = largest(geometry.radii, most)
    at, radii = geometry.center_indices[balls], geometry.radii[balls]
    centres = facts.encoded.rows.matrix("space")[at]
    drawable = (radii > 0) & ~centres[:, ~shown].any(axis=1)
    return at[drawable], centres[drawable][:, shown][:, :2].reshape(-1, 2), radii[drawable]


def _fit_in_picture(points: np.ndarray, keep_shape: bool) -> tuple[np.ndarray, float]:
    """Return the points in the picture's units, which run down from the top, and the scale across."""
    low, high = points.min(axis=0), points.max(axis=0)
    scale = (_SIZE - 2 * _MARGIN) / np.maximum(high - low, 1e-9)
    if keep_shape:
        scale[:] = scale.min()
    return np.rint(_SIZE / 2 + (points - (low + high) / 2) * scale * [1, -1]).astype(int), float(scale[0])
