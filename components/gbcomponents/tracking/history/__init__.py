"""A pipeline's history: what every flow and every person did, in order. Its state is computed from that."""

from gbcomponents.tracking.history.decisions import Action, Decision, StaleDecision, decide
from gbcomponents.tracking.history.events import Event
from gbcomponents.tracking.history.reading import last_accepted_run, read_history
from gbcomponents.tracking.history.state import Attention, History

__all__ = [
    "Action",
    "Attention",
    "Decision",
    "Event",
    "History",
    "StaleDecision",
    "decide",
    "last_accepted_run",
    "read_history",
]
