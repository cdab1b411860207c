"""The linear model, the blend, and the choice between them and the trees."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from gbcore import AuditedClassifier
from gbcore.columns.grams import Grams
from gbcore.estimators.base import encode_for
from gbcore.groups.folds import validation_folds
from gbcore.learning.auto import Contest, member
from gbcore.learning.families.lightgbm import LightGBM
from gbcore.learning.regression import PENALTIES, Design, log_prior, regression_path
from gbcore.learning.trainer import Trainer
from gbcore.learning.training_set import TrainingSet


def contest_of(X, y):
    rows = encode_for(AuditedClassifier(n_jobs=1), X, y)
    trees = LightGBM.make("lightgbm", {"learning_rate": 0.2}, rows.views.trees.shape, 0, 1)
    trainer = Trainer(trees, rows.views.wide, rows.y, validation_folds(rows.y, rows.groups.ids, 0), [], 0)
    return Contest(trainer, TrainingSet.as_given(rows.y, rows.classes))


def by_odds(rows, score, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 20))
    chance = 1 / (1 + np.exp(-score(X)))
    return X, (rng.random(rows) < chance).astype(int), chance


def intents(rows, classes, seed=0):
    """Each text has two of its class's six words among others."""
    rng = np.random.default_rng(0)
    words = np.array(["".join(rng.choice(list("abcdefghijklmnop"), 6)) for _ in range(6 * classes + 50)])
    rng, y = np.random.default_rng(seed), np.arange(rows) % classes
    chosen = np.column_stack([6 * y[:, None] + rng.integers(6, size=(rows, 2)), rng.integers(-50, 0, (rows, 5))])
    return pd.DataFrame({"text": [" ".join(words[rng.permutation(row)]) for row in chosen]}), y


def test_the_regression_agrees_with_scikit_learns():
    X, y, _ = by_odds(500, lambda X: X[:, 0] - X[:, 1])
    design, masses = Design(np.float32(X / 20**0.5)), np.eye(2)[y]
    weights = list(regression_path(design, masses))[3]
    theirs = LogisticRegression(C=2 / PENALTIES[3]).fit(design.dense, y)  # two classes share each weight here
    assert np.abs(weights[:, 1] - weights[:, 0] - theirs.coef_[0]).max() < 0.05 * np.abs(theirs.coef_).max()
    assert np.diff(log_prior(masses)) == pytest.approx(np.log(y.mean() / (1 - y.mean())), abs=1e-5)


def test_the_linear_model_gives_the_true_probabilities_and_learns_soft_labels():
    X, y, chance = by_odds(3000, lambda X: X[:, :4].sum(axis=1) - 2)
    contest = contest_of(X, y)
    linear, soft = member(contest.trainer, "linear"), np.column_stack([1 - chance, chance])
    errors = [
        np.abs(linear.finish(rows).proba(linear.X, 2)[:, 1] - chance).mean()
        for rows in (contest.as_given, contest.as_given._replace(soft_labels=soft, validation_labels=soft))
    ]
    assert errors[1] < errors[0] < 0.03


def test_terms_are_the_same_alone_and_in_a_batch_in_any_script():
    texts = pd.Series(
        ["Card not working", "card  lost!", "カードをなくした", "カードが使えない", None, "", "\ud7ff 😀"] * 2
    )
    grams = Grams.fit(texts)
    terms = grams.terms(texts).toarray()
    np.testing.assert_array_equal(terms, np.vstack([grams.terms(texts[at : at + 1]).toarray() for at in range(14)]))
    likeness = terms @ terms.T
    assert likeness[0, 0] == pytest.approx(1) and likeness[4, 4] == 0
    assert likeness[0, 1] > 0.1 and likeness[2, 3] > 0.03 and likeness[0, 2] == 0


@pytest.mark.parametrize(
    ("score", "chosen", "dropped"),
    [
        (lambda X: X.sum(axis=1), "linear", ("lightgbm",)),
        (lambda X: 6 * X[:, 0] * X[:, 1], "lightgbm", ("linear",)),
        (lambda X: X[:, 1:].sum(axis=1) / 2 + 3 * (np.abs(X[:, 0]) > 0.7) - 1.5, "blend", ()),
    ],
)
def test_the_learner_that_suits_the_table_is_chosen(score, chosen, dropped):
    choice = contest_of(*by_odds(1500, score)[:2]).choose()[0].choice
    assert (choice.chosen, choice.dropped) == (chosen, dropped)
    assert all(choice.scores[name]["rows"] < choice.scores[chosen]["rows"] for name in dropped)


def test_an_incumbent_stays_against_chance_and_goes_when_it_clearly_loses():
    close = [contest_of(*by_odds(300, lambda X: 2 * X[:, 0] + X[:, 1], seed)[:2]) for seed in range(4)]
    assert {each.choose()[0].choice.chosen for each in close} != {"blend"}
    assert {replace(each, incumbent="blend").choose()[0].choice.chosen for each in close} == {"blend"}
    clear = contest_of(*by_odds(1000, lambda X: X.sum(axis=1))[:2])
    assert replace(clear, incumbent="lightgbm").choose()[0].choice.chosen != "lightgbm"


def test_on_texts_with_many_classes_the_trees_get_only_a_short_trial():
    model = AuditedClassifier(n_jobs=1).fit(*intents(600, 40))
    assert (model.choice_.chosen, model.choice_.dropped) == ("linear", ("lightgbm",))
    assert model.score(*intents(400, 40, seed=1)) > 0.95


def test_a_training_set_that_clearly_loses_to_the_given_labels_is_harmful():
    contest = contest_of(*by_odds(600, lambda X: 3 * X[:, 0])[:2])
    (chosen, plain), given = contest.choose(), contest.as_given
    shuffled = given._replace(soft_labels=np.random.default_rng(0).permutation(given.soft_labels))
    assert contest.is_harmful(chosen.cross_val_predict(shuffled), plain)
    assert not contest.is_harmful(plain, plain)
