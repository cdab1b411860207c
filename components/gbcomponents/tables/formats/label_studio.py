"""Label Studio's exports of a Choices task, as one row for each annotation.

The JSON export keeps a task's data apart from its annotations. CSV and JSON-MIN, the flat exports, put both into one
record, beside the bookkeeping.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from gbcomponents.errors import InputError, some
from gbcomponents.tables.cells import Cells
from gbcomponents.tables.columns.text import as_text, blank_out
from gbcomponents.tables.schema import find_column

ANNOTATOR, IS_TRUTH = "annotator", "gbflow_is_ground_truth"
KEY, DRAWN = "gbflow_key", "gbflow_drawn"
_BOOKKEEPING = ["annotation_id", "created_at", "updated_at", "lead_time", "agreement"]
_RENAMED_DATA = "_data_"  # what CSV puts before a data column that has a tag's name
_SEVERAL = r'\s*\{\s*"choices"'
_BY_CHANCE = 0.01  # a column of data is blank in all tasks without an annotation at most this often


def is_export(columns: pd.Index) -> bool:
    """Whether these are the columns of a JSON, JSON-MIN or CSV export."""
    return _annotations_column(columns) is not None or {"id", "annotation_id", ANNOTATOR} <= set(columns)


def flatten(cells: Cells, choice: str, named: Sequence[str | None] = ()) -> None:
    """Leave each task's id and data, beside each annotator's latest answer to the tag `choice`.

    Answers to other tags are unknown when a model predicts, so they go, unless the settings have `named` them.
    """
    is_flat = _annotations_column(cells.frame.columns) is None
    frame, times, tags = _annotations(cells, choice)
    if is_flat:
        cells.notes.warnings.append(
            "Label Studio's CSV and JSON-MIN exports do not mark ground truth, or which columns are answers to other "
            "tags. If the project has either, export it as JSON."
        )
    if (target := find_column(choice, frame.columns)) is not None:
        wanted = {target, *(find_column(name, frame.columns) for name in named if name)}
        if unused := [name for name in tags if name not in wanted]:
            cells.notes.warnings.append(
                f"The answers to {some(unused)} come from the annotators, so they are not features. To use one, give "
                "it a role in read.roles."
            )
        frame = frame.drop(columns=[*unused, _RENAMED_DATA + target], errors="ignore")
        frame = frame.rename(columns={_RENAMED_DATA + name: name for name in unused})
    in_time = frame.loc[times.index]
    is_replaced = in_time.filter(["id", ANNOTATOR, IS_TRUTH]).duplicated(keep="last") & _filled(in_time[ANNOTATOR])
    if is_replaced.any():
        cells.notes.warnings.append(
            f"{is_replaced.sum():,} annotations are replaced by the same person's later one, as in the tasks "
            f"{some(as_text(in_time['id'][is_replaced]).unique())}."
        )
    cells.frame = frame.drop(index=is_replaced.index[is_replaced])
    cells.notes.guesses["export"] = "Label Studio"


def as_decisions(cells: Cells, choice: str | None) -> None:
    """Make an export of gbflow's own tasks into the lines of a review file, the oldest first."""
    frame, times, _ = _annotations(cells, choice or "")
    target, is_done = find_column(choice or "", frame.columns), _filled(frame[ANNOTATOR]).any()
    if KEY not in frame or (target is None and is_done):
        raise InputError(
            f"As corrections, a Label Studio export needs the tasks of `gbflow audit --label-studio`, and Choices with "
            f"the name {choice!r}."
        )
    sources = {"key": KEY, "given_label": "given_label", "decision": target, "reviewer": ANNOTATOR, "drawn": DRAWN}
    lines = pd.DataFrame({name: frame[source] for name, source in sources.items() if source in frame})
    lines = lines.assign(decision=lines.get("decision"), time=times.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"))
    cells.frame = lines.loc[times.index].reset_index(drop=True)


def are_tasks(columns: pd.Index) -> bool:
    """Whether these are the columns of gbflow's own tasks, before they went to Label Studio."""
    return f"data.{KEY}" in columns and not is_export(columns)


def _annotations(cells: Cells, choice: str) -> tuple[pd.DataFrame, pd.Series, list[str]]:
    """Return a row for each annotation, the rows' times in ascending order, and the columns that hold answers."""
    name = _annotations_column(cells.frame.columns)
    frame, books, tags = _of_json(cells, name) if name else _of_flat(cells, choice)
    for tag in tags:
        if tag == find_column(choice, tags) and (has_several := _text(frame[tag]).str.match(_SEVERAL)).any():
            frame[tag] = _text(frame[tag]).mask(has_several)
            cells.notes.warnings.append(
                f"{has_several.sum():,} annotations tick more than one choice of {tag!r}, as in the tasks "
                f"{some(as_text(frame['id'][has_several]).unique())}. A row has one class, so they are set aside."
            )
    books = books.reindex(columns=_BOOKKEEPING)
    stamps = _text(books["updated_at"]).fillna(_text(books["created_at"]))
    order = pd.DataFrame(
        {
            "time": pd.to_datetime(stamps, utc=True, format="ISO8601", errors="coerce"),
            "number": pd.to_numeric(_text(books["annotation_id"]), errors="coerce"),
        }
    )
    return frame, order.sort_values(["time", "number"], na_position="first")["time"], tags


def _of_json(cells: Cells, annotations: str) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the annotations with their tasks' data, their bookkeeping, and the tags."""
    found = list(_done(cells.frame[annotations], cells))
    tasks = cells.frame.assign(id=cells.frame.get("id", cells.frame.index)).loc[[task for task, _ in found]]
    tasks, notes = tasks.reset_index(drop=True), [note for _, note in found]
    answers = pd.DataFrame(map(_choices, notes), tasks.index, dtype=object)
    books = pd.DataFrame(notes, tasks.index, dtype=object).rename(columns={"id": "annotation_id"})
    renamed = {name: _RENAMED_DATA + name for name in answers} | {name: f"data.{name}" for name in ("id", ANNOTATOR)}
    data = tasks.filter(regex=r"^data\.").rename(columns=lambda name: name.removeprefix("data."))
    own = {
        "id": tasks["id"],
        ANNOTATOR: pd.Series(map(_annotator, notes), tasks.index, object),
        IS_TRUTH: [bool(note.get("ground_truth")) for note in notes],
    }
    return data.rename(columns=renamed).assign(**own).join(answers), books, list(answers)


def _of_flat(cells: Cells, choice: str) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return what `_of_json` does."""
    frame, is_annotated = cells.frame.drop(columns=_BOOKKEEPING, errors="ignore"), _filled(cells.frame["annotation_id"])
    for name in [name for name in frame if name.endswith(".choices")]:  # JSON-MIN's way to write several choices
        several, tag = frame.pop(name), name.removesuffix(".choices")
        frame[tag] = _text(frame.get(tag, several)).mask(several.notna(), '{"choices": ' + as_text(several) + "}")
    target, names = find_column(choice, frame.columns), list(cells.frame)
    if target and is_annotated.any():  # JSON-MIN leaves a data column of this name where no answer replaces it
        frame[target] = frame[target].where(is_annotated)
    # JSON-MIN writes the data, the id, the answers and then the annotator. An id in the data keeps its own place.
    after_id = (
        names[names.index("id") + 1 : names.index(ANNOTATOR)] if cells.format == "jsonl" and names[0] != "id" else []
    )
    tags = [
        name
        for name in frame.columns.drop(["id", ANNOTATOR])
        if name == target or _is_answer(frame, name, is_annotated, is_after_id=name in after_id)
    ]
    for name in frame.columns.drop(tags) if cells.format == "csv" else ():
        frame = _with_object_opened(frame, name)
    return frame, cells.frame, tags


def _is_answer(frame: pd.DataFrame, name: str, is_annotated: pd.Series, *, is_after_id: bool) -> bool:
    """Data is the same in all annotations of a task, and is there before the first."""
    text = _text(frame[name])
    if text[~is_annotated].notna().any() or text.isna().all():
        return False
    blank_by_chance = text[is_annotated].isna().mean() ** (~is_annotated).sum()
    return bool(
        _RENAMED_DATA + name in frame
        or (is_after_id and pd.api.types.infer_dtype(frame[name]) == "string")
        or blank_by_chance < _BY_CHANCE
        or text.str.match(_SEVERAL).any()
        or (text.groupby(frame["id"]).nunique(dropna=False) > 1).any()
    )


def _with_object_opened(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Give an object that CSV holds as text, such as the data of a Table tag, the columns that it has in JSON."""
    text = _text(frame[name]).dropna()
    if text.empty or not text.str.startswith('{"').all():
        return frame
    try:
        fields = pd.json_normalize([json.loads(cell) for cell in text]).set_axis(text.index)
    except ValueError:
        return frame
    return frame.drop(columns=name).assign(**{f"{name}.{field}": as_text(each) for field, each in fields.items()})


def _text(column: pd.Series) -> pd.Series:
    return blank_out(as_text(column), ())


def _filled(column: pd.Series) -> pd.Series:
    return _text(column).notna()


def _annotations_column(columns: pd.Index) -> str | None:
    has_data = any(str(column).startswith("data.") for column in columns)
    return next((name for name in ("annotations", "completions") if has_data and name in columns), None)


def _done(annotations: pd.Series, cells: Cells) -> Iterator[tuple[Any, Mapping[str, Any]]]:
    """Yield each annotation that was not skipped with its task's place, and a blank one for a task that has none."""
    skipped = 0
    for task, cell in annotations.items():
        notes = json.loads(cell) if isinstance(cell, str) else list(cell) if pd.api.types.is_list_like(cell) else []
        done = [note for note in notes if not (note.get("was_cancelled") or note.get("skipped"))]
        skipped += len(notes) - len(done)
        yield from ((task, note) for note in done or [{}])
    if skipped:
        cells.notes.warnings.append(f"{skipped:,} annotations were skipped in Label Studio, and are not votes.")


def _annotator(note: Mapping[str, Any]) -> Any:
    who = note.get("completed_by")
    return who.get("email", who.get("id")) if isinstance(who, Mapping) else who


def _choices(note: Mapping[str, Any]) -> dict[str, str]:
    chosen = {
        each["from_name"]: each["value"]["choices"]
        for each in note.get("result") or ()
        if each.get("type") == "choices"
    }
    return {name: each[0] if len(each) == 1 else json.dumps({"choices": each}) for name, each in chosen.items() if each}
