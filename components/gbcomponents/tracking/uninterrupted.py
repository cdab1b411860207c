"""Lets a call finish before Ctrl-C takes effect."""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")


def uninterrupted(action: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
    """Run an action, and only then pass on a Ctrl-C that was pressed meanwhile. A second press does not wait."""
    handler, pressed = signal.getsignal(signal.SIGINT), False
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return action(*args, **kwargs)

    def postpone(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        pressed = True
        signal.signal(signal.SIGINT, handler)

    signal.signal(signal.SIGINT, postpone)
    try:
        return action(*args, **kwargs)
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(signal.SIGINT, None)
