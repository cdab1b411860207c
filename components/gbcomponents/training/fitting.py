"""Train a model on rows of a table."""

from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.model.predicting import Model
from gbcomponents.settings.training import TrainingSettings
from gbcomponents.tables import Table, match_label
from gbcomponents.tables.encoding import Encoder
from gbcomponents.training.classifiers import make_classifier


def train_model(rows: Table, encoder: Encoder, training: TrainingSettings, seed: int, n_jobs: int | None) -> Model:
    """Fit the chosen classifier on the rows, with their weights."""
    codes, labels = pd.factorize(rows.labels, sort=True)
    classes = labels.tolist()
    params, weights = dict(training.params), rows.weights
    if isinstance(by_class := params.get("class_weight"), dict):
        del params["class_weight"]
        weights = _class_weights(by_class, classes)[codes] * (1.0 if weights is None else weights)
    classifier = make_classifier(training.classifier, params, seed, n_jobs)
    classifier.fit(encoder.transform(rows.frame), codes, weights)
    return Model(
        schema=rows.schema,
        encoder=encoder,
        classes=[classes[code] for code in classifier.classes_],
        estimator=classifier.estimator_,
    )


def _class_weights(by_class: dict[str, Any], classes: list[Any]) -> np.ndarray:
    weights = np.ones(len(classes))
    for text, weight in by_class.items():
        label = match_label(text, classes)
        if label is None:
            raise InputError(f"training.params.class_weight: there is no class {text!r}.{did_you_mean(text, classes)}")
        weights[classes.index(label)] = weight
    return weights
