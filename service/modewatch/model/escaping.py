"""Users' text, made safe as a part of a topic, a subject or a file's name."""

from functools import lru_cache
from urllib.parse import quote


@lru_cache(1024)
def level(text: str) -> str:
    """A user's text as one level of a topic, percent-encoded.

    NATS also gives dots a meaning, and a leading underscore is kept for `_instances`.

    >>> level("north/+ #1")
    'north%2F%2B%20%231'
    """
    encoded = quote(text, safe="").replace(".", "%2E")
    return "%5F" + encoded[1:] if encoded.startswith("_") else encoded
