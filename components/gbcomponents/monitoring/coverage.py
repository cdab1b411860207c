"""Which rows have a label so far."""

from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import some
from gbcomponents.monitoring.labels import ages
from gbcomponents.monitoring.observations import Observations
from gbcomponents.monitoring.verdict import has_usual_classes
from gbcomponents.tables.columns.text import spell

_AGE_LIMITS = (1, 7, 14, 30, 60, 90, 180, 365)  # days, or the units of a column of numbers
_WORTH_A_WORD = 0.95  # of the rows have a label
_FEWEST_OTHERS = 3  # rows of other classes must be expected, for their absence to be a sign


def label_coverage(seen: Observations) -> dict[str, Any]:
    """Return the share of the new rows that have a label: of all, by predicted class, and by age."""
    has_label, counted = pd.Series(seen.y >= 0)[seen.is_counted], seen.is_counted
    by_class = has_label.groupby(seen.predicted[counted]).mean()
    age = ages(seen)[counted]
    by_age = has_label[np.isfinite(age)].groupby(np.searchsorted(_AGE_LIMITS, age[np.isfinite(age)], "right"))
    ends = [0, *_AGE_LIMITS, None]
    return {
        "overall": has_label.mean(),
        "by_predicted_class": {spell(seen.classes[code]): share for code, share in by_class.items()},
        "by_age": [
            {"from": ends[at], "to": ends[at + 1], "rows": len(each), "share": each.mean()} for at, each in by_age
        ],
        "young_rows": int((seen.is_young & counted).sum()),
        "unknown_labels": dict(seen.unknown_labels),
    }


def coverage_warnings(seen: Observations) -> list[str]:
    due, scored, warnings = seen.due, seen.scored, []
    if early := int((seen.is_young & seen.is_counted & (seen.y >= 0)).sum()):
        warnings.append(f"{early:,} labels are younger than label_delay. They are not final, so they are not scored.")
    if not len(scored):
        return warnings
    shares, expected = np.bincount(seen.y[scored], minlength=len(seen.classes)) / len(scored), seen.chances[due].mean(0)
    if shares.max() == 1 and (1 - expected[shares.argmax()]) * len(due) >= _FEWEST_OTHERS:
        others = [label for label, share in zip(seen.classes, shares, strict=True) if not share]
        warnings.append(
            f"The labels have one class only, {seen.classes[shares.argmax()]!r}, and none is {some(others)}. If only "
            "confirmed cases are listed, add the other rows once they are final. Otherwise, check the feed of labels."
        )
    if len(scored) < _WORTH_A_WORD * len(due):
        warning = f"Only {len(scored):,} of the {len(due):,} rows have a label."
        if not has_usual_classes(seen, due):
            code = (shares - expected).argmax()
            warning += (
                f" Their class shares are not the usual ones: {shares[code]:.0%} are {seen.classes[code]!r}, where "
                f"{expected[code]:.1%} would be expected. If some labels take longer, set monitor.label_delay."
            )
        warnings.append(warning)
    return warnings
