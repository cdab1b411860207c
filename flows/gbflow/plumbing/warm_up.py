"""Work that a run needs anyway, in pieces that can be done while Prefect's temporary server boots."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from gbcore.precompile import compile_kernels

WARM_UPS: tuple[Callable[[], object], ...] = (
    partial(import_module, "gbcomponents.validation.engine"),
    partial(import_module, "mlflow.store.tracking.sqlalchemy_store"),
    partial(compile_kernels, wide=True),  # most encoded tables are wide
    partial(compile_kernels, wide=False),
)
