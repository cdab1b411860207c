"""Opening a trained model by its pipeline's name, or from a folder."""

import os
from pathlib import Path

from gbcomponents.errors import InputError
from gbcomponents.model.predicting import Model
from gbcomponents.model.predictor import Predictor
from gbcomponents.model.trust import trusting

_PATIENCE = 10  # seconds for which MLflow is tried


def load_model(name: str | os.PathLike[str], version: int | None = None, *, trust_code: bool = False) -> Predictor:
    """Return a pipeline's champion, or its model of this `version`.

    `name` may also be the folder of a model that was downloaded from MLflow. No server is then needed.
    A model that holds a team's own estimator runs that code when it is loaded, which `trust_code` allows.
    """
    with trusting(trust_code):
        return _load(name, version)


def _load(name: str | os.PathLike[str], version: int | None) -> Predictor:
    folder = Path(name).expanduser()
    for saved in (folder, folder / "data" / "gbflow", folder / "model" / "data" / "gbflow"):
        if version is None and (saved / "model.json").is_file():
            return Predictor(Model.load(saved))
    if not isinstance(name, str) or os.sep in name:
        raise InputError(f"{folder} holds no gbflow model. Give a pipeline's name, or a model's folder and no version.")

    from gbcomponents import tracking

    store = tracking.open_store(_PATIENCE)
    version = tracking.require_champion(store, name) if version is None else version
    return Predictor(tracking.load_model(store, name, version).model, version)
