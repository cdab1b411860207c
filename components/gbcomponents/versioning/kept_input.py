"""A run's whole input as a folder: its tables as the stages were given them, typed and with corrections applied."""

from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel

from gbcomponents.errors import GbflowError
from gbcomponents.tables import Schema, Table, frame_digest
from gbcomponents.versioning.identity import document_digest, table_digest
from gbcomponents.versioning.run_input import RunInput, Uncorrected

_RECORD = "input.json"
_BESIDE_THE_ROWS = ("unlabelled", "votes", "ground_truth")


class _Side(BaseModel):
    table_schema: Schema
    source: str
    guesses: dict[str, Any]


class _Record(BaseModel):
    format_version: Literal[1, 2] = 2  # 2 added the origins of reviewed rows
    digest: str
    sides: dict[str, _Side]
    corrections: dict[str, Any]


def write_input(folder: Path, run_input: RunInput) -> None:
    """Write the table, any test table, and the labels that reviewed rows came with."""
    tables = {"table": run_input.table} | ({} if run_input.test is None else {"test": run_input.test})
    for side, table in tables.items():
        _write_table(folder / side, table.load())
    for name, labels in _reviewed(run_input).items():
        labels.to_parquet(folder / f"{name}.parquet")
    sides = {
        side: _Side(table_schema=table.schema, source=table.source, guesses=table.guesses)
        for side, table in tables.items()
    }
    record = _Record(digest=_digest(run_input), sides=sides, corrections=run_input.corrections)
    (folder / _RECORD).write_text(record.model_dump_json(indent=2), encoding="utf-8")


def stored_digest(folder: Path) -> str:
    """Return the hash by which equal inputs are recognised."""
    return _read_record(folder).digest


def read_kept_input(folder: Path) -> RunInput:
    """Read what `write_input` wrote, and check that every cell is as it was."""
    try:
        record = _read_record(folder)
        tables = {side: _read_table(folder / side, facts) for side, facts in record.sides.items()}
        reviewed = [pd.read_parquet(folder / f"{name}.parquet") for name in ("reviewed", "test_reviewed")]
        before, test_before = (each["label"] for each in reviewed)
    except (OSError, ValueError, KeyError) as error:
        raise GbflowError("The stored input is damaged, or from a later gbflow.") from error
    table, test = tables["table"], tables.get("test")
    origins = (each.get("origin", pd.Series(dtype="str")).dropna() for each in reviewed)
    run_input = RunInput(table, test, before, test_before, record.corrections, Uncorrected(table, test), *origins)
    if _digest(run_input) != record.digest:
        raise GbflowError("The stored input has changed since it was published.")
    return run_input


def _digest(run_input: RunInput) -> str:
    tables = [table for table in (run_input.table, run_input.test) if table is not None]
    return document_digest(
        {
            "tables": [table_digest(table.load()) for table in tables],
            "schemas": [table.schema.model_dump(mode="json") for table in tables],
            "reviewed": [frame_digest(labels.reset_index()) for labels in _reviewed(run_input).values()],
        }
    )


def _reviewed(run_input: RunInput) -> dict[str, pd.DataFrame]:
    return {
        "reviewed": _with_origins(run_input.labels_before_review, run_input.origins),
        "test_reviewed": _with_origins(run_input.test_labels_before_review, run_input.test_origins),
    }


def _with_origins(labels: pd.Series, origins: pd.Series) -> pd.DataFrame:
    """Without any origin there is no such column, so that an input of format 1 keeps its hash."""
    frame, origins = labels.to_frame("label"), origins.reindex(labels.index)
    return frame.assign(origin=origins) if origins.notna().any() else frame


def _read_record(folder: Path) -> _Record:
    return _Record.model_validate_json((folder / _RECORD).read_bytes())


def _write_table(folder: Path, table: Table) -> None:
    folder.mkdir(parents=True)
    frames = {"rows": table.frame, "written": pd.DataFrame(table.written) if table.written else None}
    for name, frame in (frames | {name: getattr(table, name) for name in _BESIDE_THE_ROWS}).items():
        if frame is not None:
            frame.to_parquet(folder / f"{name}.parquet", index=True)


def _read_table(folder: Path, facts: _Side) -> Table:
    frames = {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}
    return Table(
        frame=frames["rows"],
        schema=facts.table_schema,
        source=facts.source,
        unlabelled=frames["unlabelled"],
        guesses=facts.guesses,
        written={str(name): cells for name, cells in frames.get("written", pd.DataFrame()).items()},
        votes=frames.get("votes"),
        ground_truth=frames.get("ground_truth"),
    )
