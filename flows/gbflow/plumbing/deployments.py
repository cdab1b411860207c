"""Turns settings files into deployments of the pipeline's flows, and keeps their runs in order."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any, cast
from uuid import UUID
from zoneinfo import ZoneInfo

import httpx
from prefect import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.context import FlowRunContext
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.states import Cancelled
from prefect.types.entrypoint import EntrypointType

import gbflow
from gbcomponents.errors import InputError, did_you_mean, some
from gbcomponents.secrets import has_password, redact
from gbcomponents.settings import Settings
from gbcomponents.settings.loading import merge, nest
from gbcomponents.settings.predicting import PredictSettings
from gbcomponents.settings.schedule import ScheduleSettings
from gbflow.plumbing.killed_runs import read_all

# The parameters of `retrain` that each stand for one setting.
FORM_FIELDS = {
    "data": "data",
    "target": "target",
    "name": "name",
    "classifier": "training.classifier",
    "estimator": "training.estimator",
    "sampler": "sampling.sampler",
    "rho": "sampling.rho",
    "budget": "sampling.budget",
    "corrections": "sampling.corrections",
    "guard": "guard.enabled",
    "calibrate": "training.calibrate",
    "seed": "seed",
    "n_jobs": "n_jobs",
    "scheduler": "sampling.scheduler",
    "experiment": "experiment",
}
_PREDICT_FIELDS = ("data", "out", "table", "model_version", "probabilities")
_STARTING_SECONDS = 0.1  # between looks at whether the runner has polled yet
_ACTIVE = "is active again."
_PAUSED = "is paused in Prefect, and gets no scheduled runs. Resume it there, or start this command again."
_DELETED = "was deleted in Prefect, and gets no runs. Start this command again to restore it."


def build_deployment(settings: Settings, pool: str | None = None) -> RunnerDeployment:
    """Describe the deployment that retrains one pipeline, without calling a server."""
    description = f"Retrains `{settings.name}` to predict `{settings.target}` from `{settings.data}`."
    return _deployment(gbflow.retrain, settings, description, _parameters(settings), settings.schedule, pool)


def build_deployments(settings: Settings, pool: str | None = None) -> list[tuple[RunnerDeployment, ScheduleSettings]]:
    """Return a pipeline's deployments with their schedules: retrain, any predict and monitor, and decide."""
    found = [(build_deployment(settings, pool), settings.schedule)]
    if settings.predict != PredictSettings():
        found.append((_predicting(settings, pool), settings.predict.schedule))
    if settings.monitor.data or settings.monitor.labels or settings.monitor.schedule != ScheduleSettings():
        found.append((_monitoring(settings, pool), settings.monitor.schedule))
    description = f"Accepts or rejects a model of `{settings.name}`, or rolls its champion back. Start a custom run."
    on_request = ScheduleSettings()
    form = _deployment(gbflow.decide, settings, description, {"name": settings.name}, on_request, pool)
    return [*found, (form, on_request)]


def _monitoring(settings: Settings, pool: str | None) -> RunnerDeployment:
    watched = settings.monitor
    rest = {"monitor": watched.model_dump(mode="json", exclude_defaults=True, exclude={"data", "labels", "schedule"})}
    parameters = _given({"name": settings.name, "data": watched.data, "labels": watched.labels, "settings": rest})
    parameters |= {"trust_code": True} if settings.training.estimator else {}
    rows = f"`{watched.data}`" if watched.data else "its recorded predictions"
    description = f"Watches the champion of `{settings.name}` on {rows}."
    return _deployment(gbflow.monitor, settings, description, parameters, watched.schedule, pool)


