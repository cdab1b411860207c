import numpy as np
import pandas as pd
import pytest

from gbcomponents.auditing import audit_labels, encode_rows
from gbcomponents.auditing.review import apply_corrections, list_suspects
from gbcomponents.errors import InputError
from gbcomponents.tables import read_text_cells, write_table
from tests.gbcomponents.made_tables import blobs, settings_of, table_of


def suspects_of(table, confirmed=None):
    encoded = encode_rows(table, 0, 1)
    return list_suspects(table, encoded, audit_labels(table, encoded, settings_of().sampling, confirmed))


def flipped(labels=("no", "yes")):
    frame = blobs(labels=labels, spread=0.4)
    frame.loc[[4, 9, 14], "label"] = labels[1]
    frame.loc[[160, 170], "label"] = labels[0]
    return frame


def correct(tmp_path, lines, frame=None):
    (tmp_path / "decided.csv").write_text(lines)
    settings = settings_of(sampling={"corrections": str(tmp_path / "decided.csv")})
    return apply_corrections(table_of(flipped() if frame is None else frame), settings.sampling.corrections)


def test_suspects_are_ranked_with_their_nearest_disagreeing_rows():
    table = table_of(flipped())
    suspects, matrix = suspects_of(table), encode_rows(table, 0, 1).rows.X
    assert set(suspects["key"]) == {"5", "10", "15", "161", "171"}
    assert suspects["noise_score"].is_monotonic_decreasing
    nearest = np.where(table.labels == "no", np.linalg.norm(matrix - matrix[4], axis=1), np.inf).argsort()[:3] + 1
    assert suspects.set_index("key")["nearest_disagreeing"]["5"] == "; ".join(f"{key} (no)" for key in nearest)


def test_clean_rows_give_an_empty_list_and_a_feature_may_be_called_rank():
    suspects = suspects_of(table_of(blobs(spread=0.2).rename(columns={"a": "rank"})))
    assert suspects.empty
    assert {"rank", "decision", "rank (feature)"} <= set(suspects)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("labels", [("=1+1", "+"), (0, 7), (False, True)])
def test_the_filled_in_file_is_applied(tmp_path, suffix, labels):
    frame = flipped(labels).assign(code=[f"{n:04}" for n in range(200)])
    path = str(tmp_path / f"suspects.{suffix}")
    settings = settings_of(id="code", sampling={"corrections": path})
    table = table_of(frame, settings)
    write_table(suspects_of(table), path, for_people=True)
    cells = read_text_cells(path)
    cells["decision"] = cells["key"].map({"0004": "Accept", "0009": " keep", "0014": str(labels[0])})
    write_table(cells, path, for_people=True)

    corrected = apply_corrections(table, settings.sampling.corrections)
    assert corrected.table.labels[[4, 9, 14]].tolist() == [labels[0], labels[1], labels[0]]
    assert corrected.table.labels.dtype == table.labels.dtype
    assert table.labels[4] == labels[1]
    assert (corrected.record["confirmed"], corrected.record["relabelled"]) == (3, 2)
    assert "0009" not in set(suspects_of(corrected.table, corrected.confirmed)["key"])


def test_a_class_named_like_a_decision_word_means_the_class(tmp_path):
    lines = "key,suggested_label,decision\n1,reject,accept\n150,reject,\n"
    corrected = correct(tmp_path, lines, flipped(("reject", "accept")))
    assert corrected.table.labels[0] == "accept"
    pd.testing.assert_index_equal(corrected.confirmed, pd.Index([0]))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("key,decision\n999,keep\n", "key '999': no labelled row"),
        ("key,decision\n5,yess\n", "'yess'.*Did you mean 'yes'"),
        ("key,decision\n5,yes\n5,no\n", "decides both"),
        ("key,label\n5,no\n", "no column 'decision'"),
        ("key,given_label,decision\n1,yes,keep\n", "rows have moved"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        correct(tmp_path, lines)
