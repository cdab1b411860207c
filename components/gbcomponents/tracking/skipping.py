"""A run whose input and settings are those of an earlier one is skipped."""

from typing import Any

from gbcomponents.home import report_path
from gbcomponents.tracking.history.recording import record_skip
from gbcomponents.tracking.records import find_result
from gbcomponents.tracking.store import Store


def skip_if_unchanged(store: Store, name: str, fingerprint: str) -> dict[str, Any] | None:
    """Record the skip and return the earlier run's result, with its page on this machine; or None if there is work.

    The result says what holds now: a run that a person has accepted since is no longer held.
    """
    earlier = find_result(store, name, fingerprint)
    if earlier is None:
        return None
    page = report_path(name, earlier["run_id"])
    if not page.exists():
        store.download(earlier["run_id"], page.name, page.parent)
    result = {**earlier, "skipped": True, "promoted": False, "report": str(page)}
    history = record_skip(store, name, result)
    if earlier.get("held") and earlier["run_id"] in history.accepted_runs:
        result |= {"held": False, "gate_reason": "The run was held, and a person has accepted its input since."}
    elif rejection := history.rejection:
        result["gate_reason"] = rejection.as_refusal()
    if "answers" in earlier:
        in_use = f"Model {history.champion} is the champion." if history.champion else "There is no champion."
        result["answers"] = earlier["answers"] | {"in_use": [f"No new model was trained. {in_use}"]}
    return result | {"attention": history.decay.message if earlier.get("attention") and history.decay else None}
