"""Lists the files of a table that is stored in parts: a folder, or a pattern such as `exports/*.csv`."""

import glob
import re
from dataclasses import replace
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import pandas as pd
from fsspec.utils import glob_translate

from gbcomponents.errors import InputError
from gbcomponents.secrets import redact
from gbcomponents.tables.sources.files import File, list_files, local_path
from gbcomponents.tables.sources.web import is_web

DELTA_LOG = "_delta_log"
_BESIDE_DATA = re.compile(
    r"readme(\..*)?|success|~\$.*|thumbs\.db|desktop\.ini|.*manifest(\.\w+)?|.*\.(crc|md|metadata)|.*\$folder\$",
    re.IGNORECASE,
)
"""What people, file managers, Redshift, Athena and Hadoop leave beside the parts."""
_NUMBERED = re.compile(r"part[-._]?(\w-)?\d+|.*\d_part_\d+|.*_\d+_\d+_\d+\.|\d{6}_\d|.*\d{12}\.")
"""How Spark and Dask, Redshift, Snowflake, Hive and BigQuery name parts."""
_EXPORT = "Its folder also holds deleted and outdated rows. Export the current rows as Parquet, or query it by SQL."


def has_parts(source: str) -> bool:
    """Whether the source is a folder or a pattern, rather than one file."""
    if _split_pattern(source):
        return True
    if (path := local_path(source)) is not None:
        return path.is_dir()
    return not is_web(source) and [file.name for file in list_files(source)] != [""]


def is_delta(source: str) -> bool:
    """Whether the source is the folder of a Delta table."""
    return not is_web(source) and not _split_pattern(source) and bool(files_inside(source, DELTA_LOG))


def is_export(folder: Path) -> bool:
    """Whether a tool's marks or file names show that the folder is one table."""
    names = [path.name for path in folder.iterdir()]
    data = [name for name in names if not name.startswith((".", "_")) and not _BESIDE_DATA.fullmatch(name)]
    return bool({DELTA_LOG, ".hoodie", "_SUCCESS"} & set(names)) or all(map(_NUMBERED.match, data))


def list_parts(source: str) -> list[File]:
    """Return the data files in the order of their names. Files that a table's log governs are refused."""
    root, pattern = _split_pattern(source) or (source, "")
    files = _matches(root, pattern) if pattern else list_files(source)
    if [file.name for file in files] == [""]:
        return files
    files = [file for file in files if not _BESIDE_DATA.fullmatch(PurePosixPath(file.name).name)]
    _refuse_logged(root, files)
    if not files:
        raise InputError("No file matches the pattern." if pattern else "The folder holds no data files.")
    return files


def folder_cells(files: list[File]) -> pd.DataFrame:
    """Return a row of text for each file, with what folders such as `year=2024` state."""
    stated = [re.findall("([^/=]+)=([^/]*)/", file.name) for file in files]
    rows = [{unquote(name): unquote(value) for name, value in pairs} for pairs in stated]
    return pd.DataFrame(rows, dtype="str").replace("__HIVE_DEFAULT_PARTITION__", None)


def _split_pattern(source: str) -> tuple[str, str] | None:
    """Return the folder above the first wildcard, and the rest. What exists under its very name is no pattern."""
    path = local_path(source)
    if is_web(source) or (path is not None and path.exists()):
        return None
    if path is None:
        found = re.fullmatch(r"(.*?://[^*]*)/([^/*]*\*.*)", source)
        return (found[1], found[2]) if found else None
    for at, part in enumerate(path.parts):
        if glob.has_magic(part) and not Path(*path.parts[: at + 1]).exists():
            return str(Path(*path.parts[:at])), "/".join(path.parts[at:])
    return None


def _matches(root: str, pattern: str) -> list[File]:
    """Return the files that match, and those in folders that do."""
    if (folder := local_path(root)) is None:
        fits = re.compile(f"{glob_translate(pattern)}|{glob_translate(pattern.rstrip('/') + '/**')}")
        return [file for file in list_files(root) if fits.match(file.name)]
    found = {}
    for match in glob.glob(pattern, root_dir=folder, recursive=True):
        if not any(part.startswith("_") and "=" not in part for part in Path(match).parts):
            for file in list_files(str(folder / match)):
                name = Path(match, file.name).as_posix()
                found[name] = replace(file, source=root, name=name)
    return [found[name] for name in sorted(found)]


def files_inside(folder: str, name: str) -> list[File]:
    """Return the files in a subfolder, if there is one."""
    source = f"{folder.rstrip('/')}/{name}"
    if (path := local_path(source)) is not None:
        return list_files(source) if path.is_dir() else []
    try:
        return list_files(source)
    except InputError:
        return []


def _refuse_logged(root: str, files: list[File]) -> None:
    """Look for a table's log in every folder that holds parts, and above the folders of its partitions."""
    root = str(path.absolute()) if (path := local_path(root)) else root.rstrip("/")
    above = re.sub(r"(/[^/=]+=[^/]*)+$", "", root)
    within = {str(folder) for file in files for folder in PurePosixPath(file.name).parents[:-1]}
    for folder in sorted({root, above, *(f"{root}/{name}" for name in within if "=" not in name)}):
        if files_inside(folder, DELTA_LOG):
            raise InputError(
                f"It takes files from the Delta table {redact(folder)}, which also keeps deleted rows. "
                "Name that table's own folder, without a pattern."
            )
        if files_inside(folder, ".hoodie"):
            raise InputError(f"It is an Apache Hudi table, which gbflow does not read. {_EXPORT}")
    beside = files_inside(above.removesuffix("/data"), "metadata") if above.endswith("/data") else []
    if any(re.search(r"\.metadata\.json(\.gz)?$", file.name) for file in [*files, *beside]):
        raise InputError(f"It is an Apache Iceberg table, which gbflow does not read. {_EXPORT}")
