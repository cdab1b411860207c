"""The `decide` flow: accept, reject or roll back from Prefect's form."""

from dataclasses import asdict
from typing import Any

from prefect import get_run_logger
from prefect.context import FlowRunContext

from gbcomponents import tracking
from gbcomponents.report.page import markdown_text
from gbcomponents.tracking.history import Action
from gbflow.plumbing.artifacts import show_summary
from gbflow.plumbing.events import Event, announce
from gbflow.plumbing.orchestration import product_flow
from gbflow.plumbing.run_names import name_run, naming_failure

_OUTCOMES: dict[Action, tuple[str, Event]] = {
    "accept": ("accepted", "gbflow.model.promoted"),
    "reject": ("rejected", "gbflow.model.rejected"),
    "rollback": ("rolled back", "gbflow.model.rolled_back"),
}


@product_flow(name="decide", description="Accept or reject a model, or go back to the champion before, with a reason.")
def decide(
    name: str,
    action: Action,
    model_version: int | None = None,
    reason: str = "",
    *,
    user: str = "",
    seen: int | None = None,
) -> dict[str, Any]:
    """Carry out a person's decision, and record it in the pipeline's history.

    Args:
        name: The pipeline.
        action: accept makes the model the champion; reject keeps it and its input out; rollback undoes a promotion.
        model_version: The model to accept or reject. For a rollback it is the champion, and may be left empty.
        reason: Why. The history keeps it.
        user: Your name, for the history.
        seen: Leave this as it is. A link fills it in, so that nothing happens if someone else has decided since.
    """
    with naming_failure(f"{name} {action}"):
        store, context = tracking.open_store(), FlowRunContext.get()
        run = context.flow_run if context else None
        if run and run.deployment_id:
            user = user or (run.created_by and run.created_by.display_value) or "someone in Prefect"
            if seen is None and run.created:  # the run may have waited behind another decision, or be a retry
                seen = tracking.read_history(store, name).revision_at(run.created)
        decision = tracking.decide(store, name, action, model_version, reason=reason, user=user, seen=seen)
    outcome, event = _OUTCOMES[action]
    name_run(f"{name} model {decision.model_version} {outcome}{'' if decision.changed else ' already'}")
    message = f"{decision.message} Reason: {reason}" if reason else decision.message
    show_summary(f"{name} decision", markdown_text(message))
    if decision.changed:
        announce(event, name, message, model_version=decision.model_version)
    get_run_logger().info("%s", message)
    return asdict(decision)
