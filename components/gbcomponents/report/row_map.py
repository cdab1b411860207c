"""The report's map: a bounded number of training rows and balls, placed in an SVG picture."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbcomponents.report.classes import largest_classes
from gbcomponents.report.facts import RunFacts
from gbcomponents.report.page import PALETTE
from gbcomponents.report.plane import choose_drawn, lay_on_plane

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
    matrix, names, drawable = _choose_view(facts)
    rows = np.flatnonzero(drawable)[choose_drawn(drawable.sum(), min(_MOST_ROWS, _MOST_CELLS // len(names)))]
    fates = facts.sample.fates.iloc[rows]
    plane = lay_on_plane(matrix[rows], names)

    balls = facts.sample.balls
    balls = balls.assign(centre=facts.split.train.frame.index.get_indexer(balls["center_row"]))
    balls = balls[(balls["radius"] > 0) & drawable[balls["centre"]] & plane.is_exact].nlargest(_MOST_BALLS, "radius")
    centres = matrix[balls["centre"], :2].reshape(-1, 2)
    places, scale = _fit_in_picture(np.vstack([plane.points, centres]), keep_shape=plane.is_exact)
    points = places[: len(rows)]
    circles = np.column_stack([places[len(rows) :], np.ceil(balls["radius"].to_numpy(float) * scale).astype(int)])

    named = largest_classes(classes, len(_COLOURS) * len(_SHAPES)).index
    of_point, of_circle = (named.get_indexer(each["label"].astype(object)) for each in (fates, balls))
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
        {fate: points[(fates["fate"] == fate).to_numpy()].tolist() for fate in ("kept", "dropped", "noise")},
    )


def _choose_view(facts: RunFacts) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Return the columns to draw from, their names, and a flag for each row that can be drawn.

    Two numeric features with gaps have further columns that mark the gaps. The complete rows still lie in one plane.
    """
    matrix, names, features = (
        facts.encoded.rows.views.space,
        facts.encoded.rows.encoder.names,
        list(facts.table.schema.features),
    )
    if len(features) == 2 and set(features) < set(names):
        own = np.isin(names, features)
        complete = matrix[:, ~own].sum(axis=1) == 0
        if complete.mean() >= 0.5:
            return matrix[:, own], [name for name in names if name in features], complete
    return matrix, names, np.ones(len(matrix), dtype=bool)


def _fit_in_picture(points: np.ndarray, keep_shape: bool) -> tuple[np.ndarray, float]:
    """Return the points in the picture's units, which run down from the top, and the scale across."""
    low, high = points.min(axis=0), points.max(axis=0)
    scale = (_SIZE - 2 * _MARGIN) / np.maximum(high - low, 1e-9)
    if keep_shape:
        scale[:] = scale.min()
    return np.rint(_SIZE / 2 + (points - (low + high) / 2) * scale * [1, -1]).astype(int), float(scale[0])
