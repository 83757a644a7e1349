import openpyxl
import pytest
import xlwt

import modewatch
from modewatch import InputError
from tests.support.tables import CHANNELS, STAMPS, VALUES, assert_is_the_recording

ROWS = [["time", *CHANNELS], *([stamp, *row] for stamp, row in zip(STAMPS, VALUES.tolist(), strict=True))]


def xlsx(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_xlsx_with_a_cover_and_a_title(tmp_path, small_pieces):
    path = xlsx(tmp_path / "in.xlsx", cover=[["Event", 17]], empty=[], data=[["PMU export"], [], *ROWS])
    assert_is_the_recording(modewatch.read(path))


def test_xls(tmp_path):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss.000")
    sheet = book.add_sheet("data")
    for row, cells in enumerate(ROWS):
        # xlwt drops the part of a second from a date, so it is given the day's number.
        days = row and 45366 + (50395 + (row - 1) / 10) / 86400
        sheet.write(row, 0, *((days, dated) if row else ("time",)))
        for column, cell in enumerate(cells[1:], 1):
            sheet.write(row, column, cell)
    book.save(tmp_path / "in.xls")
    assert_is_the_recording(modewatch.read(tmp_path / "in.xls"))


def test_two_sheets_of_data_need_a_choice(tmp_path):
    path = xlsx(tmp_path / "in.xlsx", before=ROWS[:50], after=ROWS)
    with pytest.raises(InputError, match=r"--sheet.*before.*after"):
        modewatch.read(path)
    with pytest.raises(InputError, match="no sheet 'during'"):
        modewatch.read(path, sheet="during")
    assert_is_the_recording(modewatch.read(path, sheet="after"))


def test_a_damaged_workbook(tmp_path):
    path = xlsx(tmp_path / "in.xlsx", data=ROWS)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="not a readable workbook"):
        modewatch.read(path)
