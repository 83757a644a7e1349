"""Where each message goes on the bus."""

from functools import lru_cache

from modewatch.model.escaping import level
from modewatch.model.messages import Alarm, Incident, Message

ROOT = "modewatch/v1"
EVENTS = ("ringdown", "notice", "action")
"""The types that tell of a moment, and so are not retained."""


@lru_cache(maxsize=4096)
def topic(zone: str, leaf: str) -> str:
    return f"{ROOT}/{level(zone)}/{leaf}"


def topic_of(message: Message) -> str:
    if isinstance(message, Alarm | Incident):
        return topic(message.zone, f"{message.type}s/{level(message.id)}")
    return topic(message.zone, f"{message.type}s" if message.type in EVENTS else message.type)


def presence_topic(instance: str) -> str:
    return f"{ROOT}/_instances/{level(instance)}"
