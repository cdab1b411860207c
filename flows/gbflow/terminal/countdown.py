"""A comparison's progress and time left: a live bar on a terminal, and a line now and then elsewhere."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_QUIET_SECONDS = 10


@contextmanager
def countdown(what: str, log: Callable[[str], None]) -> Iterator[Callable[[int, int, float | None], None]]:
    """Yield a function that is told how many are done, of how many, and the seconds left. `log` gets the lines too."""
    console = Console(stderr=True, markup=False, highlight=False)
    columns = BarColumn(), TextColumn("{task.description}")
    display = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bar, last_line = display.add_task(""), -math.inf

    def report(done: int, total: int, seconds_left: float | None) -> None:
        nonlocal last_line
        line = f"{done:,} of {total:,} {what}"
        if seconds_left is not None and done < total:
            line += f", about {_duration(seconds_left)} left"
        display.update(bar, completed=done, total=total, description=line)
        if done == total or time.monotonic() - last_line > _QUIET_SECONDS:
            last_line = time.monotonic()
            log(line)
            if display.disable:
                console.print(line)

    with display:
        yield report


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
