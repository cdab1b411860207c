"""The stages of `gbcomponents` as Prefect tasks, for your own flows. They take the same arguments.

Their results pass from task to task in memory. Prefect neither hashes nor stores them.
"""

from functools import wraps
from typing import Any

from prefect import get_run_logger
from prefect.states import State

import gbcomponents
from gbcomponents.settings import Settings
from gbcomponents.stages.pipeline_run import Publication
from gbcomponents.stages.reading import Data, settings_for
from gbcomponents.tables import SourceChanged
from gbflow.plumbing.orchestration import prefect_links
from gbflow.plumbing.secrets import with_secrets
from gbflow.plumbing.timed_task import stage

__all__ = ["audit", "evaluate", "granulate", "publish", "read", "sample", "split", "train", "validate"]


def _is_transient(_task: object, _task_run: object, state: State) -> bool:
    """A source that is still being written is worth another try. The reader waits out outages by itself."""
    return isinstance(state.data, SourceChanged)


@stage(retries=2, retry_delay_seconds=[1, 4], retry_condition_fn=_is_transient)
@wraps(gbcomponents.read)
def read(source: Any = None, target: str | None = None, *, config: Any = None, **settings: Any) -> Data:
    chosen = source if isinstance(source, Settings) else settings_for(source, target, config, settings)
    with with_secrets(chosen):
        data = gbcomponents.read(chosen)
    get_run_logger().info("Read %s labelled rows from %s.", f"{len(data):,}", data.table.source)
    return data


validate = stage()(gbcomponents.validate)
split = stage()(gbcomponents.split)
audit = stage()(gbcomponents.audit)
granulate = stage()(gbcomponents.granulate)
sample = stage()(gbcomponents.sample)
train = stage()(gbcomponents.train)
evaluate = stage()(gbcomponents.evaluate)


@stage()
@wraps(gbcomponents.publish)
def publish(result: Any, name: str | None = None, *, experiment: str | None = None, tags: Any = None) -> Publication:
    return gbcomponents.publish(result, name, experiment=experiment, tags={**prefect_links(), **(tags or {})})