def _predicting(settings: Settings, pool: str | None) -> RunnerDeployment:
    job = settings.prediction
    if not (job.data and job.out):
        raise InputError(f"The `predict` section of {settings.name!r} needs both `data` and `out` to be deployed.")
    section = job.model_dump(mode="json", exclude_defaults=True, exclude={"schedule"})
    fields = {key: section.pop(key) for key in _PREDICT_FIELDS if key in section}
    rest = settings.model_dump(mode="json", exclude_defaults=True, include={"experiment", "retention"})
    parameters = {"name": settings.name, **fields, "settings": {"predict": section, **rest}}
    parameters |= {"trust_code": True} if settings.training.estimator else {}
    description = f"Labels `{job.data}` with the champion of `{settings.name}`, and writes to `{job.out}`."
    return _deployment(gbflow.predict, settings, description, parameters, job.schedule, pool)


def _deployment(
    flow: Any,
    settings: Settings,
    description: str,
    parameters: dict[str, Any],
    schedule: ScheduleSettings,
    pool: str | None,
) -> RunnerDeployment:
    name, wanted = settings.name, settings.deployment
    _refuse_passwords([parameters, wanted.job_variables])
    deployment = RunnerDeployment.from_flow(
        flow,
        name=name,
        description=description,
        parameters=parameters,
        schedules=_schedules(schedule),
        concurrency_limit=1,
        paused=False,
        tags=["gbflow", *wanted.tags],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    deployment.work_pool_name = pool  # only an assigned None takes a served pipeline out of its earlier pool
    if pool:
        deployment.job_variables, deployment.work_queue_name = wanted.job_variables, wanted.work_queue
    # Prefect's validation takes a name that ends in .py for a file's, and cuts that off. A copy is not validated.
    return deployment.model_copy(update={"name": name})


def _parameters(settings: Settings) -> dict[str, Any]:
    """Fill each field of the form with its setting, and `settings` with the other changes from the defaults."""
    fields = {field: attrgetter(setting)(settings) for field, setting in FORM_FIELDS.items()}
    elsewhere = nest(dict.fromkeys([*FORM_FIELDS.values(), "schedule", "deployment", "predict", "monitor"], True))
    rest = settings.model_dump(mode="json", exclude_defaults=True, exclude=elsewhere)
    return {**_given(fields), "settings": {key: value for key, value in rest.items() if value != {}}}


def _refuse_passwords(value: Any) -> None:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _refuse_passwords(item)
    elif isinstance(value, str) and has_password(value):
        raise InputError(
            f"{redact(value)} holds a password, which Prefect would store and show. Write ${{DB_PASSWORD}} in its "
            "place, and set that environment variable or create a Prefect Secret block named 'db-password'."
        )


def _schedules(schedule: ScheduleSettings) -> list[Any]:
    if schedule.interval is not None:
        monday = datetime(2024, 1, 1, tzinfo=ZoneInfo(schedule.timezone))  # fixed, so a restart shifts no run
        return [IntervalSchedule(interval=schedule.interval, anchor_date=monday, timezone=schedule.timezone)]
    if schedule.cron is None:
        return []
    try:
        return [CronSchedule(cron=schedule.cron, timezone=schedule.timezone)]
    except ValueError:
        raise InputError(
            f"{schedule.cron!r} is not a cron expression. Give minute, hour, day, month and weekday, as in '0 3 * * *'."
        ) from None


def check_pool(pool: str) -> None:
    """Raise an `InputError` unless the work pool exists."""
    with get_client(sync_client=True) as client:
        try:
            client.read_work_pool(pool)
        except ObjectNotFound:
            hint = did_you_mean(pool, (known.name for known in client.read_work_pools()))
            raise InputError(
                f"There is no work pool {pool!r}.{hint} To create it, run: prefect worker start --type process "
                f"--pool {pool}"
            ) from None


def register(deployment: RunnerDeployment) -> UUID:
    """Create the deployment, or update the one of that name and keep its history."""
    return cast(UUID, _with_stored_values(deployment, _stored(deployment)).apply())


def _stored(deployment: RunnerDeployment) -> DeploymentResponse | None:
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        return client.read_deployment_by_name(deployment.full_name)
    return None


def _with_stored_values(deployment: RunnerDeployment, stored: DeploymentResponse | None) -> RunnerDeployment:
    """Add the tags, job variables and work queue that a team has set in Prefect, which registering would overwrite."""
    tags, variables = (stored.tags, stored.job_variables) if stored else ([], {})
    queue = stored.work_queue_name if stored and stored.work_pool_name == deployment.work_pool_name else None
    values: dict[str, Any] = {"tags": sorted({*deployment.tags, *tags})}
    if deployment.work_pool_name:
        values["job_variables"] = _given(merge(variables, deployment.job_variables))
        values["work_queue_name"] = deployment.work_queue_name or queue
    return deployment.model_copy(update=values)


def serve_until_stopped(
    deployments: Sequence[RunnerDeployment],
    limit: int,
    announce: Callable[[Sequence[UUID]], None],
    tell: Callable[[str], None],
) -> None:
    """Register the deployments, and run their flow runs as child processes, `limit` at a time.

    `announce` gets their ids after the first poll. From then on nothing here overwrites an edit, and Prefect's client
    waits for a server that restarts. `tell` gets a message when a deployment leaves a pool, is paused or deleted.
    Stopping leaves the schedules active, since another process or a work pool may have taken the deployments over.
    """
    runner = Runner(name="gbflow", limit=limit, pause_on_shutdown=False)
    names = {}
    for each in deployments:
        stored = _stored(each)
        names[cast(UUID, runner.add_deployment(_with_stored_values(each, stored)))] = each.full_name
        if stored and stored.work_pool_name:
            variables = f", and loses the job variables {some(stored.job_variables)}" if stored.job_variables else ""
            tell(f"{each.full_name} leaves the work pool {stored.work_pool_name!r}{variables}. It now runs here.")

    async def report() -> None:
        while runner.last_polled is None:
            await asyncio.sleep(_STARTING_SECONDS)
        announce(list(names))
        await _watch(names, runner.query_seconds, tell)

    async def serve() -> None:
        reporting = asyncio.create_task(report())
        try:
            await runner.start()
        finally:
            reporting.cancel()

    asyncio.run(serve())


async def _watch(names: Mapping[UUID, str], seconds: float, tell: Callable[[str], None]) -> None:
    told = dict.fromkeys(names, _ACTIVE)
    while True:
        await asyncio.sleep(seconds)
        with suppress(httpx.HTTPError):  # the runner reports a server that stays down
            for identifier, name in names.items():
                state = await _state_of(identifier)
                if state != told[identifier]:
                    tell(f"{name} {state}")
                    told[identifier] = state


async def _state_of(identifier: UUID) -> str:
    try:
        async with get_client() as client:
            deployment = await client.read_deployment(identifier)
    except ObjectNotFound:
        return _DELETED
    is_paused = deployment.paused or any(not schedule.active for schedule in deployment.schedules)
    return _PAUSED if is_paused else _ACTIVE


def cancel_missed_runs() -> int:
    """Cancel the overdue scheduled runs that would only repeat the current one, and return their number.

    Prefect starts every missed run when a worker returns. The first to start reads the latest data, so it stands in
    for the others. Runs that someone asked for, and runs with other parameters, stay.
    """
    context = FlowRunContext.get()
    current = context.flow_run if context else None
    if current is None or current.deployment_id is None:
        return 0
    overdue = filters.FlowRunFilter(
        deployment_id=filters.FlowRunFilterDeploymentId(any_=[current.deployment_id]),
        state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=[StateType.SCHEDULED])),
        expected_start_time=filters.FlowRunFilterExpectedStartTime(before_=datetime.now(UTC)),
    )
    with get_client(sync_client=True) as client:
        runs = read_all(client.read_flow_runs, flow_run_filter=overdue)
        missed = [run for run in runs if run.auto_scheduled and _given(run.parameters) == _given(current.parameters)]
        for run in missed:
            client.set_flow_run_state(run.id, Cancelled(name="Missed", message=f"Covered by the run {current.name}."))
    return len(missed)


def _given(parameters: dict[str, Any]) -> dict[str, Any]:
    """Leave out the empty fields, which change nothing."""
    return {name: value for name, value in parameters.items() if value is not None}
