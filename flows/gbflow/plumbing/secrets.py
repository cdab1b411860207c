"""Lets `${NAME}` in a source stand for a Prefect Secret block as well as for an environment variable."""

import json
import logging
import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from prefect.blocks.system import Secret

from gbcomponents.errors import InputError
from gbcomponents.settings import Settings

log = logging.getLogger("gbcomponents.secrets")  # the logger that commands show


def with_secrets(settings: Settings) -> AbstractContextManager[None]:
    """Fill each variable that a source names and the environment lacks from a Secret block, while reading lasts.

    `${DB_PASSWORD}` comes from the block `db-password`. The settings keep the reference, so no run records the value.
    """
    sources = (
        settings.data,
        settings.votes,
        settings.split.test_data,
        settings.monitor.labels,
        *settings.sampling.review_sources,
    )
    return secrets_of(*sources)


@contextmanager
def secrets_of(*sources: str | None) -> Iterator[None]:
    """Do the same for the variables of these sources alone."""
    names = {name for source in sources for name in re.findall(r"\$\{(\w+)\}", source or "")}
    secrets = {name: _load(name) for name in sorted(names - os.environ.keys())}
    os.environ.update(secrets)
    try:
        yield
    finally:
        for name in secrets:
            os.environ.pop(name, None)


def _load(variable: str) -> str:
    block = variable.lower().replace("_", "-")
    try:
        # Not `get`, which decodes text as JSON and so turns 1234.50 into 1234.5.
        value = Secret.load(block, _sync=True).value.get_secret_value()  # type: ignore[union-attr, call-arg]
    except ValueError:
        raise InputError(
            f"${{{variable}}} has no value. Set that environment variable, or create a Prefect Secret block "
            f"named {block!r}."
        ) from None
    if isinstance(value, float):
        log.warning(
            "The Secret block %r holds a number, which may have lost digits. Save it as text, in quotes.", block
        )
    return value if isinstance(value, str) else json.dumps(value)
