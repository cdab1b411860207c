"""One entry of a pipeline's history."""

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from gbcomponents.secrets import redact
from gbcomponents.tracking.outcomes import shown
from gbcomponents.tracking.store import current_user

Name = Literal[
    "promoted", "kept", "held", "skipped", "failed",
    "decayed", "drifted", "monitored", "predicted",
    "rejected", "rolled_back", "alias_moved",
]  # fmt: skip

LONGEST_REASON = 2000  # characters; with the other fields, an event fits the 6,000 of an MLflow parameter
_LONGEST_USER = 100
_SCORES = ("accuracy", "balanced_accuracy", "g_mean", "roc_auc", "precision", "recall")
_NEW_CHAMPION = ("promoted", "rolled_back", "alias_moved")


class Event(BaseModel):
    """What happened, when, by whom and why. Unknown keys are ignored, so that a later gbflow can add a field."""

    model_config = ConfigDict(frozen=True)

    event: Name
    source: str
    """The flow, such as `retrain` or `monitor`; or `person` for a decision, or `mlflow` for a change made there."""
    time: datetime = Field(default_factory=lambda: datetime.now(UTC))
    user: str = Field(default_factory=current_user)
    reason: str = ""
    model_version: int | None = None
    dataset_version: int | None = None
    run_id: str | None = None
    """The MLflow run. For a skip or a decision, it is the run that trained the model."""
    metrics: dict[str, float] = {}
    intervals: dict[str, tuple[float, float]] = {}
    estimates: dict[str, float] = {}
    """The scores that the monitor has estimated without labels."""

    fingerprint: str | None = None
    causes: list[str] = []
    """Why a run is held, as hashes that stay the same while the same fault recurs."""
    best: int | None = None
    """The earlier champion that models after this promoted one are also held to."""
    drifted: bool = False
    clears_decay: bool = False
    """The monitor had enough labels to judge, and found no decay."""
    trail: list[int] | None = None
    """The earlier champions, as a release without a history stored them."""
    updates_registry: bool = False
    """The aliases or marks in MLflow's registry have to follow this event."""

    @property
    def moves_champion(self) -> bool:
        return self.event in _NEW_CHAMPION

    @property
    def is_run(self) -> bool:
        """Whether this is how a retraining run ended."""
        return self.source == "retrain" and self.event != "decayed"

    @property
    def title(self) -> str:
        """The event's name as people are shown it."""
        words = shown(self.event).replace("_", " ")
        return f"{self.source} {words}" if self.event == "failed" and self.source != "retrain" else words

    @property
    def model(self) -> str:
        """The model as people are shown it beside the title, such as "to model 2" for a rollback."""
        if self.model_version is None:
            return ""
        return f"{'to ' * (self.event in ('rolled_back', 'alias_moved'))}model {self.model_version}"

    def as_refusal(self) -> str:
        """Return a rejection as the reason why a later run on the same input is not promoted."""
        why = f': "{self.reason}"' if self.reason else "."
        return (
            f"This input stays out, since {self.user} rejected model {self.model_version} on {self.time:%Y-%m-%d}{why}"
        )

    def as_stored(self) -> str:
        """Return JSON without the fixed defaults. The user and the time stay, since a reader's defaults differ."""
        fields = self.model_dump(mode="json", exclude_defaults=True)
        fields |= self.model_dump(mode="json", include={"user", "time"})
        return json.dumps(fields, ensure_ascii=False, separators=(",", ":"))

    def document(self) -> dict[str, Any]:
        """Return what `gbflow history --json` prints."""
        keys = ("event", "user", "model_version", "reason", "source", "dataset_version", "run_id", "metrics")
        return {"time": self.time.isoformat(timespec="seconds")} | {key: getattr(self, key) for key in keys}

    @field_validator("user", mode="before")
    @classmethod
    def _short_user(cls, user: str) -> str:
        return one_line(user, _LONGEST_USER)


def one_line(text: str, longest: int = LONGEST_REASON) -> str:
    """Return text without line breaks and control characters, which would let it forge lines in a terminal."""
    line = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    return line if len(line) <= longest else f"{line[: longest - 3]}..."


def as_reason(text: object) -> str:
    """Return a message as the history keeps it: one line of limited length, with no password."""
    return one_line(redact(str(text)))


def scores_of(result: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields `metrics` and `intervals` for the result of a run or of the monitor."""
    metrics, intervals = result.get("metrics", {}), result.get("intervals", {})
    known = [name for name in _SCORES if _is_number(metrics.get(name))]
    return {
        "metrics": {name: metrics[name] for name in known},
        "intervals": {name: intervals[name] for name in known if all(map(_is_number, intervals.get(name, [None])))},
    }


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)
