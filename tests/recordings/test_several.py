import numpy as np
import pytest

import modewatch
from modewatch import InputError
from tests.support.tables import CHANNELS, VALUES, assert_is_the_recording, table


def save(folder, **files):
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return [folder / f"{name}.csv" for name in files]


def test_one_after_another_in_any_order_and_overlapping(tmp_path, small_pieces):
    header, *rows = table()
    paths = save(tmp_path, c=[header, *rows[80:]], a=[header, *rows[:50]], b=[header, *rows[45:80]])
    recording = modewatch.read(*paths)
    assert_is_the_recording(recording)
    assert "overlap" in recording.notes[0]


def test_side_by_side(tmp_path, small_pieces):
    malmo, oslo = (
        table(["time", *CHANNELS[:3]], values=VALUES[:, :3]),
        table(["time", CHANNELS[3]], values=VALUES[:, 3:]),
    )
    assert_is_the_recording(modewatch.read(*save(tmp_path, a=malmo, b=oslo[:70], c=oslo[:1] + oslo[70:])))


def test_one_file_a_pmu_takes_its_name(tmp_path):
    malmo = table(["Time", "Frequency", "VoltageAng", "P"], values=VALUES[:, :3])
    oslo = table(["Time", "Frequency"], values=VALUES[:, 3:])
    assert_is_the_recording(modewatch.read(*save(tmp_path, Malmö=malmo, OSLO=oslo)))


def test_a_slower_file_is_interpolated_the_short_way_round(tmp_path):
    fast = ["time,A.p", *(f"{at / 20},{at}" for at in range(41))]
    slow = ["time,B.va", *(f"{at / 10},{(170 + 4 * at + 180) % 360 - 180}" for at in range(21))]
    recording = modewatch.read(*save(tmp_path, slow=slow, fast=fast))
    assert recording.rate_hz == 20
    np.testing.assert_allclose(recording["B.va"] % 360, 170 + 2 * np.arange(41))


def test_the_same_data_twice_is_refused(tmp_path):
    with pytest.raises(InputError, match="same channels from the same time"):
        modewatch.read(*save(tmp_path, a=table(), b=table()))
