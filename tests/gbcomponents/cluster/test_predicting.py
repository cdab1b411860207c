from functools import partial

import pandas as pd
import pytest
from distributed import LocalCluster

from gbcomponents.cluster import predicting
from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from tests.gbcomponents.publishing import compute, tiny_frame


@pytest.fixture(scope="module")
def model():
    return compute(tiny_frame(120), sampling={"sampler": "none"}).model


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(predicting, "list_pieces", partial(predicting.list_pieces, rows=50))
    (tmp_path / "in").mkdir()
    for number in range(6):
        tiny_frame(300)[50 * number :][:50].to_parquet(tmp_path / "in" / f"{number}.parquet", index=False)
    return tmp_path / "in"


def predict(model, data, out, scheduler=None, **read):
    return predicting.write_predictions(model, str(data), str(out), ReadSettings(**read), True, scheduler)[:2]


def test_a_table_too_large_to_read_whole_is_predicted_in_pieces(model, folder, tmp_path):
    assert predict(model, folder, tmp_path / "out.parquet", max_unpacked_megabytes=0.004) == (300, [])
    written = pd.read_parquet(tmp_path / "out.parquet")
    pd.testing.assert_frame_equal(written[list(tiny_frame())], tiny_frame(300), check_dtype=False)
    assert written["prediction"].tolist() == model.predict(tiny_frame(300)).tolist()

    tiny_frame(300).to_parquet(tmp_path / "whole.parquet")
    with pytest.raises(InputError, match="max_unpacked_megabytes"):
        predict(model, tmp_path / "whole.parquet", tmp_path / "other.csv", max_unpacked_megabytes=0.004)


def test_a_piece_that_cannot_be_read_leaves_no_output(model, folder, tmp_path):
    last = folder / "5.parquet"
    last.write_bytes(b"PAR1" + bytes(200) + last.read_bytes()[204:])
    with pytest.raises(InputError, match="Cannot read"):
        predict(model, folder, tmp_path / "out.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.slow
def test_workers_write_what_one_process_does(model, folder, tmp_path):
    predict(model, folder, tmp_path / "here.csv")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert predict(model, folder, tmp_path / "there.csv", cluster.scheduler_address) == (300, [])
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()
