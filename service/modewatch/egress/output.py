"""What an output beside MQTT must offer, such as a server for the control centre."""

from contextlib import AbstractAsyncContextManager
from typing import Protocol

from modewatch.model.messages import Message
from modewatch.model.output_health import OutputHealth


class Output(Protocol):
    """It lives on the event loop. `runtime/further_outputs.py` makes those that are configured."""

    health: OutputHealth

    def running(self) -> AbstractAsyncContextManager[object]:
        """Entered before any message comes. Raises InputError if it cannot start."""

    def post(self, message: Message) -> None:
        """Takes each message of every zone, once the service's status holds it. It must never wait."""
