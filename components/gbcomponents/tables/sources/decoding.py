"""Finds a text file's encoding, and makes it UTF-8 for the parsers."""

import codecs
import re
from pathlib import Path

import charset_normalizer

from gbcomponents.errors import InputError
from gbcomponents.tables.cells import Notes

_BLOCK = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 31)])


def as_utf8(path: Path, scratch: Path, encoding: str | None, notes: Notes) -> Path:
    """Return the file or a UTF-8 copy of it, either of which may start with a byte-order mark."""
    with path.open("rb") as file:
        start = file.read(65536)
    stated = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None) or encoding
    name = stated or _wide_encoding(start) or "utf-8"
    try:
        name = codecs.lookup(name).name
        "".encode(name)
    except LookupError:
        raise InputError(f"read.encoding is {name!r}, which is no known encoding. Try utf-8 or cp1252.") from None
    text = start.decode(name, "ignore").encode()
    if len(text) - len(text.translate(None, _CONTROLS)) > len(text) / 100:
        raise InputError("It is a binary file, and no CSV, Parquet, Excel, JSON Lines or ARFF table.")
    ready = name == "utf-8" and _is_utf8(path)
    if name == "utf-8" and not (ready or stated):
        name = _code_page(path, notes)
    notes.guesses["encoding"] = name
    return path if ready else _transcode(path, scratch / "utf-8", name)


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 without a mark by the zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while block := file.read(_BLOCK):
                if b"\0" in block:
                    raise InputError("It holds zero bytes, so it is binary or damaged. Export or copy it again.")
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(path: Path, notes: Notes) -> str:
    """Guess the code page from the lines that are not ASCII, and show the user a word as it is then read."""
    lines: list[bytes] = []
    with path.open(encoding="latin-1") as file:
        for line in file:
            if not line.isascii():
                lines.append(line.encode("latin-1"))
                if len(lines) == 500:
                    break
    words = list(dict.fromkeys(word for line in lines for word in re.findall(rb"[^,;\t\n\"]+", line)))
    words = [word for word in words if not word.isascii()]
    sample = b" ".join(words)
    if sum(word.decode("utf-8", "ignore").encode() == word for word in words) > len(words) / 2:
        return "utf-8"  # with a damaged line, which transcoding names
    name = "cp1252"
    # In western text, accented letters are a minority. Only otherwise is the detector reliable on single words.
    if not _reads_as_western(sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best is None:
            raise InputError("It is not UTF-8, and its code page is unclear. Set read.encoding, such as to cp1252.")
        name = best.encoding
    notes.warnings.append(
        f"The file is not UTF-8 and is read as {name}, which gives {words[0].decode(name, 'replace')[:40]!r}. "
        "If that is wrong, set read.encoding."
    )
    return name


def _reads_as_western(sample: bytes) -> bool:
    try:
        text = sample.decode("cp1252")
    except UnicodeDecodeError:
        return False
    return re.search(r"[À-ÿ]{4}|[^\x00-\x7f]{5}|[a-zà-ÿ][¿¾Ÿ]|[³¹£¥¯][a-zà-ÿ]", text) is None


def _transcode(path: Path, copy: Path, encoding: str) -> Path:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with path.open("rb") as file, copy.open("w", encoding="utf-8", newline="") as out:
        try:
            while block := file.read(_BLOCK):
                text = decoder.decode(block)
                line += text.count("\n")
                out.write(text)
            out.write(decoder.decode(b"", final=True))
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise InputError(
                f"Line {line} is not valid {encoding}: the file is truncated, or has another or a mixed encoding. "
                "Export it again, or set read.encoding."
            ) from None
    return copy
