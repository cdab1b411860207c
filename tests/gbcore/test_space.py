import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbcore.columns.encoder import Encoder


def fit(cells, kind="numeric"):
    return Encoder.fit(
        pd.DataFrame({"x": cells}),
        {"x": kind},
        np.arange(len(cells)) % 2,
        np.arange(len(cells)),
        np.arange(len(cells)) % 5,
    )


def encode(cells, kind="numeric"):
    return fit(cells, kind).view(pd.DataFrame({"x": cells}), "space")


def test_an_ordinary_column_is_min_max_scaled():
    values = np.random.default_rng(0).exponential(size=500)
    np.testing.assert_allclose(encode(values)[:, 0], (values - values.min()) / np.ptp(values))


@pytest.mark.parametrize("ordinary", [np.arange(10), np.arange(1000), np.r_[np.zeros(990), np.arange(10)]])
def test_outliers_keep_their_order_and_do_not_flatten_a_column(ordinary):
    scaled = encode(np.r_[ordinary, 1e12])[:, 0]
    assert (scaled[:-1].min(), scaled[:-1].max()) == (0, 1)
    beyond = fit(ordinary).view(pd.DataFrame({"x": [1e6, 1e9]}), "space")[:, 0]
    assert 1 < beyond[0] < beyond[1] < 1.25


@given(*[st.lists(st.floats(), min_size=1, max_size=8)] * 2)
def test_any_numbers_give_a_bounded_matrix_row_by_row(training, later):
    encoder = Encoder.model_validate_json(fit(training).model_dump_json())
    frame = pd.DataFrame({"x": later})
    matrix = encoder.view(frame, "space")
    assert ((matrix >= -0.25) & (matrix <= 1.25)).all()
    np.testing.assert_array_equal(matrix[-1:], encoder.view(frame[-1:], "space"))


def test_missing_cells_get_the_median_and_a_mark():
    assert fit([0, 1, 4, None]).names == ["x", "x is missing"]
    assert encode([0, 1, 4, None, np.inf])[3:].round(2).tolist() == [[0.25, 0.71]] * 2


def test_dates_are_scaled_like_numbers():
    assert encode(["2024-01-01", "2024-01-02", "2024-01-05"], "datetime")[:, 0].tolist() == [0, 0.25, 1]


def test_two_levels_are_as_far_apart_as_the_ends_of_a_number():
    for levels in (["a", "b"], ["a", "b", "c", None]):
        matrix = encode(levels, "categorical")
        assert np.linalg.norm(matrix[0] - matrix[-1]) == pytest.approx(1)


def test_levels_are_recognised_in_another_storage():
    encoder = fit(["007", "12", "True", "x"], "categorical")
    matrix = encoder.view(pd.DataFrame({"x": [7, 12.0, "TRUE", " X", "unseen"]}, index=[0] * 5), "space")
    np.testing.assert_array_equal(matrix > 0, np.eye(5, 4))


def test_thousands_of_levels_stay_narrow_and_close():
    matrix = encode([f"L{n % 3000}" for n in range(9000)], "categorical")
    assert matrix.shape[1] == 33
    assert np.median(np.linalg.norm(matrix - matrix[::-1], axis=1)) < 0.1
