"""Gets at a source's bytes, wherever they are and however they are packed, within the limits on size."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

import fsspec

from gbcomponents.errors import GbflowError, InputError, did_you_mean, require_extra
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.secrets import expand, redact, scrub

_MEGABYTE = 2**20
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_STAMPS = ("size", "mtime", "ino", "ETag", "LastModified", "generation")


class SourceChanged(GbflowError):
    """The source was written to while it was read. Trying again may help."""


def open_filesystem(source: str) -> tuple[Any, str]:
    """Return the fsspec filesystem of a URL, and the path in it."""
    url = expand(source)
    if url.startswith(("s3://", "s3a://")):
        require_extra("s3fs", "team", "An s3:// URL")
    try:
        return fsspec.core.url_to_fs(url, skip_instance_cache=True)
    except (ImportError, ValueError) as error:
        raise InputError(scrub(str(error), source)) from None


@contextmanager
def fetched(source: str, scratch: Path, read: ReadSettings) -> Iterator[Path]:
    """Yield the source as a local file or folder, and raise `SourceChanged` if it changes meanwhile."""
    location = expand(source).removeprefix("file://")
    if "://" in location:
        yield _download(source, scratch, read)
        return
    path = Path(location).expanduser()
    if not path.exists():
        hint = did_you_mean(path.name, [other.name for other in path.parent.glob("*")])
        raise InputError(f"There is no such file or folder.{hint if 'Did you mean' in hint else ''}")
    if not path.is_file() and not path.is_dir():  # a pipe can be read only once
        with path.open("rb") as stream:
            yield _spool(stream, scratch / path.name, read.max_megabytes, "read.max_megabytes")
        return
    before = _local_stamps(path)
    check_size(sum(size for size, *_ in before.values()), read.max_megabytes, "read.max_megabytes")
    try:
        yield path
    finally:  # also after a refusal, since a half-written file looks broken
        if _local_stamps(path) != before:
            raise _changed(source) from None


def data_files(folder: Path) -> list[Path]:
    """Return a folder's files in order, without hidden ones and markers such as `_SUCCESS`."""
    return sorted(path for path in folder.rglob("*") if path.is_file() and _is_data(path.relative_to(folder).parts))


def check_size(size: float, megabytes: float, setting: str) -> None:
    if size > megabytes * _MEGABYTE:
        raise InputError(f"Its size is over the limit of {megabytes:g} MB. Raise {setting} if memory allows.")


def check_unpacked(size: float, read: ReadSettings) -> None:
    check_size(size, read.max_unpacked_megabytes, "read.max_unpacked_megabytes")


def unpack(path: Path, scratch: Path, read: ReadSettings) -> Path:
    """Return the file itself, or its content if it is compressed. A workbook is not unpacked."""
    with path.open("rb") as file:
        magic = file.read(8)
    limit = (read.max_unpacked_megabytes, "read.max_unpacked_megabytes")
    folder = scratch / "unpacked"
    try:
        for start, open_stream in _STREAMS.items():
            if magic.startswith(start):
                with open_stream(path) as stream:
                    return _spool(stream, folder / path.stem, *limit)
        if not magic.startswith(b"PK\x03\x04"):
            return path
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()), read)
            if "[Content_Types].xml" in archive.namelist():
                return path
            member = _only_table(archive)
            with archive.open(member) as stream:
                return _spool(stream, folder / PurePosixPath(member).name, *limit)
    except (EOFError, RuntimeError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"It is truncated, damaged or encrypted ({error}). Export or copy it again.") from None


def _is_data(parts: tuple[str, ...]) -> bool:
    return not any(part.startswith((".", "_")) and "=" not in part for part in parts)


def _only_table(archive: zipfile.ZipFile) -> str:
    if "mimetype" in archive.namelist():
        raise InputError("It is an OpenDocument file. Save it as .xlsx or .csv.")
    names = [name for name in archive.namelist() if not name.endswith("/") and _is_data(PurePosixPath(name).parts)]
    tables = [name for name in names if not name.lower().endswith((".md", ".names", ".pdf", "readme.txt"))]
    if len(tables) != 1:
        raise InputError(f"The archive must hold one table, and holds {names[:8]}. Unpack the one to read.")
    return tables[0]


def _spool(stream: IO[bytes], path: Path, megabytes: float, setting: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        while block := stream.read(_MEGABYTE):
            check_size(file.tell() + len(block), megabytes, setting)
            file.write(block)
    return path


def _changed(source: str) -> SourceChanged:
    return SourceChanged(f"{redact(source)} changed while it was read. Try again when the export has finished.")


def _local_stamps(path: Path) -> dict[Path, tuple[int, int, int]]:
    try:
        found = {file: file.stat() for file in (data_files(path) if path.is_dir() else [path])}
    except FileNotFoundError:
        return {}
    return {file: (stat.st_size, stat.st_mtime_ns, stat.st_ino) for file, stat in found.items()}


def _remote_stamps(filesystem: Any, path: str) -> dict[str, dict[str, Any]]:
    """Map the files of a source to what reveals a change. A single file has the name ''."""
    filesystem.invalidate_cache()
    info = filesystem.info(path)
    files = {"": info}
    if info["type"] == "directory":
        found = filesystem.find(path, detail=True)
        files = {name.removeprefix(path.rstrip("/")).lstrip("/"): details for name, details in found.items()}
        files = {name: details for name, details in files.items() if name and _is_data(PurePosixPath(name).parts)}
    return {name: {key: details.get(key) for key in _STAMPS} for name, details in files.items()}


def _download(source: str, scratch: Path, read: ReadSettings) -> Path:
    filesystem, path = open_filesystem(source)
    copy = scratch / "fetched" / (PurePosixPath(path.partition("?")[0]).name.strip(".") or "table")
    try:
        before = _remote_stamps(filesystem, path)
        check_size(sum(stamp["size"] or 0 for stamp in before.values()), read.max_megabytes, "read.max_megabytes")
        if not before:
            raise FileNotFoundError(path)
        for name in before:
            options = {"block_size": 0} if path.startswith("http") else {}  # not every server serves ranges
            with filesystem.open(f"{path.rstrip('/')}/{name}" if name else path, "rb", **options) as stream:
                _spool(stream, copy / name, read.max_megabytes, "read.max_megabytes")
        if _remote_stamps(filesystem, path) != before:
            raise _changed(source)
    except GbflowError:
        raise
    except Exception as error:  # each filesystem has errors of its own
        cause = error.__cause__ or error
        detail = scrub(f"{type(cause).__name__}: {cause}", source)
        unreachable = "Connect" in type(cause).__name__ or isinstance(cause, TimeoutError)
        if isinstance(error, FileNotFoundError | PermissionError) and not unreachable:
            raise InputError(f"It does not exist, or the credentials do not allow reading it ({detail}).") from None
        raise GbflowError(f"Cannot fetch {redact(source)} ({detail}). Check the address and credentials.") from None
    return copy
