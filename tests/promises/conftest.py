import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.gbflow.conftest import command, document  # noqa: F401


@pytest.fixture(params=["format_1", "format_2", "format_3"])
def stored(request):
    """The folder with what one release wrote: 9f5afc9 wrote format_1, 8519507 format_2, and ed170bd format_3."""
    return Path(__file__).with_name(request.param)


@pytest.fixture
def home(stored, tmp_path, monkeypatch):
    """The pipeline `customers`, with two versions, and model 2 as the champion after model 1."""
    home = tmp_path / "home"
    with tarfile.open(stored / "home.tar.xz") as archive:
        archive.extractall(home, filter="data")
    for dump, file in (("mlflow.sql", "mlflow.db"), ("comparisons/cells.sql", "comparisons/cells.sqlite")):
        with closing(sqlite3.connect(home / file)) as database:
            database.executescript((home / dump).read_text().replace("/srv/gbflow/home", str(home)))
    for file in (*stored.glob("*.csv"), stored / "settings.yaml"):
        shutil.copyfile(file, tmp_path / file.name)
    monkeypatch.setenv("GBFLOW_HOME", str(home))
    monkeypatch.chdir(tmp_path)
    return home
