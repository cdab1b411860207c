"""What sources and MLflow share in judging a failure: which statuses are transient, and how long to wait."""

import errno
import os
import re
from collections.abc import Iterator

from gbcomponents.errors import InputError


def has_no_room_code(error: BaseException) -> bool:
    """Whether an error's number says that a disk, a quota or a limit on file sizes leaves no room."""
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_transient_status(status: int) -> bool:
    """Whether an HTTP status says that the server is down or busy."""
    return status in (408, 425, 429) or (status >= 500 and status not in (501, 505))


def is_refusing_status(status: int) -> bool:
    """Whether an HTTP status says that the server, a gateway or a proxy wants other credentials."""
    return status in (401, 403, 407)


def configured_patience(variable: str, default: float) -> float:
    """Return for how many seconds a failing call is tried again."""
    text = os.environ.get(variable) or str(default)
    if not re.fullmatch(r"\d+(\.\d+)?", text):
        raise InputError(f"{variable} is {text!r}. Set it to a number of seconds, such as 60.")
    return float(text)


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and those that it wraps, the root cause last."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        wrapped = (argument for argument in error.args if isinstance(argument, BaseException))  # as requests does
        error = error.__cause__ or next(wrapped, None)
