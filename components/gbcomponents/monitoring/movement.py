"""What has moved in the rows and the predictions since the champion was trained. This needs no label."""

from typing import NamedTuple

import pandas as pd

from gbcomponents.monitoring.champion import Champion
from gbcomponents.tables import Table
from gbcomponents.validation.drift import find_broken, moved_features
from gbcomponents.validation.histograms import level_counts
from gbcomponents.validation.shifts import chance_of

_CHANCE = 0.002  # of a false alarm about the predictions, since a monitor runs every day
_TELLING_RELIANCE = 0.02  # a column with a smaller share in the model may move without an alarm


class Movement(NamedTuple):
    """A column that has moved, or with no column the predictions."""

    column: str | None
    reliance: float | None
    message: str
    is_broken: bool = False

    @property
    def matters(self) -> bool:
        return self.is_broken or self.reliance is None or self.reliance >= _TELLING_RELIANCE


def find_movements(champion: Champion, rows: Table) -> list[Movement]:
    """Return the predictions' movement, if any, and then the columns', by how much the model relies on them."""
    profile, reliance, limits = champion.profile, champion.result.get("reliance") or {}, champion.settings.drift
    broken = find_broken(rows, profile, champion.settings)
    moved = moved_features(rows, profile, limits, {champion.settings.split.time, *broken})
    found = [Movement(name, reliance.get(name), message, True) for name, message in broken.items()]
    found += [Movement(shift.column, reliance.get(shift.column), shift.message) for shift in moved]
    return [*_moved_predictions(champion, rows), *sorted(found, key=lambda each: -(each.reliance or 0))]


def _moved_predictions(champion: Champion, rows: Table) -> list[Movement]:
    before = champion.result.get("predicted_counts")  # a champion of an earlier release has none
    if not before:
        return []
    now = level_counts(champion.model.predict(rows.pilot.frame))
    counts = pd.DataFrame({"before": before, "now": now}).fillna(0)
    shares = counts / counts.sum()
    change = (shares["now"] - shares["before"]).abs()
    if change.sum() / 2 <= champion.settings.drift.class_shares or chance_of(*counts.to_numpy().T) >= _CHANCE:
        return []
    label = (shares["now"] - shares["before"]).idxmax()
    earlier, later = shares.loc[label]
    return [
        Movement(
            None,
            None,
            f"The model predicts {label!r} for {later:.1%} of the rows, against {earlier:.1%} of its test rows.",
        )
    ]
