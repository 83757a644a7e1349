"""The structure of names, in any language: their words, and what two names share."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

JOINTS = " _-:./|!\\'\","
MAGNITUDE_WORD = r"mag(?:n|nitude?)?|ampl?(?:itude)?|abs|rms|m[oó]d(?:ul[eo]?)?|betrag"
ANGLE_WORD = r"ang(?:le)?|arg|phi"
LONGEST_GLUED = 4  # letters of a word for a part that is glued to a name, as in VRMAG
MOST_WORDS = 24  # of a name. A longer text is a remark, and comparing its words would take long

Families = list[dict[int, str]]

# Chinese and Japanese have no spaces, so each of their signs is a word.
_SIGN = "\u3040-\u30ff\u4e00-\u9fff"
# A GUID or a hash is one word, and its letters mean nothing.
IDENTIFIER = r"(?i:[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?=[a-f]*\d)[0-9a-f]{16,})"
_WORD = re.compile(
    rf"{IDENTIFIER}|[{_SIGN}]|[A-Z]+(?=[A-Z][a-z]{{2}})|[A-Z]*[^\W\dA-Z_{_SIGN}]+|[A-Z]+|\d+|\+"
)


@lru_cache(maxsize=1 << 12)
def spans(text: str) -> tuple[tuple[int, int], ...]:
    return tuple(word.span() for word in _WORD.finditer(text))[:MOST_WORDS]


@lru_cache(maxsize=1 << 12)
def words(text: str) -> tuple[str, ...]:
    """
    >>> words("Bus7_VoltageMag")
    ('bus', '7', 'voltage', 'mag')
    """
    return tuple(text[start:end].lower() for start, end in spans(text))


def without(text: str, first: int, end: int) -> str:
    """The text without its words from `first` up to `end`."""
    if first >= end:
        return text
    return joined(text[: spans(text)[first][0]], text[spans(text)[end - 1][1] :])


def joined(head: str, tail: str) -> str:
    return "_".join(filter(None, [head.strip(JOINTS).rstrip("([ "), tail.strip(JOINTS).lstrip(")] ")]))


def runs(text: str) -> Iterator[tuple[int, int]]:
    """Every range of its words, the longest first."""
    count = len(words(text))
    return ((first, first + size) for size in range(count, 0, -1) for first in range(count - size + 1))


def stem(magnitude: str, angle: str) -> str:
    """What the names of a phasor's two parts share.

    >>> stem("OSLO Napięcie Moduł 2", "OSLO Napięcie Kąt 2"), stem("OSLO_VRM", "OSLO_VRA")
    ('OSLO Napięcie_2', 'OSLO_VR')
    """
    own, other = words(magnitude), words(angle)
    first = _shared(own, other)
    end = len(own) - _shared(own[first:][::-1], other[first:][::-1])
    if end == first + 1 and not re.fullmatch(MAGNITUDE_WORD, own[first]):
        start, stop = spans(magnitude)[first]
        if glued := re.fullmatch(
            rf"(.+?)(?:{MAGNITUDE_WORD})|(?:{MAGNITUDE_WORD})(.+)|(.{{1,3}})m", own[first]
        ):
            kept = magnitude[start:stop][slice(*glued.span(glued.lastindex or 1))]
            if any(kept.lower() in word for word in other[first:]):
                return joined(magnitude[:start] + kept, magnitude[stop:])
    return without(magnitude, first, end)


def _shared(first: Sequence[str], second: Sequence[str]) -> int:
    differing = (at for at, (own, other) in enumerate(zip(first, second, strict=False)) if own != other)
    return next(differing, min(len(first), len(second)))


def shared_start(texts: Sequence[str]) -> str:
    count = min(_shared(words(texts[0]), words(text)) for text in texts)
    return texts[0][: spans(texts[0])[count - 1][1]] if count else ""


def families(texts: Iterable[tuple[int, str]]) -> Families:
    """Groups of names that differ in one word, or in a few letters at one end of it. The closest first.

    Each gives its members' numbers, with what tells them apart.

    >>> families(enumerate(["A_VRM", "A_VRA", "B_f"]))[0]
    {0: 'm', 1: 'a'}
    """
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for number, text in texts:
        own = words(text)
        groups["".join(own)][number] = ""
        for at, word in enumerate(own):
            head, tail = "".join(own[:at]), "".join(own[at + 1 :])
            groups[head + tail].setdefault(number, word)
            if at and len(word) == len(own[at - 1]) == 1 and not word.isascii():  # a word of two signs
                groups[head[:-1] + tail].setdefault(number, own[at - 1] + word)
            for size in range(1, min(LONGEST_GLUED + 1, len(word)) if word.isalpha() else 0):
                groups[head + word[:-size] + tail].setdefault(number, word[-size:])
                groups[head + word[size:] + tail].setdefault(number, word[:size])
    found = [item for item in groups.items() if len(item[1]) > 1]
    return [group for _, group in sorted(found, key=lambda item: (len(item[1]), -len(item[0])))]
