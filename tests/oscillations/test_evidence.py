import numpy as np
import pytest

from modewatch.oscillations import evidence
from modewatch.oscillations.evidence import Envelope
from modewatch.oscillations.likelihood import forced_nats
from tests.support.made import RATE_HZ, clock, coordinate, noise, tone

TIMES, HZ, START_S = clock(500), 0.5, 300
AFTER = TIMES >= START_S
SEEDS = range(10)


def followed(signal, seed=0):
    return evidence.follow((signal + noise(TIMES, 0.02, seed + 100))[:, None], HZ, RATE_HZ)


def forced(seed, size=6):
    """A resonance, which builds up at the healthy mode's own rate."""
    built = size * AFTER * (1 - np.exp(-0.08 * 2 * np.pi * HZ * np.maximum(TIMES - START_S, 0)))
    return followed(coordinate(TIMES, HZ, 8, seed).real + tone(TIMES, HZ, built), seed)


def natural(seed, damping_pct=0.5):
    return followed(coordinate(TIMES, HZ, np.where(AFTER, damping_pct, 8), seed).real, seed)


def envelope(sizes, onset=20, frequency_hz=HZ):
    """Quiet blocks of size 1, and then these."""
    return Envelope(np.concatenate([np.ones(onset), sizes]).astype(complex), 2.0, frequency_hz, onset or None)


def test_a_resonance_is_never_likelier_natural_and_mostly_surely_forced():
    nats = np.array([evidence.steadiness(forced(seed)) for seed in SEEDS])
    assert nats.min() > 0
    assert np.median(nats) > evidence.FORCED_NATS


@pytest.mark.parametrize("damping_pct", [1.5, 0.3, -0.3])
def test_lost_damping_is_never_called_forced_and_mostly_natural(damping_pct):
    totals = np.array([sum(evidence.weigh(natural(seed, damping_pct), 0).values()) for seed in SEEDS])
    assert totals.max() < evidence.FORCED_NATS
    assert np.median(totals) < evidence.NATURAL_NATS


@pytest.mark.parametrize("size", [10, 100, 1e3, 1e4])
def test_a_steady_tone_in_white_noise_is_forced_however_clean_it_is(size):
    swing = followed(tone(TIMES, HZ, 0.02 * size * AFTER))
    assert evidence.lead(evidence.weigh(swing, 0), young=False, settled=True) == "forced"


@pytest.mark.parametrize("radians", [3, 160, 1500])
def test_a_steady_phasor_is_forced_at_any_frequency_and_without_any_noise(radians):
    jitter = np.random.default_rng(0).normal(size=(80, 2)) @ [1, 1j]
    assert forced_nats(jitter + 100 * (np.arange(80) >= 40), 40, radians) > evidence.FORCED_NATS
    assert forced_nats(100 + 1e-6 * jitter, None, radians) > evidence.FORCED_NATS


def test_a_force_that_did_not_rise_sharply_needs_more_evidence():
    some = {"steadiness": evidence.FORCED_NATS}
    assert [evidence.lead(some, young=False, settled=True, risen=risen) for risen in (True, False)] == [
        "forced",
        "doubtful",
    ]


def test_a_mode_that_has_long_looked_weak_is_natural_unless_much_speaks_for_a_force():
    leads = [
        evidence.lead({"steadiness": nats}, young=False, settled=True, risen=False, overdue=True)
        for nats in (2, 6, 12)
    ]
    assert leads == ["natural", "doubtful", "forced"]


def test_growth_says_nothing_once_the_frequency_has_moved():
    swing = envelope(2 * np.exp(0.1 * np.arange(30)))
    assert evidence.weigh(swing, 0)["steady_trend"] < evidence.OVERTURN_NATS
    assert sum(evidence.weigh(swing, 0, moved=True).values()) > 0


def test_the_likelihood_depends_on_neither_unit_nor_phase():
    swing = forced(0)
    nats = [forced_nats(swing.blocks * scale, swing.onset, 2 * np.pi) for scale in (1, 1e-6j, -1e6)]
    assert nats == pytest.approx([nats[0]] * 3, abs=1e-3)


def test_a_gap_does_not_turn_the_likelihood():
    for swing, sign in ((forced(0), 1), (natural(0), -1)):
        swing.blocks[-50:-40] = np.nan
        assert sign * forced_nats(swing.blocks, swing.onset, 2 * np.pi) > 0


