"""Which MLflow failures pass by themselves, and what to tell the user about the others."""

import re
import traceback

import requests
from mlflow.exceptions import MlflowException, RestException
from mlflow.tracking.registry import UnsupportedModelRegistryStoreURIException

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.outages import causes, has_no_room_code, is_refusing_status, is_transient_status
from gbcomponents.secrets import redact

URI_ADVICE = "Set it to a server such as http://localhost:5000, or unset it to use the local database."

# MLflow flattens many causes into the text of one exception class, so the text is all there is to go by.
_NO_ROOM = re.compile(r"No space left|quota exceeded|File too large|disk is full|disk I/O error")
_RACE = re.compile(r"database is locked|IntegrityError|deadlock detected")
_OUTAGE = re.compile(
    r"Max retries exceeded|Connection (refused|reset|aborted|broken)|timed out|Could not connect to the endpoint"
    r"|server closed the connection|\((SlowDown|ServiceUnavailable|InternalError|RequestTimeout)\)"
)
_REFUSED = re.compile(r"UNAUTHENTICATED|PERMISSION_DENIED")
_S3_REFUSED = re.compile(r"\((AccessDenied|InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken)\)")
_STATUS = re.compile(r"error code (\d{3}) |\b(\d{3}) (?:Client|Server) Error|An error occurred \((\d{3})\)")
_FAILED_FILES = re.compile(r"The following failures occurred while downloading.*\n##### File (.*) #####\n")
_PARAM_TAKEN = "Changing param values is not allowed"
_BUSY_CODES = {"INTERNAL_ERROR", "TEMPORARILY_UNAVAILABLE", "REQUEST_LIMIT_EXCEEDED"}


class NotFound(InputError):
    """MLflow has no such experiment, run, model, version or file."""


class AlreadyExists(GbflowError):
    """Another process created the experiment, model or parameter first."""


class Unreachable(GbflowError):
    """MLflow stayed down or busy for longer than gbflow waits."""


def is_transient(error: BaseException) -> bool:
    """Tell whether the same call may succeed a moment later."""
    if is_disk_full(error) or _is_refusal(error) or _code(error).startswith("RESOURCE_"):
        return False
    if (status := _status(error)) is not None:
        return is_transient_status(status) or bool(_RACE.search(str(error)))
    if isinstance(error, RestException) and error.error_code in _BUSY_CODES:
        return True
    return isinstance(error, requests.ConnectionError | requests.Timeout) or any(
        pattern.search(str(error)) for pattern in (_OUTAGE, _RACE)
    )


def is_disk_full(error: BaseException) -> bool:
    """Tell whether a write failed for lack of room."""
    return any(has_no_room_code(cause) or _NO_ROOM.search(str(cause)) for cause in causes(error))


def explain(error: Exception, uri: str, patience: float) -> GbflowError:
    """Return the error to raise in place of MLflow's."""
    where, detail = f"MLflow at {redact(uri)}", _first_line(error)
    if isinstance(error, UnsupportedModelRegistryStoreURIException):
        return InputError(
            f"MLFLOW_TRACKING_URI is {redact(uri)!r}, a kind of address that neither MLflow nor an installed plugin "
            f"knows. {URI_ADVICE}"
        )
    if is_disk_full(error):
        return GbflowError(
            f"There is no room to write to {where}: the disk is full or failing ({detail}). "
            "Published versions and the champion are intact. Free some space and run again."
        )
    if _code(error) == "RESOURCE_DOES_NOT_EXIST" or (_FAILED_FILES.match(str(error)) and _status(error) == 404):
        return NotFound(f"{where} reports: {detail}")
    if _code(error) == "RESOURCE_ALREADY_EXISTS" or _PARAM_TAKEN in str(error):
        return AlreadyExists(f"{where} reports: {detail}")
    if _is_refusal_by_s3(error):
        return InputError(
            f"The S3 bucket that holds the files of {where} refused the request ({detail}). "
            "Check the AWS credentials and the bucket's policy."
        )
    if _is_refusal(error):
        return InputError(
            f"{where} refused the request ({detail}). Check MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, "
            "that user's permissions, and the server's --allowed-hosts."
        )
    if is_transient(error):
        reason = _first_line(list(causes(error))[-1])
        return Unreachable(
            f"{where} stayed unavailable for {patience:g} s ({reason}). Published versions are intact. "
            "Check the server and MLFLOW_TRACKING_URI, then run again."
        )
    return GbflowError(f"{where} failed: {detail}")


def _is_refusal(error: BaseException) -> bool:
    return is_refusing_status(_status(error) or 0) or bool(_REFUSED.search(str(error))) or _is_refusal_by_s3(error)


def _is_refusal_by_s3(error: BaseException) -> bool:
    """MLflow leaves S3's code out of its text for a failed listing, so the error that it was handling is read too."""
    return any(_S3_REFUSED.search(str(each)) for each in (error, error.__context__))


def _status(error: BaseException) -> int | None:
    """Return the HTTP status behind an error, if a server answered."""
    if isinstance(error, RestException):
        # It keeps only the JSON body, and calls a gateway's an internal error. The reply is where it was raised.
        for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
            if isinstance(reply := frame.f_locals.get("response"), requests.Response):
                return reply.status_code
    found = _STATUS.search(str(error))
    return int(found[found.lastindex or 0]) if found else None


def _first_line(error: BaseException) -> str:
    text = _FAILED_FILES.sub(r"\1: ", str(error))
    text = re.sub(r"API request to .*\(Caused by (.*)\)", r"\1", text)  # the cause would come after two long URLs
    line = redact(text).strip().split("\n")[0][:400]
    status = _status(error)
    return f"HTTP {status}, {line}" if status and str(status) not in line else line


def _code(error: BaseException) -> str:
    return error.error_code if isinstance(error, MlflowException) else ""
