import io

import numpy as np
import pytest
from matplotlib.collections import PatchCollection, PathCollection
from matplotlib.figure import Figure

from gbcomponents.report.ball_plot import plot_balls
from gbcore import granulate
from tests.gbcomponents.reported_runs import blobs, moons


def plotted(frame, **options):
    X, y = frame.drop(columns="label"), frame["label"]
    balls = granulate(X, y, random_state=0)
    return plot_balls(X, y, balls, ax=Figure().subplots(), **options), balls


def drawn(ax, kind):
    return [each for each in ax.collections if isinstance(each, kind)]


def test_two_features_show_the_true_balls_and_cross_out_the_noise():
    frame = moons(200)
    ax, balls = plotted(frame)
    boxes = [path.get_extents() for each in drawn(ax, PatchCollection) for path in each.get_paths()]
    circles = sorted((box.x0 + box.width / 2, box.y0 + box.height / 2, box.width / 2) for box in boxes)
    grown = np.column_stack([balls.centers, balls.radii])[balls.radii > 0]
    np.testing.assert_allclose(circles, sorted(grown.tolist()), atol=1e-6)
    assert balls.is_noise.any()
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), frame[["width", "height"]][balls.is_noise])
    assert (ax.get_xlabel(), ax.get_aspect()) == ("width", 1.0)


def test_more_features_are_projected_and_say_so():
    ax, _ = plotted(blobs(["a", "b", "c"], 5, 150))
    assert ax.get_xlabel().startswith("Principal component 1")
    assert not drawn(ax, PatchCollection)


def test_rows_outside_the_sample_are_faint():
    ax, _ = plotted(moons(200), kept=np.arange(30))
    opacity = np.concatenate([each.get_facecolors()[:, 3] for each in drawn(ax, PathCollection)[:-1]])
    assert ((opacity > 0.5).sum(), len(opacity)) == (30, 200)


def test_a_large_table_is_thinned_even_to_where_a_class_has_no_row():
    ax, _ = plotted(blobs(list("abcdef"), 2, 200), max_rows=3)
    assert sum(len(each.get_offsets()) for each in drawn(ax, PathCollection)[:-1]) == 3


def test_labels_are_drawn_as_typed():
    labels = [r"$\broken{$", "<b>", "_first", "Ελλάδα"]
    ax, _ = plotted(blobs(labels, 2, 120).rename(columns={"x0": r"$\also{$"}))
    ax.figure.savefig(io.BytesIO())  # fails where the text is taken for mathematics
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [*labels, "noise"]


def test_balls_of_other_rows_are_refused():
    X, y = moons(50).drop(columns="label"), moons(50)["label"]
    with pytest.raises(ValueError, match="made from 50 rows of 2 features"):
        plot_balls(X[:40], y[:40], granulate(X, y))
