"""A model in MLflow's format, complete with its code, its signature and its pinned requirements."""

import tempfile
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import mlflow.models
import mlflow.pyfunc
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, ColSpec, ParamSchema, ParamSpec, Schema

from gbcomponents.model.predicting import Model
from gbcomponents.tracking import serving
from gbcomponents.tracking.shipped_code import copy_code, imported_libraries
from gbcore.learning.own_code import distributions_of

SAVED_MODEL = "data/gbflow"
# The shipped code imports these only for some learners or columns, and a model that needs one names it. Every other
# import is a requirement of every model. No stored model needs the hub, since it holds a copy of its text model.
_ON_DEMAND = {"catboost", "lightgbm", "skops", "xgboost", "dateparser", "huggingface_hub", "onnxruntime", "tokenizers"}
_DISTRIBUTIONS = {"mlflow": "mlflow-skinny", "sklearn": "scikit-learn"}


def save_model(model: Model, folder: Path, run_id: str, lineage: Mapping[str, str]) -> None:
    """Write a folder that `mlflow.pyfunc.load_model` and `mlflow models serve` accept."""
    roles = {name: model.schema.roles[name] for name in model.schema.features}
    description = mlflow.models.Model(artifact_path=folder.name, run_id=run_id, signature=_signature(model))
    pins = _pins(model)
    if "lightgbm" in pins:
        # Only for this flavour does `mlflow models build-docker` install libgomp. The bare booster would misread raw
        # rows, so `mlflow.lightgbm.load_model` gets no file, and its error shows this text.
        description.add_flavor("lightgbm", lgb_version=pins["lightgbm"], data="load this model with mlflow.pyfunc")
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        saved = Path(scratch, Path(SAVED_MODEL).name)
        model.save(saved)
        package, loader = copy_code(serving.__name__, Path(scratch))
        mlflow.pyfunc.save_model(
            str(folder),
            loader_module=loader,
            data_path=str(saved),
            code_paths=[str(package)],
            mlflow_model=description,
            pip_requirements=[f"{name}=={number}" for name, number in pins.items()],
            metadata={**lineage, "gbflow.target": model.schema.target, "gbflow.columns": roles},
        )


def _pins(model: Model) -> dict[str, str]:
    """Return the installed version of each distribution that the model needs."""
    needed = (imported_libraries(serving.__name__) - _ON_DEMAND) | set(model.requirements())
    names = sorted({name for library in needed for name in _distributions(library)})
    # An index has no version with a local part, such as +cpu.
    return {name: version(name).partition("+")[0] for name in names}


def _distributions(library: str) -> list[str]:
    """Return what installs a package. Most have their own name, and a search of all that is installed is slow."""
    name = _DISTRIBUTIONS.get(library, library)
    try:
        version(name)
    except PackageNotFoundError:  # such as xgboost from xgboost-cpu
        return distributions_of([library]) or [name]
    return [name]


def _signature(model: Model) -> ModelSignature:
    """Name the columns, and leave their types to the model.

    MLflow's column types refuse ordinary raw rows: `double` refuses int64, `long` refuses a missing cell, and `string`
    refuses a category or a batch in which the column is empty.
    And it compares names by type, so it would refuse a frame whose columns are numbers: those stay unnamed too.
    """
    features = model.schema.features
    columns = Schema([ColSpec(AnyType(), name, required=name not in model.schema.optional) for name in features])
    label_type = {"b": "boolean", "i": "long", "f": "double"}.get(pd.Series(model.classes).dtype.kind, "string")
    return ModelSignature(
        inputs=None if any(map(str.isdigit, features)) else columns,
        outputs=Schema([ColSpec(label_type, model.schema.target)]),
        params=ParamSchema([ParamSpec(name, "boolean", False) for name in ("probabilities", "label", "explain")]),
    )
