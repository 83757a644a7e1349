import asyncio
import re
import subprocess
import sys

import pytest

from modewatch.model.settings.loading import load_settings
from tests.support.command import modewatch
from tests.support.pmus import Device, config_of, data_frames
from tests.support.programs import free_port
from tests.support.tables import VALUES, table


def test_a_file_with_faults(tmp_path):
    values = VALUES.copy()
    values[:6, 0], values[:, 2] = 0, 1200
    lines = table(["time", "Malmö Frequency", "Malmö angle (rad)", "Malmö.p", "OSLO.freq"], values=values)
    (tmp_path / "in.csv").write_text("\n".join(lines[:41] + lines[61:]), encoding="utf-8")
    done = modewatch("inspect", tmp_path / "in.csv")
    assert "stations 2, channels 4" in done.out
    assert re.search(r"Malmö angle \(rad\) +in rad, times 57.2958 +Malmö.va", done.out)
    assert re.search(r"Malmö.freq +49\S+ to 50\S+ +6 %", done.out)
    assert re.search(r"Malmö.p +1200 to 1200 +10 s", done.out)
    assert re.search(r"10 +100 +1, the longest 2.1 s after 2024-03-15 13:59:58", done.out)


def test_a_slow_file_is_shown_and_called_unusable(tmp_path):
    (tmp_path / "in.csv").write_text("time,A.p\n" + "".join(f"{2 * at},{at}\n" for at in range(30)))
    done = modewatch("inspect", tmp_path / "in.csv")
    assert done.status == 0
    assert "Unusable: the rate" in done.out


async def inspect_a_device(*flags):
    config = config_of("OSLO", 'Å"\\S')
    async with Device(config).on_tcp() as device:
        running = asyncio.create_task(
            asyncio.to_thread(modewatch, "inspect", device.url, "--seconds", 3, *flags)
        )
        await device.started()
        device.send([*data_frames(config, 60), b"junk", *data_frames(config, 40, start=110)])
        return device.url, await running


async def test_a_live_source():
    _, done = await inspect_a_device()
    assert "stations 2, channels 8" in done.out
    assert re.search(r"50 +100 +1, the longest 1.02 s", done.out)
    assert "behind this host's clock" in done.out
    assert "corrupt" in done.err


async def test_the_starter_configuration_loads(tmp_path):
    url, done = await inspect_a_device("--starter")
    (tmp_path / "grid.toml").write_text(done.out, encoding="utf-8")
    assert load_settings(tmp_path / "grid.toml").sources[0].url == url


@pytest.mark.parametrize(
    ("url", "cause"), [("tcp://127.0.0.1:{}?id=7", "no samples from"), ("ftp://127.0.0.1:{}", "ftp")]
)
def test_a_source_that_is_not_there(url, cause):
    done = modewatch("inspect", url.format(free_port()), "--seconds", 0.3)
    assert done.status == 2
    assert cause in done.err


def test_a_name_outside_the_terminals_code_page_is_escaped(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "in.csv").write_text("time,Malmö.freq\n0,50\n0.1,50.1\n0.2,50", encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "modewatch", "inspect", tmp_path / "in.csv"], capture_output=True
    )
    assert done.returncode == 0 and rb"Malm\xf6.freq" in done.stdout
