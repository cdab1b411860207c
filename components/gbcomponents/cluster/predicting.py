"""Predicting for a table of any size: Parquet piece by piece, here or on a cluster's workers."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd

from gbcomponents.cluster.connection import connect_if, stream
from gbcomponents.errors import InputError
from gbcomponents.model.predicting import Model
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import read_new_rows, write_parts
from gbcomponents.tables.formats.parquet import Piece, list_pieces
from gbcomponents.tables.sources.files import local_path
from gbcore.progress import tracked

_MOST_WARNINGS = 20  # each piece may give its own


class _Labelled(NamedTuple):
    rows: pd.DataFrame
    warnings: list[str]


def write_predictions(
    model: Model, data: str, out: str, read: ReadSettings, probabilities: bool, scheduler: str | None = None
) -> tuple[int, list[str]]:
    """Write the rows of `data` with the model's answers. Return their count, and warnings."""
    pieces = list_pieces(data, read) if scheduler else _local_pieces(data, read)
    label = partial(_label, model, data, read, probabilities)
    jobs = [partial(label, piece) for piece in pieces] or [partial(label, None)]
    counts, warnings = [], []

    def frames(results: Iterator[_Labelled]) -> Iterator[pd.DataFrame]:
        for result in results:
            counts.append(len(result.rows))
            warnings.extend(result.warnings)
            yield result.rows

    with connect_if(scheduler) as client:
        here = tracked("Predicting", (job() for job in jobs), len(jobs))
        written = write_parts(frames(stream(client, "Predicting", jobs) if client else here), out, inputs=[data])
    return sum(counts), [*list(dict.fromkeys(warnings))[:_MOST_WARNINGS], *written]


def _local_pieces(data: str, read: ReadSettings) -> list[Piece]:
    """Return no piece for a table that is small, or can only be read whole. That reader also names any fault."""
    try:
        pieces = list_pieces(data, read) if local_path(data) else []
    except InputError:
        return []
    return pieces if len(pieces) > 1 else []


def _label(model: Model, data: str, read: ReadSettings, probabilities: bool, piece: Piece | None) -> _Labelled:
    """Append the answers, under names that replace none of the user's columns."""
    rows = read_new_rows(data, model.schema, read, piece)
    shares = model.predict_proba(rows.frame)
    answers = model.decide(shares).to_frame("prediction")
    if probabilities:
        answers = answers.join(shares.add_prefix("probability_"))
    while answers.columns.isin(rows.frame.columns).any():
        answers = answers.add_prefix("new_")
    return _Labelled(rows.own_rows.join(answers), [*rows.warnings, *model.blind_spots(rows.frame)])
