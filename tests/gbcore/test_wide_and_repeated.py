"""Wide tables, many classes of text, and rows that are nearly equal."""

import numpy as np
import pandas as pd
import pytest

from gbcore import AuditedClassifier, steps
from gbcore.columns.frames import as_frame, find_kinds
from gbcore.data.rows import LocalRows
from gbcore.groups.copies import find_groups
from gbcore.groups.joining import first_positions
from gbcore.groups.sketch import Sketcher
from gbcore.utils.relevance import least_feature_share, telling_features


def audited(X, y):
    frame = as_frame(X)
    return steps.audit(LocalRows.encode(frame, find_kinds(frame), y, y.max() + 1, 0, 1))


def groups_of(X, y, named=None):
    frame = as_frame(X)
    return find_groups(Sketcher.fit(frame, find_kinds(frame), len(frame))(frame), y, named)


def test_trees_see_all_features_only_where_few_are_strong():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 1000)), rng.integers(2, size=400)
    few_strong, many_weak = np.eye(2)[(X[:, 0] + X[:, 1] > 0) * 1], X + 0.2 * y[:, None]
    assert telling_features(X, few_strong).tolist() == [0, 1] and least_feature_share(X, few_strong) == 1
    assert not len(telling_features(X, np.eye(2)[y])) and least_feature_share(many_weak, np.eye(2)[y]) < 0.1


def test_clean_labels_of_a_wide_table_are_not_taken_for_noise():
    X = np.random.default_rng(0).normal(size=(250, 400))
    y = (X[:, 0] + X[:, 1] > 0) * 1
    evidence = audited(X, y)
    assert evidence.is_noise.mean() < 0.02 and (evidence.model.proba.argmax(axis=1) == y).mean() > 0.93


def test_with_many_classes_of_text_the_terms_decide_and_the_trees_are_dropped():
    rng = np.random.default_rng(0)
    words = np.array(["".join(rng.choice(list("abcdefghijklmnopqrstuvwxyz"), 6)) for _ in range(400)])
    truth = np.repeat(np.arange(40), 15)
    texts = [
        " ".join([*words[5 * code + rng.choice(5, 2, replace=False)], *rng.choice(words[200:], 5)]) for code in truth
    ]
    y = np.where(rng.random(600) < 0.1, rng.integers(40, size=600), truth)
    evidence = audited(pd.DataFrame({"text": texts}), y)
    assert evidence.model.boosters.is_dropped and evidence.is_noise[y != truth].mean() > 0.8


def parties(sizes, flipped=0.0, logistic=1.0):
    """Return rows that are nearly equal within each party, their labels, and their parties."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(len(sizes), 6))
    y = (2 * X[:, 0] + logistic * rng.logistic(size=len(X)) > 0) ^ (rng.random(len(X)) < flipped)
    party = rng.permutation(np.repeat(np.arange(len(X)), sizes))
    return X[party] + 0.002 * rng.normal(size=(len(party), 6)), y[party] * 1, party


UNEVEN = np.random.default_rng(0).geometric(0.25, 400)


def test_only_unnamed_copies_in_uneven_groups_recur():
    X, y, party = parties(UNEVEN)
    assert groups_of(X, y).recur and not groups_of(X, y, first_positions(party)).recur
    for sizes in (np.full(400, 3), np.random.default_rng(0).integers(1, 5, 400), np.ones(400, int)):
        assert not groups_of(*parties(sizes)[:2]).recur


def test_the_labels_of_recurring_copies_are_learned_unless_many_are_wrong():
    X, y, _ = parties(UNEVEN)
    assert AuditedClassifier("lightgbm", n_jobs=1).fit(X[:1100], y[:1100]).score(X[1100:], y[1100:]) > 0.92
    evidence = audited(*parties(UNEVEN, flipped=0.25, logistic=0)[:2])
    assert evidence.groups.recur and not evidence.learns_copies


@pytest.mark.parametrize("tails", [1, 3])
def test_columns_with_long_tails_do_not_hide_near_copies(tails):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(2000, 2)), rng.standard_cauchy(size=(2000, tails))])
    y, subject = ((X[:, 0] > 0) ^ (rng.random(2000) < 0.15)) * 1, np.repeat(np.arange(2000), 3)
    jitter = 0.002 * np.ptp(X, axis=0) * rng.normal(size=(6000, X.shape[1]))
    ids = groups_of(X[subject] + jitter, y[subject]).ids
    assert (np.ptp(ids.reshape(-1, 3), axis=1) == 0).mean() > 0.7
