import pytest

from gbcomponents.settings import Settings
from gbcomponents.tables import read_table


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Reads text, bytes or a path. Keywords are read settings, and `top` holds the other settings."""

    def read(content, target="label", *, name="table.csv", top=None, schema=None, **options):
        path = save(content, name) if isinstance(content, str | bytes) else content
        return read_table(Settings(data=str(path), target=target, read=options, **(top or {})).table, schema=schema)

    return read
