"""Simulated grids under invented names, orders, units and junk. None may be misread in silence."""

import numpy as np

import modewatch
from modewatch.model.channels import Channel
from tests.support.exports import invented_export, write


def judged(recording, columns, signals):
    """The names of the columns that are misread, and of those that take no part though they should."""
    channels = {column.name: Channel.parse(column.channel or "") for column in recording.columns}
    wrong, unread, stations, terminals = [], [], {}, {}
    for (name, _), signal in zip(columns, signals, strict=True):
        channel = channels[name]
        if not channel.quantity:
            unread += [name] if signal else []
            continue
        is_right = (
            signal is not None
            and holds(recording, channel, signal)
            and stations.setdefault(signal.station, channel.station) == channel.station
            and (not signal.phasor or terminals.setdefault(signal[:2], channel.terminal) == channel.terminal)
        )
        wrong += [] if is_right else [name]
    return wrong + ["stations"] * (len(set(stations.values())) < len(stations)), unread


def holds(recording, channel, signal):
    errors = recording[channel.name] - signal.values
    if channel.quantity in ("va", "ia"):
        errors = (errors + 180) % 360 - 180
    return channel.quantity == signal.quantity and np.abs(errors).max() < 1e-5 * np.abs(signal.values).max()


def test_each_export_is_read_right_or_the_doubt_is_named(tmp_path):
    whole = 0
    for seed in range(80):
        times, columns, signals = invented_export(np.random.default_rng(seed))
        recording = modewatch.read(write(tmp_path / "export.csv", times, columns))
        wrong, unread = judged(recording, columns, signals)
        assert not wrong, (seed, recording)
        assert not unread or any(repr(unread[0]) in note and "--column" in note for note in recording.notes)
        whole += not unread
    assert whole >= 72
