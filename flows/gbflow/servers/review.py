"""The web server behind `gbflow review`. It takes decisions from its own page alone.

On loopback it answers only to local host names. On any other address it answers only to those who have the secret link.
"""

import secrets
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field

from gbcomponents.auditing.review import Action, Reviewer, ReviewSession
from gbcomponents.errors import GbflowError, InputError

LOOPBACK, USUAL_PORT = "127.0.0.1", 4300
_COOKIE = "gbflow_review"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Call(BaseModel):
    """Who calls, and about which row. Rows go by their key and classes by their name, which outlast a restart."""

    tab: str = Field(max_length=100)
    reviewer: str = Field("", max_length=100)
    key: str | None = None
    action: Action | None = None
    fingerprint: str | None = None
    label: str = ""


def make_app(session: ReviewSession, reviewer: str, secret: str | None = None) -> FastAPI:
    """Return the page and the calls that it makes. `reviewer` is the name of whoever gives none."""
    app = FastAPI(openapi_url=None)
    if secret is None:
        app.add_middleware(TrustedHostMiddleware, allowed_hosts=[LOOPBACK, "localhost"])  # against DNS rebinding

    @app.middleware("http")
    async def refuse_strangers(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        cookie = f"{_COOKIE}_{request.url.port}"
        if secret is not None and _is_secret(request.query_params.get("secret"), secret):
            response: Response = RedirectResponse("/")
            response.set_cookie(cookie, secret, httponly=True, samesite="lax")
            return response
        if secret is not None and not _is_secret(request.cookies.get(cookie), secret):
            return JSONResponse(
                {"error": "Open the whole link that gbflow review printed. It is new at each start."}, 403
            )
        own = f"http://{request.headers.get('host')}"
        is_json = request.headers.get("content-type") == "application/json"  # which no foreign form can send
        if request.headers.get("origin", own) != own or (request.method == "POST" and not is_json):
            return JSONResponse({"error": "Only the review page itself may call this."}, 403)
        response = await answer(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(GbflowError)
    @app.exception_handler(OSError)
    def explain(_request: Request, error: Exception) -> Response:
        return JSONResponse({"error": str(error)}, 400)

    @app.get("/api/progress")
    def progress() -> dict[str, Any]:
        return session.progress()

    @app.get("/api/history")
    def history(search: str = "") -> list[dict[str, Any]]:
        return session.history(search)

    @app.post("/api/row")
    def row(call: Call) -> dict[str, Any]:
        """Log the action, if there is one. After a decision or a skip show the next row, and else the one named."""
        who = Reviewer(call.reviewer.strip() or reviewer, call.tab)
        if call.action and not who.name:
            raise InputError("Enter your name first, so that your decisions are told from your colleagues'.")
        if call.action and call.key is not None:
            session.act(who, call.action, call.key, call.fingerprint, call.label)
        return session.view(who, None if call.action in ("decide", "skip") else call.key) | {"reviewer": who.name}

    app.mount("/", StaticFiles(directory=Path(__file__).with_name("review_page"), html=True))
    return app


def listen(host: str, port: int | None) -> socket.socket:
    """Open the port. Without one, the usual port, or any free one if that is taken."""
    for tried in (USUAL_PORT, 0) if port is None else (port,):
        try:
            return socket.create_server((host, tried))
        except OSError as error:
            cause = error.strerror
    raise InputError(f"Cannot listen on {host}, port {port or USUAL_PORT}: {cause}. Check --host and --port.")


def serve(app: FastAPI, listener: socket.socket) -> None:
    """Answer until interrupted."""
    uvicorn.Server(uvicorn.Config(app, log_level="error", ws="none")).run([listener])


def _is_secret(given: str | None, secret: str) -> bool:
    return secrets.compare_digest((given or "").encode(), secret.encode())
