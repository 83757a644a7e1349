import pytest

from tests.deploy.stack import Stack


@pytest.fixture
async def stack(tmp_path):
    with Stack(tmp_path) as stack:
        stack.start("mosquitto")
        await stack.listening("mosquitto")
        yield stack
