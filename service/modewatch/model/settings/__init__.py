"""The configuration file, one class a table."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from modewatch.model.settings.base import Section
from modewatch.model.settings.oidc import OidcSettings
from modewatch.model.settings.protocols import C37118OutputSettings, Iec104Settings
from modewatch.model.settings.service import BrokerSettings, ClusterSettings, HttpSettings, StorageSettings
from modewatch.model.settings.source import Corrections, SourceSettings
from modewatch.model.settings.zone import ZoneSettings

MAX_SOURCES = 2000
MAX_ZONES = 200

Name = Annotated[str, StringConstraints(min_length=1, max_length=64)]


class StationSettings(Section):
    """Where a station is."""

    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    longitude: float = Field(ge=-180, le=180)
    """Degrees east."""


class Settings(Section):
    """The whole configuration."""

    version: Literal[1] = 1
    """The format of this file."""
    instance: Name | None = None
    """This process's name on the bus. By default the host's name and a code for the storage folder."""
    sources: list[SourceSettings] = Field([], max_length=MAX_SOURCES)
    """Where live samples come from."""
    channels: Corrections = {}
    """Corrections. NAME is a station, terminal or channel as the source gives it, or a glob of one."""
    stations: dict[Name, StationSettings] = {}
    """Where the station NAME is, for the map. This overrides what its PMU says of itself."""
    zones: dict[Name, ZoneSettings] = Field({"default": ZoneSettings()}, min_length=1, max_length=MAX_ZONES)
    """Each zone's channels are analysed together. Without any there is one, `default`, with all of them."""
    align_wait_s: float = Field(0.1, ge=0, le=10)
    """How long a snapshot waits for a zone's late sources."""
    clock_synced: bool = False
    """The host's clock follows the PMUs', as by PTP or NTP, so a phasor's age can include their delay."""
    analysis_processes: int | None = Field(None, ge=0, le=MAX_ZONES)
    """The most processes that analyse zones. By default one fewer than the cores, from 1 to 8, and in a
    cluster's member 1. With 0 the analysis runs on a thread, which saves 200 MB and can delay phasors."""
    broker: BrokerSettings = BrokerSettings()
    """Where messages go."""
    http: HttpSettings = HttpSettings()
    """The page, the API, metrics and probes."""
    oidc: OidcSettings = OidcSettings()
    """Single sign-on."""
    storage: StorageSettings = StorageSettings()
    """What is kept on disk."""
    iec104: Iec104Settings = Iec104Settings(listen=None)
    """Alarms and modes for the EMS."""
    c37118_output: C37118OutputSettings = C37118OutputSettings(listen=None)
    """Mode phasors for a damping controller."""
    cluster: ClusterSettings = ClusterSettings()
    """For `modewatch worker`."""
