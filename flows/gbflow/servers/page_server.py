"""Runs the page of `gbflow ui` in a thread, beside the servers of Prefect and MLflow."""

import hashlib
import os
import secrets
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

from gbcomponents.errors import InputError
from gbcomponents.home import tracking_uri
from gbcomponents.tracking.store import current_user, open_store
from gbflow.servers.local import Server, one_per_home
from gbflow.servers.pipelines import make_app
from gbflow.servers.web import HEALTH_PATH, LOOPBACK, link_to, listen, web_server

_USUAL_PORT = 4100
_PASSWORD = "GBFLOW_UI_PASSWORD"
_PATIENCE = 5  # seconds for which a person at the page waits for MLflow to come back
_STOP_SECONDS = 30  # for a decision that is under way


def page_server(host: str | None, port: int | None, links: Mapping[str, str]) -> AbstractContextManager[Server]:
    """Start the page. Unless an address or a password is asked for, share one that already shows this store."""
    password = os.environ.get(_PASSWORD) or None
    if password and not password.isascii():
        raise InputError(f"{_PASSWORD} must be ASCII, because browsers differ in how they send other letters.")
    start = _page(host, port, links, password)
    if host or port is not None or password:
        return start
    return one_per_home(f"page-{hashlib.sha256(tracking_uri().encode()).hexdigest()[:8]}", HEALTH_PATH, start)


@contextmanager
def _page(host: str | None, port: int | None, links: Mapping[str, str], password: str | None) -> Iterator[Server]:
    secret = secrets.token_urlsafe(24) if host and not password else None
    server = web_server(make_app(open_store(_PATIENCE), links, "" if host else current_user(), secret, password))
    with listen(host or LOOPBACK, port, _USUAL_PORT) as listener:
        url = link_to(host or LOOPBACK, listener, secret).removesuffix("/")
        thread = threading.Thread(target=server.run, args=([listener],), name="gbflow-page", daemon=True)
        thread.start()
        try:
            yield Server("gbflow", url, HEALTH_PATH)
        finally:
            server.should_exit = True
            thread.join(_STOP_SECONDS)
