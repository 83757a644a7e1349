import pytest

import modewatch


@pytest.fixture
def read_text(tmp_path):
    """Saves lines as a file and reads that."""

    def read(lines, *, saved_as="utf-8", newline="\n", name="in.csv", **options):
        (tmp_path / name).write_bytes("".join(line + newline for line in lines).encode(saved_as))
        return modewatch.read(tmp_path / name, **options)

    return read


@pytest.fixture
def small_pieces(monkeypatch):
    """Makes a small file take the path of a large one."""
    monkeypatch.setattr("modewatch.recordings.formats.text.PIECE_CHARS", 1500)
    for module in ("formats.parquet", "formats.workbook", "formats.comtrade.data"):
        monkeypatch.setattr(f"modewatch.recordings.{module}.PIECE_CELLS", 150)
    for module in ("to_reader", "spill"):
        monkeypatch.setattr(f"modewatch.recordings.tables.{module}.WINDOW_CELLS", 150)
