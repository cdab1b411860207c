"""Estimators that a release fitted and pickled give the answers that they gave. Only public names are used here.

They were fitted on the first 400 of rows.parquet's rows, which have every kind of column, and answered for the others.
The ensemble saw only 80 rows and three columns, to keep its file small.
"""

import json
import lzma
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import gbcore

pytest.importorskip("sklearn", "1.9")  # the pickles hold its estimators, which an older scikit-learn cannot read

HERE = Path(__file__).parent
OUTPUTS = {
    f"{file.parents[1].name}/{name}": outputs
    for file in sorted(HERE.glob("*/estimators/outputs.json"))
    for name, outputs in json.loads(file.read_text()).items()
}
FITTED_ROWS = 400


def load(name):
    folder, stem = name.split("/")
    return pickle.loads(lzma.decompress((HERE / folder / "estimators" / f"{stem}.pkl.xz").read_bytes()))


def called(*stems):
    return [name for name in OUTPUTS if name.split("/")[1] in stems]


def having(output):
    return [name for name, outputs in OUTPUTS.items() if output in outputs]


@pytest.fixture
def rows(name):
    return pd.read_parquet(HERE / name.split("/")[0] / "estimators" / "rows.parquet")


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_estimator_keeps_what_it_learned(name):
    estimator = load(name)
    assert type(estimator) is getattr(gbcore, type(estimator).__name__)
    for attribute, then in OUTPUTS[name]["attributes"].items():
        now = np.asarray(getattr(estimator, attribute))
        assert np.allclose(now, then, rtol=0, atol=1e-7) if now.dtype.kind == "f" else now.tolist() == then, attribute


@pytest.mark.parametrize("name", [name for name in OUTPUTS if name not in called("balls")])
def test_an_estimator_has_every_parameter_of_today(name):
    estimator = load(name)
    assert repr(clone(estimator)) == repr(estimator)


@pytest.mark.parametrize("name", having("predict"))
def test_a_classifier_predicts_what_it_did_also_when_pickled_again(name, rows):
    then = OUTPUTS[name]
    new = rows[then["attributes"]["feature_names_in_"]][FITTED_ROWS:]
    for classifier in (load(name), pickle.loads(pickle.dumps(load(name)))):
        assert type(classifier.estimator_).__name__ == then["estimator"]
        assert classifier.predict(new).tolist() == then["predict"]
        np.testing.assert_allclose(classifier.predict_proba(new), then["predict_proba"], atol=1e-6)


@pytest.mark.parametrize("name", called("classifier_default"))
def test_a_classifier_still_warns_of_unseen_levels(name, rows):
    new = rows.drop(columns="outcome")[FITTED_ROWS:].assign(plan="daily")
    with pytest.warns(UserWarning, match="plan"):
        load(name).predict(new)


@pytest.mark.parametrize("name", having("next_to_check"))
def test_an_auditor_asks_for_the_checks_that_it_did(name):
    auditor, then = load(name), OUTPUTS[name]["next_to_check"]
    assert auditor.next_to_check(10).tolist() == then[:10]
    assert auditor.next_to_check(FITTED_ROWS).tolist() == then


@pytest.mark.parametrize("name", having("annotators"))
def test_an_auditor_keeps_its_annotators(name):
    assert load(name).annotators_.to_dict("index") == OUTPUTS[name]["annotators"]


@pytest.mark.parametrize("name", called("gbabs", "ggbs", "igbs"))
def test_a_sampler_of_the_paper_chooses_the_same_rows_again(name, rows):
    fitted, then = rows[:FITTED_ROWS], OUTPUTS[name]["attributes"]
    kept, _ = load(name).fit_resample(fitted[then["feature_names_in_"]], fitted["outcome"])
    assert kept.index.tolist() == then["sample_indices_"]


@pytest.mark.slow
@pytest.mark.parametrize("name", called("audited_gbabs"))
def test_the_audited_sampler_samples_again_within_its_budget(name, rows):
    fitted = rows[:FITTED_ROWS]
    kept, labels = load(name).fit_resample(fitted.drop(columns="outcome"), fitted["outcome"])
    assert len(kept) <= FITTED_ROWS / 2
    assert set(labels) == set(fitted["outcome"])
