"""What a running service can take from a new configuration, and what needs a restart."""

from collections.abc import Iterator

from modewatch.ingress.source import Source
from modewatch.model.errors import InputError
from modewatch.model.settings import Settings
from modewatch.model.settings.base import Section
from modewatch.runtime.preflight import Checked

NEED_A_RESTART = ("instance", "align_wait_s", "clock_synced", "broker", "http", "storage")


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
