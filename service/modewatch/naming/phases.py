"""What a phasor's name says of its phase or sequence, and which names are three phases of one thing."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

PHASES, LINE_TO_LINE = ("A", "B", "C"), ("AB", "BC", "CA")
POSITIVE, NEGATIVE, ZERO, UNSTATED = "+", "-", "0", ""

# A name that says no more than the quantity does.
BARE_NAME = re.compile(r"(?i)(?:[VUI]|VOLTAGE|CURRENT)?[ _-]?(?:1|\+|POS)?")

_START, _END, _GAP = r"(?i)(?<![A-Z])", r"(?![A-Z])", r"[ _-]?"
# VA, BUS1_VB and Phase C. The letter may be followed by a reference (VAN) or by SEL's terminal (IAWPM).
_LETTER = rf"{_START}(?:[VUI]|PHASE|PHS?){_GAP}(?P<mark>[ABC])"
_SURE = (
    rf"{_START}[VU]{_GAP}(?P<mark>AB|BC|CA|L1{_GAP}L?2|L2{_GAP}L?3|L3{_GAP}L?1)(?![A-Z\d])",
    rf"{_LETTER}(?:[A-Z]?PM|[NGEWXYZST])?{_END}",
    rf"{_START}[VU]{_GAP}(?P<mark>L[123])(?!\d)",
    rf"{_START}(?P<whole>(?P<mark>[ABC]){_GAP}(?:P[VI]|PH(?:ASE)?(?:{_GAP}[VUI])?)){_END}",  # APV, A PH I
)
# VBUS is no phase B, and V12 may be bus 12. These count only where all three are there.
_IN_THREES = (_LETTER, rf"{_START}[VU]{_GAP}(?P<mark>12|23|31)(?!\d)")
# IL1 may be line 1. It counts only beside voltages such as UL1.
_NUMBERED_CURRENT = rf"{_START}I{_GAP}(?P<mark>L[123])(?!\d)"
_SEQUENCES = {
    ZERO: rf"{_START}(?:[VUI]{_GAP}0(?!\d)|(?:ZERO(?:SEQ)?|ZSE?Q|[0Z]S[VI]){_END})|^[VUI]{_GAP}N$",
    NEGATIVE: rf"{_START}(?:(?:NEG(?:ATIVE|SEQ)?|NSE?Q|[N-]S[VI]){_END}|[VUI] ?-$)",
    POSITIVE: rf"{_START}(?:[VUI]{_GAP}(?:1(?!\d)|\+|POS|P\b)|POS|(?:PSE?Q|[P+]S[VI]){_END})|^$",
}
_MARKS = dict(zip(("L1", "L2", "L3", "12", "23", "31"), PHASES + LINE_TO_LINE, strict=True))
# As in PHASOR CH 2:VB. The three phases then have three numbers.
_CHANNEL_NUMBER = re.compile(r"(?i)^(?:PHASOR|CHANNEL|CH|PHS|[ _#])*\d+[ _:-]+")
# Letters that may be phases, or just as well buses and lines. Only the samples can tell.
_MAYBE_PHASES = ("ABC", "123", "RST", "RWB", "UVW", "XYZ")
_COLOURS = dict(zip("RYBPNZ", (*PHASES, POSITIVE, NEGATIVE, ZERO), strict=True))
_JOINTS = " _-:"


class Mark(NamedTuple):
    """What one phasor's name says."""

    phase: str
    """One of PHASES or LINE_TO_LINE, a sequence, or UNSTATED."""
    positive: str = ""
    """For a phase: the name that the positive sequence of its three phases would have."""


def terminal_of(label: str, is_current: bool, phase: str) -> str:
    """For a protocol that states a phasor's phase beside its label: a terminal's name that tells it.

    >>> terminal_of("BUS1", False, "B"), terminal_of("VB", False, "B"), terminal_of("I1", True, "+")
    ('BUS1 VB', 'VB', '')
    """
    label = "" if BARE_NAME.fullmatch(label) else label
    if phase in (POSITIVE, UNSTATED) or _mark(label, _SURE).phase == phase:
        return label
    return f"{label} {'I' if is_current else 'V'}{phase}".strip()


@lru_cache(maxsize=1 << 12)
def marks_of(voltages: tuple[str, ...], currents: tuple[str, ...]) -> tuple[list[Mark], list[Mark]]:
    """Of one station's phasors, whose names explain each other.

    >>> [[mark.phase for mark in marks] for marks in marks_of(("UL2", "VBUS", "3V0"), ("IL2", "I1"))]
    [['B', '', '0'], ['B', '+']]
    """
    numbered = any(re.search(_SURE[2], name) for name in voltages)
    marks = _marks(voltages, _SURE), _marks(currents, (*_SURE, _NUMBERED_CURRENT) if numbered else _SURE)
    if _coloured(voltages):
        for names, own in zip((voltages, currents), marks, strict=True):
            for at, mark in _coloured(names).items():
                own[at] = mark
    return marks


