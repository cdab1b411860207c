"""Unpacks a compressed file or a zip archive, within the limits on size."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.sources.files import check_size, is_data

_MEGABYTE = 2**20


def decompress(path: Path, scratch: Path, read: ReadSettings) -> Path:
    """Return the file itself, or its content if it is compressed. A workbook stays as it is."""
    expansion = max(256, round(read.max_expansion * path.stat().st_size / _MEGABYTE))
    limit = min((read.max_unpacked_megabytes, "read.max_unpacked_megabytes"), (expansion, "read.max_expansion"))
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"PK\x03\x04"):
        return _unzip(path, scratch / "unpacked", limit)
    blocks = _decoded(path, start)
    return path if blocks is None else _write(blocks, scratch / "unpacked" / path.stem, limit)


def _unzip(path: Path, folder: Path, limit: tuple[float, str]) -> Path:
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), *limit)
            if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):  # the marks of workbooks
                return path
            member = _only_table(archive)
            return _write(_blocks(archive.open, member), folder / PurePosixPath(member).name, limit)
    except (RuntimeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"It is truncated, damaged or encrypted ({error}). Export or copy it again.") from None


def _only_table(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/") and is_data(name)]
    tables = [name for name in names if not name.lower().endswith((".md", ".names", ".pdf", "readme.txt"))]
    if len(tables) != 1:
        raise InputError(f"The archive must hold one table, and holds {names[:8]}. Unpack the one to read.")
    return tables[0]


def _write(blocks: Iterator[bytes], copy: Path, limit: tuple[float, str]) -> Path:
    copy.parent.mkdir(exist_ok=True)
    with copy.open("wb") as file:
        for block in _checked(blocks):
            check_size(file.tell() + len(block), *limit)
            file.write(block)
    return copy


def _decoded(path: Path, start: bytes) -> Iterator[bytes] | None:
    """Return the content of a compressed stream that begins with `start`, or None for any other file."""
    if start.startswith(b"\x1f\x8b"):
        return _blocks(gzip.open, path)
    if start.startswith(b"\xfd7zXZ"):
        return _blocks(lzma.open, path)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)|BZh91AY", start):
        return _blocks(bz2.open, path)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return _blocks(pa.input_stream, path, "zstd")
    if start.startswith(b"\x04\x22\x4d\x18"):
        return _blocks(pa.input_stream, path, "lz4")
    if path.suffix == ".deflate" and start.startswith(b"x"):
        return _deflate(path)
    if path.suffix == ".br":  # Brotli has no mark of its own
        return _blocks(pa.input_stream, path, "brotli")
    if path.suffix in (".snappy", ".lz4", ".lzo") and not start.startswith(b"PAR1"):
        raise InputError(f"It has Hadoop's {path.suffix[1:]} compression. Export it with gzip or zstd, or as Parquet.")
    return None


def _blocks(open_stream: Callable[..., Any], *arguments: Any) -> Iterator[bytes]:
    with open_stream(*arguments) as stream:
        yield from iter(partial(stream.read, _MEGABYTE), b"")


def _deflate(path: Path) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    with path.open("rb") as file:
        yield from map(inflater.decompress, iter(partial(file.read, 4096), b""))  # 4 MB at most, once inflated
    if not inflater.eof:
        raise EOFError("the stream ends early")


def _checked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Blame the file for a fault in reading it, and not for one in writing its copy."""
    try:
        yield from blocks
    except (EOFError, OSError, zlib.error, lzma.LZMAError, pa.ArrowException) as error:
        raise InputError(f"It is truncated or damaged ({error}). Export or copy it again.") from None
