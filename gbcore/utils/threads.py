"""The one place that turns `n_jobs` into threads."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from gbcore.utils.progress import watch

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")

_ITEMS_AHEAD = 2  # for each thread, so that one slow item seldom leaves the others idle
_budget = ContextVar("budget", default=1)


def thread_count(n_jobs: int | None) -> int:
    """Return the threads to use: all usable CPUs for None or -1, one fewer for -2, and never more than are usable.

    Usable CPUs are those left by the process's affinity and its container's quota.
    """
    if n_jobs == 0:
        raise ValueError("n_jobs=0 leaves no thread to work. Pass a count, or None for every CPU.")
    usable = joblib.cpu_count()
    if n_jobs is None:
        return usable
    return min(n_jobs, usable) if n_jobs > 0 else max(1, usable + 1 + n_jobs)


def limit_libraries(threads: int, user_api: str | None = None) -> AbstractContextManager[Any]:
    """Hold the loaded BLAS and OpenMP libraries, or only those of `user_api`, to so many threads."""
    return _loaded_libraries(len(sys.modules)).limit(limits=threads, user_api=user_api)


@lru_cache(maxsize=1)
def _loaded_libraries(_imported_modules: int) -> ThreadpoolController:
    """The search for them takes longer than a small fit, and only an import brings a new one."""
    return ThreadpoolController()


@contextmanager
def thread_budget(n_jobs: int | None) -> Iterator[int]:
    """Hold the loaded BLAS and OpenMP libraries to the budget, and yield it as a count."""
    token = _budget.set(thread_count(n_jobs))
    try:
        with limit_libraries(_budget.get()):
            yield _budget.get()
    finally:
        _budget.reset(token)


def budgeted_threads() -> int:
    """Return the count of the enclosing `thread_budget`, or 1, for work that is not told an `n_jobs` of its own."""
    return _budget.get()


def thread_map(work: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None) -> Iterator[Result]:
    """Yield `work(item)` in order from a pool of threads. An interrupt drops the items not yet started.

    Items are taken only a few ahead of the results, so that neither piles up in memory.
    """
    count = thread_count(n_jobs)
    if count == 1:
        yield from map(work, items)
        return
    pool, pending = ThreadPoolExecutor(count), deque[Future[Result]]()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > _ITEMS_AHEAD * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def side_by_side(first: Callable[[], Result], second: Callable[[], Other]) -> tuple[Result, Other]:
    """Do `second` in another thread meanwhile. After a failure or an interrupt here, its next report ends it."""
    is_abandoned = threading.Event()

    def end_if_abandoned(*_progress: object) -> None:
        if is_abandoned.is_set():
            raise CancelledError

    def beside() -> Other:
        with watch(end_if_abandoned):
            return second()

    with ThreadPoolExecutor(1) as pool:
        try:
            other = pool.submit(beside)
            return first(), other.result()
        finally:
            is_abandoned.set()
