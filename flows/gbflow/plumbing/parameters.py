"""Flow parameters that exist only in Python: a team's own table and estimator. Prefect's forms leave them out."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from pydantic.json_schema import SkipJsonSchema

from gbcomponents.settings.sources import IN_MEMORY, is_table

# The settings check these values, and name a fault better than Prefect's validation would.
OwnTable: TypeAlias = SkipJsonSchema[object]
OwnEstimator: TypeAlias = SkipJsonSchema[object]


def given_fields(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the fields of a form that are empty, and so change nothing."""
    return {name: value for name, value in arguments.items() if not (value is None or _is_blank(value))}


def storable(value: Any) -> Any:
    """Return a parameter with a short description in the place of each table, array and estimator."""
    if isinstance(value, Mapping):
        return {key: storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    if is_table(value):
        return IN_MEMORY
    holds_rows = hasattr(value, "__len__") and hasattr(value, "shape")
    return f"<{type(value).__name__}>" if holds_rows or hasattr(value, "fit") or callable(value) else value


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value
