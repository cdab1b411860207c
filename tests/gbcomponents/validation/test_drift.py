import numpy as np
import pytest

from gbcomponents.errors import DataRejected
from gbcomponents.validation import Validation
from gbcomponents.validation.drift import Profile, measure_drift, next_origin, profile_table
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
