import numpy as np
import pandas as pd
import pytest

from gbcomponents.auditing import audit_labels, encode_rows
from gbcomponents.auditing.suspects import list_to_check, write_to_check
from gbcomponents.errors import InputError
from gbcomponents.tables import write_table
from gbcomponents.tables.corrections import apply_corrections
from tests.gbcomponents.made_tables import blobs, read_text_cells, settings_of, table_of


def suspects_of(table, labels_before_review=None):
    encoded = encode_rows(table, 0, 1, labels_before_review)
    return list_to_check(table, encoded, audit_labels(table, encoded, settings_of().sampling))


def flipped(labels=("no", "yes")):
    frame = blobs(labels=labels, spread=0.4)
    frame.loc[[4, 9, 14], "label"] = labels[1]
    frame.loc[[160, 170], "label"] = labels[0]
    return frame


def correct(tmp_path, lines, frame=None):
    (tmp_path / "decided.csv").write_text(lines)
    settings = settings_of(sampling={"corrections": str(tmp_path / "decided.csv")})
    return apply_corrections(table_of(flipped() if frame is None else frame), settings.sampling.review_sources)


def test_suspects_are_ranked_with_their_nearest_disagreeing_rows():
    table = table_of(flipped())
    suspects, matrix = suspects_of(table), encode_rows(table, 0, 1).rows.views.space[:]
    assert set(suspects["key"][suspects["tier"] == "likely wrong"]) == {"5", "10", "15", "161", "171"}
    assert suspects["tier"][:4].tolist() == ["likely wrong", "random check"] * 2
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

    corrected = apply_corrections(table, settings.sampling.review_sources)
    assert corrected.table.labels[[4, 9, 14]].tolist() == [labels[0], labels[1], labels[0]]
    assert corrected.table.labels.dtype == table.labels.dtype
    assert table.labels[4] == labels[1]
    assert (corrected.record["confirmed"], corrected.record["relabelled"]) == (3, 2)
    assert "0009" not in set(suspects_of(corrected.table, corrected.labels_before_review)["key"])


def test_a_class_named_like_a_decision_word_means_the_class(tmp_path):
    lines = "key,suggested_label,decision\n1,reject,accept\n150,reject,\n"
    corrected = correct(tmp_path, lines, flipped(("reject", "accept")))
    assert corrected.table.labels[0] == "accept"
    pd.testing.assert_index_equal(corrected.labels_before_review.index, pd.Index([0]))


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


def test_a_folder_of_rounds_is_applied_and_disagreements_and_lost_rows_are_named(tmp_path):
    (tmp_path / "first.csv").write_text("key,decision\n5,no\n10,no\n999,no\n")
    (tmp_path / "second.csv").write_text("key,decision\n10,yes\n15,no\n5,no\n")
    corrected = apply_corrections(table_of(flipped()), [str(tmp_path)])
    assert corrected.record["decisions"] == {"5": "no", "15": "no"}
    lost, disputed = corrected.warnings
    assert "'999'" in lost
    assert "key '10' is 'no' in" in disputed and "second.csv" in disputed


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_writing_the_list_again_keeps_decisions_and_notes(tmp_path, suffix):
    path, lines = str(tmp_path / f"list.{suffix}"), suspects_of(table_of(flipped()))
    filled = lines.assign(decision=lines["key"].map({"5": "accept"}), note=lines["key"].map({"5": "=checked twice"}))
    write_table(pd.concat([filled, pd.DataFrame({"key": ["999"], "decision": ["keep"]})]), path, for_people=True)
    assert "2 decided lines" in write_to_check(lines, path, [])[-1]
    cells = read_text_cells(path).set_index("key")
    assert cells.loc["5", ["decision", "suggested_label", "note"]].tolist() == ["accept", "no", "=checked twice"]
    assert cells.index.is_unique and set(cells.index) == {*lines["key"], "999"}
