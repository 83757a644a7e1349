"""What one column's header says: the usual names and units of quantities."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from modewatch.model.channels import QUANTITIES, Channel
from modewatch.naming.phases import plain
from modewatch.naming.point_tags import read_point_tag, without_point_number
from modewatch.naming.words import ANGLE_WORD, IDENTIFIER, JOINTS, MAGNITUDE_WORD, words


class Unit(NamedTuple):
    """A unit that a header may state."""

    symbol: str
    quantities: tuple[str, ...]
    """What is measured in it, the likeliest first."""
    scale: float


_UNITS = {
    "hz|hertz": Unit("Hz", ("freq",), 1),
    "mhz": Unit("mHz", ("freq",), 1e-3),
    "hz/s(ec)?|hzps": Unit("Hz/s", ("rocof",), 1),
    "mhz/s(ec)?": Unit("mHz/s", ("rocof",), 1e-3),
    "degs?|degrees?|°|º|grad": Unit("deg", ("va", "ia"), 1),
    "rads?|radians?": Unit("rad", ("va", "ia"), 180 / math.pi),
    "v|volts?": Unit("V", ("vm",), 1),
    "kv": Unit("kV", ("vm",), 1e3),
    "a|amps?|amperes?": Unit("A", ("im",), 1),
    "ka": Unit("kA", ("im",), 1e3),
    "w|watts?": Unit("W", ("p",), 1),
    "kw": Unit("kW", ("p",), 1e3),
    "mw": Unit("MW", ("p",), 1e6),
    "vars?": Unit("var", ("q",), 1),
    "kvars?": Unit("kvar", ("q",), 1e3),
    "mvars?|mx": Unit("Mvar", ("q",), 1e6),
    r"p\.?u\.?": Unit("pu", (), 1),
}

# Words are matched in lower case with one space between them. Earlier patterns win.
_VOLTAGE = "(?:voltage|volts?|spannung|v|u)"
_CURRENT = "(?:current|curr?|strom|i)"
_PHASE = r"(?: ?(?:phasor|phase|ph))?(?: ?(?P<phase>[abc]|l ?[123])| ?(?:1|p|\+|pos(?:itive)?(?: seq\w*)?))?"
_MAGNITUDE = " ?(?:magnitude|magn?|amplitude|rms|abs|m)"
_ANGLE = "(?: ?phase)? ?(?:angle|ang|arg|phi)| ?phase"
_ANY_ANGLE = "(?:phase )?angle|angl?|theta|winkel"
_PHRASES = (
    ("rocof", "rocof|df ?dt|d ?freq(?:uency)?(?: dt)?|df|rate of change of frequency"),
    ("freq", "(?:grid |system |electrical )?freq(?:uency|uenz)?|fr[ée]quence|frekvens|frecuencia|fq"),
    ("va", f"{_VOLTAGE}{_PHASE}(?:{_ANGLE})|vpha|vpa"),
    ("ia", f"{_CURRENT}{_PHASE}(?:{_ANGLE})|ipha|ipa"),
    ("vm", f"{_VOLTAGE}{_PHASE}{_MAGNITUDE}"),
    ("im", f"{_CURRENT}{_PHASE}{_MAGNITUDE}"),
    ("q", "reactive(?: power)?|blindleistung"),
    ("p", "(?:active|real) power|powr|(?<!apparent )power(?! factor)|wirkleistung"),
    ("va", _ANY_ANGLE),
    ("vm", "(?:phase )?voltage|volt|spannung"),
    ("im", "(?:phase )?current|strom"),
)
# Too short to be looked for inside a name: they count at its end, or else at its start.
_LETTERS = {"f": "freq", "v": "vm", "u": "vm", "i": "im"} | {name: name for name in QUANTITIES}
_TIME_WORDS = re.compile(
    r"(?:(?:utc|unix|posix|epoch|gps|local|elapsed|rel|relative|sample|event) ?)*"
    r"(?:time ?stamp|date ?time|date and time|time|date|utc|epoch|soc|ts?|sec|seconds?|"
    r"zeit(?:stempel)?|datum|uhrzeit|tid|temps|heure|fecha|hora|tiempo)"
    r"(?: in)?(?: (?:\w{2,4}|s|local|time|stamp|zeit|seconds?))?|b tnow in s"
)
_WORD = re.compile(r"dFreq|dFdt|[A-Z]+(?=[A-Z][a-z]{2})|[A-Z]*[^\W\dA-Z_]+|[A-Z]+|\d+|\+")
_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
# As relays and concentrators export a phasor: SUB A:I1WPM:Angle.
_PHASOR_PART = re.compile(r"(?i)(.+):(([VUI])[^:]*):(mag|ang)(?:nitude|le)?")
_PART = re.compile(
    rf"(?i)(?<![A-Z])(?:(?P<m>{MAGNITUDE_WORD}|(?<=[ _.:])M$)"
    rf"|(?:PHASE[ _]?)?(?:{ANGLE_WORD})|(?<=[ _.:])A$|PHA(?:SE)?(?![ _]?[ABC](?![A-Z])))(?![A-Z])"
)
# V1LPM, IAWPM, I2, UL1, APV, or the plain word.
_PHASOR = re.compile(
    r"(?i)(?<![A-Z])(?:(?P<word>VOLTAGE|CURRENT)|[ABC]P(?P<last>[VI])"
    r"|(?P<letter>[VUI])(?:(?:\d+|[ABC+]|L\d|AB|BC|CA|POS|NEG|P)(?:[A-Z]?PM|(?-i:[A-Z]))?)?)(?![A-Z])"
)
_NARROW = str.maketrans("\uff08\uff09\uff3b\uff3d\u00a0", "()[] ")


class Label(NamedTuple):
    """What a column's header says. Any part may be empty."""

    station: str
    terminal: str
    quantity: str
    unit: Unit | None
    is_any_angle: bool = False
    """Whether it is an angle that does not say of what, and so is taken for a voltage's."""
    is_weak: bool = False
    """Whether only a letter or two at one end of the name propose the quantity."""