def _coloured(names: Sequence[str]) -> dict[int, Mark]:
    """Names that differ only in R, Y and B are three phases, and P, N and Z are then their sequences."""
    place, marks = {name.upper(): at for at, name in enumerate(names)}, dict[int, Mark]()
    for name in names:
        for match in re.finditer(r"(?i)R(?![A-Z]{2})", name):
            head, tail = name[: match.start()], name[match.end() :]
            found = {letter: place.get(f"{head}{letter}{tail}".upper()) for letter in _COLOURS}
            if None not in (found["Y"], found["B"]):
                positive = plain((head + tail).strip(_JOINTS))
                for letter, at in found.items():
                    phase = _COLOURS[letter]
                    marks |= {} if at is None else {at: Mark(phase, positive if phase in PHASES else "")}
    return marks


def _marks(names: Sequence[str], patterns: Sequence[str]) -> list[Mark]:
    marks = [_mark(name, patterns) for name in names]
    unsure = [
        Mark(UNSTATED) if mark.phase not in (UNSTATED, POSITIVE) else _mark(name, _IN_THREES)
        for name, mark in zip(names, marks, strict=True)
    ]
    for places in named_sets(unsure):
        for at in places:
            marks[at] = unsure[at]
    # A second bus or line is also called 2. Between a 0 and no 3 it is the negative sequence.
    known = {name.upper() for name in names}
    for at, name in enumerate(names):
        if marks[at].phase == UNSTATED and (two := re.search(rf"{_START}[VUI]{_GAP}(2)(?!\d)", name)):
            zero, three = (f"{name[: two.start(1)]}{digit}{name[two.end(1) :]}".upper() for digit in "03")
            marks[at] = Mark(NEGATIVE) if zero in known and three not in known else marks[at]
    # Nobody sends a zero sequence alone: V0 is then the first of a count from 0.
    return [Mark(UNSTATED)] if marks == [Mark(ZERO)] else marks


def _mark(name: str, patterns: Sequence[str]) -> Mark:
    for pattern in patterns:
        if match := re.search(pattern, name):
            mark = match["mark"].upper()
            phase = _MARKS.get(mark) or _MARKS.get(re.sub(r"\D", "", mark)) or mark
            if "whole" in match.groupdict():
                positive = (name[: match.start()] + name[match.end() :]).strip(_JOINTS)
            else:
                positive = f"{name[: match.start('mark')]}1{name[match.end('mark') :]}"
            return Mark(phase, plain(_CHANNEL_NUMBER.sub("", positive)))
    return Mark(next((key for key, pattern in _SEQUENCES.items() if re.search(pattern, name)), UNSTATED))


def plain(name: str) -> str:
    """A phasor's name as a terminal's: none, if it says no more than the quantity does."""
    return "" if BARE_NAME.fullmatch(name) else name


def named_sets(marks: Sequence[Mark]) -> list[tuple[int, ...]]:
    """The places of each three phases that their names join, in the order A, B, C."""
    places: dict[tuple[str, str], list[int]] = defaultdict(list)
    for at, mark in enumerate(marks):
        places[mark.positive.upper(), mark.phase].append(at)
    return sorted(
        three
        for positive in {mark.positive.upper() for mark in marks}
        for phases in (PHASES, LINE_TO_LINE)
        for three in zip(*(places[positive, phase] for phase in phases), strict=False)
    )


def possible_sets(names: Sequence[str]) -> list[tuple[tuple[int, ...], str]]:
    """The places of phasors that may be three phases, the likeliest first, and what their names share.

    >>> possible_sets(["BUS_R", "BUS_T", "BUS_S"])
    [((0, 2, 1), 'BUS'), ((0, 1, 2), 'BUS')]
    """
    in_a_row = (((at, at + 1, at + 2), _shared(names[at : at + 3])) for at in range(len(names) - 2))
    found: dict[tuple[int, ...], str] = {}
    for three, stem in (*_lettered(names), *in_a_row):
        found.setdefault(three, plain(stem.strip(_JOINTS)))
    return list(found.items())


def _lettered(names: Sequence[str]) -> Iterator[tuple[tuple[int, ...], str]]:
    place = {name.upper(): at for at, name in enumerate(names)}
    for at, name in enumerate(names):
        for spelling in [name] if name else ["V1", "U1", "I1"]:
            for cut, letter in enumerate(spelling):
                head, tail = spelling[:cut], spelling[cut + 1 :]
                for letters in (letters for letters in _MAYBE_PHASES if letters[0] == letter.upper()):
                    second, third = (place.get(f"{head}{other}{tail}".upper()) for other in letters[1:])
                    if second is not None and third is not None:
                        yield (at, second, third), re.sub(r"(?i)(?<![A-Z])L$", "", head) + tail


def _shared(names: Sequence[str]) -> str:
    """The words that all of them begin with."""
    words = zip(*(re.findall(r".*?[ _:-]", name) for name in names), strict=False)
    shared = ""
    for first, *others in words:
        if any(other != first for other in others):
            break
        shared += first
    return shared


@lru_cache(maxsize=1 << 12)
def without_kind(name: str) -> str:
    """What the names of a terminal's voltage and current share, if that is more than a phase or a number.

    >>> without_kind("Bus2_V1"), without_kind("BUS2 I1"), without_kind("I2")
    ('BUS2', 'BUS2', '')
    """
    kind = rf"{_START}(?:VOLTAGE|CURRENT|[VUI]{_GAP}(?:L?\d|[ABC+]|POS)?){_END}"
    return re.sub(r"[\W_]+", "", re.sub(kind, "", name)).upper()
