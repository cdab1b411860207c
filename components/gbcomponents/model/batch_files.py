"""The files of a batch of predictions: `batch.json`, and for each part of the input its cells and the answers."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gbcomponents.model.predicting import Model
from gbcomponents.tables.columns.text import unbox
from gbcomponents.tables.hashing import row_hashes
from gbcomponents.tables.table import NewRows

FORMAT_VERSION = 1
_CONTENTS = "batch.json"
_KINDS = ("cells", "answers")


class Recorded(NamedTuple):
    """A batch's rows as its model read them, and the model's answers. All have one index, from 0."""

    rows: NewRows
    predictions: pd.Series
    probabilities: pd.DataFrame
    """With a column for each of the model's classes."""


class Part(NamedTuple):
    cells: pa.Table
    answers: pa.Table
    hash_sum: int
    """The sum of the rows' hashes, which is the same in any order."""


def as_part(model: Model, rows: NewRows, shares: pd.DataFrame) -> Part:
    """Return what is kept of some rows. The id and the label are also kept as they were written, such as `007`."""
    keys = [name for name in (model.schema.id, model.schema.target) if name in rows.frame]
    cells = {f"typed.{name}": unbox(column) for name, column in rows.frame.items()}
    cells |= {f"written.{name}": unbox(rows.own_rows[name]) for name in keys}
    proba = shares.to_numpy()
    answers = {"class": model.decision.choose(proba).astype(np.int32)}
    answers |= {f"probability.{code}": column for code, column in enumerate(proba.T)}
    frame = pd.DataFrame(cells, copy=False)
    return Part(pa.Table.from_pandas(frame, preserve_index=False), pa.table(answers), int(row_hashes(frame).sum()))


class Draft:
    """The files of a batch, gathered in a new local folder."""

    def __init__(self, folder: Path, classes: list[Any]) -> None:
        folder.mkdir()
        self.folder, self.classes = folder, classes
        self.rows = self.parts = self._hash_sum = 0

    @property
    def digest(self) -> str:
        """A hash of the rows so far, whatever their order and their division into parts."""
        return f"{self._hash_sum % 2**64:016x}"

    def add(self, part: Part) -> None:
        for kind in _KINDS:
            # Dictionaries, statistics and stronger compression would each cost more time than the rest of recording.
            path = self.folder / f"{kind}-{self.parts}.parquet"
            pq.write_table(getattr(part, kind), path, compression="lz4", use_dictionary=False, write_statistics=False)
        self._hash_sum += part.hash_sum
        self.parts += 1
        self.rows += len(part.answers)

    def finish(self) -> None:
        contents = {"format_version": FORMAT_VERSION, "classes": self.classes, "parts": self.parts}
        (self.folder / _CONTENTS).write_text(json.dumps(contents, default=str), encoding="utf-8")


def read_files(folder: Path) -> Recorded:
    """Read a finished draft."""
    contents = json.loads((folder / _CONTENTS).read_text(encoding="utf-8"))
    cells, answers = (_read_parts(folder, kind, contents["parts"]) for kind in _KINDS)
    frame, written = _columns_under(cells, "typed."), _columns_under(cells, "written.")
    own_rows = frame.copy(deep=False)
    own_rows[written.columns] = written
    predictions = pd.Series(contents["classes"], name="prediction").take(answers["class"]).set_axis(frame.index)
    probabilities = _columns_under(answers, "probability.").set_axis(contents["classes"], axis=1)
    return Recorded(NewRows(frame, own_rows), predictions, probabilities)


def _read_parts(folder: Path, kind: str, count: int) -> pd.DataFrame:
    parts = [pd.read_parquet(folder / f"{kind}-{number}.parquet") for number in range(count)]
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


def _columns_under(frame: pd.DataFrame, prefix: str) -> pd.DataFrame:
    return frame.loc[:, frame.columns.str.startswith(prefix)].rename(columns=lambda name: name.removeprefix(prefix))
