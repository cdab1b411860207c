"""Wording that messages, pages and the terminal share. It imports no library, so that commands start quickly."""

from collections.abc import Iterable

YOUNG_ROWS = "Rows younger than split.label_delay"  # opens a warning, by which others know that there are some


def label_noun(warnings: Iterable[str]) -> str:
    """Name what the rows that were set aside lack, going by the reader's warnings."""
    return "final label" if any(each.startswith(YOUNG_ROWS) for each in warnings) else "label"


def count(number: float, noun: str = "", plural: str = "") -> str:
    """Format a count, with its noun if one is given: `1,200 rows`, `1 row`."""
    return f"{int(number):,} {noun if number == 1 or not noun else plural or noun + 's'}".rstrip()
