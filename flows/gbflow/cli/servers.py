"""The commands for running unattended: `serve`, `deploy` and `ui`."""

from __future__ import annotations

import os
import re
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from gbcomponents.errors import GbflowError, InputError
from gbflow.cli.common import emit, json_option, wants_json, warn
from gbflow.terminal.progress import stderr

if TYPE_CHECKING:
    from uuid import UUID

    from prefect.deployments.runner import RunnerDeployment

    from gbcomponents.settings import Settings
    from gbcomponents.settings.schedule import ScheduleSettings
    from gbflow.servers.local import Server

_MLFLOW_LINKS, _MLFLOW_PORT = "GBFLOW_MLFLOW_UI_URL", 5000


def _deployment_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        json_option,
        click.option(
            "--notify",
            metavar="TYPE/NAME",
            help="A Prefect block to tell of failures, drift, decay, promotions, rejections and rollbacks.",
        ),
        click.option("--timezone", metavar="ZONE", help="The schedule's time zone, such as Europe/Berlin."),
        click.option("--interval", metavar="TIME", help="Run this often, such as 6h, whatever the files say."),
        click.option("--cron", metavar="EXPR", help="Run at these times, such as '0 3 * * *', whatever the files say."),
        click.argument("configs", metavar="CONFIG...", nargs=-1, required=True),
    ):
        command = option(command)
    return command


_prefect_port_option = click.option(
    "--prefect-port",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    default=4200,
    show_default=True,
    help="Port of the local Prefect server.",
)


_mlflow_port_option = click.option(
    "--mlflow-port",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help=f"Port of the local MLflow server; by default {_MLFLOW_PORT}, or a free one.",
)


@click.command()
@_deployment_options
@click.option("--limit", type=click.IntRange(1), default=1, show_default=True, help="Pipelines that may run at once.")
@_prefect_port_option
@_mlflow_port_option
def serve(
    configs: Sequence[str],
    notify: str | None,
    limit: int,
    prefect_port: int,
    mlflow_port: int | None,
    **schedule: str | None,
) -> None:
    """Retrain on a schedule, on this machine, until stopped.

    Each settings file becomes a Prefect deployment. Local Prefect and MLflow servers start when none are set.
    """
    pipelines = _load_pipelines(configs, schedule)

    from gbflow.plumbing.deployments import build_deployments, serve_until_stopped
    from gbflow.plumbing.orchestration import connected

    deployments = [each for settings in pipelines for each in build_deployments(settings)]

    def announce(identifiers: Sequence[UUID]) -> None:
        _list_deployments(deployments, identifiers)
        stderr.print("Waiting for runs. Ctrl-C stops.")

    with _until_stopped(), _prefect_api(prefect_port), _mlflow_for_links(mlflow_port), connected():
        _prepare_server(notify)
        serve_until_stopped([deployment for deployment, _ in deployments], limit, announce, stderr.print)


@click.command()
@_deployment_options
@click.option("--pool", default="gbflow", show_default=True, help="The Prefect work pool whose workers run the flow.")
def deploy(configs: Sequence[str], notify: str | None, pool: str, **schedule: str | None) -> None:
    """Hand pipelines to the workers of a Prefect work pool.

    The workers need gbflow installed, and must see the data at the same paths or URLs.
    """
    pipelines = _load_pipelines(configs, schedule)

    from prefect.settings import get_current_settings

    from gbflow.plumbing.deployments import build_deployments, check_pool, register
    from gbflow.plumbing.orchestration import connected

    if not get_current_settings().api.url:
        raise InputError("deploy needs a Prefect server: set PREFECT_API_URL. On one machine, use `gbflow serve`.")
    deployments = [each for settings in pipelines for each in build_deployments(settings, pool)]
    with connected():
        check_pool(pool)
        _prepare_server(notify)
        _list_deployments(deployments, [register(deployment) for deployment, _ in deployments])


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), help="Port of gbflow's page; by default 4100, or a free one.")
@click.option("--host", metavar="ADDRESS", help="Let colleagues open the page at this address of yours.")
@_prefect_port_option
@_mlflow_port_option
@json_option
def ui(port: int | None, host: str | None, prefect_port: int, mlflow_port: int | None) -> None:
    """Open a page to see and decide on all pipelines, and the Prefect and MLflow UIs, until stopped.

    Where a server is set or already running, its address is shown and no other starts. With --host, the page needs a
    secret link, or the password in GBFLOW_UI_PASSWORD if that is set.
    """
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    from gbcomponents.home import tracking_uri
    from gbcomponents.secrets import redact
    from gbflow.plumbing.killed_runs import settle_killed_runs
    from gbflow.servers.local import prefect_server, taking_over
    from gbflow.servers.page_server import page_server

    prefect, store_url = get_current_settings(), redact(re.sub(r"//[^/]*@", "//", tracking_uri()))
    urls = {"Prefect": str(prefect.ui_url), "MLflow": os.environ.get(_MLFLOW_LINKS) or store_url}
    with _until_stopped(), ExitStack() as stack:
        servers = []
        if not prefect.api.url:
            servers.append(stack.enter_context(prefect_server(prefect_port)))
            stack.enter_context(taking_over(servers[0], prefect_server, stderr.print))
        if _lacks_mlflow_ui():
            servers.append(stack.enter_context(_mlflow_ui(mlflow_port)))
        urls |= {server.name: server.url for server in servers}
        only_asks = wants_json() and not (servers or host or port is not None)  # a script that waits for the end
        page = None if only_asks else stack.enter_context(page_server(host, port, urls))
        for server in servers:
            stderr.print(f"Waiting for the {server.name} server...")
            server.wait_until_ready()
        with temporary_settings({PREFECT_API_URL: prefect.api.url or f"{urls['Prefect']}/api"}):
            settle_killed_runs()
        shown = {"gbflow": page and page.url, **urls}
        emit(
            {f"{name.lower()}_url": url for name, url in shown.items()},
            "\n".join(f"{name:8} {url}" for name, url in shown.items()),
        )
        if page and not all(server.is_shared for server in (page, *servers)):
            stderr.print("Ctrl-C stops.")
            while True:
                time.sleep(1)
                for server in servers:
                    server.check_running()


