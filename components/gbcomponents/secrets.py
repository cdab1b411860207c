"""Keeps the secrets in a source's URL out of everything that is shown or stored."""

import html
import os
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote, unquote

from gbcomponents.errors import InputError

_VARIABLE = re.compile(r"\$\{([^{}\s]+)\}")
_SECRETS = (
    # Up to the last @, since people paste passwords without escaping them; but a web server's port is no password.
    re.compile(r"((?!https?://[^\s:/]*:\d+/|file:)\b\w+://[^\s:/]*:)(\S+|(?!\d+\b)[^\n@/]+)(?=@)"),
    re.compile(r"(https?://)([^\s:/@]+)(?=@[^\s@/]*(?:/|\s|$))"),
    re.compile(
        r"((?:[?&;]|%3[BF]|%26)[\w-]*(?:password|passwd|pwd|secret|token|signature|sig|credential|key)(?:=|%3D))"
        r"([^\s&;'\"]+)",
        re.IGNORECASE,
    ),
)
_DISTINCT_LENGTH = 8  # a text this long is hidden even inside a word; a shorter one could be there by chance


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
    """Redact a library's `message` about `source`, also where it quotes a secret outside a URL or escapes it anew.

    Any variable may hold a secret, so each value gives way to the variable's name.
    """
    url = expand(source)
    hidden = dict.fromkeys(_secret_parts(url, source), "***")
    for name in _VARIABLE.findall(source):
        hidden.setdefault(os.environ[name].strip(), f"${{{name}}}")
    hidden[url] = redact(source)
    texts = sorted(filter(None, hidden), key=len, reverse=True)
    any_text = "|".join(f"({_spellings(text)})" for text in texts)
    return redact(re.sub(any_text, lambda found: hidden[texts[(found.lastindex or 1) - 1]], message, flags=re.I))


def _secret_parts(url: str, source: str) -> Iterator[str]:
    """Yield what a library may quote by itself: passwords, tokens, and the parts of a web address in a variable."""
    for pattern in _SECRETS:
        for _, secret in pattern.findall(url):
            yield secret
            # A parser cuts a password that is not escaped at these characters.
            yield from (piece for piece in re.split(r"[@:/?#]", secret) if len(piece) > 3)
    if url.lower().startswith("http"):
        for name in _VARIABLE.findall(source):
            after_host = re.sub(r"^\w+://[^/?]*", "", os.environ[name])
            pieces = (after_host, *re.split(r"[/?&#]", after_host), *re.split(r"[/?&#=]", after_host))
            yield from (piece for piece in pieces if len(piece) >= _DISTINCT_LENGTH)


def _spellings(text: str) -> str:
    """Return a pattern for `text` with any of its characters escaped for a URL, a Python string or HTML."""
    decoded = text
    while unquote(decoded) != decoded:
        decoded = unquote(decoded)
    pattern = f"{re.escape(text)}|{''.join(map(_character_spellings, decoded))}"
    return pattern if len(decoded) >= _DISTINCT_LENGTH else rf"(?:(?<!\w)|(?<=%\w\w))(?:{pattern})(?!\w)"


def _character_spellings(character: str) -> str:
    alike = " +" if character in " +" else character  # a query writes a space as a plus
    written = {form for one in alike for form in (one, html.escape(one), ascii(one)[1:-1], f"\\{one}")}
    escaped = ["".join(f"%(?:25)*{byte:02X}" for byte in one.encode(errors="surrogateescape")) for one in alike]
    return f"(?:{'|'.join([*escaped, *map(re.escape, sorted(written, key=len, reverse=True))])})"


def redact_all(value: Any) -> Any:
    """Redact every text in a JSON document."""
    if isinstance(value, dict):
        return {key: redact_all(item) for key, item in value.items()}
    if isinstance(value, list):
        return [redact_all(item) for item in value]
    return redact(value) if isinstance(value, str) else value
