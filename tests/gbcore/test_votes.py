"""Several labels a row, in Python."""

import numpy as np
import pandas as pd
import pytest

from gbcore import AuditedClassifier, NoiseAuditor
from gbcore.audit.annotators import consensus_labels, fit_consensus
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


def test_copies_of_a_weak_annotator_are_named_and_cost_nothing():
    X, truth, votes = voted(1000, separation=0.5)
    weak, random = votes[votes["annotator"] == "careless"], np.random.default_rng(1)
    copies = [weak.assign(annotator=f"copy {n}", label=weak["label"] ^ (random.random(1000) < 0.04)) for n in range(3)]
    alone, copied = (NoiseAuditor().fit(X, votes=each) for each in (votes, pd.concat([votes, *copies])))
    assert (copied.consensus_ == truth).mean() > (alone.consensus_ == truth).mean() - 0.01
    assert copied.annotators_["errs_with"][list(ACCURACY)].tolist() == ["", "", "copy 0, copy 1, copy 2"]
    assert set(copied.annotators_["basis"]) == {"agreement"}


def test_checks_find_the_one_annotator_that_is_right_and_measure_rules_too():
    X, truth, _ = voted(1000, separation=0.3)
    random, rows = np.random.default_rng(1), np.arange(1000)
    shared = truth ^ (random.random(1000) < 0.35)
    said = {f"model {n}": shared ^ (random.random(1000) < 0.05) for n in range(3)}
    said["person"] = truth ^ (random.random(1000) < 0.1)
    votes = [pd.DataFrame({"row": rows, "annotator": name, "label": labels}) for name, labels in said.items()]
    votes = pd.concat([*votes, pd.DataFrame({"row": rows[:300], "annotator": "rule", "label": 1})])
    accuracy, covered = (votes["label"] == truth[votes["row"]]).groupby(votes["annotator"]).mean(), []
    for _ in range(4):
        asked = random.choice(1000, 100, replace=False)
        auditor = NoiseAuditor().fit(X, votes=votes, checked=dict(zip(asked, truth[asked], strict=True)))
        found = auditor.annotators_
        assert np.delete(auditor.consensus_ == truth, asked).mean() > accuracy["person"] - 0.02
        assert set(found["basis"]) == {"checks"} and found["errs_with"]["model 0"] == "model 1, model 2"
        covered += [
            found["accuracy_low"][name] <= each <= found["accuracy_high"][name] for name, each in accuracy.items()
        ]
    assert np.mean(covered) >= 0.9 and (found["accuracy_high"] - found["accuracy_low"]).max() < 0.4


@pytest.mark.parametrize("seed", range(3))
def test_the_ties_of_two_annotators_fall_both_ways_and_stay_as_they_fell(seed):
    _, _, votes = voted(1400, seed)
    two = Votes(votes["row"].to_numpy()[:2800], np.arange(2800) // 1400, votes["label"].to_numpy()[:2800], ["a", "b"])
    first, second = (consensus_labels(two.among(np.arange(rows)), (rows, 2)) for rows in (1200, 1400))
    is_tie = two.labels[:1200] != two.labels[1400:2600]
    assert (first == second[:1200]).all() and 0.4 < first[is_tie].mean() < 0.6
