"""Real runs of every step on small tables, for the report's tests."""

import string
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import make_blobs, make_moons

from gbcomponents.promotion.criteria import Criteria
from gbcomponents.promotion.gate import Candidate, judge
from gbcomponents.promotion.holding import refuse_if_held
from gbcomponents.report import RunFacts
from gbcomponents.settings import Settings
from gbcomponents.splitting.sides import split_table
from gbcomponents.tables import read_table
from gbcomponents.training import TestSet, evaluate_models
from gbcomponents.validation import validate_table
from gbcomponents.validation.drift import Drift, measure_drift
from gbcore.data.flips import flip_labels
from tests.gbcomponents.made_tables import learned

HOSTILE = [
    "<b>bold</b>",
    "$x$ | _y_",
    "良性の腫瘍",
    "مرحبا بالعالم",
    '"><script>document.title="ran"</script><img src=x.png>',
    "a_very_long_label_" * 6,
]


def run_steps(frame, **overrides):
    """Save the frame as a file, and take it through the steps of a first run."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        frame.to_csv(path, index=False)
        defaults = {"data": str(path), "target": "label", "n_jobs": 1, "training": {"classifier": "dt"}}
        settings = Settings.model_validate(defaults | overrides)
        table = read_table(settings.table)
    split = split_table(table, settings.split, settings.seed)
    steps = learned(split.train, settings)
    test_set = TestSet(split.test, steps.encoded.classes, steps.audit.evidence.findings.identified, steps.trainer.aim)
    return RunFacts(
        settings=settings,
        table=table,
        validation=validate_table(table, settings.validation, settings.table),
        drift=measure_drift(table, steps.audit.noise_rate, None, settings.drift),
        split=split,
        encoded=steps.encoded,
        audit=steps.audit,
        sample=steps.sample,
        guard=steps.guard,
        model=steps.model,
        reliance=steps.trainer.reliance(steps.model),
        evaluation=evaluate_models(steps.model, steps.baseline, test_set, steps.audit.evidence.findings.transitions),
        gate=judge(
            Candidate(steps.model, np.empty(0, np.uint64)),
            None,
            None,
            test_set,
            Criteria.of(settings.gate, settings.training),
        ),
        run_id="0f" * 16,
        dataset_version=1,
        dataset_digest="ab" * 32,
        model_version=1,
    )


def moons(rows=1200, noise=0.15):
    X, y = make_moons(rows, noise=0.15, random_state=0)
    labels = np.array(["healthy", "ill"])[flip_labels(X, y, noise, random_state=0)]
    return pd.DataFrame(X.round(6), columns=["width", "height"]).assign(label=labels)


def blobs(classes, features, rows, noise=0.1):
    X, y = make_blobs(rows, features, centers=len(classes), cluster_std=3, random_state=0)
    labels = np.array(classes)[flip_labels(X, y, noise, random_state=0)]
    return pd.DataFrame(X.round(6)).add_prefix("x").assign(label=labels)


@cache
def two_classes():
    return run_steps(moons())


def held(*holds, **misleading):
    """The two-class run, held for the given findings. `misleading` has the messages by check and by column."""
    facts, drift = two_classes(), Drift(holds=holds)
    return replace(
        facts,
        drift=drift,
        validation=replace(facts.validation, misleading=misleading),
        gate=refuse_if_held(facts.gate, drift, facts.settings.name, facts.model_version),
    )


def held_for_a_leak():
    message = "'closed. <b>Why</b>' alone gives the target away: it predicts 99% of the labels. Add --role."
    return held(message, leakage={"closed. <b>Why</b>": message})


@cache
def many_classes():
    return run_steps(blobs(list(string.ascii_uppercase), 8, 1600), guard={"enabled": False})


@cache
def hostile_text():
    """Markup in labels, column names, keys and a stray cell that the reader quotes."""
    frame = blobs(HOSTILE, 2, 500).rename(columns={"x0": "<i>$w$</i>", "x1": "高さ|cm"}).astype(object)
    frame.iloc[7, 0] = "<u>stray</u>"
    frame["<key>"] = [f"<s>patient-{number}</s>" for number in range(len(frame))]
    return run_steps(frame, id="<key>", guard={"enabled": False})
