"""An EMS made of c104, which wraps lib60870 and shares no code with our server."""

import csv
import io
from typing import NamedTuple

import c104

from tests.support.bus import wait_for


class Told(NamedTuple):
    name: tuple[str, str, str]
    value: bool | float
    valid: bool
    cause: str


class Ems:
    """It is set up from the CSV of `modewatch points`. Points are named (zone, mode, signal)."""

    def __init__(self, port, point_list):
        self.told, self.raw, self.unexpected = [], [], []
        rows = list(csv.DictReader(io.StringIO(point_list)))
        self._names = {int(row["object_address"]): (row["zone"], row["mode"], row["signal"]) for row in rows}
        interrogated_types = {int(row["object_address"]): row["interrogated_type"] for row in rows}
        self._client = c104.Client(tick_rate_ms=50)
        self.connection = self._client.add_connection("127.0.0.1", port, c104.Init.MUTED)
        self.station = self.connection.add_station(int(rows[0]["common_address"]))

        # c104 checks each callback's annotations.
        def on_point(
            point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
        ) -> c104.ResponseState:
            self._hear(message)
            return c104.ResponseState.SUCCESS

        def on_raw(connection: c104.Connection, data: bytes) -> None:
            self.raw.append(data)

        def on_unexpected(
            connection: c104.Connection, message: c104.IncomingMessage, cause: c104.Umc
        ) -> None:
            # c104 knows a point by one type only, and an interrogation is answered without time tags.
            is_listed = message.type.name == interrogated_types.get(message.io_address)
            if is_listed and cause == c104.Umc.MISMATCHED_TYPE_ID:
                self._hear(message)
            else:
                self.unexpected.append((cause.name, message.type.name, message.cot.name))

        for row in rows:
            self.station.add_point(int(row["object_address"]), getattr(c104.Type, row["type"])).on_receive(
                on_point
            )
        self.connection.on_receive_raw(on_raw)
        self.connection.on_unexpected_message(on_unexpected)

    def _hear(self, message):
        info = message.info
        self.told.append(
            Told(self._names[message.io_address], info.value, info.quality.is_good(), message.cot.name)
        )

    def __enter__(self):
        self._client.start()
        try:
            # Step by step, as c104's own start now and then loses a race and never sends STARTDT.
            wait_for(lambda: self.connection.is_connected)
            self.connection.unmute()
            wait_for(lambda: self.connection.state == c104.ConnectionState.OPEN)
            self.connection.interrogation(self.station.common_address, wait_for_response=False)
            wait_for(lambda: sum("INTERROGATED" in told.cause for told in self.told) == len(self._names))
        except BaseException:
            self._client.stop()
            raise
        return self

    def __exit__(self, *_):
        self._client.stop()

    @property
    def present(self):
        return {told.name: told for told in list(self.told)}

    def reads(self, signal, mode="", zone="default"):
        """The value, and whether it is valid."""
        return self.present[zone, mode, signal][1:3]
