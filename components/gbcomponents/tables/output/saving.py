"""Writes a table in the format that its file name asks for, completely or not at all."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from fsspec.utils import glob_translate

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.secrets import redact, scrub
from gbcomponents.tables.columns.text import unbox
from gbcomponents.tables.output import file_types
from gbcomponents.tables.sources.files import local_path, open_filesystem

ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".pq", ".xlsx", ".jsonl", ".ndjson")


def check_output(out: str | Path, inputs: Sequence[str | Path] = ()) -> None:
    """Refuse an output that has no known format, cannot be written, or is one of the `inputs` or inside one."""
    shown = redact(str(out))
    if not str(out).lower().endswith(ENDINGS):
        raise InputError(f"Cannot tell which format to write from {shown}. End the name with {', '.join(ENDINGS)}.")
    for source in inputs:
        if overlaps(str(out), str(source)):
            raise InputError(f"Writing {shown} would overwrite the input {redact(str(source))}. Choose another name.")
    if (path := _local_path(str(out))) is None:
        return
    if path.is_dir():
        raise InputError(f"Cannot write {shown}: it is a folder.")
    folder = next(parent for parent in path.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {shown}: {folder} is not a folder that you may write to.")


def write_table(
    frame: pd.DataFrame, out: str | Path, *, inputs: Sequence[str | Path] = (), for_people: bool = False
) -> tuple[str, ...]:
    """Write `frame` without its index, and return warnings.

    Values are written exactly. Only a CSV `for_people` differs: a quote precedes cells that look like formulas.
    """
    return write_parts([frame], out, inputs=inputs, for_people=for_people)


def write_parts(
    frames: Iterable[pd.DataFrame], out: str | Path, *, inputs: Sequence[str | Path] = (), for_people: bool = False
) -> tuple[str, ...]:
    """Write one or more frames with the same columns as one table, holding one at a time unless it is a workbook."""
    check_output(out, inputs)
    typed = (pd.DataFrame({str(name): unbox(cells) for name, cells in part.items()}, copy=False) for part in frames)
    name = str(out).lower()
    with published(str(out)) as draft:
        if name.endswith((".parquet", ".pq")):
            file_types.write_parquet(typed, draft)
        elif name.endswith(".xlsx"):
            file_types.write_excel(typed, draft)
        elif name.endswith((".jsonl", ".ndjson")):
            file_types.write_json_lines(typed, draft)
        else:
            return file_types.write_csv(typed, draft, name, for_people)
    return ()


def _local_path(location: str) -> Path | None:
    path = local_path(location.removeprefix("sqlite:///"))
    return path and path.resolve()


def overlaps(out: str, source: str) -> bool:
    """Whether a reader of `source` would read `out`."""
    if "://" in out and f"{out}/".startswith(f"{source.rstrip('/')}/"):
        return True
    if "${" in source and "://" in source:  # remote, and its secrets may not be at hand yet
        return False
    target, origin = _local_path(out), _local_path(source)
    place, pattern = (os.path.abspath(target), os.path.abspath(origin)) if target and origin else (out, source)
    if any(re.match(glob_translate(each), place) for each in (pattern, f"{pattern.rstrip('/')}/**")):
        return True
    if target is None or origin is None:
        return False
    return target.is_relative_to(origin) or (target.exists() and origin.exists() and target.samefile(origin))


@contextmanager
def published(out: str) -> Iterator[Path]:
    """Yield a temporary file, which is then moved or uploaded in one step."""
    target = _local_path(out)
    try:
        if target:
            target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".gbflow-", dir=target and target.parent) as scratch:
            yield (draft := Path(scratch, "table"))
            if target is None:
                _upload(draft, out)
                return
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {redact(out)}: {error.strerror or error}.") from None


def _upload(draft: Path, out: str) -> None:
    filesystem, path = open_filesystem(out)
    try:
        filesystem.put_file(str(draft), path)
    except Exception as error:  # each filesystem has errors of its own
        raise GbflowError(f"Cannot write {redact(out)}: {scrub(str(error), out)}") from None
