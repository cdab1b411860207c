"""Reading and writing tables.

Names load on first use, because saved models import `Schema` and `conform` where only NumPy, pandas and pydantic
are installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gbcomponents.tables.columns.labels import match_label
    from gbcomponents.tables.hashing import frame_digest, key_hashes, row_hashes
    from gbcomponents.tables.output.saving import check_output, write_parts, write_table
    from gbcomponents.tables.reading import (
        read_new_rows,
        read_table,
        table_from_frame,
    )
    from gbcomponents.tables.schema import Schema, conform
    from gbcomponents.tables.sources.files import SourceChanged
    from gbcomponents.tables.table import AnyTable, Table

_MODULES = {
    "hashing": ("frame_digest", "key_hashes", "row_hashes"),
    "columns.labels": ("match_label",),
    "reading": ("read_new_rows", "read_table", "table_from_frame"),
    "schema": ("Schema", "conform"),
    "sources.files": ("SourceChanged",),
    "table": ("AnyTable", "Table"),
    "output.saving": ("check_output", "write_parts", "write_table"),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
