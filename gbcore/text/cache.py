"""Embeddings on disk by the hash of their text, so that a nightly run embeds only new texts.

It only saves time. Where it cannot be read or written, the texts are embedded again.
"""

import hashlib
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

_MOST_TEXTS = 5_000_000  # for each model, about 4 GB at 384 numbers a text; the oldest go first
_WAIT = 30  # seconds for another process's write
_FAULTS = (OSError, RuntimeError, sqlite3.Error)


def recall(model: str, texts: Sequence[str]) -> dict[int, np.ndarray]:
    """Return the vectors that are stored for the model with this hash, by the place of their text."""
    found = {}
    with suppress(*_FAULTS), _database(model) as database:
        for place, text in enumerate(texts):
            if row := database.execute("SELECT vector FROM embeddings WHERE text = ?", [_key(text)]).fetchone():
                found[place] = np.frombuffer(row[0], np.float16)
    return found


def remember(model: str, texts: Sequence[str], vectors: np.ndarray) -> None:
    """Store a vector for each text."""
    rows = [(_key(text), vector.tobytes()) for text, vector in zip(texts, vectors, strict=True)]
    with suppress(*_FAULTS), _database(model) as database:
        database.executemany("INSERT OR IGNORE INTO embeddings VALUES (?, ?)", rows)
        database.execute("DELETE FROM embeddings WHERE rowid <= (SELECT max(rowid) FROM embeddings) - ?", [_MOST_TEXTS])


@contextmanager
def _database(model: str) -> Iterator[sqlite3.Connection]:
    folder = Path(os.environ.get("GBFLOW_CACHE") or "~/.cache/gbflow", "embeddings").expanduser()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with closing(sqlite3.connect(folder / f"{model[:32]}.sqlite", _WAIT)) as database, database:
        database.execute("CREATE TABLE IF NOT EXISTS embeddings (text BLOB UNIQUE, vector BLOB)")
        database.execute("SAVEPOINT all_at_once")  # or each statement would lock the file anew
        yield database


def _key(text: str) -> bytes:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16).digest()
