"""Warnings about the labels that the audit cannot judge from the features."""

from collections.abc import Sequence

import numpy as np

from gbcore.selection.reasons import Evidence
from gbcore.utils.seeding import pilot_positions
from gbcore.utils.targets import class_order


def unpredictable_warnings(evidence: Evidence, classes: list[object]) -> tuple[str, ...]:
    """Name the classes about whose labels the features say nothing, if there are any."""
    unseen = [repr(classes[code]) for code in np.flatnonzero(~evidence.model.is_predictable)]
    if not unseen:
        return ()
    names = ", ".join(unseen[:8]) + (f" and {len(unseen) - 8} more" if unseen[8:] else "")
    return (
        f"The features cannot predict {names} better than chance, so the audit cannot judge those labels and flags "
        "none of them. More rows, better columns or checked labels would help.",
    )


def near_miss_warnings(evidence: Evidence, classes: list[object], order: Sequence[object]) -> tuple[str, ...]:
    """Say how many suspects are one step from their suggested class, if the classes have an order."""
    at, findings, count = pilot_positions(len(evidence.y)), evidence.findings, len(classes)
    y, is_suspect = evidence.y[at].astype(np.intp), findings.is_suspect[at]
    cells = y * count + findings.proba[at].argmax(axis=1)
    steps = class_order(classes, np.bincount(cells, minlength=count**2).reshape(count, count), order)
    if steps is None or not (is_near := abs(steps[y] - steps[findings.alternative[at]])[is_suspect] == 1).any():
        return ()
    return (
        f"The classes seem to have an order, from {classes[steps.argmin()]!r} to {classes[steps.argmax()]!r}, and "
        f"{is_near.mean():.0%} of the suspect labels are one step from the suggested class. Such near misses may be "
        "overlap between neighbouring classes and not mistakes, so check the far misses first.",
    )
