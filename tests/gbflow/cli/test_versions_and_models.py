import json

import pandas as pd
import pytest
from click.testing import CliRunner

from gbcomponents import tracking
from gbflow.cli import main
from tests.gbcomponents.publishing import compute, publish, stored_file, tiny_frame


def gbflow(*arguments, status=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.output


@pytest.fixture(scope="module")
def outcomes():
    """The pipeline `till`: version 1 is the champion's, and version 2 has one more row and one changed label."""
    frame = tiny_frame(121).assign(ref=[f"r{n}" for n in range(121)])
    options = {"id": "ref", "sampling": {"sampler": "none"}}
    first = compute(frame[:120], **options)
    row = first.rows.index[0]
    frame.loc[row, "label"] = {">50K": "<50K", "<50K": ">50K"}[frame.loc[row, "label"]]
    second = compute(frame, **options | {"sampling": {"sampler": "none", "rho": 7}})
    publish(tracking.open_store(), "till", first)
    publish(tracking.open_store(), "till", second, promote=False)
    return first, second


def test_list_and_show_lead_from_the_champion_to_its_sample_and_source(outcomes):
    listed = gbflow("versions", "list", "till", "--json")
    assert [(entry["version"], entry["models"], entry["champion"]) for entry in listed] == [(1, [1], 1), (2, [2], None)]
    shown = gbflow("versions", "show", "till", "champion", "--json")
    assert (shown["digest"], shown["source"]) == (listed[0]["digest"], outcomes[0].table.source)
    assert shown["metrics"]["accuracy"] == outcomes[0].evaluation.metrics["accuracy"]
    assert "1*" in gbflow("versions", "list", "till")
    assert ">50K" in gbflow("versions", "show", "till", 2)


def test_diff_reports_rows_settings_and_scores(outcomes):
    old, new = (outcome.rows["ref"] for outcome in outcomes)
    diff = gbflow("versions", "diff", "till", 1, "latest", "--json")
    assert diff["keys"]["relabelled"] == [old.iloc[0]]
    assert set(diff["keys"]["added"]) == set(new) - set(old)
    assert diff["settings"] == {"sampling.rho": {"old": 5, "new": 7}}
    assert diff["input_changed"]
    assert "sampling.rho" in gbflow("versions", "diff", "till", 1, 2)


def test_export_writes_the_users_rows_or_their_fates(outcomes, tmp_path):
    gbflow("versions", "export", "till", 1, "--out", tmp_path / "sample.parquet")
    expected = outcomes[0].rows.reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "sample.parquet"), expected)
    gbflow("versions", "export", "till", 2, "--part", "fates", "--out", tmp_path / "fates.csv")
    assert pd.read_csv(tmp_path / "fates.csv")["key"].tolist() == [f"r{n}" for n in range(121)]


def test_verify_names_a_damaged_file(outcomes):
    store = tracking.open_store()
    run_id = publish(store, "rotten", outcomes[0])["run_id"]
    assert "1 version is intact" in gbflow("versions", "verify", "rotten")
    stored_file(store, run_id, "version/fates.parquet").write_bytes(b"")
    assert "Version 1: fates.parquet has changed" in gbflow("versions", "verify", "rotten", status=1)
    assert gbflow("versions", "verify", "rotten", "--json", status=1)["versions"][0]["ok"] is False


def test_predict_follows_promote_and_rollback(outcomes, tmp_path):
    rows = tiny_frame(seed=3).drop(columns="label")
    rows.to_csv(tmp_path / "new.csv", index=False)
    predict = ("predict", "till", tmp_path / "new.csv", "--out", tmp_path / "out.csv", "--json")
    assert gbflow("promote", "till", 2, "--json") == {"champion": 2, "previous": 1, "dataset_version": 2}
    assert gbflow(*predict)["model_version"] == 2
    assert "replaces model version 2" in gbflow("rollback", "till")
    assert gbflow(*predict, "--probabilities")["model_version"] == 1
    written = pd.read_csv(tmp_path / "out.csv")
    assert list(written) == [*rows, "prediction", "probability_<50K", "probability_>50K"]
    assert written["prediction"].tolist() == outcomes[0].model.predict(rows).tolist()


def test_predict_keeps_a_column_named_prediction_and_never_its_input(outcomes, tmp_path):
    data = tmp_path / "new.csv"
    tiny_frame().assign(prediction="mine").to_csv(data, index=False)
    gbflow("predict", "till", data, "--out", tmp_path / "out.csv")
    assert list(pd.read_csv(tmp_path / "out.csv"))[-2:] == ["prediction", "new_prediction"]
    gbflow("predict", "till", data, "--out", data, status=2)
    tiny_frame().drop(columns="city").to_csv(data, index=False)
    assert "city" in gbflow("predict", "till", data, "--out", tmp_path / "none.csv", status=2)
    assert not (tmp_path / "none.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["versions", "list", "tilll"], "Did you mean 'till'?"),
        (["versions", "show", "till", "9"], "no version 9. The latest is 2"),
        (["versions", "show", "till", "new"], "not a version"),
        (["promote", "till", "9"], "no model version 9"),
        (["rollback", "till"], "no champion before"),
    ],
)
def test_a_wrong_name_or_number_is_explained(outcomes, arguments, message):
    assert message in gbflow(*arguments, status=2)
