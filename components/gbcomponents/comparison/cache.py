"""Keeps the figures of finished samples and fits, for resuming and for later comparisons that share them."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from gbcomponents.comparison.cells import Record
from gbcomponents.errors import GbflowError

FORMAT_VERSION = 1


class CellCache:
    """Records by key. Failures last only for this comparison, so that the next one tries again."""

    def __init__(self, database: sqlite3.Connection, reuse: bool) -> None:
        self._database = database
        self._reuse = reuse
        self._seen: dict[str, Record] = {}

    def get(self, key: str) -> Record | None:
        if key not in self._seen and self._reuse:
            query = "SELECT record FROM records WHERE key = ? AND format_version = ?"
            for (text,) in self._database.execute(query, (key, FORMAT_VERSION)):
                self._seen[key] = json.loads(text)
        return self._seen.get(key)

    def put(self, key: str, record: Record) -> None:
        self._seen[key] = record
        if "reason" not in record:
            self._database.execute("REPLACE INTO records VALUES (?, ?, ?)", (key, FORMAT_VERSION, json.dumps(record)))


@contextmanager
def open_cache(path: Path, *, reuse: bool = True) -> Iterator[CellCache]:
    """Open the file, which several comparisons may use at once. Each record is committed as it is put."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as database:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = NORMAL")
            database.execute("CREATE TABLE IF NOT EXISTS records (key TEXT PRIMARY KEY, format_version, record)")
            yield CellCache(database, reuse)
    except sqlite3.DatabaseError as error:
        raise GbflowError(
            f"Cannot use the results saved in {path}: {error}. If the file is damaged, delete it and run again."
        ) from None
