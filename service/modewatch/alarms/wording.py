"""Times, sizes and lists as an alarm's text gives them."""

from collections.abc import Sequence
from datetime import UTC, datetime

from modewatch.model.channels import Channel
from modewatch.model.messages import Mode, SustainedSwing
from modewatch.oscillations.narrowband import is_near
from modewatch.oscillations.steps import SETTLE_S

CALENDAR = (1e8, 1e10)  # other times are a recording's own seconds
EASED = 0.6  # of its height: the size of a steady swing never wavers so far
SENDS = 0.2  # of the largest energy flow, for a station to be worth a look
NAMED_FOLDS = 2  # a PMU's filter lets ever less of the faster ones through


def moment(time: float) -> str:
    """
    >>> moment(1700000000.2), moment(912.0)
    ('22:13:20 UTC', '912 s')
    """
    if CALENDAR[0] < time < CALENDAR[1]:
        return f"{datetime.fromtimestamp(time, UTC):%H:%M:%S} UTC"
    return f"{time:.0f} s"


def hertz(frequency_hz: float) -> str:
    return f"{frequency_hz:.2f} Hz" if frequency_hz < 10 else f"{frequency_hz:.1f} Hz"


def folded(swing: SustainedSwing | None) -> str:
    """The last clause about a fast swing."""
    if swing is None or not swing.possible_hz:
        return ""
    others = [f"{true_hz:.1f}" for true_hz in swing.possible_hz if not is_near(true_hz, swing.frequency_hz)]
    named = f"{' or '.join(others[:NAMED_FOLDS])} Hz"
    if len(others) == len(swing.possible_hz):
        return f"; PMUs of two rates show that its true frequency is {named}"
    return f"; at the PMUs' rate, {named} would read the same" if others else ""


def digits(value: float, count: int = 2) -> float:
    """
    >>> digits(12.34), digits(1234.5)
    (12.0, 1200.0)
    """
    return float(f"{value:.{count}g}")


def title(mode: Mode) -> str:
    return f"The {hertz(mode.frequency_hz)} mode" + (f" “{mode.name}”" if mode.name else "")


def size(swing: SustainedSwing) -> str:
    return sized(swing.amplitude, swing.unit, swing.channel)


def sized(amplitude: float, unit: str, channel: str) -> str:
    """
    >>> sized(12.34, "MW", "G1.p"), sized(2.81, "mHz", "G3.va")
    ('12 MW in G1.p', '2.8 mHz in the frequency of G3.va')
    """
    of = "the frequency of " if unit == "mHz" and Channel.parse(channel).quantity == "va" else ""
    if not unit:
        return f"{digits(amplitude):.10g} in {channel}, in that channel's own unit"
    return f"{digits(amplitude):.10g} {unit} in {of}{channel}"


def damping(pct: float, interval_pct: tuple[float, float]) -> str:
    """
    >>> damping(-0.04, (-0.5, 0.4))
    '0.0 % damping (95 % interval -0.5 to 0.4)'
    """
    return f"{pct:z.1f} % damping (95 % interval {interval_pct[0]:z.1f} to {interval_pct[1]:z.1f})"


def fall(swing: SustainedSwing) -> str:
    """How far it has fallen from its height, if a change has made it clearly smaller."""
    if swing.changed_at is None or swing.changed_at < swing.since + SETTLE_S:  # that change was its onset
        return ""
    if not swing.height or swing.amplitude > EASED * swing.height:
        return ""
    fallen_pct = int(100 - 100 * swing.amplitude / swing.height)
    return (
        f"since {moment(swing.changed_at)} it has fallen by {fallen_pct} % "
        f"from its height of {sized(swing.height, swing.unit, swing.channel)}"
    )


def mode_size(mode: Mode) -> tuple[float, str, str]:
    """Its amplitude, with the unit and the channel."""
    if mode.size:
        return digits(mode.size.amplitude), mode.size.unit, mode.size.channel
    channel = max(mode.shape, key=lambda name: mode.shape[name].magnitude)
    scale, unit = {"freq": (1000, "mHz"), "va": (1, "°")}.get(Channel.parse(channel).quantity, (1, ""))
    return digits((mode.amplitude or 0) * scale), unit, channel


def origin(swing: SustainedSwing) -> str:
    """Where its energy comes from, as far as the data tells."""
    by = f" by {swing.source_terminal}" if swing.source_terminal else ""
    if swing.source_outside:
        return f"its energy enters at {swing.source}{by}, from a cause that lies beyond it"
    if swing.likely_control == "exciter":
        return f"it is driven by the reactive power out of {swing.source}{by}"
    if swing.source:
        return f"its energy flows out of {swing.source}{by}"
    senders = [share.station for share in swing.ranking[:3] if share.energy > SENDS]
    return "the data cannot name its source" + (
        f" (the most energy leaves {listed(senders)})" if senders else ""
    )


def listed(names: Sequence[str], most: int = 3) -> str:
    """
    >>> listed("AB"), listed("ABCDE")
    ('A and B', 'A, B, C and 2 more')
    """
    shown = [*names[:most], f"{len(names) - most} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
