"""Fetches an http(s) URL with one request, for as long as bytes keep coming."""

import os
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from urllib.parse import unquote_to_bytes, urlsplit

import requests

from gbcomponents.errors import InputError
from gbcomponents.secrets import expand
from gbcomponents.tables.sources.faults import status_error

_CONNECT_SECONDS = 30
_SILENT_SECONDS = 300  # a server may compute an export for minutes before it sends the first byte


def is_web(source: str) -> bool:
    return expand(source).lower().startswith(("http://", "https://"))


@contextmanager
def download(source: str) -> Iterator[requests.Response]:
    """Yield a successful reply, whose body is still to be read from `raw`."""
    with _request("GET", source, _SILENT_SECONDS) as reply:
        if not reply.ok:
            raise status_error(reply.status_code, _asked_pause(reply.headers))
        reply.raw.decode_content = True
        yield reply


def has_changed(source: str, reply: requests.Response) -> bool:
    """Whether a stored file now differs from the reply. An export that is made for each request is not asked again."""
    if "Content-Length" not in reply.headers or not ("ETag" in reply.headers or "Last-Modified" in reply.headers):
        return False
    with suppress(requests.RequestException, InputError), _request("HEAD", source, _CONNECT_SECONDS) as now:
        stated = [name for name in ("Content-Length", "ETag") if name in now.headers and name in reply.headers]
        return now.ok and any(now.headers[name] != reply.headers[name] for name in stated)
    return False  # the download is whole, and a signed URL need not allow HEAD


def _request(method: str, source: str, silent_seconds: float) -> requests.Response:
    url = expand(source)
    try:
        parts = urlsplit(url)
        # requests sends a login as Latin-1, which passes any bytes through.
        user, password = (unquote_to_bytes(part or "").decode("latin-1") for part in (parts.username, parts.password))
        return requests.request(
            method,
            url,
            auth=(user, password) if user or password else None,  # requests drops a token that has no password
            headers={"Accept-Encoding": "identity"},
            stream=True,
            timeout=(_CONNECT_SECONDS, silent_seconds),
            verify=_authorities(),
        )
    except requests.TooManyRedirects:
        raise InputError("The server redirects without end, as some do to a login page. Check the address.") from None
    except ValueError:  # its text would quote the URL in pieces
        raise InputError("The URL is not valid, or that of the proxy in HTTP_PROXY or HTTPS_PROXY is not.") from None


def _authorities() -> str | bool:
    """Trust what the system trusts, a company's own authority included, and not only the list that requests ships."""
    system = ssl.get_default_verify_paths()
    return os.environ.get("REQUESTS_CA_BUNDLE") or system.cafile or system.capath or True


def _asked_pause(headers: Mapping[str, str]) -> float:
    """Return the seconds of `Retry-After`, which holds either those or a date."""
    text = headers.get("Retry-After", "").strip()
    try:
        return float(text) if text.isdigit() else max(0, parsedate_to_datetime(text).timestamp() - time.time())
    except ValueError:
        return 0