def tidy(text: str) -> str:
    """One spelling of a name: macOS keeps accents apart, and East Asian keyboards have wide brackets."""
    return unicodedata.normalize("NFC", text).translate(_NARROW)


@lru_cache(maxsize=1 << 12)
def unit_of(text: str) -> Unit | None:
    symbol = text.strip("()[] ").lower()
    return next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, symbol)), None)


def is_unit(text: str) -> bool:
    return unit_of(text) is not None or text.strip("()[] ").lower() in ("s", "sec", "ms", "-")


def is_quantity(text: str) -> bool:
    """Whether it names a quantity and nothing else."""
    label = _parse(text)
    return bool(label.quantity) and not label.station


def words_of(text: str) -> str:
    """
    >>> words_of("TermID (no.)")
    'term id'
    """
    return " ".join(_WORD.findall(_BRACKETED.sub("", text) or text)).lower()


def is_time_word(text: str) -> bool:
    """`T.va` is a station's channel, and `Time UTC` is not."""
    return bool(_TIME_WORDS.fullmatch(words_of(text))) and not Channel.parse(text.lower()).quantity


def label_of(cells: Sequence[str]) -> Label:
    """Reads a column's header, whose cells may give station, quantity and unit in any order.

    >>> label_of(["Sub:1:Ln:4", "VM", "KV", "Ln:4"])[:3]
    ('Sub:1', 'Ln:4', 'vm')
    """
    filled = [cell for cell in cells if cell]
    unit_cell = next((at for at in reversed(range(1, len(filled))) if is_unit(filled[at])), None)
    unit = None if unit_cell is None else unit_of(filled.pop(unit_cell))
    labels = [_parse(cell) for cell in filled]
    measures = [label for label in labels if label.quantity]
    measure = min(measures, key=lambda label: bool(label.station), default=Label("", "", "", None))
    # Beside a cell that gives the quantity, a name is taken whole: a station may be called "Power Plant".
    places = [
        label if label is measure or not measure.quantity else _place(cell)
        for cell, label in zip(filled, labels, strict=True)
        if label.station or (label is not measure and measure.quantity and not is_quantity(cell))
    ]
    place = places[0] if places else Label("", "", "", None)
    unit = unit or next((label.unit for label in labels if label.unit), None)
    terminal = "_".join(filter(None, [place.terminal, "" if measure is place else measure.terminal]))
    quantity = _settled(measure.quantity, unit)
    is_any_angle = quantity == "va" and (measure.is_any_angle or not measure.quantity)
    is_weak = measure.is_weak and unit is None and len(filled) == 1
    return Label(place.station, terminal, quantity, unit, is_any_angle, is_weak)


