"""Times with offsets: a model reads their local hour, and says when a column gains or loses its zone."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from gbcomponents.errors import InputError
from gbcomponents.model.predictor import Predictor
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import read_new_rows
from gbcore import AuditedClassifier
from tests.gbcomponents.made_tables import held_out, plain_model, settings_of, table_of

CLOCKS = pd.Series(pd.date_range("2025-01-01 00:10", periods=400, freq="97min"))
LABELS = np.where(CLOCKS.dt.hour.between(9, 16), "office", "night")
PLAIN = CLOCKS.dt.strftime("%Y-%m-%dT%H:%M:%S")
SPELLINGS = {
    "plain": PLAIN,
    "tokyo": PLAIN + "+09:00",
    "mixed": PLAIN + np.random.default_rng(0).choice(["+09:00", "Z", "-08:00"], len(PLAIN)),
    "typed": CLOCKS.dt.tz_localize("Asia/Tokyo"),
    "tokyo in utc": CLOCKS.dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC"),
}
SETTINGS = settings_of(training={"params": {"n_estimators": 40, "extra_trees": False}})


def rows(spelling):
    return pd.DataFrame({"sent": SPELLINGS[spelling], "label": LABELS})


@cache
def trained(spelling):
    return plain_model(table_of(rows(spelling), SETTINGS), SETTINGS)


@pytest.mark.parametrize(
    ("training", "later", "warning"),
    [
        ("plain", "tokyo", "had none in training"),
        ("plain", "typed", "had none in training"),
        ("tokyo", "plain", "have no time zone"),
        ("typed", "plain", "have no time zone"),
        ("mixed", "mixed", ""),
        ("typed", "tokyo", ""),
        ("tokyo", "tokyo in utc", ""),
        ("typed", "tokyo in utc", ""),
        ("tokyo in utc", "tokyo", ""),
    ],
)
def test_the_hour_that_was_learned_is_found_again(training, later, warning, tmp_path):
    model, new = trained(training), rows(later)
    new.to_csv(tmp_path / "new.csv", index=False)
    from_file = read_new_rows(tmp_path / "new.csv", model.schema, ReadSettings())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        batch, few = Predictor(model).predict_proba(new), Predictor(model).predict_proba(new[:9].to_dict("records"))
    assert (batch.idxmax(axis=1) == LABELS).mean() > 0.97
    np.testing.assert_allclose(few, batch[:9])
    np.testing.assert_allclose(model.predict_proba(from_file.frame), batch)
    told = [*from_file.warnings, *(str(each.message) for each in caught)]
    assert len(told) == (3 if warning else 0) and all(warning in each for each in told)


def test_a_model_that_recorded_no_zone_still_reads_utc():
    model = trained("tokyo in utc")
    earlier = replace(model, schema=model.schema.model_copy(update={"format_version": 2, "zones": {}}))
    assert (Predictor(earlier).predict(rows("tokyo")) == LABELS).mean() > 0.97
    at_the_gate = held_out(table_of(rows("tokyo"), SETTINGS))
    assert (at_the_gate.answers(earlier)[1] == at_the_gate.truth).mean() > 0.97


@pytest.mark.parametrize("count", [1, 60])
@pytest.mark.parametrize("epoch", [1735690200, 1735690200000, 1735690200.5])
def test_an_epoch_number_is_refused_alone_as_in_a_batch(epoch, count):
    with pytest.raises(InputError, match="since 1970"):
        Predictor(trained("plain")).predict([{"sent": epoch}] * count)


def test_the_estimator_keeps_the_local_hour_too():
    model = AuditedClassifier("lightgbm", n_jobs=1).fit(rows("mixed")[["sent"]], LABELS)
    assert model.score(rows("tokyo")[["sent"]], LABELS) > 0.97
    with pytest.warns(UserWarning, match="have no time zone"):
        assert model.score(rows("plain")[["sent"]], LABELS) > 0.97
