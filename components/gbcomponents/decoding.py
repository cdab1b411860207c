"""Finds the encoding of a table or a settings file, and decodes it."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import IO

from gbcomponents.errors import InputError

_BLOCK = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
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
    start = file.read(65536)
    stated = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None) or stated
    name = stated or _wide_encoding(start) or "utf-8"
    try:
        name = codecs.lookup(name).name
        text = _PADDING.sub("", start.decode(name, "ignore")).encode()
    except (LookupError, ValueError):
        raise InputError(f"read.encoding is {name!r}, which is no known encoding. Try utf-8 or cp1252.") from None
    if len(text) - len(text.translate(None, _CONTROLS)) > len(text) / 100:
        raise InputError("It is a binary file, of no format that gbflow reads.")
    if name != "utf-8":
        return Encoding(name)
    decoder, has_zeros = codecs.getincrementaldecoder(name)(), False
    file.seek(0)
    try:
        while block := file.read(_BLOCK):
            has_zeros |= "\0" in decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return Encoding(name) if stated else _code_page(file, fix)
    return Encoding(name, is_plain=not has_zeros)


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


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 without a mark by the zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(file: IO[bytes], fix: str) -> Encoding:
    """Guess the code page from the lines that are not ASCII, and show the user a word as it is then read."""
    import charset_normalizer

    file.seek(0)
    lines = islice((line for line in file if not line.isascii()), 500)
    words = list(dict.fromkeys(word for line in lines for word in re.findall(rb"[^,;\t\r\n\"]+", line)))
    words = [word for word in words if not word.isascii()]
    sample = b" ".join(words)
    if sum(word.decode("utf-8", "ignore").encode() == word for word in words) > len(words) / 2:
        return Encoding("utf-8")  # with a damaged line, which decoding names
    name = "cp1252"
    # In western text, accented letters are a minority. Only otherwise is the detector reliable on single words.
    if not _reads_as_western(sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best is None:
            raise InputError(f"It is not UTF-8, and its code page is unclear. To read it, {fix}.")
        name = best.encoding
    word = words[0].decode(name, "replace")[:40]
    doubt = f"The file is not UTF-8 and is read as {name}, which gives {word!r}. If that is wrong, {fix}."
    return Encoding(name, doubt=doubt)


def _reads_as_western(sample: bytes) -> bool:
    try:
        text = sample.decode("cp1252")
    except UnicodeDecodeError:
        return False
    return re.search(r"[À-ÿ]{4}|[^\x00-\x7f]{5}|[a-zà-ÿ][¿¾Ÿ]|[³¹£¥¯][a-zà-ÿ]", text) is None
