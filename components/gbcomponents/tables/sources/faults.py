"""Tells a source's outage, which is waited out, from a fault that the user must fix, and names each truly."""

import logging
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import responses
from typing import Any, TypeVar

import tenacity

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.outages import causes, configured_patience, has_no_room_code, is_refusing_status, is_transient_status
from gbcomponents.secrets import redact, scrub
from gbcomponents.wording import count

T = TypeVar("T")
log = logging.getLogger(__name__)

_PATIENCE = 30  # seconds: enough for a server's restart, and little enough for a person who mistyped a port
_PAUSES = tenacity.wait_exponential(multiplier=0.5, max=15) + tenacity.wait_random(0, 0.25)
# Each filesystem has exception classes of its own, and most are optional imports.
_BROKEN_LINK = ("Connect", "Disconnect", "Timeout", "Incomplete", "Payload", "ProtocolError", "Streaming", "SSLError")


class Hiccup(GbflowError):
    """One try failed for a reason that may pass. `pause` is how many seconds the server asked to be left alone."""

    def __init__(self, cause: str, pause: float = 0) -> None:
        super().__init__(cause)
        self.pause = pause


class SourceUnavailable(GbflowError):
    """The source stayed down or busy for longer than gbflow waits."""


def patiently(source: str, action: Callable[..., T], *args: Any) -> T:
    """Run an action on a source, with growing pauses after each `Hiccup`.

    The patience counts from the first failure, so that a long download which breaks off is tried again too.
    """
    patience = configured_patience("GBFLOW_SOURCE_PATIENCE", _PATIENCE)
    deadline: float | None = None

    def pause(attempt: tenacity.RetryCallState) -> float:
        nonlocal deadline
        error = attempt.outcome.exception() if attempt.outcome else None
        assert isinstance(error, Hiccup)
        deadline = deadline or time.monotonic() + patience
        left = deadline - time.monotonic()
        if left <= error.pause:
            asked = f", and asks for a pause of {error.pause:.0f} s" if error.pause else ""
            raise SourceUnavailable(
                f"{redact(source)} is unavailable after {count(attempt.attempt_number, 'try', 'tries')} "
                f"({error}){asked}. Check the server and the "
                f"address, then run again. GBFLOW_SOURCE_PATIENCE sets how long to wait; it is {patience:g} s."
            ) from None
        if attempt.attempt_number == 1:
            log.warning("%s is unavailable (%s). Trying for up to %g s.", redact(source), error, patience)
        return min(max(_PAUSES(attempt), error.pause), left)

    def once() -> T:
        with explained(source):
            return action(*args)

    return tenacity.Retrying(retry=tenacity.retry_if_exception_type(Hiccup), wait=pause)(once)


@contextmanager
def explained(source: str) -> Iterator[None]:
    """Replace a library's error about a remote source by one that names the cause, and no secret."""
    try:
        yield
    except (GbflowError, MemoryError):
        raise
    except Exception as error:
        if has_no_room_code(error):
            raise GbflowError(f"There is no room for a copy of {redact(source)}: the disk is full.") from None
        raise _diagnose(error, source) from None


def status_error(status: int, pause: float = 0, code: str = "") -> GbflowError:
    """Return the error for a server's HTTP status. The server's own words are left out, as they may quote a token."""
    answer = f"HTTP {status} {code or responses.get(status, '')}".strip()
    if is_transient_status(status):
        return Hiccup(answer, pause)
    if status == 407:
        return InputError(f"The proxy refused the request ({answer}). Check the login in HTTP_PROXY and HTTPS_PROXY.")
    if is_refusing_status(status):
        return InputError(f"The server refused the request ({answer}). Check the credentials and their permissions.")
    if status in (404, 410):
        return InputError(f"It does not exist ({answer}). Check the address.")
    return InputError(f"The server rejected the request ({answer}). Check the address.")


def _diagnose(error: Exception, source: str) -> GbflowError:
    chain = list(causes(error))
    for cause in chain:
        reply = getattr(cause, "response", None)
        if isinstance(reply, dict) and (status := reply.get("ResponseMetadata", {}).get("HTTPStatusCode")):  # S3
            code = reply.get("Error", {}).get("Code", "")
            return status_error(408 if code == "RequestTimeout" else status, code=code if code.isalpha() else "")
        if isinstance(status := getattr(cause, "status", None), int) and status >= 400:  # aiohttp
            return status_error(status)
        if "Tunnel connection failed: 407" in str(cause):
            return status_error(407)
    detail = scrub(f"{type(chain[-1]).__name__}: {chain[-1]}", source)
    if any(isinstance(cause, ssl.SSLCertVerificationError) for cause in chain):
        return InputError(
            f"The server's certificate is not trusted ({detail}). Set SSL_CERT_FILE to the certificate of its issuer."
        )
    kinds = " ".join(kind.__name__ for cause in chain for kind in type(cause).__mro__)
    if any(word in kinds for word in _BROKEN_LINK):
        return Hiccup(f"through the proxy, {detail}" if "Proxy" in kinds else detail)
    if isinstance(error, FileNotFoundError | PermissionError) or "Credentials" in kinds:
        return InputError(f"It does not exist, or you may not read it ({detail}).")
    return GbflowError(f"Cannot fetch {redact(source)} ({detail}). Check the address and credentials.")
