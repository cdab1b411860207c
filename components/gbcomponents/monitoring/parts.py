"""The scores of each period, and of each value of a column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.monitoring.observations import Observations
from gbcomponents.monitoring.verdict import level_on, scores_on, with_intervals
from gbcomponents.splitting.segments import Segmenter
from gbcomponents.training.by_segment import SHOWN_SCORES
from gbcore.metrics.estimation import expected_scores

_MOST_PERIODS = 20


def score_periods(seen: Observations) -> list[dict[str, Any]]:
    """Return every period that has new rows. `rows` counts the scored ones, which may be none."""
    counted, aim, periods = np.flatnonzero(seen.is_counted), seen.champion.aim(seen.classes), []
    names = list(dict.fromkeys([*SHOWN_SCORES, *seen.champion.judged_scores]))
    for value, positions in _periods(seen, counted).items():
        rows = counted[positions]
        estimates = expected_scores(seen.chances[rows], seen.proba[rows], seen.predicted[rows], aim)
        period = _part(seen, seen.time_column or "predicted_at", value, np.intersect1d(rows, seen.scored))
        period["predicted_rows"], period["model_versions"] = len(rows), np.unique(seen.versions[rows]).tolist()
        period["estimated_metrics"] = {name: estimates[name][0] for name in names if name in estimates}
        period["expected_metrics"] = {name: level_on(seen, rows, name).value for name in names}
        periods.append(period)
    return periods


def score_segments(seen: Observations, columns: Sequence[str]) -> list[dict[str, Any]]:
    scored = seen.scored
    table = seen.table.at(scored)
    segmenters = [Segmenter.fit(table.pilot, name) for name in columns if len(scored)]
    return [
        _part(seen, each.column, value, scored[positions])
        for each in segmenters
        for value, positions in each.rows_by_segment(table).items()
    ]


def _periods(seen: Observations, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Divide the rows into days, weeks, months or years: the shortest that gives few enough periods."""
    if not (seen.has_times and len(rows)):
        return {}
    if not seen.times.is_dated:
        table, times = seen.table.at(rows), seen.times.values[rows]
        parts = Segmenter.fit(table.pilot, str(seen.time_column)).rows_by_segment(table)
        return dict(sorted(parts.items(), key=lambda part: np.nan_to_num(times[part[1][0]], nan=np.inf)))
    times = pd.Series(pd.to_datetime(np.floor(seen.times.values[rows]), unit="D"))
    tried = [times.dt.to_period(unit) for unit in "DWMY"]
    starts = next((each for each in tried if each.nunique() <= _MOST_PERIODS), tried[-1]).dt.start_time
    return {f"{start:%Y-%m-%d}": np.flatnonzero(starts == start) for start in sorted(starts.dropna().unique())}


def _part(seen: Observations, column: str, value: str, rows: np.ndarray) -> dict[str, Any]:
    shown = (*SHOWN_SCORES, *seen.champion.judged_scores)
    scores = {name: score for name, score in scores_on(seen, rows).items() if name in shown} if len(rows) else {}
    return {"column": column, "value": value, "rows": len(rows), **with_intervals(scores)}
