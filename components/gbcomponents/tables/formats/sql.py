"""Reads the result of a SQL query through SQLAlchemy."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import sqlalchemy
from sqlalchemy import exc

from gbcomponents.errors import GbflowError, InputError, require_extra
from gbcomponents.secrets import expand, scrub
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes, check_width, name_columns
from gbcomponents.tables.sources.faults import Hiccup, patiently
from gbcomponents.tables.sources.files import check_size

# Drivers give a failed login and a server that is down one exception class, so the text is all there is to go by.
_WRONG_LOGIN = re.compile(
    r"authentication failed|no password supplied|pg_hba\.conf|does not exist|permission denied|not permitted to log in"
    r"|access denied|login failed|unknown database|ORA-01017|unable to open database file|invalid \w+ value"
    r"|invalid dsn|certificate verify failed|does not support SSL",
    re.IGNORECASE,
)
# SQLSTATE: a lost connection, a deadlock or a replica's conflict, too many connections, a shutdown, a held lock.
_PASSING_STATES = ("08", "40", "53300", "57P", "55P03")


def read_query(source: str, read: ReadSettings, notes: Notes) -> pd.DataFrame:
    """Run `read.query` in a transaction that is never committed, and again from the start if the connection drops."""
    try:
        engine = sqlalchemy.create_engine(_url(source), poolclass=sqlalchemy.NullPool)
    except (exc.ArgumentError, ImportError, ValueError) as error:
        raise InputError(f"The URL is not valid, or its driver is not installed ({_cause(error, source)}).") from None
    if not read.query:
        raise InputError("A database needs a query. Set read.query, such as to 'SELECT * FROM customers'.")
    frame = patiently(source, _fetch, engine, source, read)
    return frame.set_axis(name_columns(frame.columns, notes, trim=False), axis=1)


def connect(engine: sqlalchemy.Engine, source: str) -> sqlalchemy.Connection:
    """Return a connection, or raise a `Hiccup` if a later try may get one."""
    try:
        return engine.connect()
    except exc.SQLAlchemyError as error:
        cause = _cause(error, source)
        if _WRONG_LOGIN.search(str(error)):
            raise InputError(f"Cannot connect: {cause}. Check the URL and the credentials.") from None
        raise Hiccup(f"Cannot connect: {cause}") from None


def _fetch(engine: sqlalchemy.Engine, source: str, read: ReadSettings) -> pd.DataFrame:
    connection = connect(engine, source)
    try:
        with connection:
            if engine.dialect.name == "sqlite":  # its driver commits some statements by itself
                connection.exec_driver_sql("PRAGMA query_only = ON")
            result = connection.exec_driver_sql(
                str(read.query), execution_options={"stream_results": True, "no_parameters": True}
            )
            names = list(result.keys())
            check_width(len(names), read)
            blocks, size = [], 0
            for rows in result.partitions(20_000):
                blocks.append(_with_bytes(pd.DataFrame(map(tuple, rows), dtype=object)))
                size += blocks[-1].memory_usage(deep=True).sum()
                check_size(size, read.max_megabytes, "read.max_megabytes")
    except exc.SQLAlchemyError as error:
        raise statement_error(error, source, "read.query") from None
    return pd.concat(blocks, ignore_index=True).set_axis(names, axis=1) if blocks else pd.DataFrame(columns=names)


def statement_error(error: exc.SQLAlchemyError, source: str, what: str) -> GbflowError:
    """Return a `Hiccup` for a failure that may pass, and else an error that says `what` failed."""
    cause, original = _cause(error, source), getattr(error, "orig", None)
    state = getattr(original, "pgcode", None) or getattr(original, "sqlstate", None) or ""
    if getattr(error, "connection_invalidated", False):
        return Hiccup(f"the connection was lost: {cause}")
    if state.startswith(_PASSING_STATES) or "database is locked" in cause:
        return Hiccup(cause)
    return InputError(f"{what} failed: {cause}")


def _with_bytes(block: pd.DataFrame) -> pd.DataFrame:
    """Copy binary cells out of psycopg2's buffers, whose text is their address in memory."""
    for position, cells in block.items():
        first = next((cell for cell in cells if cell is not None), None)
        if isinstance(first, memoryview | list):
            block[position] = pd.Series([_bytes_of(cell) for cell in cells], dtype=object)
    return block


def _bytes_of(cell: Any) -> Any:
    if isinstance(cell, list):
        return [_bytes_of(item) for item in cell]
    return bytes(cell) if isinstance(cell, memoryview) else cell


def database_url(source: str) -> sqlalchemy.URL:
    """Return the URL with its variables filled in, and with the driver that gbflow installs."""
    url = sqlalchemy.make_url(expand(source))
    if url.drivername in ("postgres", "postgresql"):
        require_extra("psycopg2", "team", "PostgreSQL")
        url = url.set(drivername="postgresql+psycopg2")
    if url.host and "@" in url.host:
        raise InputError("An @ in a password must be written as %40. Better, give the password as ${VARIABLE}.")
    return url


def _url(source: str) -> sqlalchemy.URL:
    url = database_url(source)
    if url.get_backend_name() == "sqlite" and "uri" not in url.query and not Path(url.database or "").is_file():
        raise InputError("There is no such database file.")  # connecting would create one
    return url


def _cause(error: Exception, source: str) -> str:
    return scrub(str(getattr(error, "orig", None) or error), source).strip()
