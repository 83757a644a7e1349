"""Where each message goes on the bus."""

from functools import lru_cache
from urllib.parse import quote

from modewatch.model.messages import Alarm, Incident, Message

ROOT = "modewatch/v1"


@lru_cache(1024)
def level(text: str) -> str:
    """A user's text as one level of a topic, percent-encoded.

    NATS also gives dots a meaning, and a leading underscore is kept for `_instances`.

    >>> level("north/+ #1")
    'north%2F%2B%20%231'
    """
    encoded = quote(text, safe="").replace(".", "%2E")
    return "%5F" + encoded[1:] if encoded.startswith("_") else encoded


def topic(zone: str, leaf: str) -> str:
    return f"{ROOT}/{level(zone)}/{leaf}"


def topic_of(message: Message) -> str:
    if isinstance(message, Alarm | Incident):
        return topic(message.zone, f"{message.type}s/{level(message.id)}")
    return topic(message.zone, f"{message.type}s" if message.type in ("ringdown", "notice") else message.type)


def presence_topic(instance: str) -> str:
    return f"{ROOT}/_instances/{level(instance)}"
