"""Each kernel is compiled once, whatever the install allows."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ENGINE = """
import numpy as np
from modewatch import Block, Monitor, kernels
from modewatch.c37118.decoder import Decoder
from modewatch.c37118.config import Config, Pmu
from modewatch.monitor.monitor import warm_up
from modewatch_sim import Forcing, Pulse, Simulation, two_area

warm_up()
config = Config(1, (Pmu("", 1),), data_rate=1)
Decoder(config).decode([bytes(config.frame_bytes)])
events = [Forcing("G2", 0.4, 20, start_s=150), Pulse("G1", start_s=100)]
block, monitor = Simulation(two_area(), events, rate_hz=30).record(300), Monitor()
block.values[3000:3003, 0] = np.nan
block.values.flags.writeable = False
for rows in (slice(6000), slice(6000, 6001), slice(6001, None)):
    monitor.feed(block.rows(rows))
again = [name for name, (made, _) in kernels._KERNELS.items() if len(made.signatures) != 1]
print(len(kernels._KERNELS), *again)
"""

SAMPLE = "".join(
    ["from modewatch.kernels import kernel\n"]
    + [f"@kernel('i8')\ndef times_{n}(x):\n    return {n} * x\n" for n in range(4)]
)
USE = """
import sample
from modewatch import kernels
kernels.load()
print(sample.times_3(2), sum(len(getattr(sample, f"times_{n}").stats.cache_misses) for n in range(4)))
"""


def run(code, **variables):
    inherited = {name: value for name, value in os.environ.items() if variables.get(name, "") is not None}
    variables = inherited | {name: str(value) for name, value in variables.items() if value is not None}
    done = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_engine_calls_each_kernel_with_the_types_that_the_start_prepares():
    count, *compiled_again = run(ENGINE)
    assert int(count) > 15
    assert compiled_again == []


@pytest.fixture
def read_only(tmp_path):
    """An install and a home where no cache folder can be made, not even by root."""
    (tmp_path / "sample.py").write_text(SAMPLE)
    (tmp_path / "__pycache__").touch()
    (tmp_path / "tmp").mkdir()
    return {
        "PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")]),
        "HOME": tmp_path / "__pycache__",
        "TMPDIR": tmp_path / "tmp",
        "NUMBA_CACHE_DIR": None,
        "XDG_CACHE_HOME": None,
    }


@pytest.mark.skipif(sys.platform == "win32", reason="there the user's cache can always be written")
@pytest.mark.slow
def test_a_read_only_install_compiles_once_for_each_processor(read_only):
    result, compiled = run(USE, **read_only)
    assert result == "6" and compiled != "0"
    assert run(USE, **read_only, NUMBA_CPU_NAME="generic")[1] != "0"
    assert run(USE, **read_only, NUMBA_CPU_NAME="generic") == run(USE, **read_only) == ["6", "0"]


@pytest.mark.skipif(sys.platform == "win32", reason="there the user's cache can always be written")
def test_a_temporary_folder_that_others_can_write_to_is_not_used(read_only):
    shared = Path(read_only["TMPDIR"], f"modewatch-kernels-{os.getuid()}")
    shared.mkdir()
    shared.chmod(0o777)
    assert run(USE, **read_only) == ["6", "4"]
    assert not list(shared.iterdir())
