"""Has Great Expectations see every row: of a table at once, and of a folder a few columns at a time on the workers."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.cluster.folder import Folder
from gbcomponents.tables import AnyTable, Table
from gbcomponents.validation.suites import Expectation

_COLUMN_KEYS = ("column", "column_A", "column_B")
_COUNTS = ("evaluated_expectations", "successful_expectations", "unsuccessful_expectations")


def evaluate(
    table: AnyTable, expectations: list[Expectation], *, row_values: bool, own_suite: dict[str, Any] | None
) -> dict[str, Any]:
    """Return Great Expectations' result as JSON."""
    run = partial(_run, row_values, own_suite.get("suite_parameters") if own_suite else None)
    # Lists cannot be hashed, and of a text only the user's own suite asks more than that it is there.
    frame_of = partial(_all_rows, ("embedding",) if own_suite else ("embedding", "text"))
    if not isinstance(table, Folder) or not expectations:
        return run(expectations, frame_of(table.pilot if isinstance(table, Folder) else table.load()))

    groups: dict[tuple[str, ...], list[Expectation]] = defaultdict(list)
    for each in expectations:
        groups[_columns_read_by(each)].append(each)
    results = [run(groups.pop(()), _outline(table))] if () in groups else []
    jobs = [(columns, partial(run, group)) for columns, group in groups.items()]
    return _joined([*results, *table.map_columns("Checking columns", frame_of, jobs)])


def _run(
    row_values: bool, parameters: dict[str, Any] | None, expectations: list[Expectation], frame: pd.DataFrame
) -> dict[str, Any]:
    from gbcomponents.validation.engine import run_expectations

    return run_expectations(frame, expectations, row_values=row_values, parameters=parameters)


def _all_rows(measured_roles: tuple[str, ...], table: Table) -> pd.DataFrame:
    """Return the labelled and the unlabelled rows, with the cells of some roles replaced by their lengths."""
    frame = pd.concat([table.frame, table.unlabelled]) if len(table.unlabelled) else table.frame
    measured = [name for name, role in table.schema.roles.items() if role in measured_roles]
    return frame.assign(**{name: frame[name].map(len, na_action="ignore") for name in measured})


def _columns_read_by(expectation: Expectation) -> tuple[str, ...]:
    """Return the columns whose cells matter. To an expectation about the table's shape, none does."""
    kwargs = expectation["kwargs"]
    names = _in_condition(kwargs.get("row_condition"))
    if not expectation["type"].startswith("expect_table_") and expectation["type"] != "expect_column_to_exist":
        names += [kwargs[key] for key in _COLUMN_KEYS if key in kwargs] + list(kwargs.get("column_list") or ())
    return tuple(sorted(set(map(str, names))))


def _in_condition(condition: Any) -> list[Any]:
    if not isinstance(condition, dict):
        return []
    own = [condition["column"].get("name")] if isinstance(condition.get("column"), dict) else []
    return own + [name for inner in condition.get("conditions") or () for name in _in_condition(inner)]


def _outline(folder: Folder) -> pd.DataFrame:
    """Return a frame with the folder's columns and its number of rows, which takes no memory."""
    columns = folder.pilot.frame.columns
    cells = np.broadcast_to(np.int8(0), (len(folder) + folder.unlabelled_rows, len(columns)))
    return pd.DataFrame(cells, columns=columns, copy=False)


def _joined(results: list[dict[str, Any]]) -> dict[str, Any]:
    counts = {name: sum(each["statistics"][name] for each in results) for name in _COUNTS}
    percent = 100 * counts["successful_expectations"] / counts["evaluated_expectations"]
    return results[0] | {
        "success": all(each["success"] for each in results),
        "results": [result for each in results for result in each["results"]],
        "statistics": counts | {"success_percent": percent},
    }
