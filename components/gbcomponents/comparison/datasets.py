"""Finds and reads the data sets of a comparison."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gbcomponents.errors import DataRejected, InputError
from gbcomponents.sampling.catalogue import draw_by_class
from gbcomponents.settings import Settings
from gbcomponents.settings.comparison import ComparisonSettings
from gbcomponents.settings.loading import parse
from gbcomponents.tables import Table, frame_digest, read_table
from gbcomponents.tables.schema import find_column
from gbcomponents.tables.sources.parts import is_export

_TABLE_SUFFIXES = {
    ".arff", ".arrow", ".csv", ".data", ".feather", ".json", ".jsonl", ".ndjson", ".ods", ".parquet", ".pq", ".tsv",
    ".xls", ".xlsb", ".xlsx",
}  # fmt: skip


@dataclass(frozen=True)
class Dataset:
    """A table ready for cross-validation."""

    name: str
    table: Table
    codes: np.ndarray
    """Each row's class, numbered in order of appearance."""
    groups: np.ndarray | None
    digest: str
    """Changes with any cell and with the columns' roles, but not with the file's name."""


def find_tables(sources: list[str]) -> dict[str, str]:
    """Return the source of each data set by a name of its own, with folders opened."""
    tables = list(dict.fromkeys(table for source in sources for table in _tables_in(source)))
    named: dict[str, str] = {}
    for table in tables:
        address = urlsplit(table) if "://" in table else None
        path = PurePosixPath(address.path or address.scheme) if address else Path(table)
        stem = path.name.removesuffix(".gz").rsplit(".", 1)[0] or "data"
        names = [stem, f"{path.parent.name}/{stem}", *(f"{stem} ({number + 2})" for number in range(len(tables)))]
        named[next(name for name in names if name not in named)] = table
    return named


def reading_settings(source: str, settings: ComparisonSettings) -> Settings:
    """Return the settings of a pipeline that reads one of the tables."""
    chosen = settings.model_dump(include={"target", "id", "read"})
    return parse(Settings, {**chosen, "data": source, "split": {"group": settings.group}})


def read_dataset(name: str, reading: Settings, settings: ComparisonSettings) -> Dataset:
    """Read one table, and refuse it unless it can be cross-validated."""
    try:
        table = read_table(reading.table)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    codes = pd.factorize(table.labels)[0]
    if settings.max_rows and len(codes) > settings.max_rows:
        table = table.at(draw_by_class(codes, settings.max_rows, settings.seed))
        codes = pd.factorize(table.labels)[0]
    group = settings.group and find_column(settings.group, table.frame.columns)
    groups = pd.factorize(table.frame[group], use_na_sentinel=False)[0] if group else None
    _check(name, table, codes, groups, settings.folds)
    embeddings = [column for column, role in table.schema.roles.items() if role == "embedding"]
    if embeddings and settings.encoding == "ordinal":
        raise DataRejected(
            f"{name}: {embeddings[0]!r} holds embeddings, and the ordinal encoding gives a column only one number. "
            "Set encoding to pipeline."
        )
    return Dataset(name, table, codes, groups, frame_digest(table.frame) + table.schema.model_dump_json())


def _check(name: str, table: Table, codes: np.ndarray, groups: np.ndarray | None, folds: int) -> None:
    sizes, target = np.bincount(codes), table.schema.target
    if not table.schema.features:
        raise DataRejected(f"{name} has no feature columns. Give their roles in read.roles.")
    if len(sizes) < 2:
        raise DataRejected(f"{name}: {target!r} has fewer than two classes. Check --target.")
    if len(sizes) > len(codes) / 2:
        raise DataRejected(
            f"{name}: {target!r} has {len(sizes):,} values in {len(codes):,} rows, too many to be classes. "
            "Check --target."
        )
    if sizes.max() < folds:
        raise DataRejected(f"{name}: no class has a row for each of the {folds} folds. Lower --folds.")
    if groups is not None and groups.max() + 1 < folds:
        raise DataRejected(f"{name} has fewer groups than the {folds} folds. Lower --folds.")


def _tables_in(source: str) -> list[str]:
    """Return the tables in a folder, unless it is itself one table in parts."""
    folder = Path(source)
    if "://" in source or not folder.is_dir() or is_export(folder):
        return [source]
    files = sorted(
        file
        for file in folder.iterdir()
        if _TABLE_SUFFIXES & set(map(str.lower, file.suffixes)) and not file.name.startswith((".", "_", "~"))
    )
    return [source] if not files or _are_parts(files) else list(map(str, files))


def _are_parts(files: list[Path]) -> bool:
    try:
        return len(files) > 1 and len({frozenset(pq.read_schema(file).names) for file in files}) == 1
    except (OSError, pa.ArrowException):
        return False
