import numpy as np
import pytest

from gbcomponents.tables import table
from tests.gbcomponents.publishing import compute, tiny_frame


@pytest.mark.parametrize("given", [{}, {"id": "ref", "split": {"time": "age<30"}}])
def test_a_table_worked_in_parts_gives_the_same_version_and_scores(tmp_path, monkeypatch, given):
    frame = tiny_frame(300).assign(ref=[f"r{number}" for number in range(300)])
    frame.loc[[0, 69, 70, 71, 72, 150, 299], "label"] = None
    whole = compute(frame, **given)
    expected = whole.write(tmp_path / "whole")

    monkeypatch.setattr(table, "PART_ROWS", 70)
    in_parts = compute(frame, **given)
    written = in_parts.write(tmp_path / "parts")

    assert not isinstance(in_parts.sample.audit.table, table.Table)
    assert (written.input_digest, written.digest) == (expected.input_digest, expected.digest)
    assert written.files["fates.parquet"].content == expected.files["fates.parquet"].content
    assert in_parts.evaluation.metrics == pytest.approx(whole.evaluation.metrics)
    assert in_parts.profile == whole.profile
    np.testing.assert_array_equal(in_parts.training_rows, whole.training_rows)
