"""The point tags of openHistorian and openPDC, in the forms that their default settings give."""

import re
from typing import NamedTuple

from modewatch.naming.phases import NEGATIVE, UNSTATED, ZERO, terminal_of

_POINT_NUMBER = re.compile(r"^\[\d+\] +")
# GPA_SHELBY-PM1:ABBV, GPA_SHELBY-PA2:IPHA, and the bare signal reference SHELBY-PM1.
_NUMBERED = re.compile(r"(?P<device>.+)-P(?P<part>[MA])(?P<number>\d+)(?::(?P<kind>[^:]*))?")
# TVA_SHEL-BUS1:ABBVH. After the vendor come V or I for a magnitude, and VH or IH for an angle.
_LABELLED = re.compile(r"(?P<device>\w+_.+)-(?P<label>[^-:]+):[A-Z]{2,3}?(?P<kind>[VI])(?P<angle>H?)")
_OF_DEVICE = re.compile(
    r"(?P<device>[^:]+_[^:]+):(?![A-Z]*(?:REF|OFF|EFF|IFF|RMS|ABS|POS|BUS|LOSS|STATUS)$)"
    r"(?:[A-Z]{2,3}?(?P<code>DF|F|S|[AD]V?\d+)|(?P<other>(?:ALOG|DIGI)\d*))"
)
_KINDS = {"v": r"(?i)VPH[MA]|VOLT|VH?$", "i": r"(?i)IPH[MA]|CURR|IH?$"}
_PHASES = {
    **{letter: rf"(?<![A-Z]){letter}PH|Phase{letter}_" for letter in "ABC"},
    NEGATIVE: "NSQ|NegSeq",
    ZERO: "ZSQ|ZeroSeq",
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
    if match := _OF_DEVICE.fullmatch(text):
        code = match["code"] or match["other"]
        quantity = {"F": "freq", "DF": "rocof", "S": "status"}.get(code, "digital" if code[0] == "D" else "")
        return PointTag(match["device"], "" if quantity else code, quantity)
    return None
