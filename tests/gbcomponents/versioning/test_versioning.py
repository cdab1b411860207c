import json
from dataclasses import replace

import pandas as pd
import pytest

from gbcomponents import versioning
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.tables import table_from_frame
from gbcomponents.versioning.identity import table_digest
from tests.gbcomponents.publishing import compute, tiny_frame, tiny_settings


@pytest.fixture(scope="module")
def outcome():
    return compute()


@pytest.fixture(scope="module")
def manifest(outcome, tmp_path_factory):
    return outcome.write(tmp_path_factory.mktemp("version"))


def fingerprint(frame=None, test=None, **overrides):
    settings = tiny_settings(**overrides)
    table = table_from_frame(tiny_frame() if frame is None else frame, settings.table)
    test = None if test is None else table_from_frame(test, settings.table)
    return versioning.run_fingerprint(table_digest(table), test, settings)


@pytest.mark.parametrize("column", tiny_frame().columns)
def test_a_cell_past_row_ten_thousand_changes_the_fingerprint(column):
    frame = tiny_frame(10_100)
    edited = frame.copy()
    edited.loc[10_050, column] = next(value for value in frame[column].dropna() if value != frame.loc[10_050, column])
    assert fingerprint(edited) != fingerprint(frame)


def test_unlabelled_and_test_rows_count_in_the_fingerprint():
    frame = tiny_frame()
    frame.loc[3, "label"] = None
    edited = frame.copy()
    edited.loc[3, "age<30"] += 1
    assert fingerprint(edited) != fingerprint(frame)
    assert fingerprint(test=tiny_frame(seed=1)) != fingerprint(test=tiny_frame(seed=2))


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"sampling": {"rho": 7}}, {"training": {"classifier": "rf"}}, {"gate": {"minimum": {"accuracy": 1}}}],
)
def test_a_setting_changes_the_fingerprint(change):
    assert fingerprint(**change) != fingerprint()


def test_place_and_speed_do_not_change_the_fingerprint():
    assert fingerprint(data="moved.csv", n_jobs=2, schedule={"cron": "0 3 * * *"}) == fingerprint()


@pytest.mark.parametrize(("section", "key"), [("validation", "suite"), ("sampling", "corrections")])
def test_a_file_counts_by_its_content(tmp_path, section, key):
    def with_file(name, text):
        (tmp_path / name).write_text(text)
        return fingerprint(**{section: {key: str(tmp_path / name)}})

    original = with_file("a.csv", "key,decision\n1,keep\n")
    assert with_file("b.csv", "key,decision\n1,keep\n") == original
    assert with_file("a.csv", "key,decision\n2,keep\n") != original


def test_the_files_hold_the_users_rows_and_every_fate(outcome, tmp_path):
    manifest = outcome.write(tmp_path)
    sample = versioning.read_part(tmp_path, "sample.parquet")
    pd.testing.assert_frame_equal(sample, outcome.table.frame.loc[sample.index])
    assert len(sample) == sum(manifest.class_counts.values()) == manifest.metrics["sampled_rows"]
    assert len(versioning.read_part(tmp_path, "fates.parquet")) == len(tiny_frame())
    assert versioning.read_manifest(tmp_path) == manifest


def test_the_classifier_and_the_path_leave_the_digest_alone(manifest, tmp_path):
    assert compute(data="moved.csv", training={"classifier": "knn"}).write(tmp_path).digest == manifest.digest


def test_a_cell_outside_the_sample_changes_the_digest(outcome, manifest, tmp_path):
    frame = outcome.table.frame.copy()
    frame.loc[frame.index.difference(outcome.rows.index)[0], "age<30"] += 1
    assert replace(outcome, table=replace(outcome.table, frame=frame)).write(tmp_path).digest != manifest.digest


def test_a_newer_or_broken_manifest_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(InputError, match=r"format version 3.*Upgrade gbflow"):
        versioning.read_manifest(tmp_path)
    (tmp_path / "manifest.json").write_text("[")
    with pytest.raises(GbflowError, match=r"manifest\.json is missing or damaged"):
        versioning.read_manifest(tmp_path)


def test_rows_without_an_id_are_matched_by_value(manifest):
    old = pd.DataFrame({"x": [1, 2, 3, 4, 4], "label": list("aabab")})
    new = pd.DataFrame({"x": [4.0, 9.5, 2.0, 1.0], "label": list("baba"), "extra": 0})
    rows = versioning.diff_rows(old, manifest, new, manifest)
    assert (rows.added, rows.removed, rows.relabelled, rows.edited) == (["2"], ["3", "4"], ["3"], [])
    assert (rows.unchanged, rows.matched_by) == (2, "values")


def test_rows_with_an_id_are_followed_through_edits(manifest):
    keyed = manifest.model_copy(update={"id": "ref"})
    old = pd.DataFrame({"ref": list("pqrs"), "x": [1, 2, 3, 4], "label": list("aabb")})
    new = pd.DataFrame({"ref": list("trqp"), "x": [4, 3, 7, 1], "label": list("baaa")})
    rows = versioning.diff_rows(old, keyed, new, keyed)
    assert (rows.added, rows.removed, rows.relabelled, rows.edited) == (["t"], ["s"], ["r"], ["q"])
    assert versioning.diff_rows(old, keyed, old[::-1], keyed).unchanged == 4
