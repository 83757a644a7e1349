import os

import pytest

from tests.support.mosquitto import Mosquitto

# Before NumPy loads: the matrices are small, and BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running
