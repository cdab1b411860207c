"""A database table that grows by one batch in each transaction."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa
from sqlalchemy import exc

from gbcomponents.errors import InputError
from gbcomponents.secrets import redact, scrub
from gbcomponents.tables.formats.sql import connect, database_url, statement_error
from gbcomponents.tables.output.file_types import fits
from gbcomponents.tables.sources.faults import patiently

BATCH_COLUMN = "prediction_batch"
_ROWS_AT_ONCE = 20_000
_TYPES: list[tuple[Any, sa.types.TypeEngine]] = [
    (pa.types.is_boolean, sa.Boolean()),
    (pa.types.is_integer, sa.BigInteger()),
    (pa.types.is_floating, sa.Double()),
    (pa.types.is_decimal, sa.Numeric()),
    (lambda kind: pa.types.is_timestamp(kind) and kind.tz, sa.DateTime(timezone=True)),
    (pa.types.is_timestamp, sa.DateTime()),
    (pa.types.is_date, sa.Date()),
    (pa.types.is_time, sa.Time()),
    (pa.types.is_duration, sa.Interval()),
    (lambda kind: pa.types.is_binary(kind) or pa.types.is_large_binary(kind), sa.LargeBinary()),
    (pa.types.is_nested, sa.JSON(none_as_null=True)),
]


def check_table(url: str, table: str) -> None:
    """Refuse a database that cannot be reached, and a table that holds something else than predictions."""

    def check() -> None:
        with connect(_engine(url), url) as connection:
            try:
                _stored_types(connection, table)
            except exc.SQLAlchemyError as error:
                raise statement_error(error, url, f"Opening {redact(url)}") from None

    patiently(url, check)


def add_to_table(rows: Path, url: str, table: str, batch: str) -> None:
    """Insert the rows of a Parquet file in the place of any earlier rows of the batch: all of them, or none."""
    patiently(url, _replace_batch, rows, url, table, batch)


def _engine(url: str) -> sa.Engine:
    try:
        as_json = partial(json.dumps, default=str)
        return sa.create_engine(database_url(url), poolclass=sa.NullPool, json_serializer=as_json)
    except (exc.ArgumentError, ImportError, ValueError) as error:
        cause = scrub(str(error), url)
        raise InputError(f"{redact(url)} is not a valid URL, or its driver is not installed ({cause}).") from None


def _replace_batch(rows: Path, url: str, name: str, batch: str) -> None:
    connection, what = connect(_engine(url), url), f"Writing the table {name!r} of {redact(url)}"
    try:
        with connection, connection.begin(), pq.ParquetFile(rows) as file:
            _wait_for_other_writers(connection, name)
            table = _fitted_table(connection, name, file)
            connection.execute(table.delete().where(table.c.batch == batch))
            for block in file.iter_batches(_ROWS_AT_ONCE):
                cells = pa.table([_in_utc(column) for column in block.columns], names=table.c.keys()[:-1])
                connection.execute(table.insert().values(batch=batch), cells.to_pylist())
    except exc.SQLAlchemyError as error:
        raise statement_error(error, url, what) from None
    except (OverflowError, ValueError) as error:  # a driver's refusal of a cell, such as text with a zero byte
        raise InputError(f"{what} failed: {error}") from None


def _wait_for_other_writers(connection: sa.Connection, name: str) -> None:
    """Two attempts at one batch would each delete nothing, and then both insert."""
    if connection.dialect.name == "sqlite":  # its driver would also leave CREATE TABLE out of the transaction
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    elif connection.dialect.name == "postgresql":
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtext(name))))


def _fitted_table(connection: sa.Connection, name: str, file: pq.ParquetFile) -> sa.Table:
    """Create the table, or add the columns that it lacks, such as the probability of a new class."""
    fields, (schema, _, own_name) = file.schema_arrow, name.rpartition(".")
    for field in fields:
        if field.name == BATCH_COLUMN or len(field.name.encode()) > connection.dialect.max_identifier_length:
            raise InputError(f"The table cannot have a column called {field.name!r}. Give it another, short name.")
    # A column's key is the name of its parameter, which must be plainer than a user's names are.
    columns = [sa.Column(field.name, _sql_type(field.type), key=f"c{at}") for at, field in enumerate(fields)]
    batch = sa.Column(BATCH_COLUMN, sa.String(64), key="batch", index=True)
    table = sa.Table(own_name, sa.MetaData(), *columns, batch, schema=schema or None)
    stored = _stored_types(connection, name)
    if not stored:
        table.create(connection)
        return table
    for column in columns:
        if column.name not in stored:
            definition = sa.schema.CreateColumn(column).compile(connection)
            target = connection.dialect.identifier_preparer.format_table(table)
            connection.exec_driver_sql(f"ALTER TABLE {target} ADD {definition}")
        elif isinstance(stored[column.name], sa.Integer) and connection.dialect.name != "sqlite":
            _refuse_rounding(file, column.name, name)
    return table


def _stored_types(connection: sa.Connection, name: str) -> dict[str, Any]:
    """Return the type of each column of the table, or nothing if there is no such table."""
    schema, _, own_name = name.rpartition(".")
    inspector = sa.inspect(connection)
    if not inspector.has_table(own_name, schema or None):
        return {}
    types = {column["name"]: column["type"] for column in inspector.get_columns(own_name, schema or None)}
    if BATCH_COLUMN not in types:
        raise InputError(
            f"The table {name!r} exists and has no column {BATCH_COLUMN!r}, so it does not hold gbflow's predictions. "
            "Name another table with --table or predict.table."
        )
    return types


def _refuse_rounding(file: pq.ParquetFile, column: str, table: str) -> None:
    """PostgreSQL would store 2.5 as 2, and the text 007 as 7, without a word."""
    if pa.types.is_integer(file.schema_arrow.field(column).type):
        return
    cells = file.read([column]).column(0)
    if not fits(cells, pa.int64()):
        raise InputError(
            f"The column {column!r} of the table {table!r} holds whole numbers, and these rows have other values "
            "there. Change its type in the database, and run again."
        )


def _sql_type(kind: pa.DataType) -> sa.types.TypeEngine:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return next((sql for matches, sql in _TYPES if matches(kind)), sa.Text())


def _in_utc(cells: pa.Array) -> pa.Array:
    """SQLite keeps a time's digits and drops its zone."""
    has_zone = pa.types.is_timestamp(cells.type) and cells.type.tz
    return cells.cast(pa.timestamp(cells.type.unit, "UTC")) if has_zone else cells
