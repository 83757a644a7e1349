"""The frames of several streams, laid end to end, are decoded as if a concentrator had made one of them."""

from collections.abc import Sequence

import numpy as np

from modewatch.c37118.decoder import Decoder, Table, Tables


def joint_tables(decoders: Sequence[Decoder]) -> Tables:
    """Their columns lie side by side. From now on each decoder keeps its state in these tables too."""
    own = [decoder.tables for decoder in decoders]
    if len(own) == 1:
        return own[0]
    at = _starts([decoder.frame_bytes for decoder in decoders])
    first_pmu, first_column = _starts([len(t.pmus) for t in own]), _starts([len(t.owners) for t in own])
    columns = [
        np.split(t.columns + first, [len(t.pmus), len(t.pmus) + len(t.phasors)])
        for t, first in zip(own, first_column, strict=True)
    ]
    joint = Tables(
        _stacked([t.frames for t in own], at=at),
        _stacked([t.pmus for t in own], at=at, stat_at=at),
        _stacked([t.phasors for t in own], at=at, pmu=first_pmu),
        _stacked([t.analogs for t in own], at=at, pmu=first_pmu),
        np.concatenate([part for kind in zip(*columns, strict=True) for part in kind]),
        np.concatenate([t.owners + first for t, first in zip(own, first_pmu, strict=True)]),
        _stacked([t.states for t in own]),
        np.concatenate([t.overruns for t in own]),
    )
    for number, (decoder, first) in enumerate(zip(decoders, first_pmu, strict=True)):
        states = joint.states[first : first + len(decoder.tables.pmus)]
        decoder.tables = decoder.tables._replace(states=states, overruns=joint.overruns[number : number + 1])
    return joint


def _starts(sizes: list[int]) -> list[int]:
    return np.cumsum([0, *sizes[:-1]]).tolist()


def _stacked(tables: list[Table], **shifts: list[int]) -> Table:
    """Each table's shift is added to the field of that name."""
    # As bytes, since NumPy would compare the fields of every table anew.
    stacked = np.frombuffer(bytearray().join(table.tobytes() for table in tables), tables[0].dtype)
    for field, own in shifts.items():
        stacked[field] += np.repeat(own, [len(table) for table in tables])
    return stacked
