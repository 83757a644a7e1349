"""One stretch of a recording, read without holding the rest."""

from collections.abc import Callable, Sequence

import numpy as np

from modewatch.model.block import Block
from modewatch.model.channels import matching, mode_channels
from modewatch.model.errors import InputError
from modewatch.recordings.reader import RecordingReader
from modewatch.recordings.reading import assemble
from modewatch.recordings.recording import Recording, time_text
from modewatch.recordings.rows import widen
from modewatch.recordings.stamps import parse_time

MAX_SAMPLES = 20_000_000  # over all channels: 160 MB, and the methods make a few copies


def read_stretch(
    reader: RecordingReader,
    start: str | None,
    end: str | None,
    patterns: Sequence[str],
    on_progress: Callable[[float], None],
    inputs: Sequence[str] = (),
) -> Recording:
    """`start` and `end` are times on the data's clock, or `+S` for seconds from the first sample.

    The channels that are named as `inputs` are kept beside those that match.
    """
    kept = matching(reader.channels, patterns) if patterns else mode_channels(reader.channels)
    if not kept:
        some = ", ".join(reader.channels[:8])
        raise InputError(f"no channel of {reader.name} matches {', '.join(patterns)}. It has {some}")
    if unknown := [name for name in inputs if name not in reader.channels]:
        raise InputError(
            f"{reader.name} has no channel {unknown[0]!r} to take as an input. See `modewatch inspect`"
        )
    kept = sorted({*kept, *map(reader.channels.index, inputs)})
    edges_s = np.array([parse_time(start) if start else -np.inf, parse_time(end) if end else np.inf])
    relative = np.array([bool(text and text.startswith("+")) for text in (start, end)])
    blocks: list[Block] = []
    span_s: list[float] = []
    samples = 0
    for block in filter(len, reader.blocks(on_progress)):
        span_s = [span_s[0] if span_s else block.times[0], block.times[-1]]
        first_s, last_s = edges_s + relative * span_s[0]
        inside = (block.times >= first_s) & (block.times <= last_s)
        if inside.any():
            blocks.append(widen(block.rows(inside), reader.channels).columns(kept))
            samples += blocks[-1].values.size
        if samples > MAX_SAMPLES:
            raise InputError(
                f"{reader.name}: the stretch has over {MAX_SAMPLES:,} samples. Narrow it with --from and "
                "--to or to fewer channels, or use `modewatch replay`"
            )
    if samples < 2 * len(kept):
        span = " to ".join(map(time_text, span_s))
        raise InputError(
            f"{reader.name} has no stretch between those times. It runs from {span}; "
            "`+30` means 30 s from its start"
        )
    return assemble(reader, blocks)
