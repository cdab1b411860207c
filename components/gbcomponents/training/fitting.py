"""Train a model on rows of a table."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbcomponents.encoding import Encoder
from gbcomponents.errors import InputError, did_you_mean
from gbcomponents.settings import Settings
from gbcomponents.tables import Table, match_label
from gbcomponents.training.classifiers import make_classifier
from gbcomponents.training.model import Model

if TYPE_CHECKING:
    from gbcomponents.training.guard import Guard


def train_model(rows: Table, encoder: Encoder, settings: Settings, guard: "Guard | None" = None) -> Model:
    """Fit the chosen classifier on the rows, with their weights. The model records the guard's choice, if given."""
    codes, labels = pd.factorize(rows.labels, sort=True)
    classes = labels.tolist()
    params, weights = dict(settings.training.params), rows.weights
    if isinstance(by_class := params.get("class_weight"), dict):
        del params["class_weight"]
        weights = _class_weights(by_class, classes)[codes] * (1.0 if weights is None else weights)
    classifier = make_classifier(settings.training.classifier, params, settings.seed, settings.n_jobs)
    classifier.fit(encoder.transform(rows.frame), codes, weights)
    return Model(
        schema=rows.schema,
        encoder=encoder,
        classes=[classes[code] for code in classifier.classes_],
        estimator=classifier.estimator_,
        trained_on=guard.trained_on if guard else "all",
        reason=guard.reason if guard else "",
    )


def _class_weights(by_class: dict[str, Any], classes: list[Any]) -> np.ndarray:
    weights = np.ones(len(classes))
    for text, weight in by_class.items():
        label = match_label(text, classes)
        if label is None:
            raise InputError(f"training.params.class_weight: there is no class {text!r}.{did_you_mean(text, classes)}")
        weights[classes.index(label)] = weight
    return weights
