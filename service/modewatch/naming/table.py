"""The one table that the channels of files, frames and JSON all go through.

In this order, it applies the user's scales, forms the positive sequences that are lacking, pairs each
current with a voltage, gives powers the unit and sign that these show, applies the user's names, and keeps
from the monitor what is not understood.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.channels import ANGLES, Channel, strays
from modewatch.naming.checks import StreamChecks
from modewatch.naming.corrections import Correction, CorrectionList
from modewatch.naming.guesses import correction, listed
from modewatch.naming.outputs import CurrentRow, OutputColumns
from modewatch.naming.pairing import Pairing, as_stated, pair_currents
from modewatch.naming.phasors import PhasorChannel, SampleEvidence, find_phasors
from modewatch.naming.positive import PositiveSequences, settle_sequences

LOOK_EVERY_S = 2.0  # at the samples, for phases and dead buses that the names do not tell
LOOKED_ROWS = 200  # of a block that is looked at as a whole
NO_CORRECTIONS = CorrectionList({})


class _Scaling:
    """Multiplies and shifts some columns."""

    def __init__(self, names: Sequence[str], corrections: Mapping[int, Correction]) -> None:
        changed = {
            at: correction
            for at, correction in corrections.items()
            if (correction.scale, correction.offset) != (1, 0)
        }
        self.columns = list(changed)
        self._scales = np.array([correction.scale for correction in changed.values()])
        self._offsets = np.array([correction.offset for correction in changed.values()])
        self._angles = [at for at in changed if Channel.parse(names[at]).quantity in ANGLES]

    def apply(self, values: Floats) -> Floats:
        if self.columns:
            values = values.copy()
            values[:, self.columns] = values[:, self.columns] * self._scales + self._offsets
            values[:, self._angles] = (values[:, self._angles] + 180) % 360 - 180
        return values


class ChannelTable:
    """For blocks of one set of channels. Unless it is `for_monitor`, it withholds and copies nothing."""

    def __init__(
        self,
        channels: tuple[str, ...],
        corrections: CorrectionList = NO_CORRECTIONS,
        *,
        for_monitor: bool,
        is_judged: bool = False,
        voltages: Mapping[str, str] | None = None,
    ) -> None:
        """The channels of a file that `is_judged` have had their units and signs checked already.

        `voltages` has, by a current's `im`, the `vm` that the source says it belongs with.
        """
        self._stated = voltages or {}
        self.channels = self._given = channels
        """What comes out."""
        self.currents: list[CurrentRow] = []
        self.formed: dict[str, list[str]] = {}
        """Each channel of a positive sequence that it works out, with those of the three phases."""
        self.renamed: dict[str, str] = {}
        """The user's new names, by the old ones."""
        self.changes_nothing = self.only_picks = False
        """The second, if it changes no value."""
        self.columns = self.flag_columns = np.zeros(0, np.int64)
        """For each channel that comes out, the column with its values, and the one with its flags."""
        self.troubles: list[str] = []
        """Corrections that cannot be carried out."""
        self.idle: list[str] = []
        """The channels that are not understood, and that the monitor does not get."""
        self._corrections, self._for_monitor = corrections, for_monitor
        self._said = {at: corrections.of(name) for at, name in enumerate(channels)} if corrections else {}
        self._before = _Scaling(channels, self._said)
        skipped = {at for at, correction in self._said.items() if correction.skip}
        self._stations = find_phasors(["" if at in skipped else name for at, name in enumerate(channels)])
        self._evidence = SampleEvidence(list(self._stations.values()))
        self._checks = StreamChecks(channels, corrections, is_judged=is_judged or not for_monitor)
        self._looked_s = np.nan
        self._is_checking = False
        self._positive = PositiveSequences([])
        self._arrange()

    @property
    def needs_samples(self) -> bool:
        """Whether the names leave something open."""
        return bool(self._evidence) or self._is_checking

    @property
    def doubts(self) -> dict[str, str]:
        """By subject, where a stream's names and samples disagree, and what takes no part."""
        if not self.idle:
            return self._checks.doubts
        remedy = correction(self.idle[0], 'rename = "STATION.QUANTITY"')
        return self._checks.doubts | {
            "idle": f"not understood, and not watched: {listed(self.idle)}. Give {remedy}"
        }

    @property
    def notes(self) -> dict[str, str]:
        """By subject, what the user of a recording should know."""
        notes = {trouble: trouble for trouble in self.troubles} | self._checks.doubts
        if unused := list(self._corrections.unused):
            notes["corrections"] = f"the corrections for {', '.join(unused[:8])} match none of its channels"
        if self._for_monitor and (unpaired := [row for row in self.currents if row.voltage is None]):
            more = f" So it is with {len(unpaired) - 1} more." if unpaired[1:] else ""
            notes["unpaired"] = (
                f"{unpaired[0].name} cannot help to find a source, since {unpaired[0].why_not}.{more} "
                "See `modewatch inspect`"
            )
        return notes

    def look(self, values: Floats) -> None:
        """Learns from some snapshots what the names do not tell."""
        spread = values[:: len(values) // LOOKED_ROWS + 1]
        if self.needs_samples and self._learns(spread):
            self._arrange()

    def _learns(self, values: Floats) -> bool:
        """Whether these snapshots change how the channels are to be arranged."""
        values = self._before.apply(values)
        has_changed = bool(self._evidence) and self._evidence.look(values)
        if self._is_checking and (rows := self._checks.add(values)) is not None:
            # On a copy, since rows that came before these have yet to go out as they were arranged.
            fresh = copy(self)
            if has_changed:
                fresh._arrange()
            has_changed |= self._checks.judge(fresh._positive.append(rows), fresh._pairs)
            self._is_checking = self._checks.is_open(fresh._pairs)
        return has_changed

    def follow(self, block: Block) -> Iterable[Block]:
        """Like `apply`, but it looks at a snapshot now and then, so the channels may change."""
        if len(block.times) == 1 and block.times.item() // LOOK_EVERY_S == self._looked_s:
            return (self.apply(block),)
        return self._looking(block) if self.needs_samples else (self.apply(block),)

    def _looking(self, block: Block) -> Iterator[Block]:
        start = 0
        turns = np.floor(block.times / LOOK_EVERY_S)
        for row in np.flatnonzero(turns != np.concatenate([[self._looked_s], turns[:-1]])).tolist():
            self._looked_s = turns[row]
            if self._learns(block.values[row : row + 1]):
                yield from [self.apply(block.rows(slice(start, row)))] if row > start else []
                self._arrange()
                start = row
        yield self.apply(block.rows(slice(start, None)) if start else block)

    def apply(self, block: Block) -> Block:
        if self.changes_nothing:
            return block
        values = self._after.apply(self._positive.append(self._before.apply(block.values)))
        unlocked = None if block.unlocked is None else block.unlocked.take(self.flag_columns, axis=1)
        return Block(self.channels, block.times, values.take(self.columns, axis=1), block.rate_hz, unlocked)

    def _arrange(self) -> None:
        findings, taken = self._evidence.findings, set(self._given)
        formed: dict[PhasorChannel, tuple[PhasorChannel, ...]] = {}
        pairings: dict[str, Pairing] = {}
        for name, station in self._stations.items():
            sequences = settle_sequences(station, findings, taken, len(self._given) + 2 * len(formed))
            formed |= sequences.formed
            pairings[name] = pair_currents(station, sequences, findings, self._checks.buses)
            if self._stated:
                as_stated(pairings[name], station, sequences, self._stated)
        self._pairs = [pair for pairing in pairings.values() for pair in pairing.pairs]
        self._is_checking = self._for_monitor and self._checks.is_open(self._pairs)
        self._positive = PositiveSequences(list(formed.values()))
        self.formed = {
            name: phase_names
            for positive, phases in formed.items()
            for name, *phase_names in zip(positive.names, *(phase.names for phase in phases), strict=True)
        }
        names, said = [*self._given, *self.formed], {}
        if self._corrections:  # what has been done to the phases must not be done again
            for at, (name, phase_names) in enumerate(self.formed.items(), len(self._given)):
                said[at] = self._corrections.of(name, without=phase_names[-1])
        shown = {at: Correction(names[at], factor) for at, factor in self._checks.factors.items()}
        self._after, said = _Scaling(names, said | shown), self._said | said
        self.renamed = {
            names[at]: correction.name for at, correction in said.items() if correction.name != names[at]
        }

        outputs = OutputColumns(names, said, self._order(formed))
        self.currents = [
            row
            for name, pairing in pairings.items()
            for row in outputs.pair(pairing, self._stations[name], formed)
        ]
        outputs.pair_powers()
        self.troubles = outputs.troubles
        columns = outputs.for_monitor() if self._for_monitor else outputs.named()
        self.idle = [
            name
            for name in _not_understood(list(columns))
            if not self._corrections.names(names[columns[name]])
        ]
        for name in self.idle if self._for_monitor else ():
            del columns[name]
        self._select(columns, formed)

    def _order(self, formed: Iterable[PhasorChannel]) -> list[int]:
        """A positive sequence goes before its station's other voltages or currents."""
        ahead: dict[int, list[int]] = defaultdict(list)
        for positive in formed:
            station = self._stations[positive.station]
            first = (station.currents if positive.is_current else station.voltages)[0]
            ahead[first.magnitude] += positive.magnitude, positive.angle
        return [at for own in range(len(self._given)) for at in (*ahead.get(own, ()), own)]

    def _select(
        self, columns: dict[str, int], formed: Mapping[PhasorChannel, Sequence[PhasorChannel]]
    ) -> None:
        self.columns = np.array(list(columns.values()), np.int64)
        if tuple(columns) != self.channels:  # its identity tells those downstream that nothing has changed
            self.channels = tuple(columns)
        flags = [*range(len(self._given)), *(phases[0].angle for phases in formed.values() for _ in range(2))]
        self.flag_columns = np.array(flags, np.int64)[self.columns]
        is_in_order = np.array_equal(self.columns, np.arange(len(self._given)))
        is_scaled = self._before.columns or self._after.columns
        self.only_picks = not (is_scaled or formed)
        self.changes_nothing = is_in_order and self.channels == self._given and not is_scaled


def _not_understood(names: list[str]) -> list[str]:
    """Channels with no quantity. With no frequency or angle to show modes, those of known stations count."""
    quantities = [Channel.parse(name).quantity for name in names]
    if "freq" in quantities or "va" in quantities:
        return [name for name, quantity in zip(names, quantities, strict=True) if not quantity]
    return [names[at] for at in strays(names)]
