"""Costs, thresholds and segments, from the settings to the gate."""

import numpy as np
import pandas as pd
import pytest

from gbcomponents.errors import DataRejected, InputError
from gbcomponents.promotion.criteria import Criteria
from gbcomponents.promotion.gate import Candidate, judge, training_hashes
from gbcomponents.splitting.segments import segmenters_of
from gbcomponents.training import TestSet, evaluate_models
from gbcomponents.training.aims import aim_of
from gbcomponents.training.by_segment import score_segments, suspect_slices
from tests.gbcomponents.made_tables import blobs, learned, settings_of, table_of, trainer_of

TRAIN, TEST = blobs((1800, 200), spread=2), blobs((2700, 300), spread=2, seed=1)


def logistic(**training):
    return settings_of(training={"classifier": "logistic", **training})


def candidate(settings, frame=TRAIN):
    table = table_of(frame, settings)
    trainer = trainer_of(table, settings)
    return Candidate(trainer.train("all", trainer.as_given), training_hashes(table))


def held_out(settings, frame=TEST):
    aim = aim_of(settings.training, ["no", "yes"], np.array([0, 0, 1]))
    return TestSet(table_of(frame, settings), ["no", "yes"], np.eye(2), aim)


def gate(settings, new, champion, frame=TEST):
    test_set, criteria = held_out(settings, frame), Criteria.of(settings.gate, settings.training)
    return judge(new, champion, None, test_set, criteria, segmenters_of(test_set.rows, settings.segments))


@pytest.mark.parametrize("training", [{"costs": {"yes": 19}}, {"threshold": 0.05}])
def test_costs_and_a_threshold_move_the_cut_and_not_the_probabilities(training):
    settings, plain = logistic(**training), candidate(logistic()).model
    model = candidate(settings).model
    proba = model.predict_proba(TEST)
    pd.testing.assert_frame_equal(proba, plain.predict_proba(TEST))
    assert ((model.predict(TEST) == "yes") == (proba["yes"] > 0.05)).all()
    metrics = evaluate_models(model, plain, held_out(settings)).metrics
    assert metrics["threshold"] == pytest.approx(0.05) and metrics["cost"] < 0.6 * metrics["baseline_cost"]


def test_a_pipeline_with_costs_is_gated_by_cost():
    settings = logistic(costs={"yes": 19})
    cheap, accurate = candidate(settings), candidate(logistic())
    assert gate(settings, cheap, accurate).passed
    refused = gate(settings, accurate, cheap)
    assert not refused.passed and "its cost is" in refused.reason


def test_a_rule_for_recall_may_pay_in_precision_only_until_it_is_met():
    settings = logistic(decision="recall", at_least=0.85)
    aimed, plain, greedy = candidate(settings), candidate(logistic()), candidate(logistic(threshold=0.002))
    assert gate(settings, aimed, plain).passed and gate(settings, aimed, greedy).passed
    assert "its recall" in gate(settings, plain, aimed).reason and not gate(settings, plain, aimed).passed
    assert "its precision" in gate(settings, greedy, aimed).reason and not gate(settings, greedy, aimed).passed


@pytest.mark.parametrize(
    ("limit", "word"), [({"minimum": {"recall": 0.9}}, "recall"), ({"maximum_cost": 0.01}, "cost")]
)
def test_limits_on_the_business_scores(limit, word):
    result = gate(settings_of(gate=limit), candidate(logistic()), None)
    assert not result.passed and word in result.reason


def test_an_emptied_class_is_never_sought():
    y = np.array([0, 0, 0, 2])
    assert aim_of(logistic().training, list("abc"), y).sought == 2
    with pytest.raises(DataRejected, match="no training row"):
        aim_of(logistic(sought="b").training, list("abc"), y)
    with pytest.raises(InputError, match=r"training\.costs: there is no class 'd'"):
        aim_of(logistic(costs={"d": 2}).training, list("abc"), y)


def with_regions(frame):
    return frame.assign(region=np.where(np.arange(len(frame)) % 25 == 0, "islands", "mainland"))


def test_a_clear_loss_in_a_small_segment_is_refused():
    train, test = with_regions(blobs((2000, 2000), spread=1.5)), with_regions(blobs((1500, 1500), spread=1.5, seed=1))
    spoilt = train.assign(label=train["label"].where(train["region"] != "islands", "no"))
    good, bad = candidate(logistic(), train), candidate(logistic(), spoilt)
    limits = {"compare": ["accuracy"], "tolerance": 0.03}
    assert gate(settings_of(gate=limits), bad, good, test).passed
    by_region = settings_of(gate=limits, segments=["region"])
    assert "'region' is 'islands'" in gate(by_region, bad, good, test).reason
    assert gate(by_region, good, good, test).passed


def test_a_repaired_model_replaces_the_champion_that_used_a_leak():
    def leaking(frame):
        return frame.assign(closed=(frame["label"] == "yes") * 1.0)

    settings = settings_of(training={"classifier": "logistic"}, read={"roles": {"closed": "ignored"}})
    champion, repaired = candidate(logistic(), leaking(TRAIN)), candidate(settings, leaking(TRAIN))
    result = gate(settings, repaired, champion, leaking(TEST))
    assert result.passed and "without 'closed'" in result.reason
    assert not gate(logistic(), repaired, champion, leaking(TEST)).passed


@pytest.mark.parametrize("is_careless", [True, False])
def test_a_careless_labeller_is_named_and_scored(is_careless):
    rng, frame = np.random.default_rng(0), blobs((450, 450))
    frame["by"], frame["day"] = rng.choice(list("abc"), 900), pd.date_range("2025-01-01", periods=900, freq="3h")
    is_wrong = rng.random(900) < np.where(is_careless, 0.3 * (frame["by"] == "c"), 0.1)
    frame.loc[is_wrong, "label"] = frame["label"].map({"no": "yes", "yes": "no"})
    settings = settings_of(read={"roles": {"by": "ignored", "day": "ignored"}}, training={"classifier": "logistic"})
    table = table_of(frame, settings)
    steps = learned(table, settings)
    assert [each[:2] for each in suspect_slices(steps.audit)] == [("by", "c")] * is_careless
    segments = score_segments(
        segmenters_of(table, ["by", "day", "a"]), steps.audit, steps.model, held_out(settings, frame)
    )
    assert [each.value for each in segments[:5]] == ["a", "b", "c", "2025-01", "2025-02"] and len(segments) == 12
    low, high = segments[2].intervals["suspect_share"]
    assert low < is_wrong[frame["by"] == "c"].mean() + 0.02 < high
