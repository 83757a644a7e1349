import pytest

from modewatch.model.errors import InputError
from modewatch.storage.files import claimed
from modewatch.storage.state import SavedZone, SaveOutcome, StateFiles
from tests.support.examples import status

STATE = SavedZone(b"\x00engine\n\xff", status())


def test_format_1_still_opens():
    assert SavedZone.unpack(b'{"version": 1, "status": "", "crc32": 891568578}\nabc') == SavedZone(
        b"abc", None
    )


def test_no_cut_or_flipped_bit_changes_a_state_unnoticed():
    data = b"".join(STATE.parts())
    cut = [data[:size] for size in range(len(data))]
    flipped = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(len(data))]
    for damaged in [*cut, *flipped, b"[]\n", b'{"version": "1"}\n']:
        with pytest.raises(InputError):
            SavedZone.unpack(damaged)


def test_a_later_format_is_named():
    with pytest.raises(InputError, match="later release"):
        SavedZone.unpack(b'{"version": 2}\n')


def test_any_name_has_a_file_of_its_own_inside_the_folder(tmp_path, service):
    names = ["north", "North", "../up", "..", "a/b", "nul\0", "ø" * 64, "ø" * 63 + "å"]
    files = StateFiles(tmp_path, service)
    for name in names:
        SavedZone(name.encode(), None).write(files.path(name))
    assert [SavedZone.read(files.path(name)).engine.decode() for name in names] == names
    assert len({path.name.lower() for path in (tmp_path / "state").iterdir()}) == len(names)
    assert SavedZone.read(files.path("other")) is None


def test_one_service_uses_a_folder_at_a_time(tmp_path):
    with claimed(tmp_path), pytest.raises(InputError, match="another service"), claimed(tmp_path):
        pass
    with claimed(tmp_path):
        pass


def test_large_states_are_saved_less_often(tmp_path, service):
    files = StateFiles(tmp_path, service)
    for name in ("north", "south", "north"):
        files.begin(name)(SaveOutcome(6_000_000))
    assert files.least_every_s == 3
