import numpy as np
import pytest

from modewatch import InputError
from modewatch_sim import two_area
from modewatch_sim.dispatching import RAMP_S, DispatchedSimulation
from modewatch_sim.grids.dispatch import dispatched


def test_the_measured_powers_ramp_to_the_dispatch_without_a_jolt():
    simulation = DispatchedSimulation(two_area(), quantities=("freq", "p"), rate_hz=5)
    before = simulation.record(60).values
    simulation.dispatch({"G3": 500})
    after = simulation.record(RAMP_S + 60).values
    assert after[-300:, 1::2].mean(axis=0) == pytest.approx([700, 700, 500, 700], abs=4)
    steps = np.abs(np.diff(np.vstack([before, after]), axis=0))
    assert (steps[295:305].max(axis=0) < steps[:295].max(axis=0) * 1.2).all()


@pytest.mark.parametrize(
    ("outputs", "cause"), [({"G9": 1}, "no machine 'G9'"), ({"G1": 9000}, "cannot carry")]
)
def test_an_impossible_dispatch_is_refused(outputs, cause):
    with pytest.raises(InputError, match=cause):
        dispatched(two_area(), outputs)
