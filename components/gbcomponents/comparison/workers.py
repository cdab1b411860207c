"""Runs jobs on local processes or on Dask, each at most once, and stores their records."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass

from joblib.externals.loky import ProcessPoolExecutor

from gbcomponents.comparison.cache import CellCache
from gbcomponents.comparison.cells import Outcome
from gbcomponents.errors import GbflowError
from gbcomponents.settings.comparison import ComparisonSettings
from gbcore.utils.threads import thread_count

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("MKL", "NUMBA", "OMP", "OPENBLAS")}
_IDLE_SECONDS = 60  # after which a worker ends, so that a killed comparison leaves none behind


@dataclass(frozen=True)
class Workers:
    executor: Executor
    count: int


@contextmanager
def start_workers(settings: ComparisonSettings) -> Iterator[Workers]:
    """Yield the Dask cluster's workers, or else local processes, which start with the first job."""
    if settings.scheduler:
        from gbcomponents.cluster import connect

        with connect(settings.scheduler) as client:
            yield Workers(client.get_executor(pure=False), max(1, sum(client.nthreads().values())))
        return
    count = thread_count(settings.n_jobs)
    pool = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
    try:
        yield Workers(pool, count)
    finally:
        pool.shutdown(kill_workers=True)


class Jobs:
    """A queue that hands the workers only a few jobs at a time, since each job carries its rows."""

    def __init__(self, workers: Workers, cache: CellCache) -> None:
        self._workers = workers
        self._cache = cache
        self._ready: deque[tuple[str, Callable[[], Outcome]]] = deque()
        self._running: dict[Future, str] = {}
        self._followers: dict[str, list[Callable[[Outcome], None]]] = {}

    def add(self, key: str, job: Callable[[], Outcome], then: Callable[[Outcome], None]) -> None:
        """Queue the job, unless one with its key is under way, and pass the outcome to `then`."""
        if key not in self._followers:
            self._ready.append((key, job))
        self._followers.setdefault(key, []).append(then)

    def work(self, *, to_the_end: bool = False) -> None:
        """Run jobs until the workers have room for more, or until all are done."""
        room = 2 * self._workers.count
        while self._ready or len(self._running) >= (1 if to_the_end else room):
            if self._ready and len(self._running) < room:
                key, job = self._ready.pop()  # newest first: a sample's fits free its rows before the next is taken
                with _naming_lost_workers():
                    self._running[self._workers.executor.submit(job)] = key
            else:
                self._collect()

    def _collect(self) -> None:
        for future in wait(self._running, return_when=FIRST_COMPLETED).done:
            with _naming_lost_workers():
                key, outcome = self._running.pop(future), future.result()
            self._cache.put(key, outcome.record)
            for follower in self._followers.pop(key):
                follower(outcome)


@contextmanager
def _naming_lost_workers() -> Iterator[None]:
    """Jobs return their failures as reasons, so whatever is raised here is a fault of the workers."""
    try:
        yield
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise GbflowError(
            f"A worker failed ({type(error).__name__}: {cause}). Finished results are kept, so run the comparison "
            "again; if memory ran out, with a lower --n-jobs or with --max-rows."
        ) from error
