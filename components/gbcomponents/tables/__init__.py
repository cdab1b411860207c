"""Reading and writing tables.

Names load on first use, because saved models import `Schema` and `conform` where only NumPy, pandas and pydantic
are installed, and the command line imports `redact` before anything heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gbcomponents.tables.hashing import frame_digest, row_hashes
    from gbcomponents.tables.labels import match_label
    from gbcomponents.tables.reading import read_for_prediction, read_table, read_text_cells, table_from_frame
    from gbcomponents.tables.schema import Schema, conform
    from gbcomponents.tables.secrets import has_password, redact
    from gbcomponents.tables.sources import SourceChanged
    from gbcomponents.tables.table import Table
    from gbcomponents.tables.writing import check_output, write_parts, write_table

__all__ = [
    "Schema", "SourceChanged", "Table", "check_output", "conform", "frame_digest", "has_password", "match_label",
    "read_for_prediction", "read_table", "read_text_cells", "redact", "row_hashes", "table_from_frame", "write_parts",
    "write_table",
]  # fmt: skip

_MODULES = {
    "hashing": ("frame_digest", "row_hashes"),
    "labels": ("match_label",),
    "reading": ("read_for_prediction", "read_table", "read_text_cells", "table_from_frame"),
    "schema": ("Schema", "conform"),
    "secrets": ("has_password", "redact"),
    "sources": ("SourceChanged",),
    "table": ("Table",),
    "writing": ("check_output", "write_parts", "write_table"),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
