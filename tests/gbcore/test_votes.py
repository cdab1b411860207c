"""Several labels a row, in Python."""

import numpy as np
import pandas as pd
import pytest

from gbcore import AuditedClassifier, NoiseAuditor
from gbcore.audit.annotators import fit_consensus
from gbcore.data.votes import Votes

ACCURACY = {"careful": 0.9, "usual": 0.8, "careless": 0.6}


def voted(rows=600, seed=0, separation=1.5):
    random = np.random.default_rng(seed)
    truth = random.integers(2, size=rows)
    X = random.normal(size=(rows, 3)) + separation * truth[:, None]
    votes = pd.concat(
        pd.DataFrame({"row": range(rows), "annotator": name, "label": truth ^ (random.random(rows) > accuracy)})
        for name, accuracy in ACCURACY.items()
    )
    return X, truth, votes.reset_index(drop=True)


def test_the_features_and_each_annotators_skill_beat_the_majority():
    X, truth, votes = voted()
    auditor = NoiseAuditor(random_state=0).fit(X, votes=votes)
    majority = votes.groupby("row")["label"].mean() > 0.5
    assert (auditor.consensus_ == truth).mean() > (majority == truth).mean() + 0.05
    assert auditor.annotators_["accuracy"].to_dict() == pytest.approx(ACCURACY, abs=0.04)


def test_one_label_a_row_reveals_the_careless_labeller():
    X, _, votes = voted(900)
    one_each = votes[votes["row"] % 3 == votes.index // 900]
    found = NoiseAuditor(random_state=0).fit(X, votes=one_each).annotators_
    assert found.loc["careless", "accuracy_high"] < found.loc["careful", "accuracy_low"]


@pytest.mark.slow
def test_the_interval_of_an_annotators_accuracy_covers():
    covered = []
    for seed in range(100):
        X, _, votes = voted(400, seed, separation=1)
        found = NoiseAuditor(random_state=0).fit(X, votes=votes).annotators_
        covered += [
            found["accuracy_low"][name] <= each <= found["accuracy_high"][name] for name, each in ACCURACY.items()
        ]
    assert np.mean(covered) >= 0.92
    assert (found["accuracy_high"] - found["accuracy_low"]).max() < 0.15


def test_a_rule_that_names_one_class_counts_for_that_class():
    rows = np.r_[np.arange(40), np.arange(40, 80)]
    rules = Votes(rows, rows // 40, rows // 40, ["says 0", "says 1"])
    assert (fit_consensus(rules, (80, 2)).posterior.argmax(axis=1) == rows // 40).all()


def test_a_model_learns_from_votes_and_rows_without_any_are_unlabelled():
    X, truth, votes = voted()
    model = AuditedClassifier(random_state=0).fit(X, None, votes=votes[votes["row"] < 400])
    assert model.score(X[400:], truth[400:]) > 0.85


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda votes: votes.assign(row=votes["row"] + 1), "the row 60"),
        (lambda votes: pd.concat([votes, votes.head(1)]), "more than once on row 0"),
        (lambda votes: votes.assign(label=votes["label"] * 2), "the label 2"),
        (lambda votes: votes.drop(columns="annotator"), "needs the columns"),
    ],
)
def test_votes_that_cannot_be_right_are_refused(change, message):
    X, truth, votes = voted(60)
    with pytest.raises(ValueError, match=message):
        NoiseAuditor().fit(X, truth, votes=change(votes))
