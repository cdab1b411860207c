import pytest

from tests.team.compose import make_env
from tests.team.stack import running_stack


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    with running_stack(folder, make_env(folder / ".env")) as started:
        yield started
