"""Reads a file of an fsspec filesystem through outages."""

import io
from typing import Any

from gbcomponents.tables.sources.faults import patiently


class RemoteFile(io.RawIOBase):
    """A file whose every read outlasts a brief outage, here or on a Dask worker, and goes on where it stopped."""

    def __init__(self, source: str, filesystem: Any, path: str) -> None:
        self._source = source
        self._stream = patiently(self._source, filesystem.open, path, "rb")

    def read(self, size: int = -1) -> bytes:
        return patiently(self._source, self._read_at, self.tell(), size)

    def _read_at(self, position: int, size: int) -> bytes:
        if self.tell() != position:
            self.seek(position)
        return self._stream.read(size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)

    def tell(self) -> int:
        return self._stream.tell()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        if hasattr(self, "_stream"):
            self._stream.close()
        super().close()
