"""Whether a swing is only a harmonic of another, an image that gaps have made of one, or a clock's glitch."""

import math
from dataclasses import replace

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.oscillations.harmonics import LOCKED, multiple, phase_lock
from modewatch.oscillations.images import copied_share
from modewatch.oscillations.narrowband import PAST_S, hold_s
from modewatch.oscillations.oscillation import OWN, Oscillation

LOCK_S = 45.0  # in this time, the phases of two swings whose ratio is off by 0.01 Hz have parted
UNLOCKED = 0.88  # two phases that were locked stay so until they keep together less well than this
HIGHEST = 12  # further up, nearly any frequency lies close to some multiple
FAMILY = 0.2  # a fundamental may be this much smaller than a harmonic that falls on a mode
ON_THE_SECOND_HZ = 0.01  # how well a peak's frequency is known in the shortest spectrum
EDGES = 3.0  # a square wave's nth harmonic has 1/n of its size, and that of short pulses some times more
RISEN = 3.0  # a drifting harmonic's size wavers by less
COPIED = 0.25  # of its size, for an image: even so little on top of a healthy mode makes that look weak


def related(living: list[Oscillation], buffers: SignalBuffers) -> list[Oscillation]:
    """Sets images aside, and gives each harmonic to its fundamental, which takes over its alarms."""
    living = sorted(living, key=lambda oscillation: oscillation.frequency_hz)
    ticks = on_the_second(living)
    for index, own in enumerate(living):
        if own.latest is None or own.signal not in buffers.signals.places:
            continue
        if own in ticks or is_image(
            buffers, own.frequency_hz, {own.signal, own.latest.channel}, own.window_s
        ):
            living[index] = replace(own, grades={}).after("explained")
            continue
        living[index] = own.after("unexplained")
        for place, parent in enumerate(living[:index]):
            if _is_of_its_edges(parent, own):
                living[index] = replace(own, grades={}).after("explained")
                break
            if not (number := _harmonic_number(parent, own, buffers)):
                continue
            locked = _is_locked(parent, own, number, buffers)
            if locked is False:
                living[place] = replace(parent, harmonics=tuple(n for n in parent.harmonics if n != number))
                continue
            living[index] = replace(own, id="", grades={}).after("explained")
            living[place] = _with_harmonic(parent, own, number) if locked else parent
            break
    return living


def on_the_second(living: list[Oscillation]) -> list[Oscillation]:
    """Lines at 1, 2, 3… Hz are made by a glitch at each top of the second. No grid keeps such time."""
    ticks = [own for own in living if abs(math.remainder(own.frequency_hz, 1)) < ON_THE_SECOND_HZ]
    numbers = {round(own.frequency_hz) for own in ticks}
    is_comb = any({number + 1, number + 2} <= numbers for number in numbers)
    return ticks if is_comb and not any(own.latest and own.latest.critical.held >= 1 for own in ticks) else []


def is_image(buffers: SignalBuffers, frequency_hz: float, signals: set[str], window_s: float) -> bool:
    """It is tried on as long a time as it took to show."""
    span_s = max(hold_s(frequency_hz), window_s)
    places = [buffers.signals.places[name] for name in signals]
    return any(copied_share(buffers, place, frequency_hz, span_s) >= COPIED for place in places)


def _is_of_its_edges(parent: Oscillation, own: Oscillation) -> bool:
    """A swing among a sharp wave's lines is that wave's, unless it is too large or has risen since."""
    has_risen = bool(own.latest and own.latest.rise.latest >= RISEN)
    is_new = has_risen and abs(own.began_s - parent.began_s) > hold_s(parent.frequency_hz)
    is_small = own.concern * own.frequency_hz < EDGES * parent.concern * parent.frequency_hz
    return parent.stage in OWN and parent.reaches(own.frequency_hz) and is_small and not (own.id or is_new)


def _harmonic_number(parent: Oscillation, own: Oscillation, buffers: SignalBuffers) -> int | None:
    could_be = parent.stage in OWN and parent.signal in buffers.signals.places
    # What is left of a swing that has gone is noise, which now and then keeps time with other noise.
    is_kin = parent.absent_s or (parent.concern >= FAMILY * own.concern and not (own.id and own.absent_s))
    return multiple(parent.frequency_hz, own.frequency_hz) if could_be and is_kin else None


def _is_locked(parent: Oscillation, own: Oscillation, number: int, buffers: SignalBuffers) -> bool | None:
    """None where it is too soon to tell, and the swing can wait."""
    if number in parent.harmonics and own.stage == "derived" and not (parent.latest and parent.latest.lasts):
        return True  # it fades or changes with its fundamental
    may_have_it = number in parent.numbers() or own.concern < 1
    if parent.is_rich and may_have_it and own.concern < parent.concern:
        return True  # a faint harmonic, or one that falls on a mode, keeps its phase poorly
    age_s = buffers.clock_s - (parent.onset_s or 0)
    if number > HIGHEST or (number in parent.harmonics and age_s < LOCK_S):
        return number in parent.harmonics
    span_s = min(age_s, max(LOCK_S, 2 * hold_s(parent.frequency_hz)))
    if own.began_s > parent.began_s + LOCK_S:
        # An event of its own may lie so near a multiple that the phases take minutes to part.
        span_s = max(span_s, min(buffers.clock_s - own.began_s, PAST_S))
    samples, rate_hz, _ = buffers.stretch(own.frequency_hz, span_s)
    pair = samples[:, [buffers.signals.places[oscillation.signal] for oscillation in (parent, own)]]
    lock = phase_lock(pair, parent.frequency_hz, number, rate_hz)
    if lock is None or age_s < LOCK_S:
        return False if own.id else None
    return lock >= (UNLOCKED if number in parent.harmonics else LOCKED)


def _with_harmonic(parent: Oscillation, harmonic: Oscillation, number: int) -> Oscillation:
    if not parent.is_rich:
        parent = replace(parent, harmonics=tuple(sorted({*parent.harmonics, number})))
    if parent.id or not harmonic.id:
        return parent
    taken = {
        name: getattr(harmonic, name)
        for name in ("id", "grades", "onset_s", "size", "source", "location", "stage")
    }
    return replace(parent, **taken)
