"""What a run shows in Prefect: its summary, and the link to the form on which a person decides."""

import json
import re
from contextlib import suppress
from urllib.parse import quote

import httpx
from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.exceptions import PrefectException

from gbcomponents.tracking.history import History
from gbflow.plumbing.orchestration import ui_link


def show_summary(title: str, markdown: str, mlflow_url: str | None = None) -> None:
    """Attach a summary to the current run. Prefect lists those with the same title as versions of one artifact."""
    key = "-".join(["gbflow", *re.findall(r"[a-z0-9]+", title.lower())])  # all that Prefect allows in a key
    link = f"\n\n[The run and its full report in MLflow]({mlflow_url})" if mlflow_url else ""
    with suppress(httpx.HTTPError, PrefectException):  # the work is recorded by now, and must not count as failed
        create_markdown_artifact(markdown + link, key=key, description="Summary of the run")


def decide_url(history: History, model_version: int | None) -> str | None:
    """Return the address of the pipeline's `decide` form, filled in for a model, if that deployment exists."""
    with suppress(httpx.HTTPError, PrefectException), get_client(sync_client=True) as client:
        if page := ui_link("deployment", client.read_deployment_by_name(f"decide/{history.name}").id):
            fields = {"name": history.name, "model_version": model_version, "seen": history.revision}
            return f"{page}/run?parameters={quote(json.dumps(fields, separators=(',', ':')), safe='')}"
    return None
