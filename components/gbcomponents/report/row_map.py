"""The report's map: a bounded number of training rows and balls, placed in an SVG picture."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbcomponents.report.facts import RunFacts
from gbcomponents.report.page import PALETTE
from gbcomponents.report.plane import choose_drawn, lay_on_plane

_MOST_ROWS = 4000
_MOST_BALLS = 1500
_MOST_CELLS = 2_000_000
_SIZE = np.array([1000, 800])
_MARGIN = 35
_COLOURED_CLASSES = len(PALETTE) - 1


@dataclass(frozen=True)
class Layer:
    """The rows and balls of one class, or of all the smaller classes together."""

    name: object
    colour: str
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


def draw_map(facts: RunFacts, classes: list[object]) -> RowMap:
    """Place a random subset of the training rows. The first `classes` get a colour each."""
    matrix = facts.encoded.matrix
    rows = choose_drawn(len(matrix), min(_MOST_ROWS, _MOST_CELLS // matrix.shape[1]))
    fates = facts.sample.fates.iloc[rows]
    plane = lay_on_plane(matrix[rows], facts.encoded.encoder.names)

    balls = facts.sample.balls
    balls = balls[balls["radius"] > 0].sort_values("radius", ascending=False).head(_MOST_BALLS * plane.is_exact)
    centres = matrix[facts.split.train.frame.index.get_indexer(balls["center_row"]), :2].reshape(-1, 2)
    places, scale = _fit_in_picture(np.vstack([plane.points, centres]), keep_shape=plane.is_exact)
    points = places[: len(rows)]
    circles = np.column_stack([places[len(rows) :], np.ceil(balls["radius"].to_numpy(float) * scale).astype(int)])

    named = pd.Index(classes[:_COLOURED_CLASSES], dtype=object)
    of_point, of_circle = (named.get_indexer(each["label"].astype(object)) for each in (fates, balls))
    legend = [(number, label, PALETTE[number]) for number, label in enumerate(named)]
    if len(classes) > len(named):
        legend.append((-1, f"{len(classes) - len(named):,} more", "#b9c2cb"))
    return RowMap(
        plane.axis_names,
        plane.is_exact,
        len(rows),
        [
            Layer(name, colour, points[of_point == number].tolist(), circles[of_circle == number].tolist())
            for number, name, colour in legend
        ],
        {fate: points[(fates["fate"] == fate).to_numpy()].tolist() for fate in ("kept", "dropped", "noise")},
    )


def _fit_in_picture(points: np.ndarray, keep_shape: bool) -> tuple[np.ndarray, float]:
    """Return the points in the picture's units, which run down from the top, and the scale across."""
    low, high = points.min(axis=0), points.max(axis=0)
    scale = (_SIZE - 2 * _MARGIN) / np.maximum(high - low, 1e-9)
    if keep_shape:
        scale[:] = scale.min()
    return np.rint(_SIZE / 2 + (points - (low + high) / 2) * scale * [1, -1]).astype(int), float(scale[0])
