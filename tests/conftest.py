import gc
import logging
import os

import pytest

from tests.support.mosquitto import Mosquitto

# Before NumPy loads: the matrices are small, and BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    gc.freeze()  # a sweep of all that the tests import would stall a loop past the product's short timeouts


@pytest.fixture(autouse=True)
def analysis_failures():
    """A monitor survives an error in its analysis. A test fails for one, unless it takes it off this list."""
    records, handler = [], logging.Handler()
    handler.emit = records.append
    logger = logging.getLogger("modewatch.monitor.recovery")
    logger.addHandler(handler)
    yield records
    logger.removeHandler(handler)
    assert not records, handler.format(records[0])


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running
