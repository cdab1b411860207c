"""What follows from a pipeline's events: the champion and its trail, the accepted input, and what needs attention."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import takewhile
from typing import Literal

from gbcomponents.tracking.history.events import Event

ROLLBACK_STEPS = 5  # pruning spares the trail, so a long one would keep every night's model

Mark = Literal["held", "rejected"]


@dataclass(frozen=True)
class Attention:
    """Something that waits for a person. `since` is its first event, and the other fields are from its latest."""

    kind: Literal["held", "decayed", "failed"]
    since: datetime
    message: str
    model_version: int | None
    run_id: str | None


class History:
    """A pipeline's events, the oldest first, and the state after the last of them.

    Attributes
    ----------
    champion : int or None
    champion_since : datetime or None
    trail : list of int
        The earlier champions that a rollback can reach, the oldest first.
    revision : int
        The number of the last event that changed the champion or rejected a model. A page sends it back as `seen`.
    runs : dict
        The event of each run that trained a model, by the run's id, the oldest first.
    input : Event or None
        The run whose input the pipeline was last given. After a skip, it is the run that was not repeated.
    """

    def __init__(self, name: str, events: Iterable[Event] = ()) -> None:
        self.name = name
        self.events: list[Event] = []
        self.champion: int | None = None
        self.champion_since: datetime | None = None
        self.trail: list[int] = []
        self.revision = 0
        self.runs: dict[str, Event] = {}
        self.input: Event | None = None
        self._numbers: dict[str, int] = {}  # of the events in `runs`
        self._run_of: dict[int | None, str] = {}  # by model version
        self._accepted: set[str] = set()
        self._reigned: set[str] = set()
        self._rejections: dict[str, Event] = {}
        self._rejected_causes: dict[str, Event] = {}
        self._held_since: datetime | None = None
        self._decays: dict[str | None, Attention] = {}  # by the model's run
        self._failures: dict[str, Attention] = {}  # by source
        self._succeeded: dict[str, datetime] = {}
        for event in events:
            self._apply(event)

    @property
    def attention(self) -> list[Attention]:
        """What is open: a hold, a decay of the champion, and the failures of flows that have not worked since."""
        return [each for each in (self.hold, self.decay, *self._failures.values()) if each]

    @property
    def hold(self) -> Attention | None:
        """The open hold. Accepting or rejecting its run resolves it, and so does a sound input."""
        run = self.input
        if run is None or self._held_since is None:
            return None
        return Attention("held", self._held_since, run.reason, run.model_version, run.run_id)

    @property
    def decay(self) -> Attention | None:
        """The champion's open decay. Another champion resolves it, and so do enough labels that show no decay."""
        return self._decays.get(self._run_of.get(self.champion))

    @property
    def rejection(self) -> Event | None:
        """The decision that keeps the latest input out, if there is one."""
        return self.input and self._rejection_of(self.input)

    @property
    def accepted_runs(self) -> list[str]:
        """The ids of the runs whose input counts as sound, the latest first."""
        return [run_id for run_id in reversed(self.runs) if run_id in self._accepted]

    @property
    def marks(self) -> dict[str, Mark]:
        """The runs whose model is held or rejected."""
        waiting = (key for key, run in self.runs.items() if run.event == "held" and key not in self._accepted)
        marks: dict[str, Mark] = dict.fromkeys(waiting, "held")
        return marks | dict.fromkeys(self._rejections, "rejected")

    def scores(self, metric: str = "accuracy") -> list[Event]:
        """Return the runs and the monitor's findings that measured a score, the oldest first."""
        return [event for event in self.events if metric in event.metrics and event.event != "skipped"]

    def revision_at(self, time: datetime) -> int:
        """Return the `revision` that someone would have seen at a time."""
        return History(self.name, takewhile(lambda event: event.time <= time, self.events)).revision

    def rejection_of(self, fingerprint: str | None) -> Event | None:
        """Return the decision that rejected a run with this input and these settings, if it still stands."""
        return next((each for each in self._rejections.values() if each.fingerprint == fingerprint), None)

    def title_of(self, item: Attention) -> str:
        """Return the kind of an open item as people are shown it. A failure names its flow: `monitor failed`."""
        return next((f"{flow} failed" for flow, failure in self._failures.items() if failure is item), item.kind)

    def command(self, verb: str, version: int | None) -> str:
        """Return a command about one of the pipeline's models, ready for a shell."""
        return f"gbflow {verb} {shlex.quote(self.name)} {version}"

    def _rejection_of(self, run: Event) -> Event | None:
        if run.run_id in self._accepted:
            return None
        if run.causes and self._rejected_causes.keys() >= set(run.causes):
            return self._rejected_causes[run.causes[0]]
        return self._rejections.get(str(run.run_id)) or (
            self.rejection_of(run.fingerprint) if run.fingerprint else None
        )

    def _apply(self, event: Event) -> None:
        self.events.append(event)
        if event.event == "failed":
            self._fail(event)
            return
        self._failures.pop(event.source, None)
        self._succeeded[event.source] = event.time
        if event.event == "skipped":
            self.input = self.runs.get(str(event.run_id), self.input)
        elif event.is_run:
            self._add_run(event)
        if event.moves_champion:
            self._move_champion(event)
        elif event.event == "rejected":
            self._reject(event)
        elif event.event == "decayed":
            model = self._run_of.get(event.model_version)
            self._decays[model] = _renewed(self._decays.get(model), "decayed", event)
        elif event.clears_decay:
            self._decays.pop(self._run_of.get(event.model_version), None)
        self._held_since = (self._held_since or event.time) if self._is_waiting() else None

    def _is_waiting(self) -> bool:
        run = self.input
        return bool(run and run.event == "held" and run.run_id not in self._accepted and not self._rejection_of(run))

    def _fail(self, event: Event) -> None:
        if event.time >= self._succeeded.get(event.source, event.time):  # a failure can be recorded late
            self._failures[event.source] = _renewed(self._failures.get(event.source), "failed", event)

    def _add_run(self, event: Event) -> None:
        run_id = str(event.run_id)
        self.input = self.runs[run_id] = event
        self._numbers[run_id], self._run_of[event.model_version] = len(self.events), run_id
        if event.event != "held":
            self._accepted.add(run_id)
            self._rejected_causes.clear()  # the fault is repaired, so its return is news

    def _move_champion(self, event: Event) -> None:
        new = event.model_version
        if event.trail is not None:
            self.trail = list(event.trail)
        elif event.event == "rolled_back":
            while self.trail and self.trail.pop() != new:
                pass
        elif self.champion not in (None, new):
            self.trail = [*self.trail, self.champion][-ROLLBACK_STEPS:]
        if new != self.champion:
            self.champion, self.champion_since = new, event.time if new else None
        self.revision = len(self.events)
        if run_id := self._run_of.get(new):
            if not event.is_run:
                self._withdraw_after(run_id)
                self._accept(run_id)
            self._reigned.add(run_id)

    def _withdraw_after(self, run_id: str) -> None:
        """Going back to a model takes back the inputs of the later champions, and those that were checked by them."""
        later = [self._numbers[each] for each in self._reigned if self._numbers[each] > self._numbers[run_id]]
        if later:
            first = min(later)
            self._accepted = {each for each in self._accepted if self._numbers[each] < first}
            self._reigned = {each for each in self._reigned if self._numbers[each] < first}

    def _accept(self, run_id: str) -> None:
        """Accept a run, and the forced repeats of it that were held too."""
        run = self.runs[run_id]
        repeats = {key for key, each in self.runs.items() if run.fingerprint and each.fingerprint == run.fingerprint}
        self._accepted |= {run_id} | {
            key for key in repeats - self._rejections.keys() if self.runs[key].event == "held"
        }
        self._rejections.pop(run_id, None)
        for cause in run.causes:
            self._rejected_causes.pop(cause, None)

    def _reject(self, event: Event) -> None:
        run_id = str(event.run_id)
        self.revision = len(self.events)
        self._rejections[run_id] = event
        self._accepted.discard(run_id)
        self._rejected_causes |= dict.fromkeys(event.causes, event)
        self.trail = [version for version in self.trail if version != event.model_version]


def _renewed(earlier: Attention | None, kind: Literal["decayed", "failed"], event: Event) -> Attention:
    item = Attention(kind, event.time, event.reason, event.model_version, event.run_id)
    return replace(item, since=earlier.since) if earlier else item
