import pytest

from modewatch.egress.peers import PeerGate
from modewatch.model.output_health import OutputHealth
from modewatch.model.settings.protocols import ServerSettings


@pytest.mark.parametrize(
    ("host", "is_listed"),
    [
        *((host, True) for host in ("127.0.0.1", "::1", "192.0.2.7", "::ffff:192.0.2.7", "198.51.100.200")),
        *((host, False) for host in ("192.0.2.8", "::ffff:192.0.2.8", "2001:db8::1", "fe80::1%eth0")),
    ],
)
def test_loopback_and_the_listed_addresses_are_admitted(host, is_listed):
    health = OutputHealth("iec104")
    gate = PeerGate(ServerSettings(listen="0.0.0.0:2404", peers=["192.0.2.7", "198.51.100.0/24"]), health)
    assert (gate.is_listed(host), health.faults["unlisted"]) == (is_listed, not is_listed)
