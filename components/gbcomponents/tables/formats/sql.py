"""Reads the result of a SQL query through SQLAlchemy."""

from pathlib import Path

import pandas as pd
import sqlalchemy
from sqlalchemy import exc

from gbcomponents.errors import GbflowError, InputError, require_extra
from gbcomponents.secrets import expand, redact, scrub
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.cells import Notes, check_width, name_columns
from gbcomponents.tables.sources.files import check_size


def read_query(source: str, read: ReadSettings, notes: Notes) -> pd.DataFrame:
    """Run `read.query` in a transaction that is never committed."""
    try:
        engine = sqlalchemy.create_engine(_url(source), poolclass=sqlalchemy.NullPool)
    except (exc.ArgumentError, ImportError, ValueError) as error:
        raise InputError(f"The URL is not valid, or its driver is not installed ({_cause(error, source)}).") from None
    if not read.query:
        raise InputError("A database needs a query. Set read.query, such as to 'SELECT * FROM customers'.")
    try:
        connection = engine.connect()
    except exc.SQLAlchemyError as error:
        raise GbflowError(f"Cannot connect to {redact(source)}: {_cause(error, source)}") from None
    try:
        with connection:
            if engine.dialect.name == "sqlite":  # its driver commits some statements by itself
                connection.exec_driver_sql("PRAGMA query_only = ON")
            result = connection.exec_driver_sql(
                read.query, execution_options={"stream_results": True, "no_parameters": True}
            )
            names = name_columns(result.keys(), notes, trim=False)
            check_width(len(names), read)
            blocks, size = [], 0
            for rows in result.partitions(20_000):
                blocks.append(pd.DataFrame(map(tuple, rows), columns=names, dtype=object))
                size += blocks[-1].memory_usage(deep=True).sum()
                check_size(size, read.max_megabytes, "read.max_megabytes")
    except exc.SQLAlchemyError as error:
        raise InputError(f"read.query failed: {_cause(error, source)}") from None
    return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame(columns=names)


def _url(source: str) -> sqlalchemy.URL:
    url = sqlalchemy.make_url(expand(source))
    if url.drivername in ("postgres", "postgresql"):
        require_extra("psycopg2", "team", "PostgreSQL")
        url = url.set(drivername="postgresql+psycopg2")
    if url.host and "@" in url.host:
        raise InputError("An @ in a password must be written as %40. Better, give the password as ${VARIABLE}.")
    if url.get_backend_name() == "sqlite" and "uri" not in url.query and not Path(url.database or "").is_file():
        raise InputError("There is no such database file.")  # connecting would create one
    return url


def _cause(error: Exception, source: str) -> str:
    return scrub(str(getattr(error, "orig", None) or error), source).strip()
