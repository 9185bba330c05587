"""Cells that do not store what a reader of the sheet sees."""

import zipfile
from dataclasses import replace

import openpyxl
import pytest
import xlwt

from promethee_scale import Job, rank
from tests.formats.test_workbook_xml import MAIN, book_job
from tests.helpers import X, ranked


def with_part(job, name, change):
    with zipfile.ZipFile(job.input) as archive:
        parts = {member: archive.read(member).decode() for member in archive.namelist()}
    with zipfile.ZipFile(job.input, "w") as archive:
        for member, xml in (parts | {name: change(parts.get(name))}).items():
            archive.writestr(member, xml)
    return job


def xlsx(folder, *cells):
    return book_job(folder, "".join(f'<row><c t="str"><v>r{n}x</v></c>{cell}</row>' for n, cell in enumerate(cells)))


def ods(folder, *rows, **keys):
    def cell(value):
        if isinstance(value, str) and value.startswith("<"):
            return value
        kind = '"string"' if isinstance(value, str) else f'"float" o:value="{value}"'
        return f"<t:table-cell o:value-type={kind}><x:p>{value}</x:p></t:table-cell>"

    body = "".join(f"<t:table-row>{''.join(map(cell, row))}</t:table-row>" for row in rows)
    names = {"o": "office", "t": "table", "x": "text"}
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for n, name in names.items())
    with zipfile.ZipFile(folder / "in.ods", "w") as archive:
        archive.writestr(
            "content.xml", f'<o:document-content {spaces}><t:table t:name="S">{body}</t:table></o:document-content>'
        )
    return Job(folder / "in.ods", X, folder / "out.parquet", id="id", **keys)


def formula(result):
    return f"<c><f>A1*2</f><v>{result}</v></c>"


@pytest.mark.parametrize(
    ("results", "asks", "warns"),
    [([0, 0], False, True), ([0, 5], True, True), ([0, 5], False, False), ([0], False, False), ([4, 5], True, False)],
)
def test_a_formula_stored_as_0_draws_a_warning_if_nothing_calculated_it(tmp_path, results, asks, warns):
    job = xlsx(tmp_path, *map(formula, results), "<c><v>3</v></c>")
    if asks:
        with_part(job, "book/main.xml", lambda xml: xml.replace("</sheets>", '</sheets><calcPr fullCalcOnLoad="1"/>'))
    found = ["B2 of column 'x' has a formula whose stored result is 0" in text for text in rank(job).warnings]
    assert found == ([True] if warns else [])


def test_the_same_in_ods(tmp_path):
    zero = '<t:table-cell t:formula="of:=1+1" o:value-type="float" o:value="0"/>'
    (warning,) = rank(ods(tmp_path, ["id", "x"], ["Ash", 3], ["Elm", zero], ["Oak", zero])).warnings
    assert "B3 of column 'x' has a formula whose stored result is 0, like 1 more" in warning


EMPTY_RESULT = '<t:table-cell t:formula="of:=IF([.B2]&gt;9;1;&quot;&quot;)"><x:p/></t:table-cell>'


def test_an_ods_formula_whose_result_is_empty_is_a_gap(tmp_path):
    rows = [["id", "x", "veto"], ["Ash", 1, EMPTY_RESULT], ["Elm", 2, "no"], ["Oak", EMPTY_RESULT, "no"]]
    job = ods(tmp_path, *rows, missing="drop")
    assert ranked(job)["id"].to_pylist() == ["Elm", "Ash"]
    assert ranked(replace(job, where="veto is not null"))["id"].to_pylist() == ["Elm"]


def test_a_formula_with_no_result_draws_a_warning_where_text_would_pass(tmp_path):
    rows = [["id", "x", "zone"], ["Ash", 1, '<t:table-cell t:formula="of:=1"/>'], ["Elm", 2, "north"]]
    assert rank(ods(tmp_path, *rows)).warnings == []
    (warning,) = rank(ods(tmp_path, *rows, group_by="zone")).warnings
    assert "C2 of column 'zone' has a formula with no stored result" in warning


ROWS = [["Offers"], ["id", "x", "zone", "note"], ["Ash", 1, "north", "new"], ["Elm", 2], ["Oak", 3, "south"]]


def merged(folder, suffix, **keys):
    """The title, C3:C4 and D3:D5 are merged."""
    if suffix == "ods":
        spanning = '<t:table-cell t:number-{}-spanned="{}" o:value-type="string"><x:p>{}</x:p></t:table-cell>'.format
        third = ["Ash", 1, spanning("rows", 2, "north"), spanning("rows", 3, "new")]
        return ods(folder, [spanning("columns", 4, "Offers")], ROWS[1], third, *ROWS[3:], **keys)
    if suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("S", cell_overwrite_ok=True)
        for area in ((0, 0, 0, 3), (2, 3, 2, 2), (2, 4, 3, 3)):
            sheet.merge(*area)
        for row, cells in enumerate(ROWS):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell)
    else:
        list(map((book := openpyxl.Workbook()).active.append, ROWS))
        list(map(book.active.merge_cells, ["A1:D1", "C3:C4", "D3:D5"]))
    book.save(folder / f"in.{suffix}")
    return Job(folder / f"in.{suffix}", X, folder / "out.parquet", id="id", **keys)


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_merged_cells_draw_a_warning_only_where_they_are_read(tmp_path, suffix):
    job = merged(tmp_path, suffix)
    assert rank(job).warnings == []
    assert rank(replace(job, group_by="zone", skip_rows=[4])).warnings == []
    for area in (None, "A2:D4"):
        (warning,) = rank(replace(job, group_by="zone", range=area)).warnings
        assert "C3:C4 is merged" in warning


def test_merged_cells_in_a_transposed_table(tmp_path):
    list(map((book := openpyxl.Workbook()).active.append, [["id", "Ash", "Elm", "Oak"], ["x", 1, None, 3]]))
    book.active.merge_cells("B2:C2")
    book.save(tmp_path / "in.xlsx")
    job = Job(tmp_path / "in.xlsx", X, tmp_path / "out.csv", transpose=True, missing="drop")
    assert "B2:C2 is merged" in rank(job).warnings[0]


def test_a_style_with_an_alternative_form_counts_once(tmp_path):
    plain = '<xf numFmtId="0"/>'
    wrapped = (
        f"<mc:AlternateContent><mc:Choice>{plain}</mc:Choice><mc:Fallback>{plain}</mc:Fallback></mc:AlternateContent>"
    )
    styles = (
        f'<styleSheet xmlns="{MAIN}" xmlns:mc="urn:mc"><cellXfs>{plain}{wrapped}<xf numFmtId="3"/><xf numFmtId="14"/>'
    )
    job = xlsx(tmp_path, '<c s="2"><v>100</v></c>', '<c s="2"><v>250</v></c>')
    with_part(job, "xl/styles.xml", lambda _: f"{styles}</cellXfs></styleSheet>")
    assert ranked(replace(job, keep="x"))["x"].to_pylist() == ["250", "100"]


def test_iso_durations_in_xlsx(tmp_path):
    job = xlsx(tmp_path, *(f'<c t="d"><v>{text}</v></c>' for text in ("PT36H0M0.000S", "PT2H", "P10DT15H")))
    assert ranked(job)["id"].to_pylist() == ["r2x", "r0x", "r1x"]
