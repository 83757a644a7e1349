"""The outputs for a control centre: IEC 60870-5-104 and C37.118."""

from typing import Annotated, Self

from pydantic import Field, IPvAnyNetwork, model_validator

from modewatch.model.settings.service import Address, TlsSettings

POINTS_A_BLOCK = 20
"""The object addresses that are set aside for each zone and each named mode."""
HIGHEST_OBJECT_ADDRESS = 2**24 - 1

FirstAddress = Annotated[int, Field(ge=1, le=HIGHEST_OBJECT_ADDRESS - POINTS_A_BLOCK + 1)]
Idcode = Annotated[int, Field(ge=1, le=65534)]


class ServerSettings(TlsSettings):
    """Where an output listens, and whom it serves."""

    listen: Address | None
    """Where it listens, as HOST:PORT. The output is off while the configuration lacks its table."""
    peers: list[IPvAnyNetwork] = Field([], max_length=1000)
    """The addresses or networks that may connect, such as `10.1.2.3` or `10.1.2.0/24`, beside loopback."""


class Iec104Settings(ServerSettings):
    """An IEC 60870-5-104 server for the EMS. `modewatch points` lists what it serves."""

    common_address: int = Field(1, ge=1, le=65534)
    """The station's common address of ASDU."""
    time_tags_in_interrogation: bool = False
    """Adds time tags to an interrogation's answer, for a master that knows each point by one type only."""
    zone_addresses: dict[str, FirstAddress] = {}
    """By zone, the object address of its first point. By default it follows from the zone's name."""
    mode_addresses: dict[str, dict[str, FirstAddress]] = {}
    """By zone and then by named mode, the same for the mode's points."""


class C37118OutputSettings(ServerSettings):
    """The named modes' phasors as C37.118 streams, over TCP and UDP on one port. Each zone is one stream."""

    idcode: Idcode = 1
    """The stream's IDCODE, where only one zone has named modes."""
    idcodes: dict[str, Idcode] = {}
    """By zone, where several have. Only the zones listed here are then sent."""
    mode_idcodes: dict[str, dict[str, Idcode]] = {}
    """By zone and then by named mode, its IDCODE within the stream. By default it follows from the names."""

    @model_validator(mode="after")
    def _idcodes_are_distinct(self) -> Self:
        if len(set(self.idcodes.values())) < len(self.idcodes):
            raise ValueError("two zones have the same IDCODE in idcodes; give each its own")
        if any(len(set(codes.values())) < len(codes) for codes in self.mode_idcodes.values()):
            raise ValueError("two modes of a zone have the same IDCODE in mode_idcodes; give each its own")
        return self
