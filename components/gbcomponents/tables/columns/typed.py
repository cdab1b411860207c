"""One column from its cells to its role, its values and what an export needs beside them."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from gbcomponents.settings.reading import Role
from gbcomponents.tables.cells import Cells, is_unnamed
from gbcomponents.tables.columns import roles
from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.originals import original_text
from gbcomponents.tables.columns.plain import batches, plain_numbers
from gbcomponents.tables.columns.text import unbox_unless_mixed


@dataclass(frozen=True, eq=False)
class TypedColumn:
    values: pd.Series
    role: Role
    reason: str | None = None
    """Why detection ignores the column."""
    written: pd.Series | None = None
    """The cells as they were written, if the values say less."""


def type_columns(
    raw: dict[str, pd.Series], stated: Mapping[str, Role | None], cells: Cells, notation: Notation, first: str
) -> dict[str, TypedColumn]:
    """Type the `stated` columns by their roles, or by detection where that is None. Each is removed from `raw`."""
    typed = {}
    for names in batches(list(stated), max(map(len, raw.values()), default=0)):
        maybe_plain = [raw[name] for name in names if cells.trim and stated[name] in (None, "numeric")]
        plain = plain_numbers(maybe_plain, notation)
        for name in names:
            typed[name] = _type_column(raw.pop(name), plain.get(name), stated[name], cells, notation, name == first)
    return typed


def _type_column(
    column: pd.Series, plain: pd.Series | None, role: Role | None, cells: Cells, notation: Notation, is_first: bool
) -> TypedColumn:
    column, reason = unbox_unless_mixed(column), None
    if role != "ignored":
        kind: Role = "numeric"
        if plain is None:
            kind = role or roles.detect_kind(column, notation, declared_text=cells.declared_text)
        noted = len(notation.warnings)
        typed = roles.type_feature(column, kind, notation, trim=cells.trim) if plain is None else plain
        if role is None:
            saved_index = is_first and is_unnamed(str(column.name)) and typed.is_unique
            reason = "index" if saved_index else roles.reason_to_ignore(typed, kind, is_first=is_first)
        if reason is None or (reason == "constant" and cells.trim):
            if plain is not None:
                return TypedColumn(typed, "ignored" if reason else kind, reason)
            notation.warnings += roles.remarks(column, typed) if kind == "numeric" and not reason else []
            written = original_text(column, typed, notation)
            return TypedColumn(typed, "ignored" if reason else kind, reason, written)
        del notation.warnings[noted:]  # the cells are kept as they are, so none counts as missing
        if reason.startswith("unread"):
            notation.warnings.append(roles.unread_warning(column, reason))
    return TypedColumn(roles.type_key(column, trim=cells.trim, declared_text=cells.declared_text), "ignored", reason)
