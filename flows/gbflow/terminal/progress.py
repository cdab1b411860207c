"""Progress on standard error: a line for each finished stage and, on a terminal, a live bar for the current one."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

from gbcore.utils.progress import watch

_UNSEEN_SECONDS = 0.5  # a command that answers sooner shows no spinner
_QUIET_SECONDS = 10  # in a log file, long work reports this often

# Markup is off because column names and labels are the user's text. Style with rich.text.Text.
stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _Display:
    """A spinner for the command or its current stage, and below it a bar for each piece of counted work."""

    def __init__(self) -> None:
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        self.bars = Progress(
            *columns,
            TimeElapsedColumn(),
            console=stderr,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
            disable=not stderr.is_terminal,
        )
        self.between_stages = self.bars.add_task("working", total=None)
        self._last_line = time.monotonic()
        self._appearing = threading.Timer(_UNSEEN_SECONDS, self.bars.start)
        self._appearing.start()

    def end(self) -> None:
        self._appearing.cancel()
        self._appearing.join()
        if self.bars.live.is_started:
            self.bars.stop()

    def report(self, label: str, done: int, total: int) -> None:
        description = f"  {label}"
        found = [task.id for task in self.bars.tasks if task.description == description]
        bar = found[0] if found else self.bars.add_task(description, visible=False)
        self.bars.update(bar, completed=done, total=total, visible=done < total)
        if not found:
            self._last_line = time.monotonic()
        elif self.bars.disable and time.monotonic() - self._last_line > _QUIET_SECONDS:
            stderr.print(f"{description}: {done:,} of {total:,}")
            self._last_line = time.monotonic()


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Show that this block is at work, with the stages and gbcore's long work that run inside it."""
    display = _Display()
    token = _display.set(display)
    try:
        with watch(display.report):
            yield
    finally:
        display.end()
        _display.reset(token)


def end_progress() -> None:
    """Clear the spinner for good, before a result or a question takes the terminal."""
    if display := _display.get():
        display.end()


@contextmanager
def show_stage(name: str) -> Iterator[None]:
    """Show one stage. Outside `show_progress` this does nothing."""
    display = _display.get()
    if display is None:
        yield
        return
    bars, start = display.bars, time.perf_counter()
    bars.update(display.between_stages, visible=False)
    bar = bars.add_task(name, total=None)
    try:
        yield
    finally:
        for task in bars.task_ids[bars.task_ids.index(bar) :]:
            bars.remove_task(task)
        bars.update(display.between_stages, visible=True)
    stderr.print(f"{name:<10} {time.perf_counter() - start:6.1f} s", style="dim")
