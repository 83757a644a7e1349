"""COMTRADE (IEEE C37.111) with phasor channels: a .cfg beside its .dat, or one .cff."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from modewatch.alignment.rate import rate_of
from modewatch.model.errors import InputError
from modewatch.recordings.channel_map import ChannelMap
from modewatch.recordings.formats.comtrade.data import samples
from modewatch.recordings.formats.comtrade.phasors import ComtradePhasors
from modewatch.recordings.formats.comtrade.setup import read_setup
from modewatch.recordings.historians import with_wraps_mended
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import FAULT, Piece, RecordingReader
from modewatch.recordings.repairing import repaired

MAX_RATE_HZ = 250  # phasors come at most four times a cycle


def open_file(path: Path, options: ReadOptions) -> RecordingReader:
    notes: dict[str, str] = {}
    setup = read_setup(path, options)
    first = next(rest := samples(setup, notes), None)
    if first is None:
        raise InputError(f"{setup.data.name} has no whole sample. Copy it again")
    if (rate_hz := rate_of(first.times) or 0) > MAX_RATE_HZ:
        raise InputError(f"at a rate of {rate_hz:.0f} a second it holds waveforms. Export phasors instead")
    is_whole = first.done == 1 and next(rest, None) is None  # a small file is parsed only once
    phasors = ComtradePhasors(setup.cfg, options)
    sample = first.times, phasors.values(first)
    channel_map = ChannelMap(phasors.headings, sample, replace(options, station=phasors.station), notes)

    def pieces() -> Iterator[Piece]:
        phasors.flagged = 0
        blocks = (
            (channel_map.block(part.times, phasors.values(part)), part.done)
            for part in ([first] if is_whole else samples(setup, notes))
        )
        yield from with_wraps_mended(repaired((Piece(*piece) for piece in blocks), notes), notes)
        if phasors.flagged:
            notes[FAULT + "flagged"] = (
                f"{phasors.flagged:,} samples are flagged as invalid by a status channel"
            )

    return RecordingReader(
        str(path),
        channel_map.channels,
        [*channel_map.columns, *phasors.left_out],
        pieces,
        notes,
        is_judged=True,
    )
