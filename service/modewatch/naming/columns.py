"""What a file's headers say when they are read together.

One header alone leaves much open: `Angle` may be a current's, `U2` may be a generating unit, and `Re` needs
its `Im`. A name that is clear by itself is never changed here.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from modewatch.model.channels import Channel
from modewatch.naming.headers import JOINTS, Label, is_unit, label_of, unit_of, without_unit
from modewatch.naming.phases import plain
from modewatch.naming.point_tags import read_point_tag, without_point_number

_ANGLE_OF = {"vm": "va", "im": "ia"}
_PART = re.compile(
    r"(?<![A-Z])(?:(?P<m>MAG(?:N|NITUDE)?|AMPL?(?:ITUDE)?|ABS|RMS|MOD(?:ULE)?|(?<=[ _.:])M$)"
    r"|(?:PHASE[ _]?)?ANG(?:LE)?|ARG|PHI|(?<=[ _.:])A$|PHA(?:SE)?(?![ _]?[ABC](?![A-Z])))(?![A-Z])",
    re.IGNORECASE,
)
# V1LPM, IAWPM, I2, UL1, APV, or the plain word.
_PHASOR = re.compile(
    r"(?<![A-Z])(?:(?P<word>VOLTAGE|CURRENT)|[ABC]P(?P<last>[VI])"
    r"|(?P<letter>[VUI])(?:(?:\d+|[ABC+]|L\d|AB|BC|CA|POS|NEG|P)(?:[A-Z]?PM|(?-i:[A-Z]))?)?)(?![A-Z])",
    re.IGNORECASE,
)
_RECTANGULAR = (
    (r"(?i)(?<![a-z])real(?![a-z])|(?-i:Real)", r"imag(?:inary)?"),
    (r"(?i)(?<![a-z])re(?![a-z])|(?-i:(?<=[A-Z\d])Re\b)", "im(?:ag)?"),
    (r"(?i)(?<=[ _.:\dVUI])r$", "i"),
    (r"(?i)(?<=[ _.:\dVUI])x$", "y"),
)


class Columns(NamedTuple):
    """The headers of one file, read."""

    labels: list[Label]
    rectangular: list[tuple[int, int]]
    """The columns with a phasor's real and imaginary parts. They are labelled as its magnitude and angle."""


def read_together(headers: Sequence[Sequence[str]], labels: Sequence[Label]) -> Columns:
    """`headers` has each column's cells, and `labels` what they say by themselves."""
    texts, labels = list(map(_text, headers)), list(labels)
    rectangular = list(_rectangular(texts, labels))
    for at in (at for pair in rectangular for at in pair):
        texts[at] = ""
    _join_parts(texts, labels)
    _settle_angles(labels)
    _gather_stations(texts, labels)
    return Columns(labels, rectangular)


def vendor_channels(names: Sequence[str]) -> tuple[str, ...] | None:
    """The channels of a live stream whose names are a historian's tags or a relay's. None for any other."""
    alone = [label_of([name]) for name in names]
    labels, rectangular = read_together([[name] for name in names], alone)
    if rectangular or (labels == alone and not any(map(read_point_tag, names))):
        return None
    channels = tuple(
        Channel(*label[:3]).name if label.station and label.quantity and _is_as_sent(label) else name
        for name, label in zip(names, labels, strict=True)
    )
    return channels if len(set(channels)) == len(channels) else None


def _is_as_sent(label: Label) -> bool:
    return label.unit is None or label.unit.symbol in ("Hz", "Hz/s", "deg", "V", "kV", "A", "MW", "Mvar")


def _text(cells: Sequence[str]) -> str:
    """A header as one name, without its unit."""
    named = [cell for at, cell in enumerate(filter(None, cells)) if not (at and is_unit(cell))]
    return ":".join(without_unit(without_point_number(cell))[0] for cell in named)


def _phasor_part(text: str) -> Label | None:
    """As in `SHELBY_V1LPM_Magnitude`: a station, a phasor and a part, the last two in either order."""
    part = max(_PART.finditer(text), key=lambda match: match.start(), default=None)
    phasor = max(_PHASOR.finditer(text), key=lambda match: match.start(), default=None)
    if part is None or phasor is None:
        return None
    is_current = (phasor["word"] or phasor["letter"] or phasor["last"])[0].upper() in "IC"
    first, second = sorted((part, phasor), key=lambda match: match.start())
    between, after = text[first.end() : second.start()], text[second.end() :].strip(JOINTS + "()")
    station = text[: first.start()].strip(JOINTS + "(")
    pieces = ["" if phasor["word"] else phasor[0], between.strip(JOINTS + "()"), after if station else ""]
    terminal = "_".join(piece for piece in pieces if piece not in ("", "of"))
    quantity = ("i" if is_current else "v") + ("m" if part["m"] else "a")
    return Label(station or after, plain(terminal), quantity, None)


