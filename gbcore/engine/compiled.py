"""How kernels are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _Notice(event.Listener):
    """Says once why the first call takes so long. Numba tells of a compilation only when its cache has none."""

    def __init__(self) -> None:
        self._is_given = False

    def on_start(self, compiling: event.Event) -> None:
        if not self._is_given and compiling.data["dispatcher"].py_func.__module__.startswith("gbcore."):
            self._is_given = True
            logging.getLogger(__name__).warning("Compiling the kernels, which takes some 10 seconds the first time.")

    def on_end(self, compiled: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


# Kernels allocate nothing, so they run without Numba's reference counting, which would cost more than they do.
# Sums may be reordered to use vector instructions; infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, cache the machine code on disk, and release the GIL while running."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. Without an entry from Python, it compiles in half the time."""
    return cast(Function, numba.njit(**_INNER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_INNER_OPTIONS)(function))
