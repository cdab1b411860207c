"""Finds the encoding of a table or a settings file, and decodes it."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import IO

from gbcomponents.errors import InputError

_BLOCK = 2**20
_SAMPLE_BYTES, _SAMPLE_LINES = 2**16, 500
_MARKED = ("utf-8-sig", "utf-16", "utf-32")
"""The names that chardet gives to a file with a byte-order mark."""
_UNICODE = (*_MARKED, "utf-8", "utf-16-le", "utf-16-be")
_CODE_PAGES = ("cp1252", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950")
"""Those in which Windows saves tables, but for cp1250, for which chardet takes Spanish, Danish and Italian names."""
_SHOWN_WORDS = 5
_CONTROLS = bytes([0, *range(2, 9), *range(14, 26), *range(28, 31)])  # Hive separates cells with byte 1
_PADDING = re.compile(r'(?<!\0)\0{1,255}(?=[,;\t|"\r\n])')
"""Zeros that end a cell, as bcp and fixed-width exports leave. A longer run is a hole in a damaged file."""


@dataclass(frozen=True)
class Encoding:
    """A file's encoding, as Python names it."""

    name: str
    is_plain: bool = False
    """Whether the file is known to be sound UTF-8, and so needs no decoding."""
    doubt: str = ""
    """What to tell the user if the name is a guess."""


def find_encoding(file: IO[bytes], stated: str | None, fix: str) -> Encoding:
    """Return the encoding that the file marks, else the `stated` one, else a guess. `fix` ends each message."""
    file.seek(0)
    start, is_plain = file.read(_SAMPLE_BYTES), _is_plain(file)
    sample = start if is_plain or stated else _unusual_lines(file)
    name = "utf-8" if is_plain and not stated else _guess(sample)
    if stated and name not in _MARKED:
        name = stated
    try:
        name = codecs.lookup(name).name.removesuffix("-sig")
        text = _PADDING.sub("", start.decode(name, "ignore")).encode()
    except (LookupError, ValueError):
        raise InputError(f"read.encoding is {name!r}, which is no known encoding. Try utf-8 or cp1252.") from None
    if len(text) - len(text.translate(None, _CONTROLS)) > len(text) / 100:
        raise InputError(f"It is a binary file, of no format that gbflow reads. If it is text, {fix}.")
    if stated or name in _UNICODE:
        return Encoding(name, is_plain=is_plain and name == "utf-8")
    words = dict.fromkeys(re.findall(r'[^ ,;|"\t\r\n]+', sample.decode(name, "ignore")))
    shown = ", ".join([repr(word[:40]) for word in words if not word.isascii()][:_SHOWN_WORDS])
    doubt = f"The file is not UTF-8 and is read as {name}, which gives {shown}. If that is wrong, {fix}."
    return Encoding(name, doubt=doubt)


def decode(file: IO[bytes], encoding: str, fix: str) -> Iterator[str]:
    """Yield the text in blocks, without the zeros that pad its cells. It may start with a byte-order mark."""
    decoder, line, held = codecs.getincrementaldecoder(encoding)(), 1, ""
    file.seek(0)
    while True:
        block = file.read(_BLOCK)
        try:
            text = _PADDING.sub("", held + decoder.decode(block, final=not block))
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise InputError(
                f"Line {line} is not valid {encoding}: the file is truncated, or has another or a mixed encoding. "
                f"Repair that line, or {fix}."
            ) from None
        ready = text.rstrip("\0") if block else text  # the next block tells whether these zeros end a cell
        held = text[len(ready) :]
        if "\0" in ready or len(held) >= _BLOCK:
            line += text.partition("\0")[0].count("\n")
            raise InputError(f"Line {line} holds zero bytes, so it is binary or damaged. Export or copy it again.")
        line += ready.count("\n")
        yield ready
        if not block:
            return


def _guess(sample: bytes) -> str:
    """Return chardet's guess. ASCII, and bytes for which it has none, are read and checked as UTF-8."""
    import chardet

    found = chardet.detect(sample, include_encodings=("ascii", *_UNICODE, *_CODE_PAGES), compat_names=False)["encoding"]
    return "utf-8" if found is None or found == "ascii" else found


def _unusual_lines(file: IO[bytes]) -> bytes:
    """Return the first lines that are not plain ASCII. The others tell no encoding, and would hide those that do."""
    file.seek(0)
    lines = iter(lambda: file.readline(_SAMPLE_BYTES), b"")
    unusual = (line for line in lines if not line.isascii() or b"\0" in line)
    return b"".join(islice(unusual, _SAMPLE_LINES))[:_SAMPLE_BYTES]


def _is_plain(file: IO[bytes]) -> bool:
    """Whether the whole file is UTF-8 without zero bytes."""
    file.seek(0)
    try:
        return not any("\0" in text for text in codecs.iterdecode(iter(lambda: file.read(_BLOCK), b""), "utf-8"))
    except UnicodeDecodeError:
        return False
