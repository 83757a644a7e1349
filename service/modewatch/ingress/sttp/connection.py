"""One connection to a publisher, through the Grid Protection Alliance's library."""

import math
import struct
import threading
from collections.abc import Callable, Collection
from uuid import UUID

from sttp.transport.constants import CompressionModes, OperationalEncoding, OperationalModes, ServerCommand
from sttp.transport.datasubscriber import DataSubscriber

from modewatch.ingress.sttp.metadata import Tables

MODES = (
    OperationalEncoding.UTF8,
    CompressionModes.GZIP,
    CompressionModes.TSSC,
    OperationalModes.COMPRESSPAYLOADDATA,
    OperationalModes.COMPRESSMETADATA,
    OperationalModes.COMPRESSSIGNALINDEXCACHE,
    # Unless both are asked for, a publisher sends the signals of other nodes but does not describe them.
    OperationalModes.RECEIVEINTERNALMETADATA,
    OperationalModes.RECEIVEEXTERNALMETADATA,
)


class Connection:
    """`tell` gets it, an event's name and that event's arguments, on one of the library's threads."""

    def __init__(self, expression: str, tell: Callable[..., None]) -> None:
        self.tables: Tables | None = None
        self.signals: Collection[UUID] | None = None
        """What the publisher says that the filter matches."""
        self.confirmed_s = math.inf
        """When the subscription was first seen to be accepted."""
        self.client = client = DataSubscriber()
        client.subscription.filterexpression = expression
        client.subscription.udpdatachannel = False  # left unset, it opens a UDP port on every address
        client.metadatareceived_callback = lambda xml: tell(self, "metadata", xml)
        client.subscriptionupdated_callback = lambda cache: tell(self, "signals", cache.signalids)
        client.newmeasurements_callback = lambda measurements: tell(self, "measurements", measurements)
        client.errormessage_callback = lambda text: tell(self, "error", text)
        client.configurationchanged_callback = lambda: tell(self, "edited")
        client.connectionterminated_callback = lambda: tell(self, "closed")
        self._counted_bytes = 0

    def open(self, host: str, port: int) -> Exception | None:
        """Connects and asks for the metadata, or gives the error."""
        if (error := self.client.connect(host, port)) is None:
            modes = int(self.client.version) | sum(map(int, MODES))
            self.client.send_servercommand(ServerCommand.DEFINEOPERATIONALMODES, struct.pack(">I", modes))
            self.client.send_servercommand(ServerCommand.METADATAREFRESH)
        return error

    def close(self) -> None:
        """Without waiting, since the library's threads may be waiting for us."""
        threading.Thread(target=self.client.dispose, daemon=True).start()

    def take_bytes(self) -> int:
        """How many have come since the last call."""
        before, self._counted_bytes = self._counted_bytes, int(self.client.total_commandchannel_bytesreceived)
        return self._counted_bytes - before
