"""Turns the target's cells into classes that keep their meaning."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, TypeVar

import pandas as pd

from gbcomponents.errors import DataRejected, InputError, some
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.columns.levels import appearance, truth_of
from gbcomponents.tables.columns.numbers import parse_numbers, shown_decimal
from gbcomponents.tables.columns.text import (
    NO_NUMBER,
    NO_VALUE,
    as_text,
    blank_out,
    glance,
    is_number,
    is_text,
    name_cells,
    spell,
    unbox,
)
from gbcore.utils.targets import tags_in

T = TypeVar("T")
# A leading zero marks a code, and 1,000 may be one or a thousand: both stay text.
_NUMBER = re.compile(r"[+-]?(?:0|[1-9][0-9]*)(?:\.[0-9]+(?:[eE][+-]?[0-9]{1,2})?|,[0-9]{1,2}|,[0-9]{4,})?")
_MAYBE_NO_LABEL = re.compile(r"(?i:n[/.]?a\.?|nan|null)|NaT|None|\.|--|\(null\)|#[A-Z/0]{2,}[!?]?|<[Nn]/?[Aa]>")
"""What R, SAS, Python, databases and spreadsheets write where they have no value."""


def _meaning(text: str, fold: bool = True) -> Decimal | str:
    """Return what two spellings of one class have in common."""
    if _NUMBER.fullmatch(text.strip()):
        return Decimal(text.strip().replace(",", "."))
    return appearance(text).casefold() if fold else text


def match_label(text: object, classes: Iterable[T]) -> T | None:
    """Return the class that `text` spells, whatever its letter case, padding or trailing `.0`; or None."""
    classes, typed = list(classes), spell(text)
    exact = [label for label in classes if spell(label) == typed]
    alike = exact or [label for label in classes if _meaning(spell(label)) == _meaning(typed)]
    return alike[0] if len(alike) == 1 else None


def read_labels(
    column: pd.Series, read: ReadSettings, *, keep_text: bool, known: Sequence[Any] = (), declared: bool = False
) -> tuple[pd.Series, list[str]]:
    """Return the labels of the rows that have one, and warnings.

    With `keep_text`, text that spells a number stays text. `known` are the classes of the training data.
    Classes that the source has `declared` stay apart, however alike they are.
    """
    keep_text = keep_text and not is_number(column) and not pd.api.types.is_bool_dtype(column.dtype)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return read_labels(unbox(column.astype(object)), read, keep_text=keep_text, known=known, declared=True)
    keep_text = isinstance(known[0], str) if known else keep_text
    column = as_text(column) if column.dtype == object else column  # lists of numbers cannot be counted
    if column.nunique() > read.max_classes and (quantities := _as_quantities(column)) is not None:
        return quantities, []  # validation refuses a continuous target, with its evidence
    text = as_text(column)
    counts = text.value_counts()
    _check_class_count(column.name, counts.index.tolist(), read, spellings=10)
    absent = _words_for_no_label(counts.index, read, known)
    codes_for_none = {meaning for meaning in map(_meaning, absent) if isinstance(meaning, Decimal)}  # -1.0 is -1
    present = (cell for cell in counts.index if cell.strip() not in absent and _meaning(cell) not in codes_for_none)
    spellings = sorted(present, key=counts.to_dict().__getitem__)
    if _only_case_differs(map(spell, known)) or (declared and _only_case_differs(spellings)):
        read = read.model_copy(update={"merge_labels": False})
    groups: dict[Decimal | str, list[str]] = defaultdict(list)
    for cell in reversed(spellings):
        groups[_meaning(cell, read.merge_labels)].append(cell)
    _check_class_count(column.name, list(groups), read)

    numeric = not keep_text and all(isinstance(meaning, Decimal) for meaning in groups)
    whole = all(isinstance(meaning, Decimal) and meaning == int(meaning) for meaning in groups)
    truth = not keep_text and {cell.strip() for cell in spellings} <= {"True", "False"}
    trained = {_meaning(spell(label), read.merge_labels): label for label in known}
    truths = {truth_of(label): label for label in known}
    if len(known) == 2 and truths.keys() == {True, False}:
        trained = {key: truths[truth_of(key)] for key in groups if truth_of(key) is not None} | trained
    classes = {}
    warnings = []
    if not declared and read.missing_labels is None:
        warnings = _about_gap_words(counts[spellings], known) + _about_minus_one(groups, counts, known)
    for meaning, cells in groups.items():
        name = min(cells, key=lambda cell: (-counts[cell], cell)) if len(cells) > 1 else cells[0]
        name = name.strip() if read.merge_labels else name
        label: object = name.strip() == "True" if truth else name
        if isinstance(meaning, Decimal) and numeric:
            label = int(meaning) if whole else float(meaning)
        classes.update(dict.fromkeys(cells, trained.get(meaning, label)))
        if len(cells) > 1 and isinstance(meaning, str):
            warnings.append(
                f"The labels {', '.join(map(repr, sorted(cells)))} are read as one class, {name!r}. "
                "To keep them apart, set read.merge_labels to false."
            )
    codes, distinct = pd.factorize(text := text[text.isin(spellings)])
    values = unbox(pd.Series([classes[cell] for cell in distinct], dtype=object))
    if values.empty and known:
        values = pd.Series(known).iloc[:0]
    if known and not keep_text and is_text(values):
        odd = text[text.isin([cell for cell, label in classes.items() if isinstance(label, str)])]
        raise InputError(f"The training labels are like {known[0]!r}, but {column.name!r} has {name_cells(odd)}.")
    if all(map(pd.api.types.is_integer_dtype, (column.dtype, values.dtype))) and len(text) == len(column):
        values = values.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
    return pd.Series(values.array.take(codes), index=text.index, name=column.name), warnings


def _only_case_differs(classes: Iterable[str]) -> bool:
    """Whether merging by letter case would join two of these classes."""
    distinct = {appearance(label) for label in classes if not _NUMBER.fullmatch(label.strip())}
    return len({label.casefold() for label in distinct}) < len(distinct)


def _about_gap_words(counts: pd.Series, known: Sequence[Any]) -> list[str]:
    return [
        f"The label {word!r} is read as a class, with {count:,} of the rows. Some tools write it for no value: if so, "
        "list it in read.missing_labels. If it is a class, set that to [] to silence this warning."
        for word, count in counts.items()
        if _MAYBE_NO_LABEL.fullmatch(str(word).strip()) and word not in known
    ]


def _about_minus_one(groups: dict[Decimal | str, list[str]], counts: pd.Series, known: Sequence[Any]) -> list[str]:
    """Beside one other class, or beside other negative numbers, -1 is plainly a class."""
    negative = [meaning for meaning in groups if isinstance(meaning, Decimal) and meaning < 0]
    if negative != [-1] or len(groups) < 3 or match_label(-1, known) is not None:
        return []
    return [
        f"The label -1 is read as a class, with {counts[groups[negative[0]]].sum():,} of the rows. Some tools write it "
        "for an unlabelled row: if so, set read.missing_labels to [-1]. If it is a class, set that to [] to silence "
        "this warning."
    ]


def _words_for_no_label(cells: Iterable[str], read: ReadSettings, known: Sequence[Any]) -> set[str]:
    """`NA` is a class beside other words, and a gap beside two or more numbers."""
    if read.missing_labels is not None:
        return {"", *map(spell, read.missing_labels)}
    others = {_meaning(cell) for cell in [*cells, *map(spell, known)] if cell.strip() not in ("", *NO_NUMBER)}
    numeric = len(others) > 1 and all(isinstance(meaning, Decimal) for meaning in others)
    return {"", *NO_VALUE, *(("NA", "N/A", "NaN", "nan", "null") if numeric else ())} - set(map(spell, known))


def _as_quantities(column: pd.Series) -> pd.Series | None:
    """Return the filled cells as numbers, if they all are numbers and some have decimals."""
    numbers = column
    if not is_number(column):
        column = blank_out(as_text(column), NO_NUMBER)
        numbers = parse_numbers(column, shown_decimal(glance(column)) or ".")
    return numbers.dropna() if numbers.count() == column.count() and (numbers % 1 > 0).any() else None


def _check_class_count(target: object, classes: list[Any], read: ReadSettings, spellings: int = 1) -> None:
    """Refuse too many classes. Before labels are merged, each class may have several `spellings`."""
    if len(classes) > spellings * read.max_classes:
        fix = about_tags(target, classes[: 10 * read.max_classes]) or (
            "An id or a continuous quantity cannot be the target; if these are classes, raise read.max_classes."
        )
        raise DataRejected(
            f"The target {target!r} has {len(classes):,} classes, and the limit is {read.max_classes:,}. {fix}"
        )


def about_tags(target: object, classes: list[Any]) -> str | None:
    """Say what to do if the labels are sets of tags."""
    if not (tags := tags_in(classes)):
        return None
    return (
        f"The labels in {target!r} look like sets of tags: {some(tags)}. Each combination is learned as a class of its "
        "own, and a blank cell counts as unlabelled, not as a row without tags. Make a yes/no column for each tag, and "
        "train one pipeline for each; see docs/how-to/tags-and-ratings.md."
    )