def _settled(quantity: str, unit: Unit | None) -> str:
    """A unit says more than a name: "Voltage (deg)" is an angle, and "VA (kV)" is phase A's magnitude."""
    if unit is None or not unit.quantities or quantity in unit.quantities:
        return quantity
    return "ia" if quantity == "im" and "ia" in unit.quantities else unit.quantities[0]


@lru_cache(maxsize=1 << 12)
def _parse(text: str) -> Label:
    text, unit = without_unit(without_point_number(text))
    if tag := read_point_tag(text):
        quantity = "va" if tag.quantity == "angle" else tag.quantity if tag.quantity in QUANTITIES else ""
        return Label(tag.device, tag.terminal, quantity, unit, tag.quantity == "angle")
    if match := _PHASOR_PART.fullmatch(text):
        quantity = ("i" if match[3] in "Ii" else "v") + match[4][0].lower()
        return Label(match[1], match[2], quantity, unit)
    head, dot, last = text.rpartition(".")
    if dot and last.strip().lower() in QUANTITIES:
        return Label(*Channel.parse(f"{head}.{last.strip().lower()}"), unit)
    found = list(_WORD.finditer(re.sub(IDENTIFIER, lambda match: "0" * len(match[0]), text)))
    quantity, first, end, phase = _find_quantity([word[0].lower() for word in found])
    if not quantity:
        return _place(text)._replace(unit=unit)
    before, after = text[: found[first].start()].strip(JOINTS), text[found[end - 1].end() :].strip(JOINTS)
    place = _place(before or after)
    terminal = "_".join(filter(None, [place.terminal, after if before else "", phase]))
    said = " ".join(word[0].lower() for word in found[first:end])
    return Label(
        place.station, terminal, quantity, unit, bool(re.fullmatch(_ANY_ANGLE, said)), said in _LETTERS
    )


def without_unit(text: str) -> tuple[str, Unit | None]:
    """Takes off a unit in brackets, or one of two letters or more after a joint."""
    for match in (
        _BRACKETED.search(text),
        re.search(r"(?:^|[ _,/.:-]+(?:in )?)([^ _,.:-]{2,}|°|p\.u\.)$", text),
    ):
        if match and (unit := unit_of(match[1])):
            return text[: match.start()], unit
    return text, None


def _find_quantity(own: list[str]) -> tuple[str, int, int, str]:
    """The quantity, the range of the words that name it, and the phase if they name one."""
    line = " ".join(own)
    for quantity, pattern in _PHRASES:
        if matches := list(re.finditer(rf"(?<!\S)(?:{pattern})(?!\S)", line)):
            match = matches[-1]
            first = line.count(" ", 0, match.start())
            phase = match.groupdict().get("phase") or ""
            return quantity, first, first + match[0].count(" ") + 1, phase.replace(" ", "").upper()
    for at in (len(own) - 1, 0):
        if own and own[at] in _LETTERS:
            return _LETTERS[own[at]], at, at + 1, ""
    return "", 0, 0, ""


def _place(text: str) -> Label:
    """Station and terminal, as in `OSLO.line1` or ISO New England's `Sub:1:Ln:4`."""
    if match := re.fullmatch(r"(?i)(sub:[^:]+):(.+)", text):
        return Label(match[1], match[2], "", None)
    station, *terminal = re.split(r"\.(?![^(\[]*[)\]])", text, maxsplit=1)  # not a dot in brackets
    return Label(station, "".join(terminal), "", None)


def phasor_part(text: str) -> Label | None:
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


def kind_in(text: str) -> str:
    """`v` or `i`, if the words of a name have the symbol of one of them, alone or with a phase's letter.

    >>> kind_in("LINE2_IY"), kind_in("Uppsala 7")
    ('i', '')
    """
    kinds = {"i" if word[0] == "i" else "v" for word in words(text) if re.fullmatch("[vui][a-z]?[ma]?", word)}
    return kinds.pop() if len(kinds) == 1 else ""
