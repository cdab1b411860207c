from tests.gbflow.conftest import command, document  # noqa: F401
