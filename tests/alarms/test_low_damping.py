import pytest

from modewatch import ZoneSettings
from modewatch.alarms.inputs import AlarmInputs, ModeFacts
from modewatch.alarms.low_damping import SMALL_HOLD_S, UNSEEN_S, LowDamping
from tests.support.findings import mode_of

SETTINGS = ZoneSettings()


class Rule:
    def __init__(self):
        self.rule, self.time = LowDamping(), 1000.0

    def after(self, seconds, *modes, estimating=True, **facts):
        """The conditions once it has been shown these modes for so long."""
        facts = {
            "matters": True,
            "large": True,
            "natural": True,
            "forced": False,
            "swing": None,
        } | facts
        for _ in range(round(seconds / 5)):
            self.time += 5
            shown = [ModeFacts(mode, **facts) for mode in modes]
            found = self.rule.conditions(AlarmInputs(self.time, 5, SETTINGS, shown, [], estimating))
        return found


@pytest.fixture
def raised():
    rule = Rule()
    assert rule.after(30, mode_of(0.5, 2))
    return rule


@pytest.mark.parametrize(
    ("interval", "facts", "severity"),
    [
        ((1, 4.5), {}, "warning"),
        ((0.5, 2.5), {}, "critical"),
        ((0, 5.5), {}, None),
        ((0.5, 2.5), {"matters": False}, None),
        ((0.5, 2.5), {"natural": False}, None),
        ((0.5, 2.5), {"forced": True}, None),
    ],
)
def test_it_takes_the_whole_interval_of_a_natural_mode_that_matters(interval, facts, severity):
    found = Rule().after(60, mode_of(*interval), **facts)
    assert [condition.severity for condition in found] == ([severity] if severity else [])


def test_a_mode_that_swings_little_must_be_weak_for_minutes_and_only_warns():
    rule = Rule()
    for _ in range(10):
        assert not rule.after(100, mode_of(2, 4.8), large=False)
        assert not rule.after(100, mode_of(2, 5.2), large=False)
    assert not rule.after(SMALL_HOLD_S - 20, mode_of(0.5, 2.5), large=False)
    assert not rule.after(20, mode_of(2, 5.2), large=False)
    assert [condition.severity for condition in rule.after(60, mode_of(0.5, 2.5), large=False)] == ["warning"]


def test_a_moment_of_weakness_raises_nothing():
    rule = Rule()
    for _ in range(5):
        assert not rule.after(5, mode_of(1, 2)) + rule.after(5, mode_of(3, 8))


def test_it_clears_only_once_the_whole_interval_has_recovered_for_a_while(raised):
    [unsure] = raised.after(900, mode_of(4, 9))
    assert unsure.severity == "warning"
    assert raised.after(SETTINGS.clear_s - 5, mode_of(6, 10))
    assert not raised.after(15, mode_of(6, 10))


def test_losing_sight_of_the_mode_is_no_recovery(raised):
    [blind] = raised.after(2 * UNSEEN_S, estimating=False)
    assert "out of sight" in blind.text
    [searching] = raised.after(UNSEEN_S - 10)
    assert "withdrawn" in searching.ending
    assert not raised.after(10)


def test_a_weak_mode_with_a_new_id_at_that_frequency_is_the_same_trouble(raised):
    [before], [after] = raised.after(5, mode_of(0.5, 2)), raised.after(60, mode_of(0.5, 2, "m7"))
    assert (after.key, after.since, after.mode) == (before.key, before.since, "m7")


def test_samples_from_before_a_weak_ringdown_cannot_clear_its_alarm():
    rule = Rule()
    assert rule.after(30, mode_of(0.3, 0.7, window_s=20))
    assert rule.after(530, mode_of(7, 11))
    assert not rule.after(150, mode_of(7, 11))


@pytest.mark.parametrize(
    ("parts", "where"),
    [
        ({"A": (1, 0), "B": (0.8, 180)}, "(A against B)"),
        ({"A": (1, 0), "B": (0.8, 10)}, "(all the zone's stations against the rest of the system"),
        ({"A": (1, 0)}, "(A against the rest of the system)"),
        ({"A": (1, 0), "B": (0.05, 10)}, "(largest at A)"),
    ],
)
def test_without_levers_it_says_who_swings_against_whom_and_calls_its_remedy_general(parts, where):
    shape = {f"{name}.freq": {"magnitude": size, "angle_deg": angle} for name, (size, angle) in parts.items()}
    (condition,) = Rule().after(60, mode_of(0.5, 2, shape=shape))
    assert where in condition.text
    assert ("general remedy" in condition.text, condition.relief) == (True, [])
