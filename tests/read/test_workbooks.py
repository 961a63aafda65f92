import datetime as dt

import pytest
from openpyxl import Workbook

from nearjoin.errors import InputError
from nearjoin.read.dialect import Dialect
from nearjoin.read.workbooks import read_sheet


def test_cells_are_read_as_they_show(tmp_path):
    book = Workbook()
    rows = [
        ["Firms"],
        [],
        ["id", " Name ", "since"],
        [7, "NA", dt.date(2024, 1, 31)],
        [],
        ["007", 2.5],
    ]
    for row in rows:
        book.active.append([None, *row])
    book.active["B4"].number_format = "0000"
    book.create_sheet("Unused")
    book.save(tmp_path / "a.xlsx")
    rows, found = read_sheet(tmp_path / "a.xlsx", Dialect())
    assert rows == [["0007", "NA", "2024-01-31"], ["007", "2.5", None]]
    assert found.header == ["id", "Name", "since"]
    assert (found.form["header_row"], found.blank_rows) == (3, 1)


def test_one_of_several_sheets_must_be_named(tmp_path):
    book, path = Workbook(), tmp_path / "a.xlsx"
    book.active.append(["a"])
    book.create_sheet("Firms").append(["b"])
    book.save(path)
    with pytest.raises(InputError, match=r"'Sheet', 'Firms'\. Name one with --sheet"):
        read_sheet(path, Dialect())
    with pytest.raises(InputError, match="Did you mean 'Firms'"):
        read_sheet(path, Dialect(sheet="firm"))
    assert read_sheet(path, Dialect(sheet="firms", header_row=0)).rows == [["b"]]


def test_a_formula_that_was_never_calculated_is_refused(tmp_path):
    book = Workbook()
    book.active.append(["id", "name"])
    book.active.append([1, '="a"&"b"'])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="cell B2"):
        read_sheet(tmp_path / "a.xlsx", Dialect())
