import numpy as np
import pandas as pd
import pytest

import gbcomponents as gb
from gbcomponents.errors import DataRejected, InputError
from gbcomponents.stages.validating import validate_against
from gbcomponents.validation import Validation
from gbcomponents.validation.drift import Profile, find_broken, measure_drift, next_origin, profile_table
from gbcomponents.validation.histograms import Histogram
from gbcomponents.validation.shifts import class_shift, column_shift
from tests.gbcomponents.made_tables import blobs, settings_of, table_of


def rows(sizes=(400, 400), seed=1):
    frame = blobs(sizes, seed=seed)
    return frame.assign(colour=[("red", "blue")[n % 2] for n in frame.index])


def drift(frame, noise_rate=0.02, before=None, **given):
    profile = profile_table(table_of(rows(seed=0) if before is None else before), Validation((), {}, {}), 0.02)
    stored = Profile.model_validate_json(profile.model_dump_json())
    return measure_drift(table_of(frame), noise_rate, stored, settings_of(drift=given).drift)


def found(result):
    return {check.name: check.message for check in result.checks if check.status != "pass"}


def test_more_of_the_same_data_does_not_drift_even_when_small():
    assert not drift(rows()).drifted
    assert not any(drift(rows((15, 15), seed), before=rows((15, 15), 0)).drifted for seed in range(1, 6))


@pytest.mark.parametrize(
    ("frame", "column"),
    [
        (rows().assign(a=lambda frame: frame["a"] + 2), "'a'"),
        (rows().assign(b=lambda frame: frame["b"].mask(frame.index % 3 == 0)), "'b'"),
        (rows().replace("blue", "green"), "'colour'"),
    ],
)
def test_a_moved_feature_is_named(frame, column):
    assert list(found(drift(frame))) == ["feature_drift"]
    assert f"drifted: {column}." in found(drift(frame))["feature_drift"]


def test_class_shares_new_classes_and_noise_drift():
    assert "class_drift" in found(drift(rows((520, 280))))
    assert "'maybe' (3 rows)" in found(drift(rows((400, 400, 3))))["class_drift"]
    assert "2.0% to 15.0%" in found(drift(rows(), noise_rate=0.15))["noise_drift"]


def test_drift_warns_stops_or_is_ignored_as_set():
    drift(rows(), noise_rate=0.3).raise_if_failed("the command")
    assert drift(rows(), noise_rate=0.3, action="off").checks == ()
    with pytest.raises(DataRejected, match="noise_drift"):
        drift(rows(), noise_rate=0.3, action="fail").raise_if_failed("the command")


def test_a_drift_too_slow_for_one_night_is_noticed_once():
    previous, messages = None, []
    for night in range(8):
        table = table_of(rows(seed=night).assign(a=lambda frame, night=night: frame["a"] + 0.15 * night))
        result = measure_drift(table, 0.02, previous, settings_of().drift)
        messages += found(result).values()
        previous = profile_table(table, Validation((), {}, {}), 0.02, origin=next_origin(previous, result))
    assert len(messages) == 1 and messages[0].startswith("Slowly")


def test_other_words_and_other_vectors_are_drift():
    def rich(words, centre, seed):
        rng = np.random.default_rng(seed)
        notes = [" ".join(rng.choice(words.split(), 8)) for _ in range(800)]
        return rows(seed=seed).assign(note=notes, vector=list(rng.normal(size=(800, 6)) + centre))

    english, german = "the box came late and was open again", "das Paket kam spät und war wieder offen"
    assert not drift(rich(english, 0, 1), before=rich(english, 0, 0)).drifted
    message = found(drift(rich(german, 1, 1), before=rich(english, 0, 0)))["feature_drift"]
    assert "'note'" in message and "'vector'" in message


def orders(seed, count=2000):
    rng = np.random.default_rng(seed)
    return rows((count // 2, count // 2), seed).assign(
        verified=(rng.random(count) < 0.93).astype(int), shop=[f"S{n}" for n in rng.integers(0, 300, count)]
    )


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"verified": lambda frame: (frame.index == 0).astype(int)}, "in 0% of the rows, against 93% before"),
        ({"a": lambda frame: frame["a"] + 2}, "'a' has risen: it is above"),
        ({"a": lambda frame: frame["a"] - 2}, "'a' has fallen"),
        ({"shop": lambda frame: frame["shop"].mask(frame.index % 5 < 3, "X" + frame["shop"])}, "before in 60% of"),
        ({"colour": lambda frame: frame["colour"].replace("blue", "green")}, "such as 'green', in 50% of the rows"),
    ],
)
def test_a_change_is_told_with_its_direction_and_values(change, said):
    assert not drift(orders(1), before=orders(0)).drifted
    assert said in found(drift(orders(1).assign(**change), before=orders(0)))["feature_drift"]