def test_blocks_that_never_change_say_nothing():
    assert forced_nats(np.zeros(30, complex), None, 2 * np.pi) == 0


def test_following_finds_the_onset_and_the_exact_frequency():
    swing = followed(coordinate(TIMES, HZ, 8).real + tone(TIMES, 0.507, 20 * AFTER))
    assert swing.age_s == pytest.approx(TIMES[-1] - START_S, abs=4)
    assert swing.frequency_hz == pytest.approx(0.507, abs=5e-4)


def test_a_second_signal_cancels_a_mode_beside_the_swing():
    other, swing = coordinate(TIMES, 0.6, 8).real, tone(TIMES, HZ, 5)
    samples = np.column_stack([swing + other + noise(TIMES, 0.02), other + noise(TIMES, 0.02, 1)])
    alone, mixed = (np.abs(evidence.follow(own, HZ, RATE_HZ).blocks) for own in (samples[:, :1], samples))
    assert mixed.std() / mixed.mean() < 0.7 * alone.std() / alone.mean()


def test_too_few_samples_give_no_envelope():
    assert evidence.follow(tone(clock(8), HZ)[:, None], HZ, RATE_HZ) is None
    assert evidence.follow(np.full((3000, 1), np.nan), HZ, RATE_HZ) is None


def test_a_size_that_holds_while_the_phase_wanders_speaks_for_a_force():
    pushes = np.random.default_rng(0).normal(size=(100, 2))
    drifting = 30 * np.exp(1j * np.cumsum(0.05 * pushes[:, 0])) + 0.1 * pushes[:, 1]
    assert evidence.held_size(envelope(drifting)) > evidence.FORCED_NATS
    assert evidence.held_size(envelope(30 + np.cumsum(pushes @ [1, 1j]))) < 1


def test_a_start_is_sudden_only_within_the_build_up():
    assert evidence.is_sudden(envelope(np.full(40, 10)), 8)
    assert not evidence.is_sudden(envelope(np.linspace(1, 20, 40)), 8)
    assert not evidence.is_sudden(envelope(np.full(40, 10), onset=0), 8)


@pytest.mark.parametrize("per_block", [0.05, -0.05])
def test_a_steady_rate_of_growth_or_decay_is_counted_in_nepers(per_block):
    swing = envelope(50 * np.exp(per_block * np.arange(66)))
    assert evidence.steady_nepers(swing) == pytest.approx(per_block * 66, rel=0.1)
    assert evidence.weigh(swing, 0)["steady_trend"] < evidence.NATURAL_NATS


def test_a_swing_that_levels_off_has_no_steady_trend():
    assert evidence.steady_nepers(envelope(50 * (1 - np.exp(-np.arange(1, 60) / 10)))) == 0


def test_it_has_settled_once_it_is_level():
    level = 10 + 0.01 * noise(np.zeros(60))
    assert evidence.has_settled(envelope(level))
    assert not evidence.has_settled(envelope(level * np.exp(0.1 * np.arange(60))))
    assert not evidence.has_settled(envelope(level * np.exp(-0.1 * np.arange(60))))


def test_a_slow_swing_is_young_for_longer():
    assert envelope(np.ones(10)).is_young
    assert not envelope(np.ones(30)).is_young
    assert envelope(np.ones(30), frequency_hz=0.1).is_young


@pytest.mark.parametrize(("sweep_hz", "moved"), [(0.005, False), (0.1, True)])
def test_a_frequency_that_moves_further_than_a_mode_would(sweep_hz, moved):
    turns = np.cumsum(2 * np.linspace(-sweep_hz / 2, sweep_hz / 2, 90))
    assert evidence.has_moved(envelope(10 * np.exp(2j * np.pi * turns))) == moved


def test_harmonics_speak_for_a_force():
    assert sum(evidence.weigh(natural(0), 2).values()) > sum(evidence.weigh(natural(0), 0).values())


@pytest.mark.parametrize(
    ("nats", "young", "settled", "expected"),
    [
        (30, False, True, "forced"),
        (30, True, True, "doubtful"),
        (30, False, False, "doubtful"),
        (1, False, True, "doubtful"),
        (-1, False, True, None),
        (evidence.NATURAL_NATS, False, False, "natural"),
        (evidence.NATURAL_NATS, True, False, None),
        (-30, True, False, "surely_natural"),
    ],
)
def test_the_lead_follows_the_sum(nats, young, settled, expected):
    assert evidence.lead({"one": nats + 3, "another": -3}, young=young, settled=settled) == expected
