"""A model that has made predictions, with what its own run recorded."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gbcomponents import tracking
from gbcomponents.errors import GbflowError
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.criteria import Criteria
from gbcomponents.settings import Settings
from gbcomponents.tables import match_label
from gbcomponents.tables.columns.text import spell
from gbcomponents.tracking import memory
from gbcomponents.tracking.records import PROFILE, RESULT, read_text
from gbcomponents.training.aims import aim_of
from gbcomponents.training.expectation import Reference
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import Profile
from gbcore.metrics import Aim
from gbcore.metrics.estimation import Calibrator

_RARE_SHARE = 0.1  # of the training rows; accuracy hardly shows the loss of a smaller class


class Level(NamedTuple):
    """The score to expect on new rows, and its 95% interval. Either is NaN where the test rows did not give it."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Champion:
    """A present or earlier champion, and the settings, input and result of the run that trained it."""

    version: int
    model: Model
    settings: Settings
    profile: Profile
    result: dict[str, Any]
    ledger: Ledger | None
    training_rows: np.ndarray
    reference: Reference | None
    """Its answers for the test rows, which the models of earlier releases lack."""

    @cached_property
    def calibrator(self) -> Calibrator:
        reference = self.reference
        if reference is None:
            return Calibrator.assumed(len(self.model.classes), self.profile.noise_rate)
        return Calibrator.fit(reference.proba.astype(float), reference.y, reference.groups)

    @cached_property
    def judged_scores(self) -> tuple[str, ...]:
        """The gate's first score, and a second one that shows what the first can hide."""
        compared = Criteria.of(self.settings.gate, self.settings.training).names
        main = next(iter(compared), "accuracy").removeprefix("adjusted_")  # there is no audit to adjust it by
        second = {"recall": "precision", "precision": "recall"}.get(main, "roc_auc")
        return tuple(dict.fromkeys((main, second)))

    def aim(self, classes: list[Any]) -> Aim:
        training = self.settings.training
        sought = self.result.get("sought", training.sought)
        if sought is None:  # the first release did not record it
            sought = min(self.model.classes, key=self.share_of)
        costs = {name: cost for name, cost in training.costs.items() if match_label(name, classes) is not None}
        return aim_of(training.model_copy(update={"sought": sought, "costs": costs}), classes, np.arange(len(classes)))

    def key_classes(self, classes: list[Any]) -> list[int]:
        """Return the places of the classes whose loss is a decay by itself: costly ones, and a rare sought one."""
        aim, is_aimed = self.aim(classes), self.judged_scores[0] in ("recall", "precision")
        costly = np.flatnonzero(aim.costs > aim.costs.min()).tolist()
        return sorted({*costly, *[aim.sought] * (is_aimed or self.is_rare(classes[aim.sought]))})

    def share_of(self, label: Any) -> float:
        counts = self.profile.class_counts
        return counts.get(spell(label), 0) / sum(counts.values())

    def is_rare(self, label: Any) -> bool:
        return self.share_of(label) < _RARE_SHARE

    def level(self, name: str) -> Level:
        tested = {"value": self.result["metrics"].get(name), "interval": self.result.get("intervals", {}).get(name)}
        expected = self.result.get("expected_scores", {}).get(name, tested)
        return Level(*np.array([expected["value"], *(expected["interval"] or (None, None))], dtype=float).tolist())

    def found_in_test(self, label: Any) -> tuple[int, int]:
        """Return how many test rows of a class it found, and how many there were; or zeros, if that is unknown."""
        if self.reference and label in self.model.classes:
            code = self.model.classes.index(label)
            return int(self.reference.confusion[code, code]), int(self.reference.confusion[code].sum())
        recall = self.result["metrics"].get("recall")
        if recall is None or label != self.result.get("sought"):
            return 0, 0
        rows = round(self.share_of(label) * self.result["test_rows"])
        return round(recall * rows), rows


def load_champion(store: tracking.Store, name: str, version: int | None = None) -> Champion:
    """Return the present champion, or the model with this number."""
    version = version or tracking.require_champion(store, name)
    run = store.client.get_run(tracking.get_model(store, name, version).run_id)
    try:
        settings = Settings.model_validate_json(read_text(store, run, "settings.json") or "")
        profile = Profile.model_validate_json(read_text(store, run, PROFILE) or "")
        result = json.loads(read_text(store, run, RESULT) or "")
    except ValueError as error:
        raise GbflowError(
            f"The records of MLflow run {run.info.run_id}, which trained model {version}, are missing or damaged. "
            "Restore them, or retrain."
        ) from error
    loaded, reference = tracking.load_model(store, name, version), memory.stored_reference(store, run)
    if reference and reference.classes.tolist() != [spell(label) for label in loaded.model.classes]:
        reference = None  # a fit to the newest rows has found another class
    ledger = memory.ledger_of(store, name, run)
    return Champion(version, loaded.model, settings, profile, result, ledger, loaded.training_rows, reference)
