"""Passwords and tokens, kept out of every message."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from urllib.parse import unquote

HIDDEN = "***"
SHORTEST = 4  # hiding a shorter value wherever it occurs would garble messages

_WORD = r"(?:secret|passw|pwd|token|credential|sig(?:nature)?\b|sas\b|key\b|authorization)"
_NAME = rf"[\w.-]*{_WORD}[\w.-]*"
# The group of each is the secret.
_IN_URIS = (
    re.compile(r"://[^/@\s:]*:(?!\d+(?:/|$))([^@\s]+(?:@[^/@\s]*)*)@"),  # but not a port
    re.compile(r"https?://([^/@\s:]+)@"),
    re.compile(rf"[?&;]{_NAME}=([^&;\s'\"]+)", re.IGNORECASE),
)
_IN_SETTINGS = re.compile(rf"(?:^|[=\s]){_NAME}=(.+)", re.IGNORECASE)

_known: list[str] = []


def in_uri(text: str) -> list[str]:
    return [found[1] for pattern in _IN_URIS for found in pattern.finditer(text)]


@contextmanager
def hiding(arguments: Iterable[str]) -> Iterator[None]:
    """Meanwhile the secrets in these arguments are hidden, even where Spark quotes them alone."""
    found = set()
    for argument in arguments:
        found |= {*in_uri(argument), *_IN_SETTINGS.findall(argument)}
    found |= {word for secret in found for word in (unquote(secret), secret.split(" ")[0])}
    count = len(_known)
    _known.extend(sorted((own for own in found if len(own) >= SHORTEST), key=len, reverse=True))
    try:
        yield
    finally:
        del _known[count:]


def without_known(text: str) -> str:
    """For users' own data, whose ids may well look like a URI with a token."""
    for secret in _known:
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", HIDDEN, text)
    return text


def redacted(message: str) -> str:
    def hidden(found: re.Match[str]) -> str:
        start, end = (place - found.start() for place in found.span(1))
        return found[0][:start] + HIDDEN + found[0][end:]

    message = without_known(message)
    for pattern in _IN_URIS:
        message = pattern.sub(hidden, message)
    return message
