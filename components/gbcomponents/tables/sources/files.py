"""Gets at a source's bytes, wherever they are, within the limits on size."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import fsspec

from gbcomponents.errors import GbflowError, InputError, did_you_mean, require_extra
from gbcomponents.secrets import expand, redact, scrub
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.sources import web
from gbcomponents.tables.sources.faults import SourceUnavailable, explained, patiently
from gbcomponents.tables.sources.remote_file import RemoteFile

_MEGABYTE = 2**20
_STAMPS = ("ETag", "etag", "generation", "mtime")
_FOLDER_MARKERS = ("/", "_$folder$")  # the empty objects by which consoles and Hadoop make a folder on S3


class SourceChanged(GbflowError):
    """The source was written to while it was read. Trying again may help."""


@dataclass(frozen=True)
class File:
    """One file of a source, as it was when the source was listed."""

    source: str = field(repr=False)
    name: str
    """The path inside a folder, or '' if the source is this file."""
    size: int
    stamp: str


def open_filesystem(source: str) -> tuple[Any, str]:
    """Return the fsspec filesystem of a URL, and the path in it."""
    url = expand(source)
    if url.startswith(("s3://", "s3a://")):
        require_extra("s3fs", "team", "An s3:// URL")
    try:
        return fsspec.core.url_to_fs(url, skip_instance_cache=True, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(scrub(str(error), source)) from None


def local_path(source: str) -> Path | None:
    """Return the source's path, or None if it is remote."""
    location = expand(source).removeprefix("file://")
    return None if "://" in location else Path(location).expanduser()


def list_files(source: str) -> list[File]:
    """Return the one file of a source, or those of a folder in order, without hidden ones and markers."""
    if (path := local_path(source)) is not None:
        if not path.exists():
            hint = did_you_mean(path.name, [other.name for other in path.parent.glob("*")])
            raise InputError(f"There is no such file or folder.{hint if 'Did you mean' in hint else ''}")
        inside = (file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file())
        with _explained(source):
            names = sorted(filter(is_data, inside)) if path.is_dir() else [""]
            return [File(source, name, *_local_stamp(path / name)) for name in names]
    if web.is_web(source):
        return [File(source, "", 0, "")]  # to ask would make the server compute an export twice
    return patiently(source, _list_remote, source)


@contextmanager
def open_file(file: File) -> Iterator[IO[bytes]]:
    """Yield a listed file's bytes, and raise `SourceChanged` if it is no longer as it was listed."""
    source, listed = file.source, (file.size, file.stamp)
    with _explained(source):
        if (folder := local_path(source)) is not None:
            local = folder / file.name
            with _unchanged(source, lambda: local.exists() and _local_stamp(local) == listed), local.open("rb") as own:
                yield own
        elif web.is_web(source):
            with web.download(source) as reply:
                yield cast(IO[bytes], reply.raw)
            if web.has_changed(source, reply):
                raise changed_error(source)
        else:
            filesystem, root = open_filesystem(source)
            path = f"{root.rstrip('/')}/{file.name}" if file.name else root
            with (
                _unchanged(source, lambda: patiently(source, _stamp_now, filesystem, path) == listed),
                RemoteFile(source, filesystem, path) as stream,
            ):
                yield cast(IO[bytes], stream)


@contextmanager
def fetched(source: str, scratch: Path, read: ReadSettings) -> Iterator[Path]:
    """Yield the source as a local file or folder, and raise `SourceChanged` if it changes meanwhile."""
    path, limit = local_path(source), (read.max_megabytes, "read.max_megabytes")
    if path and path.exists() and not (path.is_file() or path.is_dir()):  # a pipe can be read only once
        with path.open("rb") as stream:
            yield _spool(stream, scratch / "piped" / path.name, *limit)
        return
    files = list_files(source)
    check_size(sum(file.size for file in files), *limit)
    with _unchanged(source, lambda: (not path or path.exists()) and list_files(source) == files):
        yield path or _download(source, files, scratch / "fetched", read)


