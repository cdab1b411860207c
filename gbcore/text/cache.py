"""Embeddings on disk by the hash of their text, so that a nightly run embeds only new texts.

It only saves time. Where it cannot be read or written, the texts are embedded again. SQLite does not notice damage
inside a value, so each vector has a checksum. A wrong vector is replaced, and a file that SQLite rejects is begun anew.
"""

import hashlib
import logging
import os
import sqlite3
import zlib
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

_MOST_TEXTS = 5_000_000  # for each model, about 4 GB at 384 numbers a text; the oldest go first
_WAIT = 30  # seconds for another process's write
_NO_DAMAGE = tuple(f"SQLITE_{name}" for name in ("BUSY", "LOCKED", "CANTOPEN", "PERM", "FULL", "IOERR", "NOMEM"))

Result = TypeVar("Result")


def recall(model: str, texts: Sequence[str]) -> dict[int, np.ndarray]:
    """Return the sound vectors that are stored for the model with this hash, by the place of their text."""

    def read(database: sqlite3.Connection) -> dict[int, np.ndarray]:
        found = {}
        for place, key in enumerate(map(_key, texts)):
            row = database.execute(
                "SELECT CAST(vector AS BLOB), checksum FROM vectors WHERE text = ?", [key]
            ).fetchone()
            if row and row[0] and row[1] == zlib.crc32(key + row[0]):
                found[place] = np.frombuffer(row[0], np.float16)
        return found

    return _with_database(model, read) or {}


def remember(model: str, texts: Sequence[str], vectors: np.ndarray) -> None:
    """Store a vector for each text."""
    pairs = zip(map(_key, texts), (vector.tobytes() for vector in vectors), strict=True)
    rows = [(key, vector, zlib.crc32(key + vector)) for key, vector in pairs]

    def write(database: sqlite3.Connection) -> None:
        database.executemany("INSERT OR REPLACE INTO vectors VALUES (?, ?, ?)", rows)
        database.execute("DELETE FROM vectors WHERE rowid <= (SELECT max(rowid) FROM vectors) - ?", [_MOST_TEXTS])

    _with_database(model, write)


def _with_database(model: str, work: Callable[[sqlite3.Connection], Result]) -> Result | None:
    with suppress(OSError, RuntimeError, sqlite3.Error):  # RuntimeError: the user has no home folder
        folder = Path(os.environ.get("GBFLOW_CACHE") or "~/.cache/gbflow", "embeddings").expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = folder / f"{model[:32]}.sqlite"
        try:
            return _transaction(file, work)
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:  # the message may quote the damaged bytes
            if getattr(error, "sqlite_errorname", "").startswith(_NO_DAMAGE):
                return None
            file.unlink(missing_ok=True)
            logging.getLogger(__name__).warning("The cache of embeddings %s was damaged, and is built anew.", file)
            return _transaction(file, work)
    return None


def _transaction(file: Path, work: Callable[[sqlite3.Connection], Result]) -> Result:
    with closing(sqlite3.connect(file, _WAIT)) as database, database:
        database.execute("CREATE TABLE IF NOT EXISTS vectors (text BLOB UNIQUE, vector BLOB, checksum INTEGER)")
        database.execute("SAVEPOINT all_at_once")  # or each statement would lock the file anew
        return work(database)


def _key(text: str) -> bytes:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16).digest()
