"""The page of `gbflow ui`: every pipeline, with what needs attention first. It shows and adds to their histories."""

import tempfile
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated
from urllib.parse import parse_qsl, quote, unquote

from fastapi import Depends, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.home import report_path
from gbcomponents.report.page import render_page
from gbcomponents.tracking.faults import NotFound
from gbcomponents.tracking.history import Action, StaleDecision, decide
from gbcomponents.tracking.history.events import LONGEST_REASON
from gbcomponents.tracking.status import PipelineStatus, all_statuses, pipeline_status
from gbcomponents.tracking.store import Store
from gbflow.servers.pipeline_view import PipelineView
from gbflow.servers.web import POLICY, protected_app

_NO_SCRIPTS = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"
# Whoever can write to MLflow can replace a stored report, so it gets an origin of its own, which cannot post here.
_REPORT_POLICY = f"{_NO_SCRIPTS}; form-action 'none'; sandbox"
_NOTICE = "gbflow_notice"  # the cookie that carries a decision's result over the redirect
_LATEST_EVENTS = 6  # of each pipeline, on the page for all
_EVENTS_A_PAGE = 200


class DecisionForm(BaseModel):
    """What a button sends. `seen` is the history's revision when the page was drawn."""

    model_config = ConfigDict(str_strip_whitespace=True)

    name: str
    action: Action
    version: int = Field(ge=1, lt=2**31)
    seen: int
    reason: str = Field(min_length=1)
    user: str = Field(min_length=1)


def make_app(
    store: Store, links: Mapping[str, str], user: str = "", secret: str | None = None, password: str | None = None
) -> FastAPI:
    """Return the pages. `links` are the other UIs by name, and `user` is the name that the forms suggest."""
    app = protected_app("ui", f"{_NO_SCRIPTS}; form-action 'self'", secret, password)

    def show(request: Request, template: str, status: int = 200, **values: object) -> Response:
        shared = {"links": links, "now": datetime.now(UTC), "LONGEST_REASON": LONGEST_REASON}
        visitor = {"user": getattr(request.state, "user", user), "notice": unquote(request.cookies.get(_NOTICE, ""))}
        response = HTMLResponse(render_page("gbflow.servers", template, **shared, **visitor, **values), status)
        response.delete_cookie(_NOTICE)
        return response

    @app.exception_handler(GbflowError)
    @app.exception_handler(OSError)
    def explain(request: Request, error: Exception) -> Response:
        statuses = {StaleDecision: 409, NotFound: 404, InputError: 400}
        status = next((status for kind, status in statuses.items() if isinstance(error, kind)), 503)
        return show(request, "problem.html", status, message=str(error), is_decision=request.method == "POST")

    @app.get("/")
    def overview(request: Request) -> Response:
        views = [PipelineView(store, status) for status in all_statuses(store, runs=1)]
        views.sort(key=lambda view: not view.history.attention)
        return show(request, "pipelines.html", views=views, only=None, skip=0, shown=_LATEST_EVENTS)

    @app.get("/pipelines/{name}")
    def pipeline(request: Request, name: str, skip: int = 0) -> Response:
        views = [PipelineView(store, pipeline_status(store, name, runs=1))]
        return show(request, "pipelines.html", views=views, only=name, skip=max(skip, 0), shown=_EVENTS_A_PAGE)

    @app.get("/pipelines/{name}/reports/{run_id}")
    def report(name: str, run_id: str) -> Response:
        status = pipeline_status(store, name, runs=1)
        today = render_page("gbflow.servers", "today.html", view=PipelineView(store, status), run_id=run_id)
        page = _stored_report(store, status, run_id).replace("<main>", f"<main>{today}", 1)
        return HTMLResponse(page, headers={POLICY: _REPORT_POLICY})

    @app.post("/decisions")
    def act(form: Annotated[DecisionForm, Depends(_read_form)]) -> Response:
        done = decide(store, form.name, form.action, form.version, reason=form.reason, user=form.user, seen=form.seen)
        response = RedirectResponse("/", 303)
        response.set_cookie(_NOTICE, quote(done.message), max_age=60, httponly=True, samesite="strict")
        return response

    return app


async def _read_form(request: Request) -> DecisionForm:
    try:
        return DecisionForm.model_validate(dict(parse_qsl((await request.body()).decode(errors="replace"))))
    except ValidationError as error:
        field = error.errors()[0]["loc"][0]
        wanted = {"reason": "Give a reason", "user": "Give your name"}.get(str(field), f"The form has no valid {field}")
        raise InputError(f"Nothing was changed. {wanted}. Go back, and send the form again.") from None


def _stored_report(store: Store, status: PipelineStatus, run_id: str) -> str:
    if all(event.run_id != run_id for event in status.history.events):
        raise NotFound(f"{status.name!r} has no run {run_id!r}.")
    with tempfile.TemporaryDirectory(prefix="gbflow-") as folder:
        try:
            page = store.download(run_id, report_path(status.name, run_id).name, Path(folder))
        except NotFound:
            raise NotFound("MLflow has no report of this run. It may have been pruned.") from None
        return page.read_text(encoding="utf-8", errors="replace")
