"""Columns that make a model look better than it is: a leak of the target, or a repeated key."""

import shlex
from collections.abc import Collection

import numpy as np
import pandas as pd

from gbcomponents.errors import some
from gbcomponents.tables import Schema, Table, conform
from gbcore.columns.kinds import ID_NAME
from gbcore.groups.joining import first_positions
from gbcore.utils.seeding import fixed_draw

_ROWS = 5000  # enough to show a leak, and quick to fit
_FEWEST_ERRORS = 10  # of guessing the largest class; with fewer, a column cannot prove anything
_FEWEST_KEYS, _MOST_ROWS_A_KEY = 50, 30
# Rows that share a key disagree in their label at most this often, compared with any two rows. A key's name is evidence
# too, so less is then asked of the labels.
_KEY_DISAGREEMENT, _NAMED_KEY_DISAGREEMENT = 0.25, 0.6


def find_leaks(pilot: Table, previous: Schema | None, group: str | None) -> dict[str, str]:
    """Return a message for each feature that gives the target away, or is new and brings a sudden jump."""
    from gbcore.diagnostics.leaks import Explainer

    rows, schema = pilot.frame.iloc[fixed_draw(len(pilot), _ROWS)], pilot.schema
    y = pd.factorize(rows[schema.target])[0].astype(np.int32)
    if not schema.features or len(y) - np.bincount(y).max() < _FEWEST_ERRORS:
        return {}
    groups = first_positions(rows[group]) if group and rows[group].nunique() > 1 else None
    explainer = Explainer(conform(rows, schema), {name: schema.roles[name] for name in schema.features}, y, groups)
    found = {
        name: f"{'Whether ' * by_gaps}{name!r} {'is empty' if by_gaps else 'alone'} gives the target away: it predicts "
        f"{accuracy:.0%} of the labels, and all other columns together {others:.0%}. {_way_on([name])}"
        for name, (accuracy, others, by_gaps) in explainer.leaks().items()
    }
    new = [name for name in schema.features if previous and name not in previous.features]
    if new and not found and len(new) < len(schema.features) and (jump := explainer.jump(new)):
        message = (
            f"The new column{'s' * (len(new) > 1)} {some(new)} may leak the target: a quick model now predicts "
            f"{jump[1]:.0%} of the labels, and otherwise {jump[0]:.0%}. {_way_on(new)}"
        )
        return dict.fromkeys(new, message)
    return found


def find_repeated_keys(pilot: Table, declared: Collection[str | None]) -> dict[str, str]:
    """Return a message for each feature that names a subject with several rows, by which a model can look labels up."""
    schema, found = pilot.schema, {}
    y = pd.factorize(pilot.labels)[0]
    by_chance = 1 - ((np.bincount(y) / len(y)) ** 2).sum()
    for name in schema.features:
        is_named, cells = bool(ID_NAME.search(name)), pilot.frame[name]
        if name in declared or not (
            schema.roles[name] == "categorical" or (is_named and schema.roles[name] == "numeric")
        ):
            continue
        first = first_positions(cells)
        repeats = np.flatnonzero(first != np.arange(len(first)))
        keys = len(np.unique(first[repeats]))
        if keys < _FEWEST_KEYS or len(first) > _MOST_ROWS_A_KEY * keys:
            continue
        disagreement = (y[repeats] != y[first[repeats]]).mean()
        if disagreement < (_NAMED_KEY_DISAGREEMENT if is_named else _KEY_DISAGREEMENT) * by_chance:
            found[name] = (
                f"{name!r} looks like a key: {keys:,} of its values repeat, and rows that share one have the same "
                f"label {1 - disagreement:.0%} of the time, against {1 - by_chance:.0%} for any two rows. As a feature "
                f"it lets the model look labels up, so the test scores are too high. Add --group {shlex.quote(name)}."
            )
    return found


def _way_on(names: list[str]) -> str:
    subject = "it" if len(names) == 1 else repr(names[0])
    return f"If {subject} is not known at the time of prediction, add --role {shlex.quote(f'{names[0]}=ignored')}."
