"""The stages of gbflow as plain functions. Each takes the result of the one before it.

    data = read(frame, target="churn")
    train_rows, test_rows = split(validate(data))
    model = train(sample(granulate(audit(train_rows))))
    publish(evaluate(model, test_rows), name="churn")

None needs Prefect, and only `publish` needs MLflow. Each name is imported on first use. The subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gbcomponents.errors import DataRejected, GbflowError, InputError
from gbcomponents.library_defaults import set_library_defaults

if TYPE_CHECKING:
    from gbcomponents.stages.auditing import audit
    from gbcomponents.stages.evaluating import evaluate
    from gbcomponents.stages.publishing import publish
    from gbcomponents.stages.reading import read
    from gbcomponents.stages.sampling import granulate, sample
    from gbcomponents.stages.splitting import split
    from gbcomponents.stages.training import train
    from gbcomponents.stages.validating import validate

_MODULES = {
    "read": "reading",
    "validate": "validating",
    "split": "splitting",
    "audit": "auditing",
    "granulate": "sampling",
    "sample": "sampling",
    "train": "training",
    "evaluate": "evaluating",
    "publish": "publishing",
}
__all__ = [
    "DataRejected", "GbflowError", "InputError",
    "audit", "evaluate", "granulate", "publish", "read", "sample", "split", "train", "validate",
]  # fmt: skip

set_library_defaults()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'gbcomponents' has no attribute {name!r}")
    return getattr(import_module(f"gbcomponents.stages.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
