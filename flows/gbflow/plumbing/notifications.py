"""The Prefect automation that tells people of failures, drift, decay and decisions."""

from contextlib import suppress
from typing import get_args

import httpx
from prefect import get_client
from prefect.events.actions import SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger
from prefect.events.schemas.events import ResourceSpecification
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment

from gbcomponents.errors import InputError
from gbflow.plumbing.events import Event

NAME = "gbflow notifications"

# A killed run emits nothing itself, so Prefect's own event for a crash is included.
_EVENTS = {*get_args(Event), "prefect.flow-run.Crashed"}
_EVENTS_OF_EARLIER_RELEASES = {
    "gbflow.run.failed",
    "gbflow.drift.detected",
    "gbflow.model.promoted",
    "prefect.flow-run.Crashed",
}
_GBFLOW_RUNS = {"prefect.resource.role": "tag", "prefect.resource.id": "prefect.tag.gbflow"}


def notify_through(block: str) -> None:
    """Create or replace the automation, so that it sends to a notification block such as `slack-webhook/alerts`."""
    kind, _, name = block.partition("/")
    if not kind or not name:
        raise InputError(f"{block!r} does not name a block. Give its type and name, such as slack-webhook/alerts.")
    with get_client(sync_client=True) as client:
        try:
            document = client.read_block_document_by_name(name, kind, include_secrets=False)
        except ObjectNotFound:
            raise InputError(f"There is no block {block!r}. Create it under Blocks in the Prefect UI.") from None
        if document.block_schema is None or "notify" not in document.block_schema.capabilities:
            raise InputError(f"The block {block!r} cannot send notifications. Use a type such as slack-webhook.")
        automation = AutomationCore(
            name=NAME,
            description="Reports failed and crashed runs, drift, decay and decisions of gbflow's deployments.",
            trigger=EventTrigger(expect=_EVENTS, match_related=ResourceSpecification(_GBFLOW_RUNS)),
            actions=[
                SendNotification(
                    block_document_id=document.id,
                    subject="{{ deployment.name }}: {{ event.event }}",
                    body="{{ event.payload.message or flow_run.state.message }}\n{{ flow_run|ui_url }}",
                )
            ],
        )
        earlier = client.read_automations_by_name(NAME)
        client.create_automation(automation)
        for replaced in earlier:
            client.delete_automation(replaced.id)


def keep_hearing_of_decay() -> None:
    """Extend the automation of an earlier release, which was told of a decay by the event for drift."""
    if not deployment.id:
        return
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        for automation in client.read_automations_by_name(NAME):
            trigger = automation.trigger
            if isinstance(trigger, EventTrigger) and trigger.expect == _EVENTS_OF_EARLIER_RELEASES:
                trigger.expect = _EVENTS
                fields = automation.model_dump(exclude={"owner_resource"})  # which the server refuses in an update
                client.update_automation(automation.id, AutomationCore.model_validate(fields))
