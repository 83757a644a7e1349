import csv
import io

import pytest

from tests.support.command import modewatch

NORTH = '[[zones.north.modes]]\nname = "inter-area"\nfrequency_hz = 0.6\n'


def points(folder, text):
    (folder / "grid.toml").write_text(text)
    return modewatch("points", folder / "grid.toml")


def addresses(outcome):
    rows = csv.DictReader(io.StringIO(outcome.out))
    return {(row["zone"], row["mode"], row["signal"]): int(row["object_address"]) for row in rows}


def test_added_zones_and_modes_move_no_address(tmp_path):
    before = addresses(points(tmp_path, NORTH))
    added = '[zones.east]\n[[zones.north.modes]]\nname = "a"\nfrequency_hz = 1\n'
    after = addresses(points(tmp_path, added + NORTH))
    assert before.items() < after.items() and len(set(after.values())) == 2 * 15


def test_the_addresses_are_those_that_an_ems_has_been_set_up_with(tmp_path):
    found = addresses(points(tmp_path, NORTH))
    assert (found["north", "", "blind"], found["north", "inter-area", "frequency"]) == (1092960, 7873480)


def test_a_user_can_set_the_addresses(tmp_path):
    table = '[iec104]\nlisten = "127.0.0.1:2404"\nzone_addresses.north = 100\n'
    found = addresses(points(tmp_path, f"{NORTH}{table}mode_addresses.north.inter-area = 120"))
    assert list(found.values()) == [*range(100, 112), 120, 121, 122]
    assert (
        found["north", "", "low_damping.warning"] == 102 and found["north", "", "data_loss.critical"] == 109
    )


def test_a_name_stays_text_in_a_spreadsheet(tmp_path):
    assert ("'=SUM(1,2)", "", "blind") in addresses(points(tmp_path, '[zones."=SUM(1,2)"]'))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("zone_addresses.north = 100\nmode_addresses.north.inter-area = 105", "both have the address 105"),
        ("zone_addresses.nort = 100", "no zone 'nort'"),
        ("mode_addresses.north.local = 100", "no named mode 'local'"),
        ("zone_addresses.north = 16777215", "zone_addresses.north"),
        ('peers = ["ems.example"]', "peers[0]"),
    ],
)
def test_a_bad_table_is_refused(keys, cause, tmp_path):
    outcome = points(tmp_path, f'{NORTH}[iec104]\nlisten = "127.0.0.1:2404"\n{keys}')
    assert outcome.status == 2 and cause in outcome.err
