"""Every kind of column reaches the model, as it comes in a DataFrame."""

import datetime
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.metrics import roc_auc_score

from gbcore import AuditedClassifier, AuditedGBABS, NoiseAuditor
from gbcore.columns.encoder import Encoder
from gbcore.columns.frames import find_kinds

ROWS = 1200
FILLER = [
    "the",
    "a",
    "of",
    "we",
    "it",
    "order",
    "came",
    "today",
    "with",
    "box",
    "and",
    "was",
    "for",
    "my",
    "this",
    "that",
    "they",
    "sent",
    "again",
    "week",
]


def sentences(rng, y, filler=FILLER, signs=("broken", "lovely"), space=" "):
    return [space.join(rng.permutation([*rng.choice(filler, 9), signs[code]])) for code in y]


def test_a_quantity_with_a_sharp_border_is_no_code():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"lines": rng.lognormal(4, 1, 3000).round()})
    y = (rng.random(3000) < np.where(frame["lines"] > 150, 0.5, 0.01)).astype(int)
    assert fitted(frame, y).views(frame).trees.shape == (3000, 1)


def codes(rng, y):
    return rng.permutation(90_000)[:200].reshape(2, 100)[y, rng.integers(100, size=ROWS)]


def times(rng, days, hours):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(days * 24 + hours + rng.random(ROWS), "h")


def by_hour(rng, y):
    return times(rng, rng.integers(700, size=ROWS), 12 * y + rng.integers(12, size=ROWS))


COLUMNS = {
    "long text": ("text", sentences),
    "unspaced text": (
        "text",
        lambda rng, y: sentences(rng, y, list("我们今天收到了这个包裹它的"), ("坏掉", "很棒"), ""),
    ),
    "short text": (
        "text",
        lambda rng, y: [f"{('Red', 'Blue')[c]} {rng.choice(FILLER)} {rng.integers(999)}" for c in y],
    ),
    "hour": ("datetime", by_hour),
    "weekend": ("datetime", lambda rng, y: times(rng, 7 * rng.integers(300, size=ROWS) + 3 * y, 0).date),
    "clock text": ("datetime", lambda rng, y: by_hour(rng, y).strftime("%H:%M:%S")),
    "clock": ("datetime", lambda rng, y: by_hour(rng, y).time),
    "duration": ("numeric", lambda rng, y: [datetime.timedelta(minutes=c + rng.random()) for c in y]),
    "text codes": ("categorical", lambda rng, y: [f"c{code}" for code in codes(rng, y)]),
    "integer codes": ("numeric", codes),
    "embedding": ("embedding", lambda rng, y: list(rng.normal(size=(ROWS, 100)) + 0.5 * y[:, None])),
}


def fitted(frame, y):
    return Encoder.fit(frame, find_kinds(frame), y, np.arange(len(y)), np.arange(len(y)) % 5)


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.slow
def test_the_signal_of_each_kind_is_used_and_survives_saving(name):
    rng, (kind, make) = np.random.default_rng(0), COLUMNS[name]
    y = rng.integers(2, size=ROWS)
    frame = pd.DataFrame({"signal": make(rng, y), "noise": rng.normal(size=ROWS)})
    frame.loc[5, "signal"] = None
    assert find_kinds(frame)["signal"] == kind
    model = AuditedClassifier(n_jobs=1).fit(frame[:900], y[:900])
    assert roc_auc_score(y[900:], model.predict_proba(frame[900:])[:, 1]) > 0.97
    encoder = fitted(frame, y)
    saved = encoder.model_dump_json()
    np.testing.assert_array_equal(Encoder.model_validate_json(saved).view(frame, "trees"), encoder.view(frame, "trees"))
    assert "lovely" not in saved


def test_identifiers_are_not_text():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "token": [str(uuid.UUID(bytes=rng.bytes(16))) for _ in range(500)],
            "invoice": [f"INV {number:05d}" for number in range(500)],
            "x": rng.normal(size=500),
        }
    )
    assert find_kinds(frame) == {"token": "ignored", "invoice": "ignored", "x": "numeric"}


def test_a_rows_own_label_never_reaches_its_features():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=ROWS)
    frame = pd.DataFrame({"code": [f"c{code}" for code in rng.integers(500, size=ROWS)]})
    scores = fitted(frame, y).views(frame, np.arange(ROWS) % 5).trees[:, -1]
    assert abs(roc_auc_score(y, scores) - 0.5) < 0.06
    assert abs(roc_auc_score(y, fitted(frame, y).view(frame, "trees")[:, -1]) - 0.5) > 0.2


def test_text_does_not_drown_the_numbers_in_the_space():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((ROWS, 10))).add_prefix("x").assign(note=sentences(rng, np.zeros(ROWS, int)))
    spread = fitted(frame, rng.integers(2, size=ROWS)).view(frame, "space").var(axis=0)
    assert 0.2 < spread[10:].sum() < spread[:10].sum()


def test_ragged_lists_are_named_and_a_wrong_length_is_refused_at_prediction():
    rng = np.random.default_rng(0)
    y = np.arange(100) % 2
    frame = pd.DataFrame({"vector": list(rng.normal(size=(100, 3)) + y[:, None]), "tags": [[1], [1, 2]] * 50})
    with pytest.warns(UserWarning, match="'tags' is ignored"):
        model = AuditedClassifier().fit(frame, y)
    with pytest.raises(ValueError, match="embedding of 3 numbers"):
        model.predict(frame.assign(vector=frame["tags"]))


def test_prediction_warns_of_a_column_that_it_cannot_read():
    y = np.arange(200) % 2
    frame = pd.DataFrame({"plan": np.array(["basic", "gold"])[y], "fee": np.random.default_rng(0).random(200)})
    with pytest.warns(UserWarning, match="100% of column 'plan'"):
        AuditedClassifier().fit(frame, y).predict(frame.assign(plan="platinum"))


@pytest.mark.slow
def test_polars_and_arrow_give_what_pandas_gives():
    import polars

    rng = np.random.default_rng(0)
    y = rng.integers(2, size=300)
    frame = pd.DataFrame({"note": sentences(rng, y), "fee": rng.normal(size=300), "plan": rng.choice(["a", "b"], 300)})
    expected = NoiseAuditor().fit(frame, y).noise_score_
    for other in (polars.from_pandas(frame), pa.table(frame)):
        np.testing.assert_allclose(NoiseAuditor().fit(other, y).noise_score_, expected)
        kept, labels = AuditedGBABS(budget=50).fit_resample(other, y)
        assert type(kept) is type(other) and len(kept) == len(labels) == 50
