"""What a running service can take from a new configuration, what needs a restart, and the record of it."""

import logging
from collections.abc import Iterator
from typing import Any

from pydantic import JsonValue, SecretStr
from pydantic_core import to_jsonable_python

from modewatch.ingress.source import Source
from modewatch.ingress.urls import without_secrets
from modewatch.model.errors import InputError
from modewatch.model.settings import Settings
from modewatch.model.settings.base import Section
from modewatch.runtime.exposure import exposures
from modewatch.runtime.preflight import Checked
from modewatch.storage.audit import AuditEntry, AuditTrail

log = logging.getLogger(__name__)

NEED_A_RESTART = (
    "instance",
    "align_wait_s",
    "clock_synced",
    "analysis_processes",
    "broker",
    "http",
    "oidc",
    "storage",
)


def check_reloadable(running: Settings, new: Settings) -> None:
    """A file is taken whole or not at all, so that what is in force is always what some file said."""
    if keys := list(_changed_keys(running, new)):
        raise InputError(f"{', '.join(keys)} cannot change while the service runs. Undo that, or restart it.")


def _changed_keys(running: Settings, new: Settings) -> Iterator[str]:
    for name in NEED_A_RESTART:
        before, after = getattr(running, name), getattr(new, name)
        if isinstance(before, Section):
            yield from (f"{name}.{key}" for key, value in before if value != getattr(after, key))
        elif before != after:
            yield name


def sources_after(
    running: Settings, open_sources: list[Source], new: Settings, checked: Checked
) -> list[Source]:
    """One whose table is unchanged stays the same object, and so keeps its connection."""
    kept = {
        source.health.url: (table, source)
        for table, source in zip(running.sources, open_sources, strict=True)
    }
    sources = []
    for table, source in zip(new.sources, checked.sources, strict=True):
        table_before, source_before = kept.get(source.health.url, (None, source))
        sources.append(source_before if table == table_before else source)
    return sources


def outputs_differ(running: Settings, new: Settings) -> bool:
    """Whether the further outputs would offer other points or streams, or offer them elsewhere."""

    def offer(settings: Settings) -> object:
        return (
            settings.iec104,
            settings.c37118_output,
            {name: zone.modes for name, zone in settings.zones.items()},
        )

    return offer(running) != offer(new)


async def note_refusal(running: Settings, error: InputError) -> None:
    await AuditTrail(running.storage.folder).record(AuditEntry(event="reload_refused", text=str(error)))


async def note_reload(running: Settings, new: Settings) -> None:
    """Call it before `running` is changed in place."""
    for exposure in sorted(set(exposures(new)) - set(exposures(running))):
        log.warning("%s", exposure)
    changes = dict(_differences(running.model_dump(), new.model_dump()))
    await AuditTrail(running.storage.folder).record(AuditEntry(event="reloaded", changes=changes))


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, tuple[JsonValue, JsonValue]]]:
    if old == new:
        return
    if isinstance(old, list) and isinstance(new, list) and all(isinstance(item, dict) for item in old + new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".removeprefix("."))
    else:
        name = key.rpartition(".")[2]
        yield key, (_shown(name, old), _shown(name, new))


def _shown(name: str, value: Any) -> JsonValue:
    if isinstance(value, dict):
        return {key: _shown(key, inner) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [_shown(name, item) for item in value]
    if isinstance(value, SecretStr):
        return "(secret)"
    return without_secrets(value) if name == "url" and isinstance(value, str) else to_jsonable_python(value)
