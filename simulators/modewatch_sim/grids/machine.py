"""A two-axis synchronous machine with its exciter, stabiliser and governor (Rai 2017, appendix A)."""

import cmath
from dataclasses import dataclass

import numpy as np

from modewatch.model.block import Floats

BASE_MVA = 100.0
SPEED = 1  # the place of the rotor's speed among a machine's states

# Per unit of the machine's rating, and seconds.
R_A, X_D, X_Q, X_D1, X_Q1, T_D1, T_Q1 = 0.0025, 1.8, 1.7, 0.3, 0.55, 8.0, 0.4
EXCITER_S = 0.01
WASHOUT_S, LEAD_S, LAG_S = 10.0, 0.2, 0.1
GOVERNOR_S = 2.0


@dataclass(frozen=True)
class Machine:
    bus: str
    voltage_pu: complex
    """At its terminal, in the steady state."""
    inertia_s: float
    rating_mva: float = 900.0
    exciter_gain: float = 200.0
    stabiliser_gain: float = 0.0
    governor_gain: float = 10.0
    friction_pu: float = 0.0


class MachineEquations:
    """The non-linear equations about the steady state in which the machine gives `current_pu`.

    The states are the rotor's angle and speed, the two transient voltages, the changes of field
    voltage and turbine power, and three more with a stabiliser.
    """

    def __init__(self, machine: Machine, current_pu: complex, nominal_hz: float) -> None:
        self._machine, self._nominal_hz = machine, nominal_hz
        self._size = machine.rating_mva / BASE_MVA
        voltage, current = machine.voltage_pu, current_pu / self._size
        angle = cmath.phase(voltage + complex(R_A, X_Q) * current)
        v, i = (phasor * _to_rotor(angle) for phasor in (voltage, current))
        e_q, e_d = v.imag + R_A * i.imag + X_D1 * i.real, (X_Q - X_Q1) * i.imag
        self._field = e_q + (X_D - X_D1) * i.real
        self._torque = (v * i.conjugate()).real + R_A * abs(i) ** 2
        self.steady = np.array([angle, 0, e_q, e_d, 0, 0] + [0, 0, 0] * bool(machine.stabiliser_gain))

    def __call__(self, point: Floats) -> Floats:
        """(states, terminal voltage, extra turbine MW, extra voltage reference) → (rates, current).

        Voltage and current each take two places, for their real and imaginary parts.
        """
        machine = self._machine
        angle, speed, e_q, e_d, field, turbine, *stabiliser, v_real, v_imag, extra_mw, extra_pu = point
        v = complex(v_real, v_imag) * _to_rotor(angle)
        i = complex(*np.linalg.solve([[R_A, -X_Q1], [X_D1, R_A]], [e_d - v.real, e_q - v.imag]))
        load = (v * i.conjugate()).real + R_A * abs(i) ** 2
        drive = self._torque + turbine + extra_mw / machine.rating_mva - machine.friction_pu * speed
        signal, stabiliser_rates = _stabilise(machine.stabiliser_gain * speed, stabiliser)
        error = abs(machine.voltage_pu) - abs(v) + signal + extra_pu
        rates = [
            2 * np.pi * self._nominal_hz * speed,
            (drive - load) / (2 * machine.inertia_s),
            (self._field + field - e_q - (X_D - X_D1) * i.real) / T_D1,
            ((X_Q - X_Q1) * i.imag - e_d) / T_Q1,
            (machine.exciter_gain * error - field) / EXCITER_S,
            (-machine.governor_gain * speed - turbine) / GOVERNOR_S,
            *stabiliser_rates,
        ]
        current = i / _to_rotor(angle) * self._size
        return np.array([*rates, current.real, current.imag])

    def jacobian(self) -> Floats:
        voltage = self._machine.voltage_pu
        point = np.array([*self.steady, voltage.real, voltage.imag, 0, 0])
        step = 1e-5
        slopes = [(self(point + d) - self(point - d)) / (2 * step) for d in step * np.eye(len(point))]
        return np.column_stack(slopes)


def _to_rotor(angle: float) -> complex:
    """Turns a phasor so that its real part is on the d axis and its imaginary part on the q axis."""
    return 1j * cmath.exp(-1j * angle)


def _stabilise(signal: float, states: list[float]) -> tuple[float, list[float]]:
    """A washout and two lead stages: their output, and the rates of their states."""
    if not states:
        return 0.0, []
    signal -= states[0]
    rates = [signal / WASHOUT_S]
    for state in states[1:]:
        rates.append((signal - state) / LAG_S)
        signal = state + LEAD_S * rates[-1]
    return signal, rates
