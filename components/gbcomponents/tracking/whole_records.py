"""Refuses a record that omits a column which another record of its request has. This module ships inside the model.

MLflow makes a frame of the records before a model sees them, and there an omitted cell looks like a blank one. It has
no hook before that, so the two functions that make the frame are wrapped. Other models' input passes untouched.
"""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import mlflow.pyfunc
from mlflow.exceptions import MlflowException
from mlflow.pyfunc import scoring_server

_KEYS_OF_RECORDS = ("dataframe_records", "inputs", "instances")  # in the body of a request
_GUARDED: set[tuple[str, ...]] = set()  # the columns of each signature that is checked


def require_whole_records(features: list[str]) -> None:
    """From now on, check the records that are sent to a model with these columns."""
    if not _GUARDED:
        pyfunc: Any = mlflow.pyfunc
        pyfunc._enforce_schema = _checking(pyfunc._enforce_schema)
        scoring_server.infer_and_parse_data = _checking(scoring_server.infer_and_parse_data)
    _GUARDED.add(tuple(features))


def _checking(make_frame: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(make_frame)
    def checked(given: Any, schema: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if schema is not None and tuple(schema.input_names()) in _GUARDED:
            lists = [given.get(key) for key in _KEYS_OF_RECORDS] if isinstance(given, dict) else [given]
            for records in lists:
                _check(records if isinstance(records, list) else [], schema.required_input_names())
        return make_frame(given, schema, *arguments, **keywords)

    return checked


def _check(records: list[Any], required: list[str]) -> None:
    for number, record in enumerate(records, start=1):
        if isinstance(record, Mapping) and (absent := [name for name in required if name not in record]):
            raise MlflowException.invalid_parameter_value(
                f"Record {number} lacks {len(absent)} of the training columns: {', '.join(map(repr, absent[:12]))}. "
                "Add them, with null where values are unknown."
            )
