"""The client's side of a commanded connection, as a table. It has no socket and no clock."""

from collections.abc import Iterable
from enum import Enum, auto

from modewatch.c37118.frames import Command
from modewatch.c37118.receiver import Receiver
from modewatch.model.block import Block


class ConnectionState(Enum):
    """What the client is waiting for."""

    NEW = auto()
    ASKING = auto()  # for the configuration
    ASKING_OTHER = auto()  # for the other kind of configuration
    ASKING_LAST = auto()  # for anything: some devices describe themselves only once started
    STARTING = auto()
    RESTARTING = auto()
    STREAMING = auto()
    DOUBTING = auto()  # the configuration may have changed, and data is held until it is known
    FAILED = auto()


class Event(Enum):
    """What can happen on a connection."""

    OPENED = auto()
    CONFIG = auto()
    DATA = auto()
    DOUBT = auto()
    TIMEOUT = auto()


class ConnectionAction(Enum):
    """What the client does on a transition."""

    ASK = auto()
    ASK_OTHER = auto()
    ASK_CFG1 = auto()
    START = auto()
    SETTLE = auto()  # go on with the configuration in force


# Any other event leaves the state as it is, and its timer running.
TABLE: dict[tuple[ConnectionState, Event], tuple[ConnectionState, tuple[ConnectionAction, ...]]] = {
    (ConnectionState.NEW, Event.OPENED): (ConnectionState.ASKING, (ConnectionAction.ASK,)),
    (ConnectionState.ASKING, Event.CONFIG): (ConnectionState.STARTING, (ConnectionAction.START,)),
    (ConnectionState.ASKING, Event.TIMEOUT): (
        ConnectionState.ASKING_OTHER,
        (ConnectionAction.ASK, ConnectionAction.ASK_OTHER),
    ),
    (ConnectionState.ASKING_OTHER, Event.CONFIG): (ConnectionState.STARTING, (ConnectionAction.START,)),
    (ConnectionState.ASKING_OTHER, Event.TIMEOUT): (
        ConnectionState.ASKING_LAST,
        (ConnectionAction.ASK_CFG1, ConnectionAction.START),
    ),
    (ConnectionState.ASKING_LAST, Event.CONFIG): (ConnectionState.STARTING, (ConnectionAction.START,)),
    (ConnectionState.ASKING_LAST, Event.TIMEOUT): (ConnectionState.FAILED, (ConnectionAction.SETTLE,)),
    (ConnectionState.STARTING, Event.DATA): (ConnectionState.STREAMING, ()),
    (ConnectionState.STARTING, Event.TIMEOUT): (
        ConnectionState.RESTARTING,
        (ConnectionAction.ASK, ConnectionAction.START),
    ),
    (ConnectionState.RESTARTING, Event.DATA): (ConnectionState.STREAMING, ()),
    (ConnectionState.RESTARTING, Event.TIMEOUT): (ConnectionState.FAILED, (ConnectionAction.SETTLE,)),
    (ConnectionState.STREAMING, Event.DATA): (ConnectionState.STREAMING, ()),
    (ConnectionState.STREAMING, Event.DOUBT): (ConnectionState.DOUBTING, (ConnectionAction.ASK,)),
    (ConnectionState.STREAMING, Event.TIMEOUT): (ConnectionState.RESTARTING, (ConnectionAction.START,)),
    (ConnectionState.DOUBTING, Event.CONFIG): (ConnectionState.STARTING, ()),
    (ConnectionState.DOUBTING, Event.TIMEOUT): (
        ConnectionState.STARTING,
        (ConnectionAction.SETTLE, ConnectionAction.ASK_OTHER),
    ),
}

PATIENCE_S = 2.0  # in each state: far above a round trip, and a dead line is given up in two of them


class Connection:
    """Give it frames and the time that passes. Send what `commands` returns, and close it once FAILED."""

    def __init__(self, receiver: Receiver, id_code: int, *, prefer_cfg3: bool = False) -> None:
        self.state = ConnectionState.NEW
        self.has_streamed = False
        self._receiver, self._id_code = receiver, id_code
        asks = [Command.SEND_CFG2, Command.SEND_CFG3][:: -1 if prefer_cfg3 else 1]
        self._commands = {
            ConnectionAction.ASK: asks[0],
            ConnectionAction.ASK_OTHER: asks[1],
            ConnectionAction.ASK_CFG1: Command.SEND_CFG1,
            ConnectionAction.START: Command.START,
        }
        self._outgoing: list[Command] = []
        self._waited_s = self._interval_s = 0.0
        self._on(Event.OPENED)

    def commands(self) -> list[Command]:
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def receive(self, frames: Iterable[bytes]) -> list[Block]:
        configurations = self._receiver.configurations
        blocks = self._receiver.take(frames)
        if self._receiver.configurations > configurations:
            self._on(Event.CONFIG)
            configs = [stream.config for stream in self._receiver.streams.values() if stream.config]
            self._interval_s = max(1 / (config.rate_hz or 1) for config in configs)
        return self._after(blocks)

    def wait(self, seconds: float) -> list[Block]:
        self._waited_s += seconds
        if self._waited_s < PATIENCE_S + self._interval_s:
            return []
        return self._after(self._on(Event.TIMEOUT))

    @property
    def is_started(self) -> bool:
        """Whether the device has been told to send data."""
        return self.has_streamed or (self.state is ConnectionState.STARTING and not self._outgoing)

    @property
    def failure(self) -> str:
        """Why no data comes, with the remedy."""
        if self._receiver.complaint:
            return self._receiver.complaint
        if self.has_streamed:
            return "it has gone silent. Check the device and the line"
        if self._receiver.configurations:
            return "it sends its configuration but no data. Check where the device is set to send its data"
        return (
            f"it does not answer to IDCODE {self._id_code}. A device ignores commands for any other than "
            "its own: check id= in the URL against the stream's IDCODE"
        )

    def _after(self, blocks: list[Block]) -> list[Block]:
        if blocks:
            self.has_streamed = True
            self._on(Event.DATA)
        if self._receiver.in_doubt:
            self._on(Event.DOUBT)
        return blocks

    def _on(self, event: Event) -> list[Block]:
        if (step := TABLE.get((self.state, event))) is None:
            return []
        self.state, actions = step
        self._waited_s = 0.0
        self._outgoing += [
            self._commands[action] for action in actions if action is not ConnectionAction.SETTLE
        ]
        return self._receiver.settle() if ConnectionAction.SETTLE in actions else []
