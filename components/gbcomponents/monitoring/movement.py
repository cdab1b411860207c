"""What has moved in the latest rows since training, and what that is expected to cost. This needs no label."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbcomponents.monitoring.champion import Champion
from gbcomponents.monitoring.observations import Observations, newest
from gbcomponents.monitoring.verdict import spoken
from gbcomponents.settings import Settings
from gbcomponents.tables import Table, match_label
from gbcomponents.tables.columns.text import spell
from gbcomponents.tables.schema import conform_column
from gbcomponents.validation.drift import find_broken, moved_features
from gbcomponents.validation.export_faults import FEWEST_ROWS
from gbcomponents.validation.shifts import ColumnShift, Share, class_shift, shares_of
from gbcore.columns.numbers import Numbers
from gbcore.metrics import Score
from gbcore.metrics.comparison import independent_gain, interval
from gbcore.metrics.estimation import Estimate, estimate_scores

_CHANCE = 0.002  # of a false alarm by each test, since a monitor runs every day
_SECOND_OPINION = 0.05  # the same for a test that only confirms another
_TELLING_RELIANCE = 0.02  # a column with a smaller share in the model may move without an alarm
_LATEST_ROWS = 200  # in whole batches; with more, a broken one would be diluted by those before it
_BLIND_SHARE = 0.25  # of the rows, with a value that is unlike any in training
_ERROR_PARTS = 1000  # among which an estimate's error is divided, so that it costs no degrees of freedom


class Movement(NamedTuple):
    """A column that has moved, or with no column the predictions. One that `matters` is an alarm, any other a note."""

    column: str | None
    reliance: float | None
    message: str
    matters: bool
    is_broken: bool = False
    shares: Sequence[Share] = ()


@dataclass(frozen=True, eq=False)
class Outlook:
    """The latest rows, the model that predicted them, and the scores that its probabilities let one expect."""

    rows: np.ndarray
    maker: Champion
    estimates: dict[str, Score]

    @property
    def score(self) -> str | None:
        """The first of the aim's scores that can be estimated and compared."""
        names = (name for name in self.maker.judged_scores if name in self.estimates)
        return next((name for name in names if np.isfinite(self.maker.level(name)).all()), None)

    def is_costly(self, tolerance: float) -> bool | None:
        """Whether the estimate is below the expected level beyond the tolerance and doubt; None if that is unknown."""
        if self.score is None or self.maker.reference is None:
            return None
        value = self.maker.level(self.score).value
        # The calibration's error is that of the test rows, so the level's own would count it twice.
        gain = independent_gain(self.score, self.estimates[self.score], value, (value, value))
        return gain._replace(value=gain.value + tolerance).is_loss(0, _CHANCE)

    def describe(self) -> str:
        if self.score is None:
            return ""
        estimate, level = self.estimates[self.score], self.maker.level(self.score).value
        low, high = interval(self.score, estimate)
        span = f" ({low:.3f} to {high:.3f})" if np.isfinite(low) else ""
        return (
            f"Going by its probabilities, its {spoken(self.score)} on the latest {len(self.rows):,} rows will be about "
            f"{estimate.value:.3f}{span}, against the usual {level:.3f}."
        )


def look_ahead(seen: Observations) -> Outlook:
    """Take the latest batches of one model, or all recent rows. Known rows count only if hardly any is new."""
    maker = seen.makers[int(seen.versions[-1])]
    is_own = seen.versions == maker.version
    is_latest = is_own & newest(seen.made, is_own, _LATEST_ROWS)
    is_new = is_latest & ~seen.is_known
    rows = np.flatnonzero(is_new if is_new.sum() >= FEWEST_ROWS else is_latest)
    classes = maker.model.classes
    proba = seen.proba[rows][:, [seen.classes.index(match_label(label, seen.classes)) for label in classes]]
    found = estimate_scores(maker.calibrator, proba, maker.model.decision.choose(proba), maker.aim(classes))
    return Outlook(rows, maker, {name: _as_score(each, len(rows)) for name, each in found.items()})


