"""How much of each channel a recording has."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from modewatch.model.block import Block
from modewatch.web.report.document import Chapter
from modewatch.web.report.table import Table

MOST_ROWS = 30


class Quality:
    def __init__(self) -> None:
        self.snapshots = 0
        self._present: Counter[str] = Counter()

    def add(self, block: Block) -> None:
        self.snapshots += len(block)
        self._present.update(
            dict(zip(block.channels, np.isfinite(block.values).sum(0).tolist(), strict=True))
        )

    def section(self, notes: Sequence[str], faults: Mapping[str, int]) -> Chapter:
        lacking = sorted((count, name) for name, count in self._present.items() if count < self.snapshots)
        verdict = f"Channels with missing samples: {len(lacking)}." if lacking else "No cell is empty."
        parts: list[str | Table] = [
            f"Snapshots: {self.snapshots:,}. Channels: {len(self._present)}. {verdict}"
        ]
        if lacking:
            rows = [
                (name, f"{self.snapshots - count:,}", f"{100 * (1 - count / self.snapshots):.3g}")
                for count, name in lacking[:MOST_ROWS]
            ]
            heading = "Channel" if len(lacking) <= MOST_ROWS else f"The {MOST_ROWS} worst channels"
            parts.append(Table([heading, "Missing samples", "Missing (%)"], rows))
        if found := [(fault.replace("_", " "), f"{count:,}") for fault, count in faults.items() if count]:
            parts.append(Table(["What the monitor worked around", "Count"], found))
        return Chapter("Data quality", [*parts, *notes])
