"""Runs, versions and models in MLflow. No other part of gbflow talks to it."""

from gbcomponents.tracking.champion import champion_version, load_champion, require_champion
from gbcomponents.tracking.datasets import (
    Version,
    fetch_manifest,
    fetch_part,
    get_version,
    list_versions,
    load_version,
    publish_version,
    verify_version,
)
from gbcomponents.tracking.history import decide, last_accepted_run, read_history
from gbcomponents.tracking.history.recording import commit_run
from gbcomponents.tracking.liveness import close_abandoned
from gbcomponents.tracking.models import LoadedModel, get_model, list_models, load_model, register_model
from gbcomponents.tracking.records import (
    find_result,
    log_scores,
    log_settings,
    version_history,
)
from gbcomponents.tracking.runs import Run, start_run
from gbcomponents.tracking.store import Store, open_store
