import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.datasets import make_blobs, make_classification

from gbcore import NoiseAuditor
from gbcore.audit.transition import estimate_transitions
from gbcore.data.flips import flip_labels


def transitions(chance):
    y = (np.random.default_rng(1).random(len(chance)) < chance).astype(int)
    return estimate_transitions(np.column_stack([1 - chance, chance]), y, np.ones(2, dtype=bool), 1)


@pytest.mark.parametrize("shift", [-3, 0, 3])
def test_flips_are_identified_whatever_the_classes_shares(shift):
    true_chance = expit(shift + 3 * np.random.default_rng(0).normal(size=4000))
    matrix, identified = transitions(0.2 + 0.6 * true_chance)
    assert matrix[0, 1] == pytest.approx(0.2, abs=0.05) and identified[0, 1] > 0.15


def test_overlap_is_not_identified_as_flips():
    assert transitions(expit(0.8 * np.random.default_rng(0).normal(size=20_000))).identified[0, 1] < 0.05


def test_the_matrix_and_the_posterior_recover_the_truth():
    X, truth = make_blobs(3000, centers=[[0, 0], [6, 0], [3, 6]], random_state=0)
    matrix = np.array([[0.9, 0.1, 0], [0.05, 0.7, 0.25], [0.1, 0, 0.9]])
    y = (np.random.default_rng(1).random((3000, 1)) > matrix[truth].cumsum(axis=1)).sum(axis=1)
    audit = NoiseAuditor().fit(X, np.array(list("abc"))[y])
    np.testing.assert_allclose(audit.transition_matrix_, matrix, atol=0.06)
    np.testing.assert_allclose(audit.label_proba_.sum(axis=1), 1)
    assert (audit.label_proba_.argmax(axis=1) == truth).mean() > 0.99


@pytest.mark.parametrize("share", [0.1, 0.3, 0.4, 0.5])
def test_hidden_positives_are_found_at_any_share(share):
    X, y = make_classification(1500, 10, n_informative=5, class_sep=1.5, flip_y=0, weights=[0.7], random_state=0)
    is_hidden = (y == 1) & (np.random.default_rng(0).random(1500) < share)
    audit = NoiseAuditor().fit(X, np.where(is_hidden, 0, y))
    assert audit.is_noise_[is_hidden].mean() > 0.6 and audit.is_noise_[~is_hidden].mean() < 0.03


def test_the_seed_does_not_change_how_much_is_found():
    X, y = make_classification(700, 12, n_informative=4, class_sep=1.2, flip_y=0, random_state=1)
    given = flip_labels(X, y, 0.2)
    found = [NoiseAuditor(random_state=seed).fit(X, given).is_noise_[given != y].mean() for seed in range(5)]
    assert np.ptp(found) <= 0.15 and min(found) > 0.4


def test_a_rare_class_that_the_features_cannot_predict_is_left_alone():
    X, y = make_blobs(2000, centers=[[0, 0], [3, 0]], random_state=0)
    y[:40] = 2
    with pytest.warns(UserWarning, match="cannot predict 2"):
        assert not NoiseAuditor().fit(X, y).is_noise_[:40].any()


def test_a_users_own_model_joins_the_learners():
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(800, 4)), rng.integers(0, 2, 800)
    y, own = flip_labels(X, truth, 0.2), expit(4 * truth - 2 + rng.normal(size=800))
    audit = NoiseAuditor().fit(X, np.array(["no", "yes"])[y], pred_probs=pd.DataFrame({"yes": own, "no": 1 - own}))
    assert (audit.is_noise_ == (y != truth)).mean() > 0.93


@pytest.mark.parametrize(
    ("pred_probs", "message"), [(np.ones(60), r"needs \(60, 2\)"), (np.ones((60, 2)), "add up to 1")]
)
def test_unusable_probabilities_are_refused(pred_probs, message):
    with pytest.raises(ValueError, match=message):
        NoiseAuditor().fit(*make_blobs(60, centers=2, random_state=0), pred_probs=pred_probs)