@pytest.mark.parametrize("levels", [500, 5000, 20_000])
def test_the_usual_share_of_unseen_levels_is_no_drift(levels):
    before, later = (pd.Series(np.random.default_rng(seed).integers(0, levels, 6000)).astype(str) for seed in (0, 1))
    bins = Histogram.bins_for(before, "categorical")
    bins = bins.model_copy(update={"counts": bins.count(before).tolist()})
    assert sum(bins.unseen(later).values()) / len(later) < bins.expected_unseen + 0.02
    for cells in (later, pd.concat([before, later.head(300)])):
        assert column_shift(cells, bins.count(cells), bins, 0.2, 0.01) is None


def test_a_rare_class_that_triples_or_fades_has_moved_unless_the_limit_is_raised():
    def has_moved(frauds, limit=0.05):
        return class_shift({"fine": 2940, "fraud": 60}, {"fine": 3000 - frauds, "fraud": frauds}, limit, 0.01).has_moved

    assert has_moved(180) and has_moved(3)
    assert not has_moved(75) and not has_moved(180, limit=0.1)
    assert not class_shift({"fine": 297, "fraud": 3}, {"fine": 291, "fraud": 9}, 0.05, 0.01).has_moved


@pytest.mark.parametrize(
    ("name", "values", "is_calendar"),
    [
        ("month", range(1, 13), True),
        ("arrivalWeekNumber", range(1, 54), True),
        ("day_of_week", range(7), True),
        ("when", ["Jan", "Feb", "Mar", "Sept"], True),
        ("tenure_months", range(1, 13), False),
        ("visits_last_month", range(1, 13), False),
        ("week_nights", range(8), False),
        ("month", range(20, 80), False),
    ],
)
def test_calendar_columns_may_move(name, values, is_calendar):
    before, now = rows(seed=0), rows()
    before[name], now[name] = np.resize(values, 800), np.resize(values[-2:], 800)
    assert drift(now, before=before).drifted != is_calendar


def test_a_part_of_a_date_may_move_whatever_its_name():
    def dated(frame, first, days):
        dates = pd.Timestamp(first) + pd.to_timedelta(np.arange(800) % days, "D")
        return frame.assign(datum=dates, monat=dates.month)

    assert not drift(dated(rows(), "2025-03-01", 50), before=dated(rows(seed=0), "2024-01-01", 365)).drifted


def test_an_ignored_column_may_move_and_change_its_size_but_not_be_empty():
    before = rows(seed=0).assign(a=lambda frame: frame["a"] + 20)
    profile, settings = (
        profile_table(table_of(before), Validation((), {}, {}), 0.02),
        settings_of(drift={"ignore": ["A"]}),
    )
    larger = rows().assign(a=lambda frame: (frame["a"] + 20) * 100)
    assert drift(larger, before=before).drifted and not drift(larger, before=before, ignore=["A"]).drifted
    assert "a" in find_broken(table_of(larger), profile, settings_of())
    assert not find_broken(table_of(larger), profile, settings)
    assert "a" in find_broken(table_of(larger.assign(a=larger["a"].where(larger.index < 80))), profile, settings)


def test_columns_that_are_meant_to_move_may_leave_their_range_and_must_exist():
    def validated(frame, previous=None, **given):
        return validate_against(gb.read(frame, target="label", **given), previous)

    first = validated(rows(seed=0).assign(month=np.resize([1, 2, 3], 800)))
    profile = profile_table(first.table, first.validation, 0.02)
    later = rows().assign(month=np.resize([11, 12], 800), a=lambda frame: frame["a"] + 50)
    assert ["'a' is outside" in each and "month" not in each for each in validated(later, profile).warnings] == [True]
    assert not validated(later, profile, drift={"ignore": ["a"]}).warnings
    with pytest.raises(InputError, match=r"drift\.ignore.*'colour'"):
        validated(later, drift={"ignore": ["color"]})
