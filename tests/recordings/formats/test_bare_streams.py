"""A C37.118 stream saved without its packets."""

import pytest

import modewatch
from modewatch import InputError
from modewatch.c37118.config_frames import pack_config
from tests.support.pmus import config_of, data_frames, frequency_at

CONFIG = config_of()
FRAMES = [*pack_config(CONFIG), *data_frames(CONFIG, 60)]


def dump(data, line):
    return "".join(line(at, data[at : at + 16]) + "\n" for at in range(0, len(data), 16))


def read(tmp_path, content, name="in.txt"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return modewatch.read(tmp_path / name)["OSLO.freq"].tolist()


@pytest.mark.parametrize("cut", [1, 5, 17, len(FRAMES[1]) - 1])
def test_it_may_start_in_mid_frame_and_before_its_configuration(tmp_path, cut):
    content = b"".join([FRAMES[1][cut:], *FRAMES[2:30], FRAMES[0], *FRAMES[30:]])
    assert read(tmp_path, content, "in.bin") == frequency_at(range(1, 60)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"{frame.hex().upper()}\r\n" for frame in FRAMES),
        "".join(f"{frame.hex(' ')}\n" for frame in FRAMES),
        "".join(f"{frame.hex('-').upper()}\n" for frame in FRAMES),
        "".join(", ".join(f"0x{byte:02X}" for byte in frame) + ",\n" for frame in FRAMES),
        "".join(f"2024-03-01 12:00:00.{at:03} RX {frame.hex()}\n" for at, frame in enumerate(FRAMES)),
        "\ufeff" + b"".join(FRAMES).hex(),
        dump(b"".join(FRAMES), lambda at, data: f"{at:08x}: {data.hex(' ', -2):39}  {'.' * len(data)}"),
        dump(
            b"".join(FRAMES), lambda at, data: f"{at:08x}  {data[:8].hex(' ')}  {data[8:].hex(' ')}  |ab..|"
        ),
    ],
    ids=["plain", "spaces", "dashes", "C", "log", "one line", "xxd", "hexdump"],
)
def test_hexadecimal_text(tmp_path, text):
    assert read(tmp_path, text) == frequency_at(range(60)).tolist()


@pytest.mark.parametrize("spoil", [lambda crc: crc[::-1], lambda crc: b"\0\0"], ids=["swapped", "zero"])
@pytest.mark.parametrize("cut", [0, 9])
def test_wrong_checksums_on_every_frame_are_called_that(tmp_path, spoil, cut):
    with pytest.raises(InputError, match="every checksum is wrong"):
        read(tmp_path, b"".join(frame[:-2] + spoil(frame[-2:]) for frame in FRAMES)[cut:], "in.bin")
