from datetime import date

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from promethee_scale import Criterion, InputError, Job, rank
from tests.helpers import X, job_for, ranked


def save_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_xls(path, sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, c, cell in ((r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row)):
            if cell == "#DIV/0!":
                sheet.row(r).set_cell_error(c, cell)
            elif cell is not None:
                sheet.write(
                    r, c, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD" if isinstance(cell, date) else "General")
                )
    book.save(str(path))


def ods_cell(value):
    if value == "#DIV/0!":  # As LibreOffice writes it.
        cell = table.TableCell(valuetype="string", stringvalue="", formula="of:=1/0")
        cell.setAttrNS("urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0", "value-type", "error")
    elif isinstance(value, date):
        cell = table.TableCell(valuetype="date", datevalue=str(value))
    elif isinstance(value, int | float):
        cell = table.TableCell(valuetype="float", value=value)
    else:
        cell = table.TableCell(valuetype="string") if value else table.TableCell()
    cell.addElement(text.P(text=str(value or "")))
    return cell


def save_ods(path, sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for cells in rows:
            sheet.addElement(row := table.TableRow())
            for value in cells or [None]:
                row.addElement(ods_cell(value))
    book.save(str(path))


@pytest.fixture(params=[save_xlsx, save_xls, save_ods])
def book_job(request, tmp_path):
    def make(sheets, criteria=X, **settings):
        path = tmp_path / f"book.{request.param.__name__.removeprefix('save_')}"
        request.param(path, sheets)
        return Job(path, criteria, tmp_path / "book.parquet", **settings)

    return make


def test_a_workbook_gives_the_clean_result(tmp_path, book_job):
    days = [date(2026, 3, 4), date(2026, 4, 3), date(2026, 1, 1)]
    criteria = [Criterion("x", "max", 1, "v_shape", p=5), Criterion("day", "min", 1, "v_shape", p=100)]
    clean = job_for(tmp_path, {"id": ["007", "12", "c"], "x": [1.234, 2.5, 0.12], "day": days}, criteria, id="id")
    cells = [["id", " X", "day"], ["007", 1.234, days[0]], [], [12, "2,5", days[1]], ["c", "12%", days[2]]]
    sheets = {"Notes": [["Read me"]], "Data": [[], [None, "Title"], [], *([None, *row] for row in cells)]}
    job = book_job(sheets, criteria, id="id")
    assert ranked(job).to_pydict() == ranked(clean).to_pydict()
    assert {'sheet = "Data"', "header_row = 4"} <= set(rank(job).guesses)


def test_several_sheets_are_a_question(book_job):
    sheets = {"2025": [["x"], [1], [2]], "2026": [["x"], [2], [1]]}
    with pytest.raises(InputError, match=r"'2025', '2026'.*sheet ="):
        rank(book_job(sheets))
    with pytest.raises(InputError, match="no sheet '2027'"):
        rank(book_job(sheets, sheet="2027"))
    assert ranked(book_job(sheets, sheet="2026"))["row"].to_pylist() == [0, 1]


def test_an_error_cell_is_not_a_gap(book_job):
    with pytest.raises(InputError, match=r"'#DIV/0!' at line 4"):
        rank(book_job({"S": [[], [None, "id", "x"], [None, "a", 1], [None, "b", "#DIV/0!"]]}, missing="drop"))


def test_a_formula_that_was_never_calculated_is_not_a_gap(tmp_path):
    save_xlsx(tmp_path / "b.xlsx", {"S": [["x"], [1], ["=A2*2"], [3]]})
    with pytest.raises(InputError, match=r"'=A2\*2' at line 3"):
        rank(Job(tmp_path / "b.xlsx", X, tmp_path / "out.parquet", missing="drop"))


def test_a_stray_far_cell_is_refused_before_it_takes_all_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"], book.active["XFD1000000"] = "x", 1, 1
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(InputError, match="CSV"):
        rank(Job(tmp_path / "b.xlsx", X, tmp_path / "out.parquet"))


def test_a_damaged_workbook_is_named(book_job):
    job = book_job({"S": [["x"], [1]]})
    with open(job.input, "rb+") as file:
        file.truncate(300)
    with pytest.raises(InputError, match="Cannot read the workbook"):
        rank(job)
