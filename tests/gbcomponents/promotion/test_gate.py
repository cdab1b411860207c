import numpy as np
import pandas as pd
import pytest

from gbcomponents.promotion.criteria import Criteria
from gbcomponents.promotion.gate import Candidate, judge, training_hashes
from gbcore.metrics.comparison import Comparison, mean_score
from tests.gbcomponents.made_tables import blobs, held_out, plain_model, settings_of, table_of

TEST = blobs(spread=2, seed=1)


def trained(frame, classifier="logistic", version=0, params=None, **given):
    settings = settings_of(training={"classifier": classifier, "params": params or {}}, **given)
    table = table_of(frame, settings)
    return Candidate(plain_model(table, settings), training_hashes(table), version)


def gate(new, champion=None, best=None, test=TEST, key=None, **given):
    settings = settings_of(gate=given, id=key)
    return judge(new, champion, best, held_out(table_of(test, settings)), Criteria.of(settings.gate, settings.training))


def test_the_first_model_needs_only_the_minimum_scores():
    assert gate(trained(blobs())).passed
    refused = gate(trained(blobs()), minimum={"g_mean": 0.99})
    assert not refused.passed
    assert "g_mean" in refused.reason


def test_a_regression_passes_only_within_the_tolerance():
    good, bad = trained(blobs()), trained(blobs((100, 3)))
    assert gate(good, bad).passed
    assert gate(good, good, tolerance=0).passed
    assert not gate(bad, good).passed
    assert gate(bad, good, tolerance=0.6).passed


def test_rows_that_either_model_learned_by_heart_are_left_out():
    by_heart = trained(pd.concat([blobs(spread=2), TEST[::2]], ignore_index=True), "dt")
    result = gate(trained(blobs(spread=2)), by_heart)
    assert result.passed
    assert result.reason.startswith("On 100 test rows")
    assert gate(by_heart, trained(blobs())).reason.startswith("On 100 test rows")


def test_the_champion_stays_when_the_two_cannot_be_compared():
    assert "every test row" in gate(trained(blobs()), trained(TEST)).reason
    needs_more = gate(trained(blobs()), trained(blobs().assign(height=blobs(seed=2)["a"])))
    assert not needs_more.passed
    assert "'height'" in needs_more.reason


def tilted(share, version=0):
    """A model that is the worse, the larger the share of a useless column in its first feature."""
    frame = blobs((2000, 2000), spread=2)
    return trained(
        frame.assign(b=frame["b"] * (1 - share) + share * frame["b"].sample(frac=1, random_state=0).array),
        version=version,
    )


def test_a_loss_that_chance_explains_on_few_rows_passes_and_on_many_does_not():
    good, worse = tilted(0), tilted(1)
    assert gate(worse, good, test=blobs((12, 12), spread=2, seed=3)).passed
    assert not gate(worse, good, test=blobs((2000, 2000), spread=2, seed=3)).passed


def test_a_slide_of_small_steps_is_stopped():
    test, limits = blobs((3000, 3000), spread=2, seed=3), {"compare": ["roc_auc"], "tolerance": 0.02}
    champion, best, reasons = tilted(0, 1), None, []
    for version, share in enumerate((0.7, 0.8, 0.86, 0.92, 1), start=2):
        new = tilted(share, version)
        assert gate(new, champion, test=test, **limits).passed
        result = gate(new, champion, best, test=test, **limits)
        if not result.passed:
            reasons.append(result.reason)
            break
        champion, best = new, (best or champion) if result.best else None
    assert "sliding" in reasons[0] and "model 1's" in reasons[0]


def test_worse_probabilities_lose_though_the_hits_are_the_same():
    frame = blobs((300, 300), spread=2)
    result = gate(trained(frame, params={"C": 1e-3}), trained(frame))
    assert not result.passed and "log_loss" in result.reason


def test_with_an_id_the_gate_knows_rows_whose_cells_have_changed():
    keyed = TEST.assign(key=[f"k{n}" for n in TEST.index])
    by_heart = trained(keyed[::2].assign(a=keyed["a"] + 1e-3), "dt", id="key")
    new = trained(blobs(spread=2).assign(key=[f"n{n}" for n in TEST.index]), id="key")
    assert gate(new, by_heart, test=keyed, key="key").reason.startswith("On 100 test rows")


def test_proof_needs_enough_rows_and_the_default_says_what_it_can_detect():
    good, twin = tilted(0), tilted(0.1)
    few, many = blobs((50, 50), spread=2, seed=3), blobs((3000, 3000), spread=2, seed=3)
    assert "would usually notice a loss of" in gate(twin, good, test=few).reason
    assert gate(twin, good, test=few).detectable_loss > 0.05 > 0.02 > gate(twin, good, test=many).detectable_loss
    assert "require_proof" in gate(tilted(0.5), good, test=few, require_proof=True).reason
    assert gate(twin, good, test=many, require_proof=True).passed


@pytest.mark.parametrize(("rows", "disagreement"), [(100, 0.04), (100, 0.2), (1000, 0.1)])
def test_a_loss_of_the_detectable_size_is_noticed_about_four_times_in_five(rows, disagreement):
    rng, settings = np.random.default_rng(0), settings_of(gate={"compare": ["accuracy"]})
    criteria = Criteria.of(settings.gate, settings.training)

    def compared(loss):
        shares = [disagreement / 2 + loss, 1 - disagreement - loss, disagreement / 2]
        gains = rng.choice([-1.0, 0.0, 1.0], rows, p=shares)
        return Comparison({"accuracy": mean_score(gains)}, {"accuracy": mean_score(0 * gains)})

    losses = [criteria.detectable_loss(compared(0), rows)[1] for _ in range(400)]
    assert 0.72 < np.mean([bool(criteria.losses(compared(loss))) for loss in losses]) < 0.92
