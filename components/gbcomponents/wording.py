"""Wording that messages, pages and the terminal share. It imports nothing, so that commands start quickly."""

YOUNG_ROWS = "Rows younger than split.label_delay"  # opens a warning, by which others know that there are some


def count(number: float, noun: str = "", plural: str = "") -> str:
    """Format a count, with its noun if one is given: `1,200 rows`, `1 row`."""
    return f"{int(number):,} {noun if number == 1 or not noun else plural or noun + 's'}".rstrip()
