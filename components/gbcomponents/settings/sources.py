"""A setting that names a table may hold the table itself."""

import os
from collections.abc import Callable
from copy import copy
from typing import Annotated, Any, Self

from pydantic import WrapValidator

IN_MEMORY = "<table in memory>"


class InMemory(str):
    """Reads as `IN_MEMORY` wherever a source is shown or stored, and carries the table to the reader."""

    table: Any

    @classmethod
    def of(cls, table: Any) -> Self:
        source = cls(IN_MEMORY)
        source.table = copy(table)  # shallow, and enough to keep the caller's later edits out of a pandas frame
        return source

    def __str__(self) -> str:
        return self


def is_table(value: object) -> bool:
    """Whether it is a pandas, Polars or Arrow table. All of them offer Arrow's stream interface."""
    return hasattr(type(value), "__arrow_c_stream__") and hasattr(type(value), "columns")


def _as_source(value: Any, as_text: Callable[[Any], str]) -> str:
    if is_table(value):
        return InMemory.of(value)
    if not isinstance(value, str | os.PathLike | int | float):
        raise ValueError(
            f"give a path, a URL, or a pandas, Polars or Arrow table that has the labels, not a {type(value).__name__}"
        )
    return value if isinstance(value, InMemory) else as_text(value)


Source = Annotated[str, WrapValidator(_as_source)]
