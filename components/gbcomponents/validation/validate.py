"""Run every check on a table and give each its status."""

from collections.abc import Collection
from typing import Any

from gbcomponents.settings.checking import ValidationSettings
from gbcomponents.settings.reading import TableSettings
from gbcomponents.tables import AnyTable
from gbcomponents.validation.drift import Profile
from gbcomponents.validation.evidence import evaluate
from gbcomponents.validation.problems import (
    RARE_ROWS,
    compare_schemas,
    find_misleading_columns,
    find_problems,
    measured_target,
)
from gbcomponents.validation.results import Check, Validation, some_counts
from gbcomponents.validation.suites import Expectation, derive_suite, read_suite, required_expectations

_PASSED = {
    "target": "The target has labels.",
    "few_rows": "There are enough labelled rows.",
    "one_class": "There are at least two classes.",
    "continuous_target": "The target holds classes.",
    "tags": "Each label is a single class.",
    "missing_labels": "Every row has a label.",
    "rare_classes": f"Every class has at least {RARE_ROWS} rows.",
    "row_keys": "Every row has a key of its own.",
    "features": "There are features to learn from.",
    "constant_columns": "No column is constant.",
    "id_like_columns": "No undeclared column looks like an identifier.",
    "conflicting_duplicates": "Equal rows have equal labels.",
    "leakage": "No single feature gives the target away.",
    "repeated_key": "No feature is a key that several rows share.",
    "changed_schema": "The target and the features of the last accepted input are all there.",
    "new_columns": "The model uses the same columns as before.",
    "previous_suite": "The input meets the suite of the last accepted input.",
    "suite": "The input meets the given suite.",
}


def validate_table(
    table: AnyTable,
    rules: ValidationSettings,
    reading: TableSettings,
    previous: Profile | None = None,
    *,
    row_values: bool = True,
    moving: Collection[str] = (),
) -> Validation:
    """Check the table, also against the user's suite or the last accepted input. Failures are returned, not raised.

    The `moving` columns may leave their earlier ranges and levels.
    """
    own = read_suite(rules.suite) if rules.suite else None
    if not len(table) + table.unlabelled_rows:
        return Validation((Check("few_rows", "fail", "The table has no rows."),), derive_suite(table), {})

    expectations = required_expectations(table, rules.min_rows)
    if own:
        expectations += _tagged(own["expectations"], "suite")
    elif previous:
        expectations += _tagged(_still_apply(previous, table, moving), "previous_suite")
    actions = rules.checks.model_dump()
    evidence = evaluate(
        table,
        [each for each in expectations if actions[each["meta"]["check"]] != "off"],
        row_values=row_values,
        own_suite=own,
    )
    problems, minor = _read_evidence(evidence, table)
    misleading: dict[str, dict[str, str]] = {}
    if len(table):
        problems |= find_problems(table, reading)
    if len(table) and not problems.get("continuous_target"):
        wanted = [name for name in actions if actions[name] != "off"]
        misleading = find_misleading_columns(table, reading, previous.table_schema if previous else None, wanted)
        problems |= {name: " ".join(dict.fromkeys(found.values())) or None for name, found in misleading.items()}
        if measured := measured_target(table):
            problems["continuous_target"], minor = measured, minor | {"continuous_target"}
    elif problems.get("tags"):  # which explains why there are so many values
        problems["continuous_target"] = problems.pop("tags")
    if previous:
        problems |= compare_schemas(table, previous.table_schema, reading)
    checks = [
        Check(name, "warn" if name in minor else actions[name], problem)
        if (problem := problems[name])
        else Check(name, "pass", _PASSED[name])
        for name in actions
        if name in problems and actions[name] != "off"
    ]
    return Validation(tuple(checks), own or derive_suite(table), evidence, misleading)


def _tagged(expectations: list[Expectation], check: str) -> list[Expectation]:
    return [{**each, "meta": {"check": check}} for each in expectations]


def _still_apply(previous: Profile, table: AnyTable, moving: Collection[str]) -> list[Expectation]:
    """Leave out columns that are gone or changed role, which the schema checks report, and a suite no longer set."""
    if previous.suite.get("name") != "gbflow":
        return []
    before, now = previous.table_schema, table.schema
    same = {name for name in before.features if now.roles.get(name) == before.roles[name]}
    same = (same - set(moving)) | ({before.target} & {now.target})
    return [each for each in previous.suite["expectations"] if each["kwargs"].get("column") in same]


def _read_evidence(evidence: dict[str, Any], table: AnyTable) -> tuple[dict[str, str | None], set[str]]:
    """Return each check's problem, and the checks whose broken expectations are all below critical severity."""
    broken: dict[str, list[dict[str, Any]]] = {}
    for result in evidence["results"]:
        results = broken.setdefault(result["expectation_config"]["meta"]["check"], [])
        if not result["success"]:
            results.append(result)
    problems: dict[str, str | None] = {}
    for name, results in broken.items():
        sentences = sorted(_describe(result, table) for result in results)
        more = [f"And {len(sentences) - 5} more."] if len(sentences) > 5 else []
        problems[name] = " ".join(sentences[:5] + more) or None
    severities = {name: {r["expectation_config"].get("severity", "critical") for r in broken[name]} for name in broken}
    return problems, {name for name in broken if "critical" not in severities[name]}


def _describe(result: dict[str, Any], table: AnyTable) -> str:
    config = result["expectation_config"]
    if "problem" in config["meta"]:
        return config["meta"]["problem"]
    subject = f"{config['kwargs']['column']!r}" if "column" in config["kwargs"] else "The table"
    info = result.get("exception_info") or {}
    if any(isinstance(each, dict) and each.get("raised_exception") for each in (info, *info.values())):
        return f"{subject} is missing or of the wrong type for {config['type']}."
    if config["type"].endswith("distinct_values_to_be_in_set") and config["kwargs"]["column"] == table.schema.target:
        counts = table.labels[~table.labels.isin(config["kwargs"]["value_set"])].value_counts()
        return f"New classes: {some_counts(counts[counts > 0].to_dict())}."
    count = result["result"].get("unexpected_count")
    if config["meta"]["check"] == "previous_suite":
        if "non_null" in config["type"]:
            return f"{subject} is empty in far more rows than before."
        what = "outside its earlier range" if config["type"].endswith("between") else "a value that it never had before"
        return f"{subject} is {what} in {f'{count:,}' if count else 'many'} of the rows."
    return f"{subject} breaks {config['type']}" + (f" in {count:,} of the rows." if count else ".")
