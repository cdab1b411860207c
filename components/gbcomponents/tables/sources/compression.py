"""Opens the compressed streams that Spark and warehouses write, beside the archives that `files` opens."""

import bz2
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa

from gbcomponents.errors import InputError
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.sources.files import check_size, unpack

_MEGABYTE = 2**20


def decompress(path: Path, scratch: Path, read: ReadSettings) -> Path:
    """Return the file itself, or its content if it is compressed. A workbook stays as it is."""
    expansion = max(256, round(read.max_expansion * path.stat().st_size / _MEGABYTE))
    limit = min((read.max_unpacked_megabytes, "read.max_unpacked_megabytes"), (expansion, "read.max_expansion"))
    if (size := _open_document_size(path)) is not None:
        check_size(size, *limit)
        return path
    if (blocks := _codec(path)) is None:
        return unpack(path, scratch, read)
    copy = scratch / "unpacked" / path.stem
    copy.parent.mkdir(exist_ok=True)
    with copy.open("wb") as file:
        for block in _checked(blocks(path)):
            check_size(file.tell() + len(block), *limit)
            file.write(block)
    return copy


def _open_document_size(path: Path) -> int | None:
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return None
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist()) if "mimetype" in archive.namelist() else None
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise _damaged(error) from None


def _codec(path: Path) -> Callable[[Path], Iterator[bytes]] | None:
    with path.open("rb") as file:
        start = file.read(10)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", start):
        return _bzip2
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return partial(_arrow, codec="zstd")
    if start.startswith(b"\x04\x22\x4d\x18"):
        return partial(_arrow, codec="lz4")
    if path.suffix == ".deflate" and start.startswith(b"x"):
        return _deflate
    if path.suffix == ".br":  # Brotli has no mark of its own
        return partial(_arrow, codec="brotli")
    if path.suffix in (".snappy", ".lz4", ".lzo") and not start.startswith(b"PAR1"):
        raise InputError(f"It has Hadoop's {path.suffix[1:]} compression. Export it with gzip or zstd, or as Parquet.")
    return None


def _bzip2(path: Path) -> Iterator[bytes]:
    with bz2.open(path) as stream:
        yield from iter(partial(stream.read, _MEGABYTE), b"")


def _arrow(path: Path, codec: str) -> Iterator[bytes]:
    with pa.input_stream(path, compression=codec) as stream:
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
    except (EOFError, OSError, zlib.error, pa.ArrowException) as error:
        raise _damaged(error) from None


def _damaged(error: Exception) -> InputError:
    return InputError(f"It is truncated or damaged ({error}). Export or copy it again.")