def find_movements(seen: Observations, outlook: Outlook, settings: Settings, is_costly: bool | None) -> list[Movement]:
    """Return the predictions' movement, if any, and then the columns', by how much the model relies on them.

    Drift matters if it `is_costly`, or if that is unknown. A broken column always does.
    """
    maker, rows, times = outlook.maker, seen.table.at(outlook.rows), seen.times.values[outlook.rows]
    roles = {name: role for name, role in maker.model.schema.roles.items() if name in rows.frame}
    rows = rows.changed(schema=rows.schema.model_copy(update={"roles": roles}))
    profile, reliance = maker.profile, maker.result.get("reliance") or {}
    broken = find_broken(rows, profile, settings, newest(times, np.isfinite(times), _LATEST_ROWS), times)
    found = []
    for name, message in broken.items():
        shares = shares_of(profile.features[name], profile.features[name].count(rows.frame[name]))
        found.append(Movement(name, reliance.get(name), message, True, True, shares))
    spans_days = not seen.time_column or len(np.unique(np.floor(times))) > 1
    for shift in moved_features(rows, profile, settings.drift, {settings.split.time, seen.time_column, *broken}):
        is_telling = reliance.get(shift.column, 1.0) >= _TELLING_RELIANCE
        fault = _unlike_training(shift, rows, maker, spans_days=spans_days) if is_telling else ""
        matters = bool(fault) or (is_telling and is_costly is not False)
        message = f"{shift.message} {fault}".strip()
        found.append(Movement(shift.column, reliance.get(shift.column), message, matters, bool(fault), shift.shares))
    found.sort(key=lambda each: (not each.is_broken, -(each.reliance or 0)))
    predictions = _moved_predictions(seen, outlook, settings, is_costly)
    return sorted([*found, *predictions], key=lambda each: not each.matters)


def _unlike_training(shift: ColumnShift, rows: Table, maker: Champion, *, spans_days: bool) -> str:
    """Say why the model's probabilities cannot be trusted on a column that has moved, if there is such a reason."""
    cells, before = rows.frame[shift.column], maker.profile.features[shift.column]
    if sum(before.unseen(cells).values()) / len(cells) > before.expected_unseen + _BLIND_SHARE:
        return "The model cannot use those values; check how they are spelt."
    # In the rows of one day, the weather or a price may well have one value.
    is_stuck = not before.hashed and len(cells) >= FEWEST_ROWS and cells.nunique(dropna=False) == 1 and spans_days
    if is_stuck and max(shift.shares, key=lambda share: share.now).before < 1 / 2:
        return "Every row has the same value, so check its export."
    if rows.schema.roles[shift.column] != "numeric":
        return ""
    for each in maker.model.encoder.columns:
        if isinstance(each, Numbers) and each.column == shift.column and each.low < each.high:
            share = each.share_far_outside(conform_column(cells, maker.model.schema))
            if share > _BLIND_SHARE:
                return f"{share:.0%} of the rows lie far outside its training range, {each.low:.4g} to {each.high:.4g}."
    return ""


def _moved_predictions(
    seen: Observations, outlook: Outlook, settings: Settings, is_costly: bool | None
) -> list[Movement]:
    """A rare class that the model is for is an alarm by itself, since its probabilities lag behind a wave of it."""
    maker, limit = outlook.maker, settings.drift.class_shares
    before = maker.result.get("predicted_counts")  # a champion of the first release has none
    if not before:
        return []
    counts = np.bincount(seen.predicted[outlook.rows], minlength=len(seen.classes))
    now = dict(zip(map(spell, seen.classes), counts.tolist(), strict=True))

    def has_moved(label: str, earlier: dict[str, int], limit: float, chance: float) -> bool:
        sides = ({"it": each.get(label, 0), "rest": sum(each.values()) - each.get(label, 0)} for each in (earlier, now))
        return class_shift(next(sides), next(sides), limit, chance).has_moved

    def is_wave(label: str) -> bool:
        """The test rows have few of a rare class, so a move against all labels needs less proof from them."""
        is_off_labels = has_moved(label, maker.profile.class_counts, limit, _CHANCE)
        return has_moved(label, before, *((limit / 2, _SECOND_OPINION) if is_off_labels else (limit, _CHANCE)))

    rare = [spell(seen.classes[code]) for code in maker.key_classes(seen.classes) if maker.is_rare(seen.classes[code])]
    wave, shift = next(filter(is_wave, rare), None), class_shift(before, now, limit, _CHANCE)
    if wave is None and not shift.has_moved:
        return []
    shares = {
        name: Share(repr(name), before.get(name, 0) / sum(before.values()), now[name] / counts.sum()) for name in now
    }
    most = shares.get(wave or "") or max(shares.values(), key=lambda share: share.now - share.before)
    message = (
        f"The model predicts {most.values} for {most.now:.1%} of the rows, against {most.before:.1%} of its test rows."
    )
    return [Movement(None, None, message, wave is not None or is_costly is not False, shares=list(shares.values()))]


def _as_score(estimate: Estimate, rows: int) -> Score:
    return Score(estimate.value, np.full(_ERROR_PARTS, estimate.error / np.sqrt(_ERROR_PARTS)), rows)
