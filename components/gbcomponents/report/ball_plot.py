"""The ball map as a Matplotlib plot, for notebooks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgba
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from gbcomponents.report.page import PALETTE, shorten
from gbcomponents.report.plane import lay_on_plane
from gbcore.utils.seeding import fixed_draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from gbcore import Balls

_MARKERS = "os^Dv"  # five shapes and eight colours tell forty classes apart
_MOST_IN_LEGEND = 40


def plot_balls(
    X: ArrayLike,
    y: ArrayLike,
    balls: Balls,
    *,
    kept: ArrayLike | None = None,
    max_rows: int = 20_000,
    ax: Axes | None = None,
) -> Axes:
    """Draw rows by class with the balls that cover them, and cross out the noise.

    With two features the circles are the true balls. With more, the rows are projected on two principal components,
    where a ball has no true outline, so a ring marks each centre.

    Parameters
    ----------
    X, y : the rows and labels that `gbcore.granulate` was given.
    balls : its result.
    kept : positions of the sampled rows, such as `GBABS.sample_indices_`, or a mask. The other rows are drawn faint.
    max_rows : of more rows than this, a random subset is drawn; of more balls, the largest.
    ax : the axes to draw on; by default those of a new figure.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from gbcore import granulate
    >>> X, y = make_moons(300, noise=0.2, random_state=0)
    >>> ax = plot_balls(X, y, granulate(X, y, random_state=0))
    """
    matrix, labels = np.asarray(X, dtype=float), np.ravel(y)
    if matrix.shape != (len(balls.assignment), balls.centers.shape[1]) or len(labels) != len(matrix):
        raise ValueError(
            f"The balls were made from {len(balls.assignment)} rows of {balls.centers.shape[1]} features, but X has "
            f"shape {matrix.shape} and y has {len(labels)} labels. Pass the X and y that granulate was given."
        )
    if max_rows < 1:
        raise ValueError(f"max_rows must be at least 1, not {max_rows}.")
    opacity = np.full(len(matrix), 0.9 if kept is None else 0.2)
    if kept is not None and np.size(kept):
        opacity[np.asarray(kept)] = 0.9
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7.5, 5.5), layout="constrained")

    rows, largest = fixed_draw(len(matrix), max_rows), np.argsort(-balls.radii, kind="stable")[:max_rows]
    names = X.columns if isinstance(X, pd.DataFrame) else ["Feature 1", "Feature 2"]
    plane = lay_on_plane(np.vstack([matrix[rows], balls.centers[largest]]), [shorten(name) for name in names])
    (across, up), centres = plane.points[: len(rows)].T, plane.points[len(rows) :]

    legend: list[tuple[Line2D, str]] = []
    for number, label in enumerate(pd.factorize(labels, sort=True)[1]):
        colour, marker = PALETTE[number % len(PALETTE)], _MARKERS[number % len(_MARKERS)]
        grown = (balls.labels[largest] == label) & (balls.radii[largest] > 0)
        if plane.is_exact:
            circles = map(Circle, centres[grown], balls.radii[largest][grown])
            ax.add_collection(PatchCollection(list(circles), fc=to_rgba(colour, 0.08), ec=to_rgba(colour, 0.6), lw=0.7))
        else:
            ax.scatter(centres[grown, 0], centres[grown, 1], s=70, facecolors="none", edgecolors=colour, linewidths=0.7)
        own = labels[rows] == label
        ax.scatter(across[own], up[own], s=14, c=_shades(colour, opacity[rows][own]), marker=marker, linewidths=0)
        legend.append((Line2D([], [], ls="", color=colour, marker=marker), shorten(label, 30)))
    noise = balls.is_noise[rows]
    ax.scatter(across[noise], up[noise], s=45, color="black", marker="x", linewidths=0.9)

    legend = [*legend[:_MOST_IN_LEGEND], (Line2D([], [], ls="", color="black", marker="x"), "noise")]
    if not plane.is_exact:
        legend.append((Line2D([], [], ls="", color="black", marker="o", mfc="none", ms=9), "ball centre"))
    _annotate(ax, plane.axis_names, legend)
    ax.set_aspect("equal" if plane.is_exact else "auto")
    return ax


def _shades(colour: str, opacity: np.ndarray) -> np.ndarray:
    return np.column_stack([np.tile(to_rgba(colour)[:3], (len(opacity), 1)), opacity])


def _annotate(ax: Axes, axis_names: tuple[str, str], legend: list[tuple[Line2D, str]]) -> None:
    """Name the axes and the classes, as typed: no mathematics, and in fonts that have the letters."""
    handles, names = zip(*legend, strict=True)
    box = ax.legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=1 + len(names) // 21)
    families = _font_families("".join([*axis_names, *names]))
    for text in (ax.set_xlabel(axis_names[0]), ax.set_ylabel(axis_names[1]), *box.get_texts()):
        text.set(parse_math=False, usetex=False, fontfamily=families)
    ax.spines[["top", "right"]].set_visible(False)


def _font_families(text: str) -> list[str]:
    """Return the configured font families, then installed ones for the characters that the first lacks."""
    families = list(mpl.rcParams["font.family"])
    default = FT2Font(font_manager.findfont(font_manager.FontProperties()))
    missing = {character for character in text if not default.get_char_index(ord(character))}
    for entry in font_manager.fontManager.ttflist:
        if not missing:
            break
        if entry.style == "normal" and entry.weight == 400 and "Last Resort" not in entry.name:
            font = FT2Font(entry.fname)
            if found := {character for character in missing if font.get_char_index(ord(character))}:
                families.append(entry.name)
                missing -= found
    return families
