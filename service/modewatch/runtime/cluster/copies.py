"""Makes one stream of samples out of those that several ingress processes write for a zone."""

import numpy as np
from pydantic import BaseModel

from modewatch.model.block import Block
from modewatch.runtime.cluster.records import Samples

ALIVE_S = 1.0  # a writer that has been quiet for longer is not waited for
FORGET_S = 60.0  # with nothing taken for so long, any stamps are new: the data's clock was set back
SAME_S = 1e-4


class Writer(BaseModel):
    newest: float
    host_time: float
    present: int
    """How many channels had a value in its last snapshot."""


class Copies(BaseModel):
    """Takes each snapshot from the writer that has it first, unless another has more of its channels.

    It looks at nothing but the records, and is part of a checkpoint, so a successor chooses alike.
    """

    writers: dict[str, Writer] = {}
    source: str = ""
    """The writer of what was taken last."""
    newest: float = 0.0
    host_time: float = 0.0

    def take(self, record: Samples) -> Block | None:
        block, now = record.block, record.host_time
        before = self.writers.pop(record.writer, None)
        others = [one for one in self.writers.values() if now - one.host_time < ALIVE_S]
        present = int(np.isfinite(block.values[-1]).sum())
        if len(self.writers) > len(others):
            self.writers = {name: one for name, one in self.writers.items() if now - one.host_time < FORGET_S}
        self.writers[record.writer] = Writer(newest=block.times[-1], host_time=now, present=present)

        # Leave it to a writer that will bring more channels, or the snapshots that this one has passed.
        rivals = [one.present for one in others if self._follows(one)]
        if rivals and not (before and self._follows(before) and present >= max(rivals)):
            return None
        if record.writer != self.source and now - self.host_time < FORGET_S:
            block = block.rows(block.times > self.newest + SAME_S)
            if not len(block):
                return None
        self.source, self.newest, self.host_time = record.writer, float(block.times[-1]), now
        return block

    def _follows(self, writer: Writer) -> bool:
        """Whether its next snapshot leaves no hole."""
        return writer.newest <= self.newest + SAME_S
