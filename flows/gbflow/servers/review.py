"""The web server behind `gbflow review`. It listens on loopback, and takes decisions from its own page alone."""

import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel

from gbcomponents.auditing.review import ReviewSession
from gbcomponents.errors import GbflowError, InputError

USUAL_PORT = 4300
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Choice(BaseModel):
    """A row by its position, and a class by its number."""

    row: int
    label: int | None = None


def make_app(session: ReviewSession) -> FastAPI:
    """Return the page and the calls that it makes."""
    app = FastAPI(openapi_url=None)
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])  # against DNS rebinding

    @app.middleware("http")
    async def refuse_other_sites(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        own = f"http://{request.headers.get('host')}"
        is_json = request.headers.get("content-type") == "application/json"  # which no foreign form can send
        if request.headers.get("origin", own) != own or (request.method == "POST" and not is_json):
            return JSONResponse({"error": "Only the review page itself may call this."}, 403)
        response = await answer(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(GbflowError)
    def explain(_request: Request, error: GbflowError) -> Response:
        return JSONResponse({"error": str(error)}, 400)

    @app.get("/api/next")
    def next_row() -> dict[str, Any]:
        return session.view()

    @app.get("/api/progress")
    def progress() -> dict[str, Any]:
        return session.progress()

    @app.post("/api/decide")
    def decide(choice: Choice) -> dict[str, Any]:
        """Without a label, this takes the row's decision back and shows the row again."""
        session.decide(choice.row, choice.label)
        return session.view(choice.row if choice.label is None else None)

    @app.post("/api/skip")
    def skip(choice: Choice) -> dict[str, Any]:
        session.skip(choice.row)
        return session.view()

    app.mount("/", StaticFiles(directory=Path(__file__).with_name("review_page"), html=True))
    return app


def listen(port: int | None) -> socket.socket:
    """Open the port on loopback. Without one, the usual port, or any free one if that is taken."""
    try:
        return socket.create_server(("127.0.0.1", USUAL_PORT if port is None else port))
    except OSError as error:
        if port is not None:
            raise InputError(f"Cannot listen on port {port}: {error.strerror}. Choose another with --port.") from None
        return socket.create_server(("127.0.0.1", 0))


def serve(session: ReviewSession, listener: socket.socket) -> None:
    """Answer until interrupted."""
    uvicorn.Server(uvicorn.Config(make_app(session), log_level="error", ws="none")).run([listener])