def _load_pipelines(configs: Sequence[str], flags: dict[str, str | None]) -> list[Settings]:
    from gbcomponents.settings.loading import load_settings

    schedule: dict[str, str | None] = {key: value for key, value in flags.items() if value is not None}
    if schedule.keys() & {"cron", "interval"}:  # either flag replaces either kind of schedule
        schedule = {"cron": None, "interval": None, **schedule}
    pipelines = []
    files: dict[str, str] = {}
    for config in configs:
        try:
            settings = load_settings(config, {"schedule": schedule} if schedule else {})
        except InputError as error:
            raise InputError(str(error) if config in str(error) else f"{config}: {error}") from None
        if settings.name in files:
            raise InputError(
                f"{files[settings.name]} and {config} both describe the pipeline {settings.name!r}. "
                "Give each its own `name`."
            )
        files[settings.name] = config
        pipelines.append(settings)
    return pipelines


def _prepare_server(notify: str | None) -> None:
    from gbflow.plumbing.killed_runs import settle_killed_runs
    from gbflow.plumbing.notifications import notify_through

    settle_killed_runs()  # one of them may hold its deployment's only slot
    if notify:
        notify_through(notify)


def _list_deployments(
    deployments: Sequence[tuple[RunnerDeployment, ScheduleSettings]], identifiers: Sequence[UUID]
) -> None:
    from gbflow.plumbing.orchestration import ui_link

    rows = [
        {
            "name": deployment.full_name,
            "id": str(identifier),
            "schedule": _describe(schedule),
            "url": ui_link("deployment", identifier),
        }
        for (deployment, schedule), identifier in zip(deployments, identifiers, strict=True)
    ]
    emit(rows, "\n".join(f"{row['name']} runs {row['schedule']}\n  {row['url']}" for row in rows))


def _describe(schedule: ScheduleSettings) -> str:
    if schedule.cron is not None:
        return f"at '{schedule.cron}' ({schedule.timezone})"
    if schedule.interval is not None:
        return f"every {str(schedule.interval).removesuffix(', 0:00:00')} ({schedule.timezone})"
    return "on request"


@contextmanager
def _prefect_api(port: int) -> Iterator[None]:
    """Point Prefect, and the flow runs that it starts, at a local server unless one is set."""
    from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, get_current_settings, temporary_settings

    from gbflow.servers.local import prefect_server, taking_over

    if get_current_settings().api.url:
        yield
        return
    with prefect_server(port) as server:
        if not server.is_shared:
            stderr.print(f"Starting a Prefect server at {server.url}...")
        else:
            stderr.print(f"Using the Prefect server of another gbflow command at {server.url}.")
        server.wait_until_ready()
        addresses: dict[Any, str] = {PREFECT_API_URL: f"{server.url}/api", PREFECT_UI_URL: server.url}
        with taking_over(server, prefect_server, stderr.print), temporary_settings(addresses):
            yield


def _lacks_mlflow_ui() -> bool:
    from gbcomponents.home import tracking_uri

    return not tracking_uri().startswith(("http://", "https://", "databricks"))


@contextmanager
def _mlflow_ui(port: int | None) -> Iterator[Server]:
    """Run MLflow's UI on the store, and point the links of this process and of its children at it."""
    from gbcomponents.tracking import open_store
    from gbflow.servers.local import mlflow_server, taking_over, usual_or_free_port

    start = partial(mlflow_server, store=open_store().uri)  # which creates the database under the lock that runs take
    with start(port or usual_or_free_port(_MLFLOW_PORT)) as server, taking_over(server, start, stderr.print):
        os.environ[_MLFLOW_LINKS] = os.environ.get(_MLFLOW_LINKS) or server.url
        yield server


@contextmanager
def _mlflow_for_links(port: int | None) -> Iterator[None]:
    """Give the links of runs somewhere to lead. Runs need no UI, so they go on if it cannot start."""
    with ExitStack() as stack:
        if _lacks_mlflow_ui() and (port or not os.environ.get(_MLFLOW_LINKS)):
            try:
                server = stack.enter_context(_mlflow_ui(port))
                stderr.print(f"Waiting for the MLflow server at {server.url}...")
                server.wait_until_ready()
            except GbflowError as error:
                warn(f"Links to MLflow will lead nowhere. {error}")
        yield


@contextmanager
def _until_stopped() -> Iterator[None]:
    """Make Ctrl-C, `kill` and a closed terminal the ordinary end of a command, so that its servers end with it."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {number: signal.getsignal(number) for number in numbers}
    for number, handler in before.items():
        if handler != signal.SIG_IGN:  # nohup
            signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
