import importlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from scipy.signal import lfilter

import modewatch
from modewatch import InputError, Monitor, ZoneSettings, estimate, track
from modewatch.estimators import own, own_process
from modewatch_sim import Damping, Simulation, two_area
from tests.support import swings

PACKAGE = """
import os
import time

import numpy as np


def fit(samples, rate_hz, order=10):
    print("a user's own words")
    rows = np.lib.stride_tricks.sliding_window_view(samples[:, 0], order + 1)
    weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return np.log(np.roots([1, *-weights[::-1]]) + 0j) * rate_hz


def raises(samples, rate_hz):
    raise ZeroDivisionError("by\\nzero")


def crashes(samples, rate_hz):
    os._exit(1)


def hangs(samples, rate_hz):
    time.sleep(1000)
"""
NAMES = ("fit", "raises", "crashes", "hangs")
BLOCK = Simulation(two_area(), [Damping(4.0)], quantities=["freq"]).record(200)


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "users_own.py").write_text(PACKAGE)
    (folder := tmp_path / "users_own-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: users-own\nVersion: 1\n")
    (folder / "entry_points.txt").write_text(
        "\n".join([f"[{own.GROUP}]", *(f"{n} = users_own:{n}" for n in NAMES)])
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    own.installed.cache_clear()
    yield importlib.import_module("users_own")
    own.installed.cache_clear()


def test_a_function_gets_what_the_built_in_methods_get(package):
    rung = estimate(swings.ringdown(), 30, package.fit, order=20)
    assert rung.method == "fit" and rung.damping_pct == pytest.approx(swings.DAMPING_PCT, abs=0.2)
    assert rung.shape == pytest.approx(swings.SHAPES / [[1], [-1]], abs=0.03)
    (followed,) = track(swings.ambient(1200), 10, "fit", window_s=600, step_s=600, targets_hz=[1.1])
    assert followed.damping_pct == pytest.approx([4, 4], abs=1.5)


@pytest.mark.parametrize("answer", [None, [0.4, 5.0], "poles", [[1j], [1j, 2j]]])
def test_an_answer_that_is_no_poles_is_explained(answer):
    with pytest.raises(InputError, match="must return up to 500 complex poles"):
        estimate(swings.ringdown(), 30, lambda samples, rate_hz: answer)


def test_subspace_dmd_gives_the_monitors_figures():
    live = modewatch.replay(BLOCK).modes[0]
    mode = estimate(BLOCK)[0]
    assert (mode.damping_pct, *mode.damping_ci_pct) == pytest.approx(
        (live.damping_pct, *live.damping_ci_pct), abs=0.1
    )
    assert mode.amplitude == pytest.approx(live.amplitude, rel=0.03)


@pytest.mark.parametrize("hz", [2.2, 9.0])
def test_subspace_dmd_reaches_past_the_slow_band(hz):
    kicks = np.random.default_rng(0).normal(size=(2, 12_000))
    signal = lfilter([1], [1, -np.exp(swings.pole(hz, 3) / 60)], kicks[0]).real + 0.3 * kicks[1]
    (mode,) = estimate(signal, 60, band_hz=(0.1, 1.3 * hz))
    assert (mode.frequency_hz, mode.damping_pct) == pytest.approx((hz, 3), rel=0.3)


def said(names, executor=None):
    monitor = Monitor(ZoneSettings(own_estimators=names), phasors=False, executor=executor)
    return monitor, monitor.feed(BLOCK) + monitor.finish()


def test_a_zone_publishes_its_opinion_and_outlives_its_failures(package):
    before = set(psutil.Process().children())
    monitor, messages = said(["fit", "raises", "crashes"])
    notices = sorted((own.text for own in messages if own.type == "notice"), reverse=True)
    assert len(notices) == 2 and "(ZeroDivisionError: by zero)" in notices[0] and "crashed" in notices[1]
    ours = [own for own in messages if own.type == "modes"]
    assert ours[-1].modes[0].estimates["fit"].damping_pct == pytest.approx(4, abs=2)
    for message in ours:
        for mode in message.modes:
            mode.estimates.pop("fit", None)
    assert ours == [own for own in said([])[1] if own.type == "modes"]
    del monitor
    assert not psutil.wait_procs(set(psutil.Process().children()) - before, timeout=10)[1]
    with pytest.raises(InputError, match="no estimator 'absent' is installed"):
        said(["absent"])


def test_a_live_zone_never_waits_for_one_that_hangs(package, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(own_process.EstimatorProcess, "_answer", lambda *_: release.wait())
    try:
        with ThreadPoolExecutor(1) as executor:
            last = [own for own in said(["hangs"], executor)[1] if own.type == "modes"][-1]
    finally:
        release.set()
    assert last.time > 199 and set(last.modes[0].estimates) == {"dmd", "rrls"}


def test_one_that_hangs_is_ended(package, monkeypatch):
    monkeypatch.setattr(own_process, "FIRST_ANSWER_S", 0.3)
    answer = own_process.EstimatorProcess("hangs").ask(BLOCK.values, 10)
    assert answer.result(60) == "it crashed, or took more than 0.3 s"
