"""The Grid Protection Alliance's own publisher, with metadata as openPDC would write it."""

import socket
import uuid
from importlib.resources import files
from unittest.mock import patch
from xml.sax.saxutils import escape

import numpy as np
from sttp.data.dataset import DataSet
from sttp.publisher import Publisher
from sttp.transport.measurement import Measurement

from modewatch.model.channels import Channel
from tests.support.programs import free_port

TYPES = {"freq": "FREQ", "rocof": "DFDT", "vm": "VPHM", "va": "VPHA", "im": "IPHM", "ia": "IPHA"}
UNIX_TICKS = 621_355_968_000_000_000


def row(table, **cells):
    cells |= {"UpdatedOn": "2025-01-01T00:00:00.00+00:00"}
    return (
        f"<{table}>{''.join(f'<{key}>{escape(str(cell))}</{key}>' for key, cell in cells.items())}</{table}>"
    )


def metadata(channels, phases, voltages):
    """A channel's terminal is its phasor's label. `phases` has the phase by label, and others are `+`.

    `voltages` has, by a current's magnitude, that of its voltage.
    """
    devices, signals, phasors = {}, [], {}
    for number, name in enumerate(channels, 1):
        station, terminal, quantity = Channel.parse(name)
        place = {"Latitude": 60 + len(devices), "Longitude": 10.5, "FramesPerSecond": 30, "Enabled": "true"}
        devices.setdefault(
            station, row("DeviceDetail", UniqueID=uuid.UUID(int=10**6 + number), Acronym=station, **place)
        )
        cells = {"SignalReference": f"{station}-{quantity[:2].upper()}"}
        if quantity in ("vm", "va", "im", "ia"):
            key, kind = (station, terminal, quantity[0]), quantity[0].upper()
            index = [*(known for known in phasors if known[0] == station), key].index(key) + 1
            label = {"Label": terminal or kind, "Type": kind, "Phase": phases.get(terminal, "+")}
            if name in voltages:
                label["DestinationPhasorID"] = channels.index(voltages[name]) + 1
            phasors.setdefault(
                key, row("PhasorDetail", ID=number, DeviceAcronym=station, SourceIndex=index, **label)
            )
            cells = {
                "SignalReference": f"{station}-P{quantity[1].upper()}{index}",
                "PhasorSourceIndex": index,
            }
        cells |= {"ID": f"PPA:{number}", "SignalID": uuid.UUID(int=number), "PointTag": f"TAG{number}"}
        cells |= {"SignalAcronym": TYPES.get(quantity, "ALOG"), "Internal": "true", "Enabled": "true"}
        signals.append(row("MeasurementDetail", DeviceAcronym=station, **cells))
    template = (files("sttp") / "MetadataTemplate.xml").read_text("utf-8-sig")
    rows = "".join([*devices.values(), *signals, *phasors.values()])
    dataset, error = DataSet.from_xml(template.replace("<SchemaVersion>", rows + "<SchemaVersion>"))
    assert error is None
    return dataset


class SttpPublisher:
    """`rewrite` gets the metadata's XML and a subscriber's operational modes, and gives what is sent."""

    def __init__(self, channels, port=None, phases=None, voltages=None, rewrite=None):
        self.port = port or free_port()
        self.url = f"sttp://127.0.0.1:{self.port}"
        self._publisher, self._channels, self._said = Publisher(), tuple(channels), []
        self._publisher.statusmessage_logger = self._publisher.errormessage_logger = self._said.append
        self._publisher.clientconnected_receiver = self._publisher.clientdisconnected_receiver = None
        self._rewrite = rewrite
        self.edit(channels, phases, voltages)

    def edit(self, channels, phases=None, voltages=None):
        """The subscribers are told. A channel's SignalID is its place in the list."""
        self._channels, dataset = tuple(channels), metadata(channels, phases or {}, voltages or {})
        if self._rewrite:
            xml = dataset.to_xml()
            dataset.to_xml = lambda: self._rewrite(xml, self._modes())
        self._publisher.define_metadata(dataset)

    def _modes(self):
        return max(int(connection.operational_modes) for connection in self._publisher.subscriber_connections)

    def __enter__(self):
        bind = socket.socket.bind

        def on_loopback(listener, address):  # the publisher would listen on every address
            bind(listener, ("127.0.0.1", address[1]))
            self._listener = listener.dup()

        with patch.object(socket.socket, "bind", on_loopback):
            self._publisher.start(self.port)
        return self

    def __exit__(self, *_):
        self._publisher.dispose()
        with self._listener:  # its thread would go on listening
            self._listener.shutdown(socket.SHUT_RDWR)

    @property
    def subscribers(self):
        return sum(connection.is_subscribed for connection in self._publisher.subscriber_connections)

    def send(self, block, flags=None):
        """One packet for each snapshot. `flags` has STTP's state flags by channel."""
        ids = [uuid.UUID(int=self._channels.index(name) + 1) for name in block.channels]
        states = [np.uint32((flags or {}).get(name, 0)) for name in block.channels]
        for time, values in zip(block.times, block.values, strict=True):
            ticks = np.int64(UNIX_TICKS + 10 * round(time * 1e6))
            cells = zip(ids, values, states, strict=True)
            with np.errstate(over="ignore"):  # its encoder adds stamps that wrap round
                self._publisher.publish_measurements(
                    [Measurement(id, value, ticks, state) for id, value, state in cells]
                )
