"""Which MLflow failures pass by themselves, and what to tell the user about the others."""

import errno
import os
import re
from collections.abc import Iterator

import requests
from mlflow.exceptions import MlflowException, RestException

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.secrets import redact

_NO_ROOM_CODES = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
# MLflow flattens many causes into the text of one exception class, so the text is all there is to go by.
_NO_ROOM = re.compile(r"No space left|quota exceeded|File too large|disk is full|disk I/O error")
_RACE = re.compile(r"database is locked|IntegrityError|deadlock detected")
_OUTAGE = re.compile(
    r"Max retries exceeded|Connection (refused|reset|aborted|broken)|timed out|Could not connect to the endpoint"
    r"|error code (429|50[0234]) |(429|50[0234]) (Client|Server) Error|server closed the connection"
)
_REFUSED = re.compile(r"error code 40[13] |40[13] Client Error|UNAUTHENTICATED|PERMISSION_DENIED")
_BUSY_CODES = {"INTERNAL_ERROR", "TEMPORARILY_UNAVAILABLE", "REQUEST_LIMIT_EXCEEDED"}


class NotFound(InputError):
    """MLflow has no such experiment, run, model, version or file."""


class AlreadyExists(GbflowError):
    """Another process created the experiment or model first."""


class Unreachable(GbflowError):
    """MLflow stayed down or busy for longer than gbflow waits."""


def is_passing(error: BaseException) -> bool:
    """Tell whether the same call may succeed a moment later."""
    if is_disk_full(error) or _REFUSED.search(str(error)) or _code(error).startswith("RESOURCE_"):
        return False
    if isinstance(error, RestException) and error.error_code in _BUSY_CODES:
        return True
    return isinstance(error, requests.ConnectionError | requests.Timeout) or any(
        pattern.search(str(error)) for pattern in (_OUTAGE, _RACE)
    )


def is_disk_full(error: BaseException) -> bool:
    """Tell whether a write failed for lack of room."""
    return any(
        getattr(cause, "errno", None) in _NO_ROOM_CODES or _NO_ROOM.search(str(cause)) for cause in _causes(error)
    )


def explain(error: Exception, uri: str, patience: float) -> GbflowError:
    """Return the error to raise in place of MLflow's."""
    where, detail = f"MLflow at {redact(uri)}", redact(str(error)).strip().split("\n")[0][:400]
    if is_disk_full(error):
        return GbflowError(
            f"There is no room to write to {where}: the disk is full or failing ({detail}). "
            "Published versions and the champion are intact. Free some space and run again."
        )
    if _code(error) == "RESOURCE_DOES_NOT_EXIST":
        return NotFound(f"{where} reports: {detail}")
    if _code(error) == "RESOURCE_ALREADY_EXISTS":
        return AlreadyExists(f"{where} reports: {detail}")
    if _REFUSED.search(str(error)):
        return InputError(
            f"{where} refused the request ({detail}). Check MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, "
            "that user's permissions, and the server's --allowed-hosts."
        )
    if is_passing(error):
        reason = redact(str(list(_causes(error))[-1])).strip().split("\n")[0][:200]
        return Unreachable(
            f"{where} stayed unavailable for {patience:g} s ({reason}). Published versions are intact. "
            "Check the server and MLFLOW_TRACKING_URI, then run again."
        )
    return GbflowError(f"{where} failed: {detail}")


def configured_patience(default: float) -> float:
    """Return for how many seconds a failing call is tried again."""
    text = os.environ.get("GBFLOW_MLFLOW_PATIENCE") or str(default)
    if not re.fullmatch(r"\d+(\.\d+)?", text):
        raise InputError(f"GBFLOW_MLFLOW_PATIENCE is {text!r}. Set it to a number of seconds, such as 60.")
    return float(text)


def _code(error: BaseException) -> str:
    return error.error_code if isinstance(error, MlflowException) else ""


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
