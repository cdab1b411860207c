import io

import numpy as np
import pytest

from gbcomponents.tables import hash_sets
from gbcomponents.tables.hash_sets import HashFile, among, read_hashes, write_hashes

HASHES = np.random.default_rng(0).integers(2**64, size=100, dtype=np.uint64)


def saved(hashes):
    np.save(file := io.BytesIO(), hashes)
    return io.BytesIO(file.getvalue())


def test_written_hashes_are_numpys_own_format():
    write_hashes(file := io.BytesIO(), HASHES)
    assert file.getvalue() == saved(HASHES).getvalue()


@pytest.mark.parametrize("block", [7, 1000])
def test_stored_hashes_are_looked_up_whatever_the_block(monkeypatch, block):
    monkeypatch.setattr(hash_sets, "_LEAST_BLOCK", block)
    stored = read_hashes(saved(HASHES[:60]))
    assert isinstance(stored, HashFile) == (block == 7)
    assert among(HASHES, stored).tolist() == [True] * 60 + [False] * 40
    assert among(stored, HASHES[50:]).tolist() == [False] * 50 + [True] * 10


def test_nothing_is_among_no_hashes():
    assert among(HASHES, read_hashes(saved(HASHES[:0]))).tolist() == [False] * 100
