"""A model in MLflow's format, complete with its code, its signature and its pinned requirements."""

import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import mlflow.models
import mlflow.pyfunc
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types.schema import AnyType, ColSpec, ParamSchema, ParamSpec, Schema

from gbcomponents.model.predicting import Model
from gbcomponents.tracking import serving
from gbcomponents.tracking.shipped_code import copy_code

SAVED_MODEL = "data/gbflow"


def save_model(model: Model, folder: Path, run_id: str, lineage: Mapping[str, str]) -> None:
    """Write a folder that `mlflow.pyfunc.load_model` and `mlflow models serve` accept."""
    roles = {name: model.schema.roles[name] for name in model.schema.features}
    with tempfile.TemporaryDirectory(prefix="gbflow-") as scratch:
        saved = Path(scratch, Path(SAVED_MODEL).name)
        model.save(saved)
        package, loader = copy_code(serving.__name__, Path(scratch))
        mlflow.pyfunc.save_model(
            str(folder),
            loader_module=loader,
            data_path=str(saved),
            code_paths=[str(package)],
            mlflow_model=mlflow.models.Model(artifact_path=folder.name, run_id=run_id, signature=_signature(model)),
            pip_requirements=[f"{name}=={version(name)}" for name in ("mlflow-skinny", *model.requirements())],
            metadata={**lineage, "gbflow.target": model.schema.target, "gbflow.columns": roles},
        )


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