def check_size(size: float, megabytes: float, setting: str) -> None:
    if size > megabytes * _MEGABYTE:
        raise InputError(f"Its content is larger than the limit of {megabytes:g} MB. Raise {setting} if memory allows.")


def _list_remote(source: str) -> list[File]:
    filesystem, root = open_filesystem(source)
    found = {"": filesystem.info(root)}
    if found[""]["type"] == "directory":
        listing = filesystem.find(root, detail=True).items()
        found = {name.removeprefix(root.rstrip("/")).lstrip("/"): info for name, info in listing}
        folders = {str(parent) for name in found for parent in PurePosixPath(name).parents}
        found = {
            name: info
            for name, info in found.items()
            if name and is_data(name) and name not in folders and not name.endswith(_FOLDER_MARKERS)
        }
    return [File(source, name, *_remote_stamp(found[name])) for name in sorted(found)]


@contextmanager
def _unchanged(source: str, is_same: Callable[[], bool]) -> Iterator[None]:
    """Raise `SourceChanged` after the block, also in the place of a refusal, since a half-written file looks broken."""
    try:
        yield
    except (SourceUnavailable, SourceChanged):
        raise
    except Exception:
        if is_same():
            raise
        raise changed_error(source) from None
    if not is_same():
        raise changed_error(source)


def _stamp_now(filesystem: Any, path: str) -> tuple[int, str] | None:
    """Return a remote file's size and stamp, or None if it is gone."""
    try:
        return _remote_stamp(filesystem.info(path))
    except FileNotFoundError:
        return None


def is_data(name: str) -> bool:
    """Whether a path inside a folder or an archive is neither hidden nor a marker."""
    return not any(part.startswith((".", "_")) and "=" not in part for part in name.split("/"))


def _spool(stream: IO[bytes], path: Path, megabytes: float, setting: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        while block := stream.read(_MEGABYTE):
            check_size(file.tell() + len(block), megabytes, setting)
            file.write(block)
    return path


def changed_error(source: str) -> SourceChanged:
    return SourceChanged(f"{redact(source)} changed while it was read. Try again when the export has finished.")


def _local_stamp(path: Path) -> tuple[int, str]:
    stat = path.stat()
    return stat.st_size, str(stat.st_mtime_ns)


def _remote_stamp(info: dict[str, Any]) -> tuple[int, str]:
    """Azure and some S3 stores quote the ETag of one file, and not those of a listing."""
    stamp = next((info[key] for key in _STAMPS if info.get(key)), "")
    return info["size"] or 0, str(stamp).strip('"')


def _download(source: str, files: list[File], folder: Path, read: ReadSettings) -> Path:
    if not files:
        raise InputError("The folder holds no files.")
    copy = folder / (PurePosixPath(source.partition("?")[0]).name.strip(".") or "table")
    for file in files:
        patiently(source, _copy, file, copy / file.name, read)
    return copy


def _copy(file: File, path: Path, read: ReadSettings) -> None:
    limit = read.max_megabytes, "read.max_megabytes"
    with open_file(file) as stream:
        check_size(getattr(stream, "length_remaining", None) or 0, *limit)  # what a web server announces
        _spool(stream, path, *limit)


@contextmanager
def _explained(source: str) -> Iterator[None]:
    """Name the cause of a failure. On this machine, none passes by itself."""
    if local_path(source) is None:
        with explained(source):
            yield
        return
    try:
        yield
    except (GbflowError, MemoryError):
        raise
    except Exception as error:
        detail = scrub(f"{type(error).__name__}: {error}", source)
        if isinstance(error, FileNotFoundError | PermissionError):
            raise InputError(f"It does not exist, or you may not read it ({detail}).") from None
        raise InputError(f"It is damaged or unreadable ({detail}).") from None
