import numpy as np
import pytest
from imblearn.metrics import geometric_mean_score
from sklearn.datasets import make_blobs
from sklearn.metrics import accuracy_score, balanced_accuracy_score

from gbcore.data.flips import flip_labels
from gbcore.metrics.classification import classification_scores
from gbcore.utils.threads import thread_count


def test_scores_agree_with_the_libraries():
    truth, guess = np.random.default_rng(0).choice(["a", "b", "c"], (2, 200), p=[0.6, 0.3, 0.1])
    assert classification_scores(truth, guess) == pytest.approx(
        {
            "accuracy": accuracy_score(truth, guess),
            "balanced_accuracy": balanced_accuracy_score(truth, guess),
            "g_mean": geometric_mean_score(truth, guess),
            "g_mean_macro": geometric_mean_score(truth, guess, average="macro"),
        }
    )


def test_a_missed_class_zeroes_g_mean_and_an_absent_one_does_not():
    assert classification_scores([0, 1], [0, 0])["g_mean"] == 0
    assert classification_scores([0, 0, 1], [0, 2, 1])["g_mean"] == pytest.approx(0.5**0.5)


@pytest.mark.parametrize(("kind", "directions"), [("uniform", 6), ("paired", 3), ("boundary", 4)])
def test_flips_hit_the_rate_and_follow_their_kind(kind, directions):
    X, y = make_blobs(900, centers=[[0, 0], [5, 0], [10, 0]], random_state=0)
    noisy = flip_labels(X, y, 0.2, kind=kind)
    flipped = noisy != y
    assert flipped.sum() == 180
    assert len(set(zip(y[flipped], noisy[flipped], strict=True))) == directions


def test_threads_never_exceed_the_usable_cpus():
    assert thread_count(10**6) == thread_count(None) == thread_count(-1) >= thread_count(1) == 1
    with pytest.raises(ValueError, match="n_jobs=0"):
        thread_count(0)