def _is_phasor(magnitude: Label, angle: Label) -> bool:
    return magnitude[:2] == angle[:2] and _ANGLE_OF.get(magnitude.quantity) == angle.quantity


def _rectangular(texts: list[str], labels: list[Label]) -> Iterator[tuple[int, int]]:
    """Columns whose names differ only in a word for the real and the imaginary part."""
    free = {text.lower(): at for at, text in enumerate(texts)}
    for at, text in enumerate(texts):
        for real, imaginary in _RECTANGULAR:
            if (match := max(re.finditer(real, text), key=lambda one: one.start(), default=None)) is None:
                continue
            head, tail = text[: match.start()], text[match.end() :]
            names = (f"{head}{word}{tail}".lower() for word in ("imaginary", "imag", "im", "i", "y"))
            pattern = re.escape(head) + imaginary + re.escape(tail)
            other = next(
                (free[one] for one in names if one in free and re.fullmatch(pattern, one, re.I)), None
            )
            polar, unit = f"{head.rstrip(JOINTS)} Magnitude {tail.lstrip(JOINTS)}".strip(), labels[at].unit
            alone = label_of([polar, *([unit.symbol] if unit else [])])
            is_clear = alone.quantity and "Magnitude" not in "".join(alone[:2])
            label = alone if is_clear else _phasor_part(polar)
            if other is not None and label and label.quantity in _ANGLE_OF:
                labels[at] = label._replace(unit=unit)
                labels[other] = Label(*label[:2], _ANGLE_OF[label.quantity], unit_of("deg"))
                yield at, other
                break


def _join_parts(texts: list[str], labels: list[Label]) -> None:
    """A magnitude and an angle that name the same phasor, though each alone does not show it."""
    parts = {at: part for at, text in enumerate(texts) if (part := _phasor_part(text))}
    place = {part: at for at, part in parts.items()}
    for at, part in parts.items():
        other = place.get(part._replace(quantity=_ANGLE_OF.get(part.quantity, "")))
        if other is not None and not _is_phasor(labels[at], labels[other]):
            for own in (at, other):
                unit = labels[own].unit
                fits = unit and (not unit.quantities or parts[own].quantity in unit.quantities)
                labels[own] = parts[own]._replace(unit=unit if fits else None)


def _settle_angles(labels: list[Label]) -> None:
    """An angle that does not say whose it is goes with the current of its name, or the one just before it."""
    known = {label[:3]: at for at, label in reversed(list(enumerate(labels)))}
    for at, label in enumerate(labels):
        if label.quantity == "va" and label.is_any_angle:
            before = labels[at - 1] if at else label
            is_only = (*label[:2], "im") in known and (*label[:2], "vm") not in known
            is_second = before[:3] == (*label[:2], "im") and known[label[:3]] < at
            if (is_only or is_second) and (*label[:2], "ia") not in known:
                labels[at] = label._replace(quantity="ia")


def _gather_stations(texts: list[str], labels: list[Label]) -> None:
    """`SHELBY_LINE1` is a terminal of `SHELBY`, if one has only a frequency or the other only a current."""
    quantities: dict[str, set[str]] = defaultdict(set)
    for label in labels:
        quantities[label.station].add(label.quantity)
    for at, label in enumerate(labels):
        own = quantities[label.station]
        is_phasor = own >= {"vm", "va"} or own >= {"im", "ia"}
        if "freq" in own or not is_phasor or Channel.parse(texts[at]).quantity:
            continue
        for cut in reversed([cut for cut, letter in enumerate(label.station) if letter in JOINTS]):
            other = quantities.get(label.station[:cut], set())
            if ("freq" in other and not other & {"vm", "va"}) or (other & {"freq", "vm"} and "vm" not in own):
                terminal = "_".join(filter(None, [label.station[cut:].strip(JOINTS), label.terminal]))
                labels[at] = label._replace(station=label.station[:cut], terminal=plain(terminal))
                break
