import pandas as pd
import pytest

from gbcomponents.tables.side_tables import match_keys, read_side_table


@pytest.mark.parametrize(
    ("keys", "known", "matched"),
    [
        (["1000.0", "1001,0", "5", "1.000"], ["1000", "1001", "1"], ["1000", "1001", "5", "1.000"]),
        (["1000"], ["1000.0"], ["1000.0"]),
        (["66", "7.0"], ["00066", "00007"], ["00066", "00007"]),
        (["7", "008"], ["007", "008"], ["007", "008"]),
        (["7", "08"], ["007", "08"], ["7", "08"]),
        (["7"], ["07", "007"], ["7"]),
        (["1.0"], ["1", "1.0"], ["1.0"]),
        (["A\u00a01", "a 1"], ["A 1"], ["A 1", "a 1"]),
        (["9007199254740992.0"], ["9007199254740992"], ["9007199254740992.0"]),
        (["1"], [], ["1"]),
    ],
)
def test_a_key_is_matched_only_where_one_row_can_be_meant(keys, known, matched):
    assert match_keys(pd.Series(keys, dtype="str"), pd.Series(known, dtype="str")).tolist() == matched


def test_the_names_find_the_sheet_and_the_columns(tmp_path):
    with pd.ExcelWriter(tmp_path / "late.xlsx") as book:
        pd.DataFrame({"note": ["read me"], "by": ["ops"]}).to_excel(book, sheet_name="about", index=False)
        pd.DataFrame({"Case\u00a0ID": [7, None], " LABEL": [" yes", "no"]}).to_excel(book, sheet_name="labels")
    frame = read_side_table(str(tmp_path / "late.xlsx"), ["label", "case id"]).frame
    assert frame.fillna("").to_dict("list") == {"case id": ["7", ""], "label": ["yes", "no"]}
