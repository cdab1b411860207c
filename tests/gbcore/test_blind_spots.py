"""The warning of unseen levels fires for a changed column, and not for more rows of the same kind."""

import numpy as np
import pandas as pd
import pytest

from gbcore.columns.encoder import Encoder


def split(levels, rows):
    frame = pd.DataFrame({"code": np.random.default_rng(0).integers(levels, size=2 * rows).astype(str)})
    encoder = Encoder.fit(
        frame[:rows], {"code": "categorical"}, np.arange(rows) % 2, np.arange(rows), np.arange(rows) % 5
    )
    return encoder, frame[rows:]


@pytest.mark.parametrize(("levels", "rows"), [(1000, 1500), (3000, 12_000)], ids=["few rows a level", "many levels"])
def test_a_random_split_is_no_blind_spot(levels, rows):
    encoder, new = split(levels, rows)
    column = encoder.columns[0]
    assert -0.06 < column.usual_gaps - column.encode(new["code"]).gaps.mean() < 0.15
    assert not encoder.blind_spots(new)
    assert not any(encoder.blind_spots(new[at : at + 2]) for at in range(0, 20, 2))
    assert "check how they are spelt" in encoder.blind_spots("#" + new[:100])[0]


def test_one_row_is_enough_where_training_had_no_gaps():
    encoder, new = split(3, 100)
    assert len(encoder.blind_spots("#" + new[:1])) == 1
