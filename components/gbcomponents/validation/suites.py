"""Expectations as JSON: those that the settings ask for, those derived from the data, and the user's own."""

import json
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.tables import AnyTable, Table
from gbcomponents.wording import label_noun

Expectation = dict[str, Any]
MAX_COLUMNS = 20
MAX_LEVELS = 50


def required_expectations(table: AnyTable, min_rows: int) -> list[Expectation]:
    """Return the expectations behind named checks. Each has its check's name and problem in `meta`."""
    target, key, rows = table.schema.target, table.schema.id, len(table)
    total, limit = rows + table.unlabelled_rows, _most_classes(table.labels)

    def expect(check: str, problem: str, kind: str, **kwargs: Any) -> Expectation:
        return {**_expect(kind, **kwargs), "meta": {"check": check, "problem": problem}}

    labelled, distinct = "proportion_of_non_null_values_to_be_between", "unique_value_count_to_be_between"
    required = [
        expect("target", f"No row has a label in {target!r}.", labelled, column=target, min_value=0, strict_min=True),
        expect(
            "few_rows",
            f"Too few rows have a label: {rows}, where validation.min_rows is {min_rows}.",
            labelled,
            column=target,
            min_value=min(1.0, (min_rows - 0.5) / total),
            strict_min=True,
        ),
        expect("one_class", f"{target!r} needs at least two different labels.", distinct, column=target, min_value=2),
        expect(
            "continuous_target",
            f"{target!r} has {table.labels.nunique():,} different values in {rows:,} rows, so it looks continuous or "
            "like an identifier. gbflow classifies: check --target, or put the values in bins.",
            distinct,
            column=target,
            max_value=limit,
        ),
        expect(
            "missing_labels",
            f"Rows without a {label_noun(table.warnings)} are set aside: {total - rows:,} of {total:,}.",
            labelled,
            column=target,
            min_value=1,
        ),
    ]
    if key:
        required += [
            expect("row_keys", f"The id column {key!r} has empty cells.", labelled, column=key, min_value=1),
            expect("row_keys", f"The id column {key!r} repeats values.", "values_to_be_unique", column=key),
        ]
    return required


def derive_suite(table: AnyTable) -> dict[str, Any]:
    """Describe the table loosely enough for more of the same data to pass: its labels, ranges and levels.

    Each expectation takes time to evaluate, so they stop at `MAX_COLUMNS` features. Drift covers every feature.
    """
    expectations, pilot, roles = [], table.pilot, table.schema.roles
    if labels := _levels(table.labels, limit=1000):
        expectations.append(_expect("distinct_values_to_be_in_set", column=table.schema.target, value_set=labels))
    described = (name for name in table.schema.features if _describe(pilot.frame[name], roles[name]))
    names = list(islice(described, MAX_COLUMNS))
    parts = list(table.map("Finding ranges", partial(_telling_cells, names)))
    for name in names:
        cells = pd.concat([part[name] for part in parts]) if name in parts[0] else pilot.frame[name]
        expectations += _describe(cells, roles[name])
    return {"name": "gbflow", "expectations": expectations, "meta": {"format_version": 1}}


def read_suite(path: str) -> dict[str, Any]:
    """Read the user's suite: a file that Great Expectations wrote, or the result of `gbflow validate --out`."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"validation.suite: cannot read {path} as JSON: {error}") from error
    suite = document.get("suite", document) if isinstance(document, dict) else None
    expectations = suite.get("expectations") if isinstance(suite, dict) else None
    if not isinstance(suite, dict) or not isinstance(expectations, list) or not expectations:
        raise InputError(f"validation.suite: {path} has no list of expectations, so it would pass any data.")
    for each in expectations:
        if not (isinstance(each, dict) and isinstance(each.get("type"), str) and isinstance(each.get("kwargs"), dict)):
            raise InputError(f"validation.suite: every expectation in {path} needs a 'type' and 'kwargs'.")
        if _has_query(each["kwargs"].get("row_condition")):
            raise InputError(
                f"validation.suite: {each['type']} has a row_condition in text, which pandas would run as code. "
                "Build the condition with Great Expectations' Column objects."
            )
    return suite


def _has_query(condition: Any) -> bool:
    if not isinstance(condition, dict):
        return condition is not None
    return "pass_through_filter" in condition or any(map(_has_query, condition.get("conditions") or []))


def _expect(kind: str, **kwargs: Any) -> Expectation:
    return {"type": f"expect_column_{kind}", "kwargs": kwargs}


def _most_classes(labels: pd.Series) -> int:
    """Return the number of different values above which a target is no longer taken for classes."""
    classes = pd.Series(labels.drop_duplicates().tolist())
    if not pd.api.types.is_numeric_dtype(classes):
        return max(10, len(labels) // 2)
    fractional = pd.api.types.is_float_dtype(classes) and bool((classes % 1 != 0).any())
    return max(10, min(len(labels) // 3, 20 if fractional else 200))


def _telling_cells(names: list[str], part: Table) -> dict[str, pd.Series]:
    """Return the cells of each column from which its expectation follows: its extremes, or its levels."""
    found = {}
    for name in names:
        if part.schema.roles[name] == "numeric":
            found[name] = pd.Series(_extremes(part.frame[name]), name=name)
        elif part.schema.roles[name] == "categorical":
            found[name] = part.frame[name].dropna().drop_duplicates().head(MAX_LEVELS + 1)
    return found


def _describe(column: pd.Series, role: str) -> list[Expectation]:
    """Return the expectation of a feature, if it has one."""
    name = column.name
    if role == "categorical" and (levels := _levels(column, MAX_LEVELS)):
        return [_expect("values_to_be_in_set", column=name, value_set=levels, mostly=0.95)]
    if role in ("text", "embedding"):
        least = round(float(column.notna().mean()) / 2, 3)
        return [_expect("proportion_of_non_null_values_to_be_between", column=name, min_value=least)]
    if role == "numeric":
        low, high = _extremes(column)
        if low < high and np.isfinite([2 * low - high, 2 * high - low]).all():
            bounds = {"min_value": 2 * low - high, "max_value": 2 * high - low}
            return [_expect("values_to_be_between", column=name, mostly=0.99, **bounds)]
    return []


def _extremes(column: pd.Series) -> tuple[float, float]:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return float(np.fmin.reduce(values, initial=np.nan)), float(np.fmax.reduce(values, initial=np.nan))


def _levels(column: pd.Series, limit: int) -> list[Any]:
    """Return the column's values if they are few and JSON can hold them."""
    levels = column.dropna().drop_duplicates().head(limit + 1).tolist()
    usable = len(levels) <= limit and all(isinstance(level, str | int | float) for level in levels)
    return sorted(levels, key=str) if usable else []
