"""Flow parameters that exist only in Python: a team's own table and estimator. Prefect's forms leave them out."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, get_args

from pydantic.json_schema import SkipJsonSchema

from gbcomponents.errors import InputError
from gbcomponents.settings.sources import IN_MEMORY, is_table

# The settings check these values, and name a fault better than Prefect's validation would.
OwnTable: TypeAlias = SkipJsonSchema[object]
OwnEstimator: TypeAlias = SkipJsonSchema[object]

_PREFECTS_OWN = ("return_state", "wait_for")


def check_arguments(function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
    """Refuse a call that Prefect would refuse with the whole signature, or with a table's rows in its log."""
    signature, name = inspect.signature(function), function.__name__
    try:
        bound = signature.bind(*args, **{key: value for key, value in kwargs.items() if key not in _PREFECTS_OWN})
    except TypeError as error:
        advice = ' Other settings go in settings=, such as settings={"split": {"group": "customer"}}.'
        raise InputError(f"{name}: {error}.{advice * ('settings' in signature.parameters)}") from None
    for key, value in bound.arguments.items():
        if _is_object(value) and OwnTable not in get_args(signature.parameters[key].annotation):
            advice = " Give the name of the label column, which must be in the table." * (key == "target")
            if hasattr(value, "fit") and "estimator" in signature.parameters:
                advice = " Pass a model of your own as estimator=."
            raise InputError(f"{name}: {key} cannot be a {type(value).__name__}.{advice}")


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
    return f"<{type(value).__name__}>" if _is_object(value) else value


def _is_object(value: Any) -> bool:
    holds_rows = hasattr(value, "__len__") and hasattr(value, "shape")
    return is_table(value) or holds_rows or hasattr(value, "fit") or callable(value)


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value
