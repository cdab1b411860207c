"""The web server behind `gbflow review`."""

from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field

from gbcomponents.auditing.review import Action, Reviewer, ReviewSession
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.tables.columns.levels import appearance
from gbflow.servers.web import protected_app

USUAL_PORT = 4300
_POLICY = "default-src 'self'; img-src data:; form-action 'none'"


class Call(BaseModel):
    """Who calls, and about which row. Rows go by their key and classes by their name, which outlast a restart."""

    tab: str = Field(max_length=100)
    reviewer: str = Field("", max_length=100)
    key: str | None = None
    action: Action | None = None
    fingerprint: str | None = None
    label: str = ""


def make_app(session: ReviewSession, reviewer: str, secret: str | None = None, login: str = "") -> FastAPI:
    """Return the page and the calls that it makes.

    On the page, `reviewer` comes before a name that the browser remembers, and `login` after it. With a `secret` a
    visitor may be anybody, so neither is used.
    """
    reviewer, login = ("", "") if secret else (reviewer, login)
    app = protected_app("review", _POLICY, secret)

    @app.exception_handler(GbflowError)
    @app.exception_handler(OSError)
    def explain(_request: Request, error: Exception) -> Response:
        return JSONResponse({"error": str(error)}, 400)

    @app.get("/api/start")
    def start() -> dict[str, str]:
        return {"reviewer": reviewer, "login": login, "out": session.progress()["out"]}

    @app.get("/api/progress")
    def progress(tab: str = "") -> dict[str, Any]:
        session.renew_lease(tab)
        return session.progress()

    @app.get("/api/history")
    def history(search: str = "") -> list[dict[str, Any]]:
        return session.history(search)

    @app.post("/api/row")
    def row(call: Call) -> dict[str, Any]:
        """Log the action, if there is one. After a decision or a skip show the next row, and else the one named."""
        who = Reviewer(appearance(call.reviewer) or reviewer or login, call.tab)
        if call.action and not who.name:
            raise InputError("Enter your name first, so that your decisions are told from your colleagues'.")
        if call.action and call.key is not None:
            session.act(who, call.action, call.key, call.fingerprint, call.label)
        return session.view(who, None if call.action in ("decide", "skip") else call.key) | {"reviewer": who.name}

    app.mount("/", StaticFiles(directory=Path(__file__).with_name("review_page"), html=True))
    return app
