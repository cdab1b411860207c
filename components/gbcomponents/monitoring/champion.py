"""A champion, with what its own run recorded."""

import json
from dataclasses import dataclass
from typing import Any

from gbcomponents import tracking
from gbcomponents.errors import GbflowError
from gbcomponents.model.predicting import Model
from gbcomponents.settings import Settings
from gbcomponents.tracking import memory
from gbcomponents.tracking.records import PROFILE, RESULT, read_text
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import Profile


@dataclass(frozen=True, eq=False)
class Champion:
    """The model, and the settings, input and result of the run that trained it."""

    version: int
    model: Model
    settings: Settings
    profile: Profile
    ledger: Ledger | None
    result: dict[str, Any]


def load_champion(store: tracking.Store, name: str) -> Champion:
    version = tracking.require_champion(store, name)
    run = store.client.get_run(tracking.get_model(store, name, version).run_id)
    try:
        settings = Settings.model_validate_json(read_text(store, run, "settings.json") or "")
        profile = Profile.model_validate_json(read_text(store, run, PROFILE) or "")
        result = json.loads(read_text(store, run, RESULT) or "")
    except ValueError as error:
        raise GbflowError(
            f"The records of MLflow run {run.info.run_id}, which trained the champion, are missing or damaged. "
            "Restore them, or retrain."
        ) from error
    model = tracking.load_model(store, name, version).model
    return Champion(version, model, settings, profile, memory.ledger_of(store, name, run), result)
