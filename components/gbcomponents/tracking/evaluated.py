"""Gives `mlflow.models.evaluate` a model's probabilities, for its log-loss and AUC. This module ships inside the model.

MLflow asks only its own scikit-learn, XGBoost and CatBoost flavours for probabilities, and has no hook for others. So
the method that asks is wrapped. Other models are evaluated as before.
"""

import logging
from contextlib import suppress
from functools import cache, wraps
from typing import Any

import numpy as np


@cache
def offer_probabilities(wrapper: type) -> None:
    """From now on, evaluate the models that are loaded as instances of this class with their probabilities."""
    with suppress(ImportError, AttributeError):  # a model must still load under an MLflow that evaluates otherwise
        from mlflow.models.evaluation.evaluators.classifier import ClassifierEvaluator

        evaluators: Any = ClassifierEvaluator
        predict = evaluators._generate_model_predictions

        @wraps(predict)
        def with_probabilities(evaluator: Any, model: Any, rows: Any, *arguments: Any, **keywords: Any) -> Any:
            predicted, shares = predict(evaluator, model, rows, *arguments, **keywords)
            if isinstance(getattr(model, "_model_impl", None), wrapper):
                given = evaluator.label_list
                labels = np.unique(np.concatenate([evaluator.y_true, predicted]) if given is None else given)
                shares = _shares(model, rows, labels.tolist())
            return predicted, shares

        evaluators._generate_model_predictions = with_probabilities


def _shares(model: Any, rows: Any, labels: list[Any]) -> np.ndarray | None:
    """Return a column for each of the evaluation's labels, which MLflow takes to be all the classes that there are."""
    classes = model.get_raw_model().classes
    if absent := [each for each in classes if each not in labels]:
        logging.getLogger(__name__).warning(
            "There is no log-loss or AUC, because no row has the class %r. Evaluate rows of every class.", absent[0]
        )
        return None
    shares = np.zeros((len(rows), len(labels)))
    shares[:, [labels.index(each) for each in classes]] = model.predict(rows, params={"probabilities": True})
    return shares
