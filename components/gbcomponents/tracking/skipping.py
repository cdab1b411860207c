"""A run whose input and settings are those of an earlier one is skipped."""

from typing import Any

from gbcomponents.home import report_path
from gbcomponents.tracking.records import find_result
from gbcomponents.tracking.status import note_skip
from gbcomponents.tracking.store import Store


def skip_if_unchanged(store: Store, name: str, fingerprint: str) -> dict[str, Any] | None:
    """Record the skip and return the earlier run's result, with its page on this machine; or None if there is work."""
    earlier = find_result(store, name, fingerprint)
    if earlier is None:
        return None
    page = report_path(name, earlier["run_id"])
    if not page.exists():
        store.download(earlier["run_id"], page.name, page.parent)
    note_skip(store, name, earlier)
    return {**earlier, "skipped": True, "promoted": False, "report": str(page)}
