import pytest

from modewatch import read
from tests.support.command import modewatch
from tests.support.tables import assert_is_the_recording, table


@pytest.fixture
def export(tmp_path):
    lines = table(["Zeit", "a", "Malmö Winkel", "Malmö Wirkleistung", "OSLO Frequenz"], separator=";")
    (tmp_path / "export.csv").write_text("\n".join(lines).replace(".", ","), encoding="utf-16")
    return tmp_path / "export.csv"


def test_anything_becomes_plain_csv(export, tmp_path):
    done = modewatch("convert", export, tmp_path / "out.csv", "--column", "a=Malmö.freq")
    assert (done.status, done.out) == (0, "")
    assert "120 rows of 4 channels" in done.err
    assert (
        (tmp_path / "out.csv")
        .read_bytes()
        .startswith("time,Malmö.freq,Malmö.va,Malmö.p,OSLO.freq\n17".encode())
    )
    assert_is_the_recording(read(tmp_path / "out.csv"))


@pytest.mark.parametrize(
    ("out", "flags", "cause"),
    [
        ("export.csv", [], "both read and written"),
        ("out.xlsx", [], "End its name in .csv"),
        ("absent/out.csv", [], "cannot write"),
        ("out.csv", ["--column", "a"], "NAME=AS"),
    ],
)
def test_refusals_leave_everything_as_it_was(export, tmp_path, out, flags, cause):
    before = export.read_bytes()
    done = modewatch("convert", export, tmp_path / out, *flags)
    assert done.status == 2
    assert cause in done.err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
