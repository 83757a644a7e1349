"""A small grid's signals, and exports of them under invented names."""

from typing import NamedTuple

import numpy as np

RATE_HZ = 25


class Signal(NamedTuple):
    """What a column truly is, in Hz, volts, amperes, degrees, MW or Mvar."""

    station: int
    phasor: str
    quantity: str
    values: np.ndarray


class Plant(NamedTuple):
    freq: np.ndarray
    voltage: np.ndarray
    current: np.ndarray

    @property
    def power(self):
        return 3e-6 * self.voltage * self.current.conj()


def plants(rng, count, seconds=24, off_hz=0.05):
    """The times, and for each plant a bus behind a reactance from a rotor that swings."""
    times = np.arange(seconds * RATE_HZ) / RATE_HZ
    nominal_hz, start = rng.choice([50, 60]), rng.uniform(-np.pi, np.pi)
    made = []
    for _ in range(count):
        swing = sum(
            0.01 * np.sin(2 * np.pi * hz * times + rng.uniform(0, 6)) for hz in rng.uniform(0.2, 1.5, 3)
        )
        inner = 1.15 * np.exp(1j * (rng.uniform(0.25, 0.45) + swing))
        current = (inner - 1) / 0.5j
        voltage = 1 + 0.15j * current
        turning = np.exp(1j * (start + rng.uniform(-0.3, 0.3) + 2 * np.pi * off_hz * times))
        noise = 1 + 2e-5 * rng.normal(size=(2, len(times)))
        volts, amperes = rng.choice([7.9e3, 76e3, 231e3]), rng.uniform(200, 1500)
        freq = nominal_hz + np.gradient(np.unwrap(np.angle(voltage * turning)), times) / (2 * np.pi)
        made.append(Plant(freq, volts * voltage * turning * noise[0], amperes * current * turning * noise[1]))
    return times, made


def write(path, times, columns):
    """`columns` has pairs of a name and its cells."""
    cells = [
        [f"{cell:.9g}" if isinstance(cell, float) else str(cell) for cell in np.asarray(own).tolist()]
        for _, own in columns
    ]
    rows = [",".join(row) for row in zip(map(str, times), *cells, strict=True)]
    path.write_text("\n".join([",".join(["time", *(name for name, _ in columns)]), *rows, ""]), "utf-8")
    return path


# Frequency, voltage, current, magnitude, angle, real part, imaginary part, active and reactive power.
VOCABULARIES = [
    "Frequency Voltage Current Magnitude Angle Real Imag. MW MX",
    "FREQ V I MAG ANG RE IM P Q",
    "f v i m a r i p q",
    "Frequenz U I Betrag Winkel Realteil Imaginärteil Wirkleistung Blindleistung",
    "Częstotliwość Napięcie Prąd Moduł Kąt Rzeczywista Urojona Czynna Bierna",
    "Частота Напряжение Ток Модуль Угол Действ Мним Активная Реактивная",
    "频率 电压 电流 幅值 相角 实部 虚部 有功 无功",
    "Frequência Tensão Corrente Módulo Ângulo Real Imaginária Ativa Reativa",
]
STATIONS = [
    ("ALDER", "BIRCH", "CEDAR"),
    ("PMU1", "PMU2", "PMU3"),
    ("Nord Ost", "Nord West", "Süd"),
    ("北京", "天津", "上海"),
]
PHASES = [[""], [""], ["1"], [*"ABC"], [*"RYB"], [*"RYBPNZ"], ["L1", "L2", "L3"]]
_SHARES = {"": 1, "1": 1, "P": 1, "N": 0.004j, "Z": -0.003}


def invented_export(rng):
    """The times, the columns, and each column's true signal: None for one that measures nothing."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    invented = " ".join("".join(pick("bdgklnst") + pick("aeou") for _ in range(3)) for _ in range(9))
    freq, voltage, current, *parts, active, reactive = pick([*VOCABULARIES, invented]).split()
    count, joint, phases = pick([1, 2, 3]), pick("_ :-"), pick(PHASES)
    stations = [""] if count == 1 and rng.random() < 0.5 else pick(STATIONS)[:count]
    order = pick([(0, 1, 2), (0, 1, 2), (0, 2, 1), (1, 2, 0), (1, 0, 2), (2, 1, 0)])
    is_rectangular, in_radians, has_powers = rng.random(3) < (0.25, 0.3, 0.5)
    watts, glue = pick([1, 1, 1e3, 1e6]), "" if len(voltage) == 1 else joint
    times, made = plants(rng, count, off_hz=pick([0.05, -0.03, 0.012]))

    def name(*fields):
        return joint.join(filter(None, (fields[at] for at in order)))

    columns = []
    for number, (station, plant) in enumerate(zip(stations, made, strict=True)):
        columns.append((name(station, freq, ""), plant.freq, Signal(number, "", "freq", plant.freq)))
        for kind, word, positive in (("v", voltage, plant.voltage), ("i", current, plant.current)):
            for at, phase in enumerate(phases):
                phasor = positive * _SHARES.get(phase, np.exp(-2j * np.pi * at / 3))
                polar = np.abs(phasor), np.angle(phasor, deg=True)
                sent = (
                    (phasor.real, phasor.imag)
                    if is_rectangular
                    else (polar[0], np.angle(phasor, deg=not in_radians))
                )
                for part, values, quantity, true in zip(
                    parts[2 * is_rectangular :], sent, "ma", polar, strict=False
                ):
                    signal = Signal(number, kind + phase, kind + quantity, true)
                    columns.append(
                        (name(station, glue.join(filter(None, [word, phase])), part), values, signal)
                    )
        for word, quantity, power in (
            (active, "p", plant.power.real),
            (reactive, "q", plant.power.imag),
        ) * int(has_powers):
            columns.append((name(station, word, ""), watts * power, Signal(number, "", quantity, power)))
    each = len(columns) // count
    arrangement = pick(["by station", "by station", "by quantity", "backwards"])
    if arrangement == "by quantity":
        columns = [column for at in range(each) for column in columns[at::each]]
    elif arrangement == "backwards":
        columns.reverse()
    rows = np.arange(len(times))
    junk = {
        "Frame": rows % 25,
        "Zähler": 7000 + rows,
        "CB52": rows // 400,
        "Spare": 0 * rows,
        "Note": rng.random(len(rows)),
    }
    for word, values in junk.items():
        if rng.random() < 0.4:
            columns.insert(pick([0, len(columns)]), (name(pick(["", stations[0]]), word, ""), values, None))
    return times, [column[:2] for column in columns], [column[2] for column in columns]
