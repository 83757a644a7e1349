"""Groups columns into stations by their structure: the words that they share, or a pattern that repeats."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise

import numpy as np

from modewatch.model.channels import ANGLES
from modewatch.naming.guesses import UNNAMED_STATION, Guess, GuessedPhasor, Remarks
from modewatch.naming.headers import kind_in, phasor_part
from modewatch.naming.phases import plain
from modewatch.naming.phasors import are_balanced
from modewatch.naming.words import JOINTS, joined, runs, shared_start, spans, without, words

PHASE_ROWS = 200  # show whether three voltages are 120° apart
_KIND_WORD = re.compile(r"(?i)(?<![a-z])(?:voltage|current)(?![a-z])")


class Stations:
    """Finds one of some stations' names inside another name."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self._by_words = {words(name): name for name in self.names}

    def inside(self, text: str) -> tuple[str, str] | None:
        """The station with the longest such name, and the rest of the text."""
        for first, end in runs(text):
            if (name := self._by_words.get(words(text)[first:end])) is not None:
                return name, without(text, first, end)
        return None


def number_repeats(guesses: Sequence[Guess]) -> None:
    """A header that names no station, and repeats as a whole, has a PMU for each round."""
    labels = [(guess.label.station, guess.label.terminal, guess.quantity) for guess in guesses]
    texts = [re.sub(r"\.\d+$", "", guess.text) for guess in guesses]  # pandas numbers the repeats
    size = texts.index(texts[0], 1) if texts[0] in texts[1:] else 0
    is_repeated = size > 1 and texts == texts[:size] * (len(texts) // size)
    if is_repeated and ("", "", "freq") in labels[:size] and not any(guess.is_placed for guess in guesses):
        for at, guess in enumerate(guesses):
            terminal = labels[at % size][1]
            guess.text = joined(own := f"{UNNAMED_STATION}{at // size + 1}", texts[at])
            guess.label = guesses[at % size].label._replace(station=own, terminal=terminal)
            if at >= size and not guess.quantity:
                guess.move(guess.text, "")


def regroup(guesses: Sequence[Guess], phasors: Sequence[GuessedPhasor], remarks: Remarks) -> bool:
    """Places the phasors that their names did not. False if there are none, and the names stand."""
    frequencies = [guess for guess in guesses if guess.quantity == "freq"]
    phase_sets = _phases_as_stations(phasors, {guess.label.station for guess in frequencies})
    buses = {phasor.station for phasor in phasors if phasor.kind == "v"}
    others = {phasor.station for phasor in phasors if not phasor.magnitude.is_placed} - buses
    hosts = Stations(buses)
    lines = [name for name in others if not hosts.inside(name)]
    is_one_pmu = [guess.label.station for guess in frequencies] == [""] and "" not in buses and lines
    named = Stations(guess.label.station for guess in frequencies)
    is_adrift = any(not phasor.station and named.inside(phasor.stem) for phasor in phasors)
    if not (phase_sets or is_one_pmu or is_adrift or any(phasor.is_loose for phasor in phasors)):
        return False
    _name_frequencies(frequencies, [phasor.stem for phasor in phasors])
    stations = Stations([guess.label.station for guess in frequencies] or phase_sets)
    free = [phasor for phasor in phasors if not phasor.magnitude.is_placed]
    places = {phasor: stations.inside(phasor.stem) for phasor in free}
    if len(stations.names) == 1:
        (only,) = stations.names
        apart = _whole_stations([phasor for phasor in free if not places[phasor]], any(places.values()))
        places |= {phasor: apart.get(phasor, (only, phasor.stem)) for phasor in free if not places[phasor]}
    elif not all(places.values()) or len({place[0] for place in places.values() if place}) < len(
        stations.names
    ):
        places = _by_rounds(frequencies, free) or places
    taken: Counter[tuple[str, str, str]] = Counter()
    for phasor, place in places.items():
        if place is None and not phasor.is_loose:
            continue
        station, rest = place or _own_place(phasor.stem)
        terminal = plain(joined(*[*_KIND_WORD.split(rest, maxsplit=1), ""][:2]))
        taken[key := (station, terminal, phasor.kind)] += 1
        phasor.move(station, terminal if taken[key] == 1 else joined(terminal, str(taken[key])))
        if phasor.is_loose:
            text = f"was read as {{channel}}, by its samples and its place beside {phasor.magnitude.name!r}"
            remarks.add("regrouped", phasor.angle, text)
    return True


def _phases_as_stations(phasors: Sequence[GuessedPhasor], with_frequency: set[str]) -> list[str]:
    """Three voltages that are equal and 120° apart are at one station. Gives what their names share."""
    voltages = [phasor for phasor in phasors if phasor.kind == "v" and not phasor.magnitude.is_placed]
    found = []
    for three in zip(voltages, voltages[1:], voltages[2:], strict=False):
        stations = {phasor.station for phasor in three}
        if len(stations) > 1 and len(stations & with_frequency) < 2 and _are_phases(three):
            shared = shared_start([phasor.station for phasor in three])
            found.append(re.sub(r"(?i)(?<![a-z])(?:l|ph(?:ase)?)$", "", shared).strip(JOINTS))
    # Among the many buses of a large grid, three may lie so by chance.
    return found if 2 * 3 * len(found) >= len(voltages) else []


def merge_phases(guesses: Sequence[Guess], phasors: Sequence[GuessedPhasor]) -> None:
    """Where each phase came with a frequency of its own, and so passed for a station."""
    voltages = [phasor for phasor in phasors if phasor.kind == "v" and phasor.is_loose]
    if len({phasor.station for phasor in voltages}) == len(voltages) == 3 and _are_phases(voltages):
        stations = {phasor.station for phasor in phasors}
        for guess in guesses:
            if guess.label.station in stations and not guess.is_placed:
                guess.move("", joined(*guess.label[:2]))


def _are_phases(three: Sequence[GuessedPhasor]) -> bool:
    values = np.column_stack([phasor.values(slice(PHASE_ROWS)) for phasor in three])
    return bool(2 * np.count_nonzero(are_balanced(values)) > np.isfinite(values).all(axis=1).sum())


def _name_frequencies(frequencies: Sequence[Guess], stems: Sequence[str]) -> None:
    """A frequency in unknown words is at the station whose name it shares with some phasor."""
    found = [guess for guess in frequencies if guess.is_found]
    known = {words(text)[first:end] for text in stems for first, end in runs(text)} if found else set()
    names = []
    for guess in found:
        own, places = words(guess.text), spans(guess.text)
        shared = next(((first, end) for first, end in runs(guess.text) if own[first:end] in known), None)
        names.append(guess.text[places[shared[0]][0] : places[shared[1] - 1][1]] if shared else "")
    if len(set(names)) == len(names) and (all(names) or len(frequencies) == 1):
        for guess, name in zip(found, names, strict=True):
            guess.move(name, "")


def _whole_stations(
    phasors: Sequence[GuessedPhasor], has_another: bool
) -> dict[GuessedPhasor, tuple[str, str]]:
    """Several stations may share one column of frequency. Each then has a name, a voltage and a current."""
    places = {phasor: _own_place(phasor.stem) for phasor in phasors}
    kinds = defaultdict(set)
    for phasor, (station, rest) in places.items():
        kinds[station].add(phasor.kind or kind_in(rest))
    are_whole = all(station and own >= {"v", "i"} for station, own in kinds.items())
    return places if are_whole and len(kinds) + has_another > 1 else {}


def _by_rounds(
    frequencies: Sequence[Guess], phasors: Sequence[GuessedPhasor]
) -> dict[GuessedPhasor, tuple[str, str] | None]:
    """Where each frequency has the same number of phasors, all after it or all before it."""
    columns = sorted(
        [(guess.column, True) for guess in frequencies] + [(own.magnitude.column, False) for own in phasors]
    )
    sizes = [len(list(run)) for is_frequency, run in groupby(columns, lambda at: at[1]) if not is_frequency]
    if len(sizes) != len(frequencies) or any(size != other for size, other in pairwise(sizes)):
        return {}
    return {own: (frequencies[at // sizes[0]].label.station, own.stem) for at, own in enumerate(phasors)}


def _own_place(stem: str) -> tuple[str, str]:
    """With no frequency to go by: what stands before the phasor's symbol, or else before the first joint."""
    if (part := phasor_part(f"{stem} Magnitude")) and (place := Stations([part.station]).inside(stem)):
        return place
    if part:
        return "", stem
    station, *rest = re.split(f"[{re.escape(JOINTS)}]+(?=\\D)", stem, maxsplit=1)
    return (station, rest[0]) if rest else ("", stem)


def gather(guesses: Sequence[Guess], phasors: Sequence[GuessedPhasor], is_regrouped: bool) -> None:
    """What is no station by itself becomes a terminal of one: `SHELBY_LINE1` of `SHELBY`."""
    held: dict[str, set[str]] = defaultdict(set)
    for guess in guesses:
        held[guess.label.station].add(guess.quantity)
    hosts = Stations(station for station, own in held.items() if own & {"freq", "vm"})
    timed = Stations(station for station, own in held.items() if "freq" in own)
    buses = list(dict.fromkeys(phasor.station for phasor in phasors if phasor.kind == "v"))
    for guess in guesses:
        station, terminal, quantity, *_ = guess.label
        own = held[station]
        if guess.is_placed or not quantity or (guess.is_found and quantity in ANGLES and "vm" not in own):
            continue
        if "freq" in own:
            place = _at_phase(station, phasors) if own <= {"freq", "rocof"} and len(station) < 3 else None
        elif own >= {"vm", "va"}:
            place = timed.inside(station)
            place = place if place and not held[place[0]] & {"vm", "va"} else None
        elif own >= {"im", "ia"} and "vm" not in own:
            place = hosts.inside(station) or _nearest_bus(station, buses)
        elif is_regrouped or own <= {"p", "q", "rocof"}:
            place = timed.inside(station) or hosts.inside(station)
            place = place if place and place[0] != station and "va" in held[place[0]] else None
            if place is None and is_regrouped and len(timed.names) == 1:
                place = next(iter(timed.names)), station
        else:
            place = None
        if place:
            guess.move(place[0], plain("_".join(filter(None, [place[1], terminal]))))


def _at_phase(name: str, phasors: Sequence[GuessedPhasor]) -> tuple[str, str] | None:
    """A frequency for each phase is no station of its own."""
    if not name or any(phasor.station for phasor in phasors):
        return None
    return next((("", own.terminal) for own in phasors if own.terminal.lower() == name.lower()), None)


def _nearest_bus(name: str, buses: Sequence[str]) -> tuple[str, str] | None:
    """The only station with a voltage, or the one whose name begins most like this."""
    likeness = {bus: len(words(shared_start([name, bus]))) for bus in buses}
    most = max(likeness.values(), default=0)
    best = [bus for bus in buses if likeness[bus] == most]
    return (best[0], name) if len(best) == 1 else None


def place_lone_angles(guesses: Sequence[Guess], phasors: Sequence[GuessedPhasor], remarks: Remarks) -> None:
    """An angle without a magnitude is taken for a voltage's, unless nothing tells its station."""
    paired = {phasor.angle for phasor in phasors}
    lone = [guess for guess in guesses if guess.quantity in ANGLES and guess not in paired]
    frequencies = [guess for guess in guesses if guess.quantity == "freq"]
    if found := [guess for guess in lone if guess.is_found]:
        if not phasors:
            _name_frequencies(frequencies, [guess.text for guess in found])
        stations = Stations(guess.label.station for guess in frequencies)
        places = [(stations.inside(guess.text) or [None])[0] for guess in found]
        if len(stations.names) == 1:
            places = [*stations.names] * len(found)
        with_angle = {
            guess.label.station for guess in guesses if guess.quantity == "va" and not guess.is_found
        }
        with_angle |= {phasor.station for phasor in phasors if phasor.kind == "v"}
        counts = Counter(places)
        for guess, station in zip(found, places, strict=True):
            if station is None or station in with_angle or counts[station] > 1:
                guess.forget()
            else:
                guess.move(station, "")
                remarks.add("lone", guess, "turns as an angle does, so it was read as {channel}", "skip")
    numbered = [guess for guess in lone if guess.label.is_any_angle and guess.label.station.isdecimal()]
    timed = {guess.label.station for guess in frequencies}
    if timed and timed.isdisjoint(guess.label.station for guess in numbered):
        for guess in numbered:
            text = "does not say what it is the angle of, and was read as {channel}"
            remarks.add("numbered", guess, text, "STATION.TERMINAL.ia")
