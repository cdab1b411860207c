"""The manifest: what a version holds and where it came from."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from gbcomponents.versioning.identity import document_digest

FORMAT_VERSION = 2  # format 1 has no weighted.parquet


class StoredFile(BaseModel):
    """One Parquet file of a version."""

    model_config = ConfigDict(frozen=True)

    rows: int
    content: str
    """Hash of the cells, which does not depend on how they are stored."""
    sha256: str
    """Hash of the bytes."""


class Manifest(BaseModel):
    """The record of one version. Unknown keys are ignored, so that a field can be added within a format version."""

    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    digest: str = ""
    source: str
    input_digest: str
    target: str
    id: str | None
    roles: dict[str, str]
    settings: dict[str, Any]
    corrections: dict[str, Any]
    class_counts: dict[str, int]
    metrics: dict[str, int | float | None]
    files: dict[str, StoredFile]

    def computed_digest(self) -> str:
        """Hash the input, the settings and the cells of every file. Where the input was read from plays no part."""
        contents = {name: file.content for name, file in self.files.items()}
        return document_digest({"input": self.input_digest, "settings": self.settings, "files": contents})
