"""Whether a stored model may run the code of its own estimator, as loading it does."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gbcomponents.errors import InputError

VARIABLE = "GBFLOW_TRUST_CODE"
_IS_TRUSTED = ContextVar("is_trusted", default=False)


class UntrustedCode(InputError):
    """A model holds code, and nobody has said that it may run."""


@contextmanager
def trusting(enabled: bool) -> Iterator[None]:
    """Let the models that are loaded inside run their code. False withdraws no trust that was given outside."""
    token = _IS_TRUSTED.set(enabled or _IS_TRUSTED.get())
    try:
        yield
    finally:
        _IS_TRUSTED.reset(token)


def require_trust() -> None:
    """Raise `UntrustedCode` unless the caller or the environment has given its trust."""
    if not _IS_TRUSTED.get() and os.environ.get(VARIABLE, "").lower() not in ("1", "true", "yes"):
        raise UntrustedCode(
            "This model holds a team's own estimator, and loading it runs that code. If you trust everyone who can "
            f"write to its store, set {VARIABLE}=1 in the environment. `gbflow predict`, `gbflow monitor` and "
            "`gbflow reproduce` also take --trust-code, and in Python load_model and monitor take trust_code=True."
        )
