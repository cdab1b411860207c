"""Small tables for the tests of the steps between reading and publishing."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from gbcomponents.auditing import audit_labels, encode_rows
from gbcomponents.sampling import granulate_rows, sample_rows
from gbcomponents.sampling.fates import all_fates, describe_balls
from gbcomponents.settings import Settings
from gbcomponents.tables import table_from_frame
from gbcomponents.tables.side_tables import read_side_table
from gbcomponents.training import ModelTrainer, TestSet, choose_training_set, trainer_for


def blobs(sizes=(100, 100), labels=("no", "yes", "maybe"), spread=1.0, seed=0):
    """One round cloud a class, in two features, neither of which separates the classes alone."""
    rng = np.random.default_rng(seed)
    codes = np.repeat(np.arange(len(sizes)), sizes)
    points = np.array([[0, 0], [3, 3], [0, 6]])[codes] + rng.normal(0, spread, (len(codes), 2))
    return pd.DataFrame({"a": points[:, 0], "b": points[:, 1], "label": [labels[code] for code in codes]})


def settings_of(**given):
    return Settings.model_validate({"data": "rows.csv", "target": "label", "name": "rows", "n_jobs": 1, **given})


def table_of(frame, settings=None):
    return table_from_frame(frame, (settings or settings_of()).table)


def trainer_of(table, settings):
    return ModelTrainer.of(table, encode_rows(table, settings.seed, 1), settings.training)


def plain_model(table, settings):
    """The classifier on all rows as they are labelled."""
    trainer = trainer_of(table, settings)
    return trainer.train("all", trainer.as_given)


def held_out(table):
    classes = sorted(table.labels.unique().tolist())
    return TestSet(table, classes, np.eye(len(classes)))


def learned(train, settings):
    """Take training rows through the steps from the audit to the model and its baseline."""
    encoded = encode_rows(train, settings.seed, 1, group=settings.split.group)
    audit = audit_labels(train, encoded, settings.sampling)
    sample = sample_rows(encoded, audit, granulate_rows(encoded, audit, settings.sampling), settings.sampling)
    trainer = trainer_for(encoded, audit, settings)
    guard = choose_training_set(trainer, sample, audit, settings.sampling, settings.guard)
    model, baseline = (
        trainer.train(guard.trained_on, guard.training_set, guard.reason),
        trainer.train("all", trainer.as_given),
    )
    return SimpleNamespace(
        encoded=encoded, audit=audit, sample=sample, trainer=trainer, guard=guard, model=model, baseline=baseline
    )


def rows_of(sample):
    return sample.audit.table.at(sample.positions).load()


def fates_of(sample, table=None):
    return pd.concat(all_fates(table or sample.audit.table, sample, pd.DataFrame))


def balls_of(sample):
    return pd.concat(describe_balls(sample, pd.DataFrame))


def rich_frame(rows=400, seed=0):
    """A column of each kind. The text and the embedding both tell the label."""
    rng = np.random.default_rng(seed)
    y, words = rng.integers(2, size=rows), ["the", "box", "came", "today", "and", "it", "was", "for", "my", "aunt"]
    at = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(10**7, size=rows), "s")
    return pd.DataFrame(
        {
            "note": [" ".join([*rng.choice(words, 9), ("broken", "splendid")[code]]) for code in y],
            "at": at,
            "clock": at.time,
            "wait": pd.to_timedelta(rng.integers(10**5, size=rows), "s"),
            "vector": list(rng.normal(size=(rows, 4)) + y[:, None]),
            "member": rng.random(rows) < 0.5,
            "label": np.array(["bad", "good"])[y],
        }
    )


def read_text_cells(source):
    """Return the cells of a file that `write_table` wrote for people, as trimmed text; a blank is ''."""
    return read_side_table(str(source), ()).frame.fillna("")
