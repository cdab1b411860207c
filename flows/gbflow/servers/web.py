"""What gbflow's own pages share: who may open them, who may make them act, and how they are served.

On loopback a page answers only to local host names. On any other address it needs a secret link or a password.
"""

import html
import secrets
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress

import uvicorn
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from fastapi.security import HTTPBasic

from gbcomponents.errors import InputError

LOOPBACK, HEALTH_PATH = "127.0.0.1", "/health"
POLICY = "Content-Security-Policy"
_EVERY_ADDRESS = "0.0.0.0"
_HEADERS = {"X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin", "Cache-Control": "no-store"}
_REFUSAL_PAGE = (
    '<!doctype html><html lang="en"><meta name="viewport" content="width=device-width, initial-scale=1">'
    "<title>gbflow</title><h1>This page cannot be opened</h1><p>{}</p></html>"
)


def protected_app(command: str, policy: str, secret: str | None = None, password: str | None = None) -> FastAPI:
    """Return an app without routes, which strangers cannot read and no other site can frame or post to.

    `policy` is the content security policy of responses that set none. With a `password`, the name under which the
    user has signed in is in `request.state.user`.
    """
    app = FastAPI(openapi_url=None)
    if secret is None and password is None:
        app.add_middleware(TrustedHostMiddleware, allowed_hosts=[LOOPBACK, "localhost"])  # against DNS rebinding

    @app.middleware("http")
    async def refuse_strangers(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        if request.url.path == HEALTH_PATH:
            return Response()
        if secret is not None and (diversion := _ask_for_secret(request, command, secret)):
            return diversion
        if password is not None and (refusal := await _ask_for_password(request, password)):
            return refusal
        if _is_from_another_site(request):
            return _refusal(request, f"Only the page of gbflow {command} itself may call this.", 403)
        response = await answer(request)
        response.headers.update({**_HEADERS, POLICY: f"{response.headers.get(POLICY, policy)}; frame-ancestors 'none'"})
        return response

    @app.exception_handler(404)
    def explain_wrong_link(request: Request, _error: Exception) -> Response:
        return _refusal(request, f"There is no such page. Open the link that gbflow {command} printed.", 404)

    return app


def listen(host: str, port: int | None, usual_port: int) -> socket.socket:
    """Open the port. Without one, the usual port, or any free one if that is taken."""
    for tried in (usual_port, 0) if port is None else (port,):
        try:
            return socket.create_server((host, tried))
        except OSError as error:
            cause = error.strerror
    raise InputError(f"Cannot listen on {host}, port {port or usual_port}: {cause}. Check --host and --port.")


def link_to(host: str, listener: socket.socket, secret: str | None) -> str:
    """Return the address at which a browser opens the page."""
    name = socket.getfqdn() if host == _EVERY_ADDRESS else host
    return f"http://{name}:{listener.getsockname()[1]}/" + (f"?secret={secret}" if secret else "")


def web_server(app: FastAPI) -> uvicorn.Server:
    """Return a quiet server, whose `run` takes a list of open ports."""
    return uvicorn.Server(uvicorn.Config(app, log_level="error", ws="none"))


def _refusal(request: Request, message: str, status: int, headers: dict[str, str] | None = None) -> Response:
    """Answer a page's script in JSON, and a person with a page."""
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": message}, status, headers)
    return HTMLResponse(_REFUSAL_PAGE.format(html.escape(message)), status, headers)


def _ask_for_secret(request: Request, command: str, secret: str) -> Response | None:
    cookie = f"gbflow_{command}_{request.url.port}"
    if _is_secret(request.query_params.get("secret"), secret):
        response = RedirectResponse("/")
        response.set_cookie(cookie, secret, httponly=True, samesite="lax")
        return response
    if _is_secret(request.cookies.get(cookie), secret):
        return None
    return _refusal(request, f"Open the whole link that gbflow {command} printed. It is new at each start.", 403)


async def _ask_for_password(request: Request, password: str) -> Response | None:
    with suppress(HTTPException):  # the header is missing, or not ASCII
        given = await HTTPBasic()(request)
        if given and _is_secret(given.password, password):
            request.state.user = given.username
            return None
    challenge = {"WWW-Authenticate": 'Basic realm="gbflow"'}
    return _refusal(request, "Sign in with your own name, in ASCII, and the team's password.", 401, challenge)


def _is_from_another_site(request: Request) -> bool:
    """Browsers name the origin of every post. Its scheme is not compared, since a proxy may have ended TLS."""
    if "origin" in request.headers:
        return request.headers["origin"].partition("://")[2] != request.headers.get("host")
    is_json = request.headers.get("content-type") == "application/json"  # which no foreign form can send
    return request.method == "POST" and not is_json


def _is_secret(given: str | None, secret: str) -> bool:
    return secrets.compare_digest((given or "").encode(), secret.encode())
