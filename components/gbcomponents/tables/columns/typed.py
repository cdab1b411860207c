"""One column from its cells to its role, its values and what an export needs beside them."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import Role
from gbcomponents.tables.cells import Cells, is_unnamed
from gbcomponents.tables.columns import roles
from gbcomponents.tables.columns.day_numbers import about_day_numbers
from gbcomponents.tables.columns.notation import Notation
from gbcomponents.tables.columns.originals import original_text
from gbcomponents.tables.columns.plain import batches, plain_numbers
from gbcomponents.tables.columns.text import as_text, name_cells, unbox_unless_mixed
from gbcore.columns import kinds
from gbcore.columns.kinds import special_kind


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
    special = None if plain is not None or role == "ignored" else special_kind(column)
    if role == "embedding" or (special and role in (None, special)):
        return _type_special(column, role or special or "embedding", notation, is_stated=role is not None)
    column, reason = unbox_unless_mixed(column), None
    if role != "ignored":
        kind: Role = "numeric"
        if plain is None:
            kind = role or roles.detect_kind(column, notation, declared_text=cells.declared_text)
        noted = len(notation.warnings)
        typed = roles.type_feature(column, kind, notation, trim=cells.trim) if plain is None else plain
        if role is None:
            saved_index = is_first and is_unnamed(str(column.name)) and typed.is_unique
            found, reason = ("ignored", "index") if saved_index else roles.refine_role(typed, kind, is_first=is_first)
            if found == "text":
                del notation.warnings[noted:]  # about levels, which text does not have
                return TypedColumn(roles.type_feature(column, "text", notation, trim=cells.trim), "text")
            if found == "numeric":
                notation.warnings += about_day_numbers(typed)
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


def _type_special(column: pd.Series, kind: Role, notation: Notation, *, is_stated: bool) -> TypedColumn:
    """Type durations, times of day and embeddings. Exports get the first two as they were."""
    values = kinds.typed(column, kind)
    if kind == "embedding" and values.count() and not kinds.are_vectors(values):
        problem = f"Column {column.name!r} is not an embedding, since its cells are not lists of numbers of one length"
        if is_stated:
            raise InputError(f"{problem}. Pad or correct them, or set its role to ignored.")
        notation.warnings.append(f"{problem}, so it is ignored. Pad them, or join words into text, to use it.")
        return TypedColumn(as_text(column), "ignored", "lists that are not numbers of one length")
    if kind != "embedding" and len(strays := column[values.isna() & notation.filled(as_text(column)).notna()]):
        notation.warnings.append(f"Column {column.name!r} has cells that count as missing: {name_cells(strays)}.")
    role, reason = (kind, None) if is_stated else kinds.refine(values, kind, is_first=False)
    return TypedColumn(values, role, reason, None if kind == "embedding" else column)
