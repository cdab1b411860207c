"""An array on the workers answers as NumPy's does."""

import numpy as np
import pytest

from gbcomponents.cluster import connect, parts
from gbcomponents.cluster.arrays import RemoteArray
from gbcore.groups.copies import find_groups
from gbcore.groups.joining import first_positions
from gbcore.groups.sketch import SKETCH
from gbcore.utils.per_row import largest, look_up, row_numbers
from tests.gbcomponents.folders import two_workers

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(0)
VALUES, CODES, MATRIX = RANDOM.normal(size=50), RANDOM.integers(4, size=50), RANDOM.random((50, 4))


@pytest.fixture(scope="module")
def remote():
    def spread(array):
        return RemoteArray.of(client, client.map(np.array, np.split(array, [7, len(array) // 2]), pure=False))

    with two_workers() as cluster, connect(cluster.scheduler_address) as client:
        yield spread


def assigned(array, key, value):
    changed = array.copy()
    changed[key] = value
    return changed


def doubled_in_place(array):
    changed = array.copy()
    changed *= 2
    return changed - array


STAYING = {
    "operators": lambda v, c, m: (v * 2 + c > 1) & ~(c == 3),
    "a NumPy operand for each row": lambda v, c, m: v + np.arange(50),
    "broadcasting": lambda v, c, m: m * np.arange(4) + v[:, None],
    "in place": lambda v, c, m: doubled_in_place(v),
    "where": lambda v, c, m: np.where(c == 1, 0, v).clip(max=0.5).astype(np.float32),
    "look up": lambda v, c, m: look_up(np.eye(4), c),
    "by row": lambda v, c, m: m.argmax(axis=1) + m.sum(axis=1) + m.max(axis=1),
    "flags": lambda v, c, m: m[c == 2],
    "flags that leave a part empty": lambda v, c, m: v[row_numbers(v) > 30] + 1,
    "positions": lambda v, c, m: v[np.flatnonzero(c)],
    "assigning by flags": lambda v, c, m: assigned(v, c == 0, 9),
    "assigning by positions": lambda v, c, m: assigned(m, np.array([3, 7, 49]), np.eye(4)[:3]),
    "concatenate": lambda v, c, m: np.concatenate([v, v * 2]),
    "by key": lambda v, c, m: first_positions(c),
}
FETCHED = {
    "reductions": lambda v, c, m: [v.sum(), v.mean(), v.min(), (c > 2).any(), (c > 2).all(), *m.mean(axis=0)],
    "reductions with an empty part": lambda v, c, m: [v[row_numbers(v) > 30].max(), v[row_numbers(v) > 30].min()],
    "bincount": lambda v, c, m: np.r_[np.bincount(c, minlength=6), np.bincount(c, v)],
    "searchsorted": lambda v, c, m: np.searchsorted(np.flatnonzero(c), [0, 10, 99]),
    "unordered positions": lambda v, c, m: m[np.array([40, 2, 2, 9])],
    "cells": lambda v, c, m: m[np.array([40, 2, 9]), np.array([0, 3, 1])],
    "rows and columns": lambda v, c, m: m[np.ix_([40, 2, 9], [0, 3])],
    "a slice": lambda v, c, m: v[5:30],
    "largest": lambda v, c, m: largest(c, 5),
    "array_equal": lambda v, c, m: [np.array_equal(c, other) for other in (CODES, CODES[::-1], CODES[:9], c)],
}
REFUSED = {
    "np.sort": lambda m: np.sort(m),
    "np.concatenate": lambda m: np.concatenate([m, m], axis=1),
    "np.add.accumulate": lambda m: np.add.accumulate(m),
    "into a NumPy array": lambda m: np.add(m, 1, out=np.empty(m.shape)),
    "both rows and columns": lambda m: m[:4, 0],
}


@pytest.mark.parametrize("name", [*STAYING, *FETCHED])
def test_an_expression_has_numpys_value(remote, monkeypatch, name):
    monkeypatch.setattr(parts, "_BUCKET_ROWS", 20)
    expression = (STAYING | FETCHED)[name]
    there, here = expression(*map(remote, (VALUES, CODES, MATRIX))), expression(VALUES, CODES, MATRIX)
    assert isinstance(there, RemoteArray) == (name in STAYING)
    np.testing.assert_allclose(np.asarray(there), here, strict=True)


@pytest.mark.parametrize("name", REFUSED)
def test_what_would_fetch_the_whole_array_is_refused(remote, name):
    with pytest.raises(TypeError, match=name):
        REFUSED[name](remote(MATRIX))


@pytest.mark.parametrize("method", ["sum", "mean", "max", "any", "argmax"])
def test_a_negative_axis_is_refused(remote, method):
    with pytest.raises(ValueError, match="axis=-1"):
        getattr(remote(MATRIX), method)(axis=-1)


def test_a_position_beyond_the_rows_is_refused(remote):
    with pytest.raises(IndexError, match="outside the 50 rows"):
        remote(VALUES)[np.array([3, 50])]


@pytest.mark.parametrize("jitter", [0, 0.001])
def test_copies_in_different_parts_are_found_as_in_one_process(remote, jitter):
    rng, subject = np.random.default_rng(1), np.tile(np.arange(1000), 2)
    sketches = np.zeros(2000, SKETCH)
    points = rng.normal(size=(1000, *SKETCH["point"].shape))[subject]
    sketches["point"], sketches["log_chance"] = points + jitter * rng.normal(size=points.shape), -100
    sketches["hash"], y = np.arange(2000) if jitter else subject, rng.integers(2, size=1000)[subject]

    there = find_groups(remote(sketches), remote(y))
    assert there.copies == find_groups(sketches, y).copies > 900
    np.testing.assert_array_equal(np.asarray(there.ids), find_groups(sketches, y).ids)
