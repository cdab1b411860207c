import json
import re

import pytest
from click.testing import CliRunner

from gbflow.cli import main
from tests.gbflow.customers import customers


@pytest.fixture
def table(tmp_path, request):
    """A CSV file named after the test, so that each test has a pipeline of its own."""
    path = tmp_path / f"{re.sub(r'[^a-z0-9]+', '_', request.node.name.lower())[5:65]}.csv"
    customers().to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def command():
    """Run `gbflow` in this process, check its exit status, and return click's result."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture(scope="session")
def document(command):
    """Run `gbflow ... --json`, and return all of its standard output, parsed."""
    return lambda *arguments, status=0: json.loads(command(*arguments, "--json", status=status).stdout)
