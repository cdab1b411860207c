"""Reading review files: lists that people have filled in, logs of the review page, and Label Studio's exports."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gbcomponents.errors import InputError, some
from gbcomponents.secrets import redact
from gbcomponents.tables.cells import Cells
from gbcomponents.tables.columns.levels import appearance
from gbcomponents.tables.formats import label_studio
from gbcomponents.tables.side_tables import SideTable, read_side_table

_NAMES = ("decision", "key", "given_label", "suggested_label", "reviewer", "time", "tier", "drawn", "action")
_ENDINGS = (
    ".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".xls", ".ods", ".parquet", ".pq", ".json", ".jsonl", ".ndjson",
)  # fmt: skip
_NO_TABLES = (".md", ".xml")  # notes, and the labelling configuration


class NoReviewFile(InputError):
    """The file was read, and has no place for decisions."""


def read_reviews(sources: Sequence[str], target: str) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the lines of each file that the sources name, with folders opened, and warnings."""
    files, warnings = dict[str, pd.DataFrame](), list[str]()
    for source in sources:
        is_folder, passed_over = "://" not in source and os.path.isdir(source), []
        for path in _visible_in(source) if is_folder else [source]:
            if is_folder and not path.lower().endswith(_ENDINGS):
                passed_over.append(path)
                continue
            try:
                files[path], about_file = read_lines(path, target)
                warnings += about_file
            except NoReviewFile:
                if not (is_folder and path.lower().endswith(".json")):  # an ending that all sorts of files have
                    raise
                passed_over.append(path)
        if names := [Path(path).name for path in passed_over if not path.lower().endswith(_NO_TABLES)]:
            warnings.append(f"In {source}, these are not review files, and are ignored: {some(names)}.")
    return _with_older_withdrawn(files), list(dict.fromkeys(warnings))


def read_lines(path: str, target: str | None = None) -> SideTable:
    """Return a review file's cells as text, with '' for a blank. A Label Studio export answers `target`."""

    def reshape(cells: Cells) -> None:
        if label_studio.is_export(cells.frame.columns):
            label_studio.as_decisions(cells, target)
        elif label_studio.are_tasks(cells.frame.columns):
            cells.frame = pd.DataFrame(columns=["key", "decision"], dtype="str")
            cells.notes.warnings.append("These are tasks without decisions. Use the export of their project.")

    lines, warnings = read_side_table(path, _NAMES, reshape=reshape)
    for name in ("key", "decision"):
        if name not in lines:
            raise NoReviewFile(
                f"{redact(path)} has no column {name!r}. Start from a file written by `gbflow audit --out`."
            )
    lines = lines.fillna("")
    for name in lines.columns.intersection(["reviewer", "action"]):
        lines[name] = lines[name].map(appearance).astype("str")
    return SideTable(lines, warnings)


def latest_decisions(lines: pd.DataFrame) -> pd.DataFrame:
    """Return the lines that count: each named reviewer's latest on a row, and all that name no reviewer."""
    if "action" in lines:
        lines = lines[~lines["action"].isin(["skip", "unskip"]) | (lines["decision"] != "")]
    if "reviewer" in lines:
        lines = lines[(lines["reviewer"] == "") | ~lines.duplicated(["key", "reviewer"], keep="last")]
    return lines[lines["decision"] != ""]


def _visible_in(folder: str) -> list[str]:
    return [str(file) for file in sorted(Path(folder).iterdir()) if not file.name.startswith((".", "~", "_"))]


def _with_older_withdrawn(files: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Let a reviewer who decides a row in several files, as in two exports of one project, count once: the latest."""
    dated = [
        latest_decisions(lines)[["key", "reviewer", "time"]].assign(path=path)
        for path, lines in files.items()
        if {"reviewer", "time"} <= set(lines)
    ]
    if len(dated) < 2:
        return files
    decided = pd.concat(dated, ignore_index=True)
    decided["time"] = pd.to_datetime(decided["time"], utc=True, format="ISO8601", errors="coerce")
    decided = decided[decided["reviewer"] != ""].dropna().sort_values("time", kind="stable")
    older = decided[decided.duplicated(["key", "reviewer"], keep="last")]
    return files | {
        str(path): pd.concat([files[str(path)], lines[["key", "reviewer"]]], ignore_index=True).fillna("")
        for path, lines in older.groupby("path")
    }
