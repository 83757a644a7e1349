"""The point tags of openHistorian, openPDC and micro-PMUs, in the forms that their default settings give."""

import re
from typing import NamedTuple

from modewatch.naming.phases import NEGATIVE, PHASES, UNSTATED, ZERO, terminal_of

_POINT_NUMBER = re.compile(r"^\[\d+\] +")
# GPA_SHELBY-PM1:ABBV, GPA_SHELBY-PA2:IPHA, and the bare signal reference SHELBY-PM1.
_NUMBERED = re.compile(
    r"(?i)(?P<device>.+)(?:-|[ _](?=\w+:))P(?P<part>[MA])(?P<number>\d+)(?::(?P<kind>[^:]*))?"
)
# These two forms are so short that they count only with a known vendor's code, or else in capitals and
# with a company before the device.
_VENDOR = "(?:(?i:ABB|AMT|ARB|GE|GPA|MAC|MTA|NPT|OTR|SEL|SIE|UTK)|(?(company)[A-Z]{2,3}?|(?!)))"
_DEVICE = r"(?P<device>(?P<company>[^:_]+_)?[^:]+)"
# TVA_SHEL-BUS1:ABBVH. After the vendor come V or I for a magnitude, and VH or IH for an angle.
_LABELLED = re.compile(rf"{_DEVICE}-(?P<label>[^-:]+):{_VENDOR}(?i:(?P<kind>[VI])(?P<angle>H?))")
# TVA_SHEL:ABBF, and likewise for ROCOF, the status, and analog and digital values.
_OF_DEVICE = re.compile(
    rf"{_DEVICE}:(?![A-Z]*(?:REF|OFF|EFF|IFF|RMS|ABS|POS|BUS|LOSS|STATUS)$)"
    rf"(?:{_VENDOR}(?P<code>(?i:DF|F|S|[AD]V?\d+))|(?P<other>(?i:ALOG|DIGI)\d*))"
)
# A micro-PMU's streams, such as OSLO/C2ANG: L is a voltage and C a current, of phase 1, 2 or 3.
_MICRO = re.compile(r"(?:(?P<device>.+)[/_:. ])?(?P<kind>[LC])(?P<phase>[123])(?P<part>MAG|ANG)")
_KINDS = {"v": r"(?i)VPH[MA]|VOLT|VH?$", "i": r"(?i)IPH[MA]|CURR|IH?$"}
_PHASES = {
    **{letter: rf"(?i)(?<![A-Z]){letter}PH|Phase{letter}_" for letter in "ABC"},
    NEGATIVE: "(?i)NSQ|NegSeq",
    ZERO: "(?i)ZSQ|ZeroSeq",
}


class PointTag(NamedTuple):
    """What a tag says of its signal."""

    device: str
    terminal: str
    quantity: str
    """Also `status`, `digital`, and `magnitude` or `angle` where it does not say of what."""


def without_point_number(text: str) -> str:
    return _POINT_NUMBER.sub("", text)


def read_point_tag(text: str) -> PointTag | None:
    """
    >>> read_point_tag("[7] GPA_SHELBY-PA2:ABBIH")
    PointTag(device='GPA_SHELBY', terminal='2', quantity='ia')
    """
    text = without_point_number(text)
    if match := _NUMBERED.fullmatch(text):
        said, part = match["kind"] or "", match["part"].lower()
        kind = next((key for key, pattern in _KINDS.items() if re.search(pattern, said)), "")
        phase = next((key for key, pattern in _PHASES.items() if re.search(pattern, said)), UNSTATED)
        quantity = kind + part if kind else {"m": "magnitude", "a": "angle"}[part]
        return PointTag(match["device"], terminal_of(match["number"], kind == "i", phase), quantity)
    if match := _LABELLED.fullmatch(text):
        return PointTag(
            match["device"], match["label"], match["kind"].lower() + ("a" if match["angle"] else "m")
        )
    if match := _MICRO.fullmatch(text):
        kind = "I" if match["kind"] == "C" else "V"
        phasor = kind + PHASES[int(match["phase"]) - 1]
        return PointTag(match["device"] or "", phasor, (kind + match["part"][0]).lower())
    if match := _OF_DEVICE.fullmatch(text):
        code = (match["code"] or match["other"]).upper()
        quantity = {"F": "freq", "DF": "rocof", "S": "status"}.get(code, "digital" if code[0] == "D" else "")
        return PointTag(match["device"], "" if quantity else code, quantity)
    return None
