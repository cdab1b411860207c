"""A folder that grows by one Parquet file a batch, in a subfolder for each day."""

import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from gbcomponents.errors import InputError, some
from gbcomponents.secrets import redact
from gbcomponents.tables.output.file_types import fits, parquet_options
from gbcomponents.tables.output.saving import check_output, overlaps, published
from gbcomponents.tables.sources.files import list_files, open_file

_DAY = "predicted_on"


def check_folder(out: str, source: str) -> None:
    """Refuse a folder that cannot be written, or whose files the next run would read as its input."""
    example = f"{out.rstrip('/')}/{_name_of('2000-01-01-0')}"
    if overlaps(example, source):
        raise InputError(f"{redact(out)} is part of the input {redact(source)}. Choose a folder outside it.")
    check_output(example)


def add_to_folder(rows: Path, out: str, batch: str) -> list[str]:
    """Publish a Parquet file as the batch's, in the place of any earlier one, and return warnings."""
    earlier = _latest_types(out)
    with pq.ParquetFile(rows) as file, published(f"{out.rstrip('/')}/{_name_of(batch)}") as draft:
        own = file.schema_arrow
        changed = [field.name for field in own if earlier.get(field.name, field.type) != field.type]
        fitting = [name for name in changed if fits(file.read([name]).column(0), earlier[name])]
        if fitting:
            types = pa.schema([(field.name, earlier[field.name]) if field.name in fitting else field for field in own])
            with pq.ParquetWriter(draft, types, **parquet_options(types)) as writer:
                for group in range(file.num_row_groups):
                    writer.write_table(file.read_row_group(group).cast(types))
        else:
            shutil.copyfile(rows, draft)
    if unfit := [name for name in changed if name not in fitting]:
        return [
            f"The type of {some(unfit)} differs from that in the folder's earlier files, which some readers refuse."
        ]
    return []


def _name_of(batch: str) -> str:
    """A batch's id starts with its date."""
    return f"{_DAY}={batch.rpartition('-')[0]}/part-{batch}.parquet"


def _latest_types(out: str) -> dict[str, pa.DataType]:
    """A column of a CSV file is read as numbers on one day and as text on the next, and readers want one type."""
    try:
        files = [file for file in list_files(out) if file.name.startswith(f"{_DAY}=")]
        if not files:
            return {}
        with open_file(files[-1]) as stream:
            return {field.name: field.type for field in pq.read_schema(stream)}
    except (InputError, pa.ArrowInvalid):  # there is no folder yet, or the file is not ours
        return {}
