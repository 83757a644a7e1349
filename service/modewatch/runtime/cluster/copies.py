"""Makes one stream of samples out of those that several ingress processes write for a zone."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from modewatch.model.block import Block
from modewatch.runtime.cluster.records import Samples, unpack

ALIVE_S = 1.0  # a writer that has been quiet for longer is not waited for
FORGET_S = 60.0  # with nothing taken for so long, any stamps are new: the data's clock was set back
MAX_HELD = 200  # records; a writer that is further ahead is taken, whatever it lacks
SAME_S = 1e-4


class Writer(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    host_time: float = 0.0
    present: int = 0
    """How many channels had a value in its last snapshot."""
    has_joined: bool = False
    """Whether what it writes goes on from what was taken, without a hole."""
    held: list[tuple[float, bytes]] = []
    """Its records that wait for a better copy, each with its last stamp."""


class Copies(BaseModel):
    """Takes each snapshot from the writer that has it first, unless another has more of its channels.

    It looks at nothing but the records, and is part of a checkpoint, so a successor chooses alike.
    """

    writers: dict[str, Writer] = {}
    source: str = ""
    """The writer of what was taken last."""
    newest: float = 0.0
    host_time: float = 0.0

    def take(self, record: Samples) -> list[Block]:
        block, now = record.block, record.host_time
        for name in [name for name, writer in self.writers.items() if now - writer.host_time > FORGET_S]:
            del self.writers[name]
        own = self.writers.get(record.writer) or self.writers.setdefault(record.writer, Writer())
        first = own.held[0][0] if own.held else float(block.times[0])
        own.has_joined |= first <= self.newest + SAME_S
        own.held = [held for held in own.held if held[0] > self.newest + SAME_S]
        own.host_time, own.present = now, int(np.isfinite(block.values[-1]).sum())
        if len(own.held) < MAX_HELD and self._has_better(own):
            own.held.append((float(block.times[-1]), record.pack()))
            return []
        records = [*(unpack(data) for _, data in own.held), record]
        own.held, own.has_joined = [], True
        blocks = [self._new_part(samples) for samples in records if isinstance(samples, Samples)]
        return [block for block in blocks if len(block)]

    def _has_better(self, own: Writer) -> bool:
        """Whether another will bring more channels, or the snapshots from before this one began."""
        alive = (writer for writer in self.writers.values() if own.host_time - writer.host_time < ALIVE_S)
        return any(
            writer.has_joined and (writer.present > own.present or not own.has_joined) for writer in alive
        )

    def _new_part(self, record: Samples) -> Block:
        """All of it if its writer was the last one too. The engine then judges its stamps."""
        block = record.block
        if record.writer != self.source and record.host_time - self.host_time < FORGET_S:
            block = block.rows(block.times > self.newest + SAME_S)
        if len(block):
            self.source, self.newest, self.host_time = record.writer, float(block.times[-1]), record.host_time
        return block
