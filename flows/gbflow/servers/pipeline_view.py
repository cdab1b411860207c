"""A pipeline's history, arranged for its page."""

from datetime import datetime
from typing import Any
from urllib.parse import quote

from gbcomponents.tracking.experiments import pipeline_url
from gbcomponents.tracking.history import Event
from gbcomponents.tracking.records import find_result
from gbcomponents.tracking.status import PipelineStatus
from gbcomponents.tracking.store import Store

_CHARTED_SCORES = ("accuracy", "roc_auc")
_MOST_POINTS = 120  # the latest; more marks would run together
_OFFERED_MODELS = 10

Series = dict[str, dict[datetime, float]]


class PipelineView:
    """What the templates show of one pipeline."""

    def __init__(self, store: Store, status: PipelineStatus) -> None:
        self._store = store
        self.name, self.champion, self.history = status.name, status.champion, status.history
        self.is_readable = bool(status.runs)
        self.is_running = any(run.outcome == "running" for run in status.runs)
        self.path = f"/pipelines/{quote(status.name, safe='')}"

    @property
    def mlflow_url(self) -> str | None:
        return pipeline_url(self._store, self.name)

    @property
    def held_answers(self) -> dict[str, Any] | None:
        """The cause and the repair, as the held run's report has them. A run of an earlier release stored neither."""
        run = self.history.input
        result = find_result(self._store, self.name, run.fingerprint) if run and run.fingerprint else None
        answers = (result or {}).get("answers", {})
        return answers if answers.get("holds") else None

    @property
    def other_models(self) -> list[Event]:
        """The runs of the latest models besides the champion, the latest first."""
        runs = reversed(self.history.runs.values())
        return [run for run in runs if run.model_version != self.history.champion][:_OFFERED_MODELS]

    @property
    def charts(self) -> list[tuple[str, Series, list[tuple[datetime, str]]]]:
        """For each score that was measured twice: its name, its lines, and the changes of champion in that time."""
        moves = [event for event in self.history.events if event.moves_champion]
        charts = []
        for score in _CHARTED_SCORES:
            events = self.history.scores(score)[-_MOST_POINTS:]
            if len(events) > 1:
                marks = [(each.time, _describe_move(each)) for each in moves if each.time >= events[0].time]
                charts.append((score, _series(events, score), marks))
        return charts


def _series(events: list[Event], score: str) -> Series:
    """Held runs have a line of their own, because a leak makes their scores look good."""
    series: Series = {"New models": {}, "Champion on recent rows": {}, "Held models": {}}
    for event in events:
        line = "Held models" if event.event == "held" else "New models" if event.is_run else "Champion on recent rows"
        series[line][event.time] = event.metrics[score]
    return series


def _describe_move(event: Event) -> str:
    return f"{event.title} {event.model}" if event.model_version else "the champion was removed"
