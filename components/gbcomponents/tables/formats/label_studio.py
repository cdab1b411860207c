"""Label Studio's exports of a Choices task, as one row for each annotation; and tasks for it to import."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gbcomponents.errors import InputError, some
from gbcomponents.tables.cells import Cells
from gbcomponents.tables.columns.text import as_text

ANNOTATOR, GROUND_TRUTH, KEY = "annotator", "ground_truth", "gbflow_key"
_BOOKKEEPING = ("annotation_id", "created_at", "updated_at", "lead_time", "agreement")


def is_export(columns: pd.Index) -> bool:
    """Whether these are the columns of a JSON, JSON-MIN or CSV export."""
    return _annotations_column(columns) is not None or {"id", "annotation_id", ANNOTATOR} <= set(columns)


def flatten(cells: Cells, choice: str | None) -> None:
    """Leave the task's id and data, the annotator and the answers. Two choices of `choice` are no answer."""
    if name := _annotations_column(cells.frame.columns):
        data = cells.frame.filter(regex=r"^data\.").rename(columns=lambda column: column.removeprefix("data."))
        answers = pd.DataFrame(_answers(cells.frame[name], cells), dtype=object).set_index("task")
        tasks = data.rename(columns={"id": "data.id"}).assign(id=cells.frame.get("id", data.index))
        cells.frame = tasks.drop(columns=answers.columns, errors="ignore").join(answers).reset_index(drop=True)
    frame = cells.frame.drop(columns=list(_BOOKKEEPING), errors="ignore")
    for column in [choice] if choice in frame or f"{choice}.choices" in frame else []:
        text = as_text(frame[column]) if column in frame else pd.Series(None, frame.index, "str")
        has_several = text.str.match(r'\s*\{"choices"').fillna(False).astype(bool)
        has_several |= frame.pop(f"{column}.choices").notna() if f"{column}.choices" in frame else False
        if has_several.any():
            frame[column] = text.mask(has_several)
            cells.notes.warnings.append(
                f"{has_several.sum():,} annotations tick more than one choice of {column!r}, as in the tasks "
                f"{some(as_text(frame['id'][has_several]).unique())}. A row has one class, so they are set aside."
            )
    cells.frame = frame
    cells.notes.guesses["export"] = "Label Studio"


def as_tasks(lines: pd.DataFrame, features: list[str], target: str) -> str:
    """Return the lines of a review file as JSON to import, with the suggested label as the prediction."""
    data = lines[["key", "given_label", *features]].rename(columns={"key": KEY})
    tasks = [
        {"data": cells, "predictions": [_prediction(target, label, score)]}
        for cells, label, score in zip(
            json.loads(data.to_json(orient="records", date_format="iso")),
            as_text(lines["suggested_label"]),
            lines["noise_score"],
            strict=True,
        )
    ]
    return json.dumps(tasks, indent=1, ensure_ascii=False)


def as_decisions(cells: Cells, target: str | None) -> pd.DataFrame:
    """Return an export of gbflow's own tasks as the lines of a review file."""
    flatten(cells, target)
    if KEY not in cells.frame or target not in cells.frame:
        raise InputError(
            f"As corrections, a Label Studio export needs the tasks of `gbflow audit --label-studio`, and Choices with "
            f"the name {target!r}."
        )
    frame = cells.frame.rename(columns={KEY: "key", target: "decision", ANNOTATOR: "reviewer"})
    return frame.filter(["key", "given_label", "decision", "reviewer"])


def _prediction(target: str, label: str, score: float) -> dict[str, Any]:
    result = {"from_name": target, "to_name": "row", "type": "choices", "value": {"choices": [label]}}
    return {"model_version": "gbflow", "score": float(score), "result": [result]}


def _annotations_column(columns: pd.Index) -> str | None:
    has_data = any(str(column).startswith("data.") for column in columns)
    return next((name for name in ("annotations", "completions") if has_data and name in columns), None)


def _answers(annotations: pd.Series, cells: Cells) -> Iterator[dict[str, Any]]:
    """Yield each annotation that was not skipped, and one blank for a task that has none."""
    skipped = 0
    for task, cell in annotations.items():
        notes = json.loads(cell) if isinstance(cell, str) else list(cell) if pd.api.types.is_list_like(cell) else []
        done = [note for note in notes if not (note.get("was_cancelled") or note.get("skipped"))]
        skipped += len(notes) - len(done)
        for note in done or [{}]:
            who = note.get("completed_by")
            who = who.get("email", who.get("id")) if isinstance(who, Mapping) else who
            yield {"task": task, ANNOTATOR: who, GROUND_TRUTH: bool(note.get(GROUND_TRUTH)), **_choices(note)}
    if skipped:
        cells.notes.warnings.append(f"{skipped:,} annotations were skipped in Label Studio, and are not votes.")


def _choices(note: Mapping[str, Any]) -> dict[str, str]:
    chosen = {
        each["from_name"]: each["value"]["choices"]
        for each in note.get("result") or ()
        if each.get("type") == "choices"
    }
    return {name: each[0] if len(each) == 1 else json.dumps({"choices": each}) for name, each in chosen.items() if each}
