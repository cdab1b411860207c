import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits, make_moons

from gbcore import granulate
from gbcore.balls.borderline import borderline_rows
from gbcore.engine import products
from gbcore.engine.survey import normalized
from gbcore.utils.progress import watch
from gbcore.utils.seeding import random_keys
from tests.gbcore import statement

VARIANTS = st.sampled_from(["reference", "printed"])


@st.composite
def tables(draw):
    """Tiny to several blocks, for both searches, on grids (ties, duplicates) or not, at awkward scales."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows = draw(st.sampled_from([1, 2, 3, 5, 9, 30, 65, 150, 300]))
    features, levels = draw(st.sampled_from([1, 2, 3, 10, 20])), draw(st.sampled_from([1, 2, 4, 10, 10**9]))
    X = rng.integers(0, levels, (rows, features)) / levels / 3
    if draw(st.booleans()):
        X = X[rng.integers(0, rows, rows)]
    y = np.digitize(X[:, 0], [0.1, 0.2])
    flipped = rng.random(rows) < draw(st.sampled_from([0, 0.1, 1]))
    y[flipped] = rng.integers(0, 3, flipped.sum())
    if draw(st.booleans()):
        X[0] += 1e7
    return X * draw(st.sampled_from([1, 1e-30, 1e30])), np.unique(y, return_inverse=True)[1].astype(np.int32)


def assert_equals_statement(X, y, rho, variant, seed):
    balls = granulate(X, y, rho=rho, variant=variant, random_state=seed)
    center, radius, noise, low_density = statement.rd_gbg(X, y, rho, variant, seed)
    np.testing.assert_array_equal(np.append(balls.center_indices, -1)[balls.assignment], center)
    np.testing.assert_allclose(balls.radii, radius[balls.center_indices], rtol=1e-12)
    np.testing.assert_array_equal(balls.is_noise, noise)
    np.testing.assert_array_equal(balls.is_low_density, low_density)
    return balls, center


@settings(max_examples=300)
@given(tables(), st.integers(2, 7), VARIANTS, st.sampled_from(["all", "one"]), st.integers(0, 9))
def test_engine_equals_the_statement(table, rho, variant, ties, seed):
    X, y = table
    balls, center = assert_equals_statement(X, y, rho, variant, seed)
    if len(balls) < 60:
        kept = borderline_rows(X, y, balls, random_keys(np.arange(len(y)), seed), ties, 1)
        assert np.flatnonzero(kept).tolist() == statement.borderline(X, y, center, ties, seed)


@pytest.mark.parametrize("variant", ["reference", "printed"])
@pytest.mark.parametrize("table", [load_digits(return_X_y=True), make_moons(3000, noise=0.3, random_state=0)])
def test_engine_equals_the_statement_over_many_batches(table, variant):
    assert_equals_statement(*table, 5, variant, 1)


@pytest.mark.parametrize("noise", [0, 1e-7, 0.02])
def test_engine_equals_the_statement_where_few_principal_axes_bound_the_search(noise, monkeypatch):
    monkeypatch.setattr(products, "_FEWEST_ROWS", 0)
    rng = np.random.default_rng(0)
    grid = rng.integers(0, 9, (800, 3))  # with ties and copies
    X = grid @ rng.normal(size=(3, 40)) + noise * rng.normal(size=(800, 40))
    assert products._shortened(normalized(X)[0]).shape[1] < 20
    assert_equals_statement(X, (grid[:, 0] + rng.integers(0, 3, 800) > 5).astype(np.int32), 5, "reference", 1)


@settings(max_examples=200)
@given(tables(), VARIANTS, st.sampled_from([None, 4, 40]))
def test_invariants(table, variant, partition_size):
    X, y = table
    balls = granulate(X, y, variant=variant, partition_size=partition_size)
    member = balls.assignment >= 0
    ball = balls.assignment[member]
    assert (balls.labels[ball] == y[member]).all()
    assert (np.linalg.norm(X[member] - balls.centers[ball], axis=1) <= balls.radii[ball] * (1 + 1e-12)).all()
    assert (balls.assignment[balls.center_indices] == np.arange(len(balls))).all()
    apart = cdist(balls.centers, balls.centers) * (1 + 1e-9) >= balls.radii[:, None] + balls.radii
    assert (apart | np.eye(len(balls), dtype=bool)).all()
    inside = cdist(X, balls.centers) < balls.radii * (1 - 1e-9)
    assert not (inside & (y[:, None] != balls.labels))[~balls.is_noise].any()
    orphaned = balls.is_low_density & (variant == "printed")
    assert (member.astype(int) + balls.is_noise + balls.is_low_density - orphaned == 1).all()
    _, first, twin = np.unique(np.column_stack([X, y]), axis=0, return_index=True, return_inverse=True)
    assert (balls.assignment == balls.assignment[first[twin]]).all()


@pytest.mark.parametrize("partition_size", [None, 200])
def test_threads_change_nothing(partition_size):
    X, y = load_digits(return_X_y=True)
    one, two = (granulate(X, y, partition_size=partition_size, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert (one.assignment == two.assignment).all() and (one.radii == two.radii).all()
    assert (one.n_partitions >= 8) == (partition_size is not None)


def test_large_tables_are_partitioned_by_default_and_report_progress():
    X, y = make_moons(70_000, noise=0.1, random_state=0)
    seen = []
    with watch(lambda label, done, total: seen.append((done, total))):
        balls = granulate(X, y)
    assert balls.n_partitions > 1
    assert seen == [(done + 1, balls.n_partitions) for done in range(balls.n_partitions)]


def test_a_tie_for_nearest_is_not_noise():
    X = np.array([[a, b] for a in range(6) for b in range(6)]) / 7
    balls = granulate(X, np.arange(36) // 6 % 2)  # stripes: each row has both classes at the same distance
    assert not balls.is_noise.any() and not balls.is_low_density.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 1}, "rho must be"),
        ({"variant": "paper"}, "'reference' or 'printed'"),
        ({"partition_size": 0}, "partition_size must be"),
        ({"X": [[np.nan], [1]]}, "NaN"),
        ({"X": [[1e200], [1]]}, "Scale it"),
        ({"y": [0]}, "one label a row"),
        ({"y": ["a", None]}, "no label in 1 rows"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        granulate(**{"X": [[0], [1]], "y": [0, 1], **change})


@pytest.mark.slow
def test_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator", "NUMBA_CACHE_DIR": f"{tmp_path}/file/cache"}
    code = "import gbcore; print(len(gbcore.granulate([[0], [1], [8], [9]], [0, 0, 1, 1])))"
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | nowhere, capture_output=True, text=True)
    assert done.stdout == "2\n", done.stderr
    assert done.stderr.count("Compiling the kernels") == 1
