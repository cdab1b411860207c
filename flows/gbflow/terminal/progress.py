"""Progress on standard error: a line for each finished stage and, on a terminal, a live bar for the current one."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

_display: ContextVar[Progress | None] = ContextVar("display", default=None)
_QUIET_SECONDS = 10  # in a log file, long work reports this often


@contextmanager
def show_progress() -> Iterator[None]:
    """Show the stages and gbcore's long work that run inside this block."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    display = Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
        disable=not console.is_terminal,
    )
    token = _display.set(display)
    try:
        with display, _watching(display):
            yield
    finally:
        _display.reset(token)


@contextmanager
def show_stage(name: str) -> Iterator[None]:
    """Show one stage. Outside `show_progress` this does nothing."""
    display = _display.get()
    if display is None:
        yield
        return
    bar, start = display.add_task(name, total=None), time.perf_counter()
    try:
        yield
    finally:
        for task in display.task_ids[display.task_ids.index(bar) :]:
            display.remove_task(task)
    display.console.print(f"{name:<10} {time.perf_counter() - start:6.1f} s", style="dim")


@contextmanager
def _watching(display: Progress) -> Iterator[None]:
    from gbcore.progress import watch

    last_line = time.monotonic()

    def report(label: str, done: int, total: int) -> None:
        nonlocal last_line
        description = f"  {label}"
        bars = [task.id for task in display.tasks if task.description == description]
        bar = bars[0] if bars else display.add_task(description)
        display.update(bar, completed=done, total=total, visible=done < total)
        if not bars:
            last_line = time.monotonic()
        elif display.disable and time.monotonic() - last_line > _QUIET_SECONDS:
            display.console.print(f"{description}: {done:,} of {total:,}")
            last_line = time.monotonic()

    with watch(report):
        yield
