import numpy as np
import pytest

from modewatch import InputError
from modewatch.model.settings.loading import load_settings
from modewatch.survey import levers
from modewatch.survey.lever_report import lever_parts
from modewatch.web.report.document import Plot
from tests.support.findings import mode_of
from tests.support.levers import WINDOW_S, estimates, taught, wandering

ZONE = 'south "2"'


@pytest.fixture
def stems(tmp_path):
    """Twelve recordings, each too short to learn from, and each with another id for the mode."""
    flows_mw = wandering(rng := np.random.default_rng(0), 120, 4)
    damping_pct = estimates(rng, flows_mw, {2: -1.5})
    flows_mw[:, 3] = -flows_mw[:, 2]
    for number, rows in enumerate(np.split(np.arange(120), 12)):
        mode = mode_of(7, 9, f"m{number}")
        lessons = taught(flows_mw[rows], damping_pct[rows], mode=mode, start=rows[0] * WINDOW_S)
        levers.save(tmp_path / str(number), {ZONE: lessons})
    return [tmp_path / str(number) for number in range(12)]


def test_short_recordings_together_give_levers_that_a_configuration_can_start_from(stems, tmp_path):
    zones = levers.learn(stems, tmp_path)
    (path := tmp_path / "grid.toml").write_text(
        f"version = 1\n[zones.'{ZONE}']\nwarning_pct = 4\n" + (tmp_path / "levers.toml").read_text()
    )
    (learned,) = load_settings(path).zones[ZONE].learned_modes
    (lever,) = learned.sure_levers
    assert {lever.channel, *lever.alike} == {"G2.p", "G3.p"}
    assert (abs(lever.pct_per_100_mw), learned.hours) == (pytest.approx(1.5, abs=0.25), 20)
    assert learned.shape["B.freq"].angle_deg == 180
    _, table, plot = lever_parts(zones)
    assert (table.rows[0][:2], type(plot)) == (("0.60 Hz", lever.channel), Plot)


def test_a_stretch_keeps_only_its_own_lessons(stems):
    assert levers.joined([levers.load(stems[0])], after=7 * WINDOW_S)[ZONE].subjects[0].count == 3


def test_damaged_lessons_are_named(stems):
    stems[0].with_suffix(".npz").write_text("no archive")
    with pytest.raises(InputError, match=r"cannot read .*0\.npz.*run again"):
        levers.load(stems[0])
