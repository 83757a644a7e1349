"""How an output that serves peers of its own is doing."""

from dataclasses import dataclass, field

OUTPUT_FAULTS = {
    "unlisted": "connections and datagrams from an address that is not among the peers",
    "crowded": "peers turned away because the most that are served had connected",
    "garbled": "requests that are damaged or malformed",
    "refused": "requests that are not served, such as control commands or an unknown address",
    "slow": "frames given up, or connections closed, because the peer did not keep up",
}


@dataclass
class OutputHealth:
    """The output updates it in place."""

    name: str
    """Its table in the configuration: `iec104` or `c37118_output`."""
    address: str = ""
    """The HOST:PORT that it listens on."""
    peers: int = 0
    """Those that take data just now."""
    sent: int = 0
    """Points or data frames."""
    faults: dict[str, int] = field(default_factory=lambda: dict.fromkeys(OUTPUT_FAULTS, 0))
