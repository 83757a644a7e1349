"""The papers' main experiments, our figure beside theirs: `python -m benchmarks.papers [RUNS]`.

Prints the tables of docs/papers.md.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import modewatch
from modewatch.estimators.ringdown import dmd

Rows = Iterator[Sequence[str]]
MISSED = complex(np.nan, np.nan)


def pole_near(
    frequency_hz: float, signal: np.ndarray, rate_hz: float, method: str, **options: object
) -> complex:
    modes = modewatch.estimate(signal, rate_hz, method, **options)
    near = [mode.pole for mode in modes if abs(mode.frequency_hz / frequency_hz - 1) < 0.15]
    return min(near, key=lambda pole: abs(pole.imag - 2 * np.pi * frequency_hz), default=MISSED)


def damping_pct(poles: np.ndarray) -> np.ndarray:
    return -100 * poles.real / np.abs(poles)


def found(poles: np.ndarray) -> str:
    return f"{np.isfinite(poles).mean():.0%}"


def foyen(rng: np.random.Generator, runs: int) -> Rows:
    """Equation 14 and table I of the appended paper: three modes at 20 dB."""
    time = np.arange(750) / 50
    modes = [(30, 0.28, 0.5, 0.04), (20, 0.75, 0.2, 0.3), (16, 1.55, 1.5, 0.25)]
    clean = sum(a * np.exp(-d * time) * np.cos(np.pi * (2 * f * time + p)) for a, f, p, d in modes)
    noisy = clean + 0.1 * clean.std() * rng.normal(size=(runs // 4, len(time)))
    cases = [("prony", "emd", "2.6, 6.9, 2.7"), ("prony_filter", "emd", "3.0, 6.9, 2.7"), ("prony", None, "")]
    yield (
        "method",
        "prefilter",
        "their damping (one run)",
        "our mean",
        "our deviation",
        "found",
        "error without noise",
    )
    for method, prefilter, theirs in cases:
        poles = np.array(
            [[pole_near(m[1], signal, 50, method, prefilter=prefilter) for m in modes] for signal in noisy]
        )
        mean, deviation = (
            ", ".join(f"{x:.2f}" for x in f(damping_pct(poles), axis=0)) for f in (np.nanmean, np.nanstd)
        )
        exact = max(abs(pole_near(f, clean, 50, method) - complex(-d, 2 * np.pi * f)) for _, f, _, d in modes)
        yield (
            f"`{method}`",
            prefilter or "none",
            theirs,
            mean,
            deviation,
            found(poles),
            "" if prefilter else f"{exact:.0e}",
        )


def lund(rng: np.random.Generator, runs: int) -> Rows:
    """Section 3.1: four random modes in eight signals of 5 s, without noise, at rank 8."""
    time = np.arange(250) / 50
    yield "form", "their mean square error", "our median", "our worst"
    for randomised in (False, True):
        errors = []
        for _ in range(runs):
            turning = np.sort(rng.uniform(0.2, 0.94, 4)) + 0.02 * np.arange(4)
            poles = rng.uniform(-0.5, 0.5, 4) + 1j * np.pi * turning
            present = rng.permuted(np.arange(4)[:, None] < rng.integers(2, 5, 8), axis=0)
            present[np.arange(4), np.arange(4)] = True
            shapes = present * rng.uniform(0.1, 1, (4, 8)) * np.exp(2j * np.pi * rng.random((4, 8)))
            ours = dmd.fit((np.exp(np.outer(time, poles)) @ shapes).real, 50, order=8, randomised=randomised)
            errors.append(np.mean(np.abs(ours.values[:, None] - poles).min(axis=0) ** 2))
        theirs = "" if randomised else "about 1e-25"
        yield (
            "randomised" if randomised else "exact",
            theirs,
            f"{np.median(errors):.0e}",
            f"{max(errors):.0e}",
        )


def rai_outlier(rng: np.random.Generator, runs: int) -> Rows:
    """Tables 2.1, 2.2, 3.1 and 3.2: a decay of 0.1/s at 20 dB, and one sample ten times the peak."""
    theirs = {
        "improved_prony": ("−0.0095, 6.4e-6", "−0.0231, 9.2e-6"),
        "esprit": ("0.0676, 1.8e-6", "0.0870, 3.3e-6"),
        "robust_prony": ("0.1000, 1.6e-5", "0.1000, 5.8e-6"),
        "robust_esprit": ("0.0999, 4.3e-6", "0.1000, 4.3e-6"),
        "varpro": ("", ""),
    }
    time = np.arange(251) / 12.5
    clean = np.exp(-0.1 * time) * np.cos(2 * np.pi * (time + rng.random((runs, 1))))
    noisy = clean + 0.1 * clean.std() * rng.normal(size=clean.shape)
    yield "method", "outlier", "their mean, variance", "ours", "found"
    for method, figures in theirs.items():
        for place, position, figure in zip(("early", "late"), (50, 200), figures, strict=True):
            poles = np.array(
                [
                    pole_near(1, samples, 12.5, method)
                    for samples in np.where(np.arange(251) == position, 10, noisy)
                ]
            )
            decays = -poles.real[np.isfinite(poles)]
            ours = f"{decays.mean():.4f}, {decays.var():.1e}".replace("e-0", "e-") if len(decays) else ""
            yield f"`{method}`", place, figure, ours, found(poles)


def driven(rng: np.random.Generator, pole: complex, rate_hz: float, runs: int) -> np.ndarray:
    """Runs × ten minutes of a second-order system under white noise."""
    root = np.exp(pole / rate_hz)
    kicks = rng.normal(size=(runs, round(660 * rate_hz)))
    return lfilter([1], np.poly([root, root.conjugate()]), kicks)[:, round(60 * rate_hz) :]


def rai_ambient(rng: np.random.Generator, runs: int) -> Rows:
    """Tables 4.1 and 5.1: one mode at 0.2 Hz that decays by 0.1/s, under a bent trend."""
    pole = complex(-0.1, 0.4 * np.pi)
    signals = driven(rng, pole, 10, runs // 2)
    signals += 3 * signals.std() * np.sin(np.linspace(0, 7, signals.shape[1])) ** 2
    theirs = {
        "next_era": "1.56",
        "rd_itd": "1.36",
        "rd_esprit": "",
        "wavelet_rd_esprit": "0.57",
        "sparse_rd_esprit": "0.40",
    }
    yield "method", "their vector error (%, one run)", "our median", "our best tenth", "found"
    for method in [*theirs, "subspace_dmd"]:
        poles = np.array([pole_near(0.2, signal, 10, method) for signal in signals])
        median, best = np.nanquantile(100 * np.abs(poles / pole - 1), [0.5, 0.1])
        yield f"`{method}`", theirs.get(method, ""), f"{median:.2f}", f"{best:.2f}", found(poles)


def bengtsson(rng: np.random.Generator, runs: int) -> Rows:
    """Table 5.2: 0.8328 Hz at 6.93 %, in twelve hours of ten-minute blocks."""
    blocks = driven(rng, 2 * np.pi * 0.8328 * complex(-0.0693 / np.sqrt(1 - 0.0693**2), 1), 5, min(runs, 72))
    theirs = {
        "yule_walker": "0.8342 Hz, 6.58 %, 0.36",
        "half_power": "0.8324 Hz, 6.77 %, 0.42",
        "subspace_dmd": "",
    }
    yield "method", "their frequency, damping, variance", "ours", "found"
    for method, figure in theirs.items():
        poles = np.array([pole_near(0.8328, recording, 5, method) for recording in blocks])
        damping = damping_pct(poles)
        frequency_hz = np.nanmean(poles.imag) / (2 * np.pi)
        ours = f"{frequency_hz:.4f} Hz, {np.nanmean(damping):.2f} %, {np.nanvar(damping):.2f}"
        yield f"`{method}`", figure, ours, found(poles)


def print_table(rows: Iterable[Sequence[str]]) -> None:
    for number, row in enumerate(rows):
        print(f"| {' | '.join(row)} |" + ("" if number else f"\n|{' --- |' * len(row)}"), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        for experiment in (foyen, lund, rai_outlier, rai_ambient, bengtsson):
            print(f"\n{experiment.__name__}: {experiment.__doc__}\n")
            print_table(experiment(np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 200))
