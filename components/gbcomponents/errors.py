"""The failures that a user can act on. Each carries the exit status of the command that meets it."""

import difflib
import importlib.util
from collections.abc import Iterable


class GbflowError(Exception):
    """A failure whose message names the cause and the fix, so no traceback is needed."""

    exit_status = 1


class InputError(GbflowError):
    """Bad usage, bad settings or an unreadable input. Trying again does not help."""

    exit_status = 2


class DataRejected(GbflowError):
    """The data was read, and failed validation. Trying again does not help."""

    exit_status = 3


def did_you_mean(word: object, choices: Iterable[object]) -> str:
    """Return a sentence, with a leading space, that suggests the closest choice or else lists the first few."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(word).casefold(), names, n=1)
    if close:
        return f" Did you mean {names[close[0]]!r}?"
    shown = ", ".join(repr(name) for name in list(names.values())[:12])
    return f" Choose from {shown}{', ...' if len(names) > 12 else '.'}" if names else ""


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise an `InputError` with the install command when an optional module is missing."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f'{purpose} needs the {extra!r} extra. In a clone of gbflow, run: pip install ".[{extra}]"')


def some(items: Iterable[object], limit: int = 5) -> str:
    """Quote the first few items, and count the rest."""
    names = [repr(item) for item in items]
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
