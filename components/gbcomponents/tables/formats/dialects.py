"""Rewrites two dialects as ordinary CSV, line for line: Spark's escaped quotes, and columns aligned under a ruler."""

import csv
import mmap
import re
from itertools import pairwise
from pathlib import Path

from gbcomponents.errors import InputError
from gbcomponents.tables.formats.added_rows import is_added

_DOUBLING = rb'"(?:[^"]++|"")*+"'
_ESCAPING = rb'"(?:[^"\\]++|\\.)*+"'


def has_escaped_quotes(path: Path, delimiter: str) -> bool:
    r"""Whether `\"` is a quote inside a cell, as Spark and MySQL write it, and not the end of one such as "C:\"."""
    ends, padding = re.escape(delimiter.encode()) + rb"\r\n", b"" if delimiter == " " else b" *+"

    def sound_length(quoted: bytes) -> int:
        cell = rb'%b(?:%b%b|(?!")[^%b]*+)' % (padding, quoted, padding, ends)
        found = re.match(rb"(?s)(?:\xef\xbb\xbf)?+(?:%b(?:[%b]|\Z))*+" % (cell, ends), text)
        return found.end() if found else 0

    with path.open("rb") as file:
        if not any(b"\\" in block for block in iter(lambda: file.read(2**20), b"")):
            return False  # found without mapping the file, which would count as memory
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            return text.find(b'\\"') >= 0 and sound_length(_ESCAPING) > sound_length(_DOUBLING)


def double_quotes(path: Path, copy: Path, delimiter: str) -> Path:
    """Copy the file with the quotes in its quoted cells doubled. Other backslashes, as in `\\N`, stay."""
    quoted = re.compile(rb"(?<![^%b\r\n\xbf])%b" % (re.escape(delimiter.encode()), _ESCAPING), re.DOTALL)
    plain = {b'\\"': b'""', b"\\\\": b"\\"}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text, copy.open("wb") as out:
        done = 0
        while cell := quoted.search(text, done):
            out.write(text[done : cell.start()])
            out.write(re.sub(rb'\\["\\]', lambda escape: plain[escape[0]], cell[0]))
            done = cell.end()
        out.write(text[done:])
    return copy


def find_ruler(head: list[str]) -> tuple[int, list[int]] | None:
    """Return the header's position and where its columns start, if strokes underline it as in sqlcmd or SQL*Plus."""
    for at, (header, line) in enumerate(pairwise(head[:10])):
        if re.fullmatch(r" *-+(?: +-+)+\s*", line) and "--" in line and not re.search(r"[\t|,;]", header):
            return at, [0, *[stroke.start() for stroke in re.finditer("-+", line)][1:]]
    return None


def split_aligned(path: Path, copy: Path, top: int, starts: list[int]) -> Path:
    """Copy the file with commas between the columns, from the line at position `top`."""
    with path.open(encoding="utf-8-sig") as file, copy.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out)
        for at, line in enumerate(file):
            if at != top + 1 and (at < top or is_added([line])):
                writer.writerow([line.strip()])
            elif any(line[start - 1 : start].strip() for start in starts[1:]):
                raise InputError(f"Line {at + 1} does not line up with the dashes under the header. Export it as CSV.")
            else:
                writer.writerow(line[start:end].strip() for start, end in pairwise([*starts, len(line)]))
    return copy
