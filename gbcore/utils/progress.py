"""Lets a caller follow long work without every function taking a callback."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Watcher = Callable[[str, int, int], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watch(callback: Watcher) -> Iterator[None]:
    """Call `callback(label, done, total)` as the work inside this block advances."""
    token = _watcher.set(callback)
    try:
        yield
    finally:
        _watcher.reset(token)


def report(label: str, done: int, total: int) -> None:
    """Tell the watcher, if there is one."""
    if callback := _watcher.get():
        callback(label, done, total)


def tracked(label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
    """Yield the items, reporting each as done when it arrives."""
    for done, item in enumerate(items, start=1):
        report(label, done, total)
        yield item
