"""Whose clock to believe, when the streams of a zone disagree."""

from collections.abc import Collection

from modewatch.alignment.input_stream import CLOCKS_AGREE_S, InputStream

HOST_AGREES_S = 1.0  # a line's delay, and the host's own error


def agreeing(stream: InputStream, streams: Collection[InputStream]) -> list[InputStream]:
    """Those whose clocks stood as near as its own does to the wall clock, when they were last heard."""
    return [other for other in streams if abs(_lead_s(other) - _lead_s(stream)) <= CLOCKS_AGREE_S]


def credit(group: Collection[InputStream], epoch_s: float | None) -> tuple[float, ...]:
    """Compare two groups by it. The host's clock, if it bears one out; then a clock that never jumped;
    then the larger group; then the one nearer to the host's clock or, without that, the later one.
    """
    lead_s = max(map(_lead_s, group))
    error_s = -lead_s if epoch_s is None else abs(lead_s - epoch_s)
    is_borne_out = epoch_s is not None and error_s <= HOST_AGREES_S
    return is_borne_out, not all(stream.has_jumped for stream in group), len(group), -error_s


def _lead_s(stream: InputStream) -> float:
    return stream.newest - stream.heard_s
