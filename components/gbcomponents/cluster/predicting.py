"""Predicting for a table of any size: Parquet piece by piece, here or on a cluster's workers."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from typing import NamedTuple

import pandas as pd

from gbcomponents.cluster.connection import connect_if, share_text_model, stream
from gbcomponents.errors import InputError
from gbcomponents.model.batch_files import Draft, Part, as_part
from gbcomponents.model.predicting import Model
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import match_label, read_new_rows, write_parts
from gbcomponents.tables.columns.text import as_text
from gbcomponents.tables.formats.parquet import Piece, list_pieces
from gbcomponents.tables.sources.files import local_path
from gbcomponents.tables.table import NewRows
from gbcore.metrics.classification import scores_from_confusion
from gbcore.utils.progress import tracked

_MOST_WARNINGS = 20  # each piece may give its own


class _Labelled(NamedTuple):
    rows: pd.DataFrame
    warnings: list[str]
    outcomes: Counter[tuple[str, str]]
    """How often each label met each prediction, if the rows have labels."""
    part: Part | None


class Stamp(NamedTuple):
    """What each row of a recorded batch is marked with."""

    model_version: int
    time: datetime
    is_appended: bool
    """Whether the rows join those of earlier batches, so that a column needs the same type every time."""


class Written(NamedTuple):
    """What `write_predictions` did. There are `metrics` if some rows had labels."""

    rows: int
    warnings: list[str]
    labelled_rows: int
    metrics: dict[str, float]


def write_predictions(
    model: Model,
    data: str,
    out: str,
    read: ReadSettings,
    probabilities: bool,
    scheduler: str | None = None,
    *,
    explain: bool = False,
    stamp: Stamp | None = None,
    draft: Draft | None = None,
) -> Written:
    """Write the rows of `data` with the model's answers. With a `stamp` and a `draft`, gather them as a batch too."""
    pieces = list_pieces(data, read) if scheduler else _local_pieces(data, read)
    label = partial(_label, model, data, read, probabilities, explain, stamp)
    jobs = [partial(label, piece) for piece in pieces] or [partial(label, None)]
    counts, warnings, outcomes = [], [], Counter[tuple[str, str]]()

    def frames(results: Iterator[_Labelled]) -> Iterator[pd.DataFrame]:
        for result in results:
            counts.append(len(result.rows))
            warnings.extend(result.warnings)
            outcomes.update(result.outcomes)
            drafting = beside.submit(draft.add, result.part) if draft and result.part else None
            yield result.rows
            if drafting:
                drafting.result()

    with connect_if(scheduler) as client, ThreadPoolExecutor(1) as beside:
        if client and model.encoder.text_model:
            share_text_model(client, model.encoder.text_model)
        here = tracked("Predicting", (job() for job in jobs), len(jobs))
        written = write_parts(frames(stream(client, "Predicting", jobs) if client else here), out, inputs=[data])
    warnings = [*list(dict.fromkeys(warnings))[:_MOST_WARNINGS], *written]
    return Written(sum(counts), warnings, outcomes.total(), _scores(outcomes) if outcomes else {})


def _scores(outcomes: Counter[tuple[str, str]]) -> dict[str, float]:
    labels = sorted({label for pair in outcomes for label in pair})
    return scores_from_confusion([[outcomes[given, predicted] for predicted in labels] for given in labels])


def _local_pieces(data: str, read: ReadSettings) -> list[Piece]:
    """Return no piece for a table that is small, or can only be read whole. That reader also names any fault."""
    try:
        pieces = list_pieces(data, read) if local_path(data) else []
    except InputError:
        return []
    return pieces if len(pieces) > 1 else []


def _label(
    model: Model,
    data: str,
    read: ReadSettings,
    probabilities: bool,
    explain: bool,
    stamp: Stamp | None,
    piece: Piece | None,
) -> _Labelled:
    """Append the answers, under names that replace none of the user's columns."""
    rows = read_new_rows(data, model.schema, read, piece, allow_empty=stamp is not None)
    shares = model.predict_proba(rows.frame)
    answers = model.answers(rows.frame, shares, probabilities=probabilities, explain=explain)
    if stamp:
        answers = answers.assign(model_version=stamp.model_version, predicted_at=stamp.time)
    outcomes = Counter[tuple[str, str]]()
    if model.schema.target in rows.frame:
        given = as_text(rows.own_rows[model.schema.target]).str.strip()
        for (text, predicted), count in answers["prediction"].groupby(given).value_counts().items():
            if (label := match_label(text, model.classes)) is not None:  # any other may be a word for no label
                outcomes[str(label), str(predicted)] += count
    while answers.columns.isin(rows.frame.columns).any():
        answers = answers.add_prefix("new_")
    cells = _with_steady_types(rows, model) if stamp and stamp.is_appended else rows.own_rows
    warnings = [*rows.warnings, *model.blind_spots(rows.frame)]
    return _Labelled(cells.join(answers), warnings, outcomes, as_part(model, rows, shares) if stamp else None)


def _with_steady_types(rows: NewRows, model: Model) -> pd.DataFrame:
    """Type the features by their roles. One day's prices may all be whole, and its codes all digits."""
    cells = rows.own_rows.copy(deep=False)
    for name, role in model.schema.roles.items():
        if role == "numeric" and (rows.frame[name].dtype.kind in "iuf" or rows.frame[name].isna().all()):
            cells[name] = rows.frame[name].astype("float64")
        elif role == "datetime":
            cells[name] = rows.frame[name]
        elif role in ("categorical", "text") and rows.frame[name].dtype.kind != "b":
            cells[name] = as_text(cells[name])
    return cells
