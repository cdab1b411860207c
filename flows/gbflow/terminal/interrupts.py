"""Makes Ctrl-C end work as a `KeyboardInterrupt`, wherever it lands."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def honouring_ctrl_c() -> Iterator[None]:
    """Leave the block by `KeyboardInterrupt` if Ctrl-C was pressed in it.

    Python raises that exception in whatever code is running. Prefect's engine and compiled extensions may replace it
    with an error of their own, and a finaliser drops it, so that the run would fail for a false reason or carry on.
    """
    handler, hook, pressed = signal.getsignal(signal.SIGINT), sys.unraisablehook, False
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        try:
            handler(number, frame)
        except KeyboardInterrupt:  # a program's own handler may decide otherwise
            pressed = True
            raise

    def press_again_if_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            hook(dropped)
            return
        timers.append(threading.Timer(0.05, _thread.interrupt_main))  # by then the finaliser has returned
        timers[-1].start()

    timers: list[threading.Timer] = []  # one for each drop, as the next press may land in a finaliser too
    signal.signal(signal.SIGINT, note)
    sys.unraisablehook = press_again_if_dropped
    try:
        yield
    except Exception:
        if not pressed:
            raise
    finally:
        for timer in timers:
            timer.cancel()
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = hook
    if pressed:
        raise KeyboardInterrupt
