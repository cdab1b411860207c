from typing import get_args

import numpy as np
import pytest

from gbcomponents.auditing import audit_labels, encode_rows
from gbcomponents.errors import InputError
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.settings.sampling import SamplerName
from gbcomponents.splitting.sides import split_table
from gbcore import GBABS, AuditedGBABS
from gbcore.data.flips import flip_labels
from tests.gbcomponents.made_tables import balls_of, blobs, fates_of, rows_of, settings_of, table_of


@pytest.fixture(scope="module")
def frame():
    clean = blobs((300, 200, 100))
    return clean.assign(label=flip_labels(clean[["a", "b"]], clean["label"], 0.2))


def sample_of(table, labels_before_review=None, **sampling):
    settings, encoded = settings_of(sampling=sampling), encode_rows(table, 0, 1, labels_before_review)
    audit = audit_labels(table, encoded, settings.sampling)
    return sample_rows(encoded, audit, granulate_rows(encoded, audit, settings.sampling), settings.sampling)


@pytest.mark.parametrize(("name", "sampler"), [("audited", AuditedGBABS()), ("gbabs", GBABS())])
def test_the_stages_keep_what_the_estimator_keeps(frame, name, sampler):
    expected = sampler.fit(frame[["a", "b"]], frame["label"]).sample_indices_
    assert sample_of(table_of(frame), sampler=name).positions.tolist() == expected.tolist()


@pytest.mark.parametrize("name", get_args(SamplerName))
def test_every_sampler_honours_the_budget_and_protected_classes(frame, name):
    sample = sample_of(table_of(frame), sampler=name, budget=200, protect=["MAYBE"])
    counts = rows_of(sample).labels.value_counts()
    assert sample.metrics["sampled_rows"] == counts.sum() <= 200 and len(counts) == 3
    assert set(frame.index[frame["label"] == "maybe"]) <= set(rows_of(sample).frame.index)
    assert set(fates_of(sample).query("fate == 'kept'").index) == set(rows_of(sample).frame.index)


def test_confirmed_rows_are_kept(frame):
    suspects = fates_of(sample_of(table_of(frame))).query("fate == 'noise'").index
    fates = fates_of(sample_of(table_of(frame), labels_before_review=frame["label"][suspects[:5]]))
    assert set(fates.loc[suspects[:5], "reason"]) == {"confirmed"}
    assert (fates.loc[suspects[5:], "reason"] == "audit_noise").mean() > 0.6


def test_every_input_row_has_one_fate(frame):
    table = table_of(frame.assign(label=frame["label"].mask(frame.index < 4)))
    split = split_table(table, settings_of().split, 0)
    sample = sample_of(split.train)
    fates = fates_of(sample, table)
    assert fates["key"].tolist() == [str(number) for number in np.arange(600) + 1]
    counts = fates["fate"].value_counts()
    assert (counts["unlabelled"], counts["test"]) == (4, len(split.test.frame))
    assert (counts["kept"], counts["noise"]) == (sample.metrics["sampled_rows"], sample.metrics["noise_count"])
    assert balls_of(sample)["size"].sum() == (fates["ball"] >= 0).sum()


@pytest.mark.parametrize(
    ("sampling", "message"), [({"protect": ["mabye"]}, "Did you mean 'maybe'"), ({"budget": 2}, "at least 3 rows")]
)
def test_impossible_settings_are_explained(frame, sampling, message):
    with pytest.raises(InputError, match=message):
        sample_of(table_of(frame), **sampling)
