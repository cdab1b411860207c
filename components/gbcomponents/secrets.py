"""Keeps the secrets in a source's URL out of everything that is shown or stored."""

import os
import re
from typing import Any
from urllib.parse import quote, unquote

from gbcomponents.errors import InputError

_VARIABLE = re.compile(r"\$\{([^{}\s]+)\}")
_SECRETS = (
    # Up to the last @, since people paste passwords without escaping them; but a web server's port is no password.
    re.compile(r"((?!https?://[^\s:/]*:\d+/|file:)\b\w+://[^\s:/]*:)(\S+|(?!\d+\b)[^\n@/]+)(?=@)"),
    re.compile(r"(https?://)([^\s:/@]+)(?=@[^\s@/]*(?:/|\s|$))"),
    re.compile(
        r"((?:[?&;]|%3B)[\w-]*(?:password|passwd|pwd|secret|token|signature|sig|credential|key)(?:=|%3D))"
        r"([^\s&;'\"]+)",
        re.IGNORECASE,
    ),
)


def redact(text: str) -> str:
    """Replace the passwords and tokens of any URLs in `text` by `***`. A `${VARIABLE}` is no secret, and stays."""
    for pattern in _SECRETS:
        text = pattern.sub(lambda found: found[0] if _VARIABLE.fullmatch(found[2]) else f"{found[1]}***", text)
    return text


def has_password(url: str) -> bool:
    """Whether a password or token is written out in `url`."""
    return redact(url) != url


def expand(source: str) -> str:
    """Fill in each `${VARIABLE}` from the environment, escaped where it stands for a user name or password."""

    def fill(found: re.Match[str]) -> str:
        if found[1] not in os.environ:
            raise InputError(f"{redact(source)} needs the environment variable {found[1]}, which is not set.")
        in_login = "://" in source[: found.start()] and "@" in source[found.end() :]
        return quote(os.environ[found[1]], safe="") if in_login else os.environ[found[1]]

    return _VARIABLE.sub(fill, source)


def scrub(message: str, source: str) -> str:
    """Redact a library's `message` about `source`, also where it quotes a secret outside a URL."""
    url = expand(source)
    message = message.replace(url, redact(source))
    for pattern in _SECRETS:
        for _, secret in pattern.findall(url):
            for spelling in (secret, unquote(secret)):
                message = re.sub(rf"(?<!\w){re.escape(spelling)}(?!\w)", "***", message)
    return redact(message)


def redact_all(value: Any) -> Any:
    """Redact every text in a JSON document."""
    if isinstance(value, dict):
        return {key: redact_all(item) for key, item in value.items()}
    if isinstance(value, list):
        return [redact_all(item) for item in value]
    return redact(value) if isinstance(value, str) else value
