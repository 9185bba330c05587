"""Workbooks as other programs write them."""

import shutil
import zipfile
from datetime import datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from promethee_scale import InputError, Job, rank
from promethee_scale.formats.sheets.workbook import xlsx
from tests.formats.test_workbook import save_ods, save_xls, save_xlsx
from tests.helpers import X, job_for, ranked

LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
HEADER = '<row><c t="str"><v>id</v></c><c t="str"><v>x</v></c></row>'


def links(**targets):
    items = "".join(f'<Relationship Id="{kind}" Type="{LINKS}/{kind}" Target="{to}"/>' for kind, to in targets.items())
    return (
        f'<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">{items}</Relationships>'
    )


def book_job(folder, rows, shared="", change=str.encode):
    """None of its parts has the usual name."""
    with zipfile.ZipFile(folder / "in.xlsx", "w") as archive:
        archive.writestr("_rels/.rels", links(officeDocument="/Book/Main.xml"))
        archive.writestr(
            "book/main.xml",
            f'<workbook xmlns="{MAIN}" xmlns:q="{LINKS}">'
            '<sheets><sheet name="S" q:id="worksheet"/></sheets></workbook>',
        )
        archive.writestr("book/_rels/main.xml.rels", links(worksheet="../my%20cells.xml", sharedStrings="words.xml"))
        archive.writestr("book/words.xml", change(f'<sst xmlns="{MAIN}">{shared}</sst>'))
        archive.writestr(
            "my cells.xml", change(f'<worksheet xmlns="{MAIN}"><sheetData>{HEADER}{rows}</sheetData></worksheet>')
        )
    return Job(folder / "in.xlsx", X, folder / "out.parquet", id="id")


def prefixed(xml):
    return (
        xml.replace("</", "\0")
        .replace("<", "<x:")
        .replace("\0", "</x:")
        .replace("<x:!", "<!")
        .replace("xmlns", "xmlns:x")
        .encode()
    )


CELLS = {
    '<c t="s"><v>1</v></c>': "rich text",
    '<c t="s"><v>2</v></c>': "東京",
    '<c t="inlineStr"><is><t>a &amp; &#233;&#x1F600;_x000A__x005F_x000A_</t></is></c>': "a & é😀\n_x000A_",
    "<c t = 'str' note='a>b'><f>IF(1&lt;2,\"y\")</f><v>y</v></c>": "y",
    '<c t="str"><!-- <v>no</v> --><v><![CDATA[a&amp;b]]></v></c>': "a&amp;b",
    '<c t="b"><v>1</v></c>': "TRUE",
    '<c t="d"><v>2026-03-04T06:00:00Z</v></c>': "2026-03-04 06:00:00",
    '<c><f t="shared" si="0"/><v>4.4000000000000004</v></c>': "4.4",
    "<c><v> 1.2E+3 </v></c>": "1200",
    "<c><v>untyped</v></c>": "untyped",
    '<c t="str"><f>""</f><v></v></c>': None,
    '<c s="9"/>': None,
}
SHARED = '<si><t/></si><si><r><rPr><b/></rPr><t>rich</t></r><r><t xml:space="preserve"> text</t></r></si>'
SHARED += "<si><t>東京</t><rPh><t>トウキョウ</t></rPh></si>"


@pytest.mark.parametrize("chunk", [7, 2**16])
@pytest.mark.parametrize(
    "change",
    [str.encode, prefixed, lambda xml: xml.encode("utf-16"), lambda xml: xml.replace("><c", ">\n  <c").encode()],
    ids=["plain", "prefixes", "utf-16", "indented"],
)
def test_every_way_to_write_a_cell(tmp_path, monkeypatch, change, chunk):
    monkeypatch.setattr(xlsx, "_FIRST_BYTES", chunk)
    monkeypatch.setattr(xlsx, "_CHUNK_BYTES", chunk)
    rows = "".join(f"<row>{cell}<c><v>{-at}</v></c></row><row/>" for at, cell in enumerate(CELLS))
    assert ranked(book_job(tmp_path, rows, SHARED, change))["id"].to_pylist() == list(CELLS.values())


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: xml[:-30],
        lambda xml: xml[:-24],
        lambda xml: xml.replace("<v>0", "<v>7"),
        lambda xml: f"<!DOCTYPE a>{xml}",
    ],
    ids=["cut in a row", "cut after a row", "no such string", "a document type"],
)
def test_damaged_xml_is_not_read_in_part(tmp_path, change):
    rows = '<row><c t="s"><v>0</v></c><c><v>1</v></c></row>' * 3
    with pytest.raises(InputError, match="Cannot read the workbook"):
        rank(
            book_job(tmp_path, rows, "<si><t>a</t></si>", lambda xml: (change(xml) if "<row" in xml else xml).encode())
        )


def test_dates_from_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (["id", "x"], [datetime(2026, 3, 4), 2], [datetime(1999, 12, 31, 23, 59, 59, 500_000), 1]):
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    job = Job(tmp_path / "in.xlsx", X, tmp_path / "out.parquet", id="id")
    assert ranked(job)["id"].to_pylist() == ["2026-03-04", "1999-12-31 23:59:59.500000"]


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods", "csv", "parquet"])
@pytest.mark.parametrize("name", ["in.xls", "in.xlsx", "in.csv"])
def test_a_format_is_known_by_its_first_bytes(tmp_path, kind, name):
    source = tmp_path / f"source.{kind}"
    if save := {"xlsx": save_xlsx, "xls": save_xls, "ods": save_ods}.get(kind):
        save(source, {"S": [["x"], [1], [3], [2]]})
    elif kind == "csv":
        source.write_text("x\n1\n3\n2\n")
    else:
        source = job_for(tmp_path, {"x": [1, 3, 2]}, X).input
    assert ranked(Job(shutil.move(source, tmp_path / name), X, tmp_path / "out.parquet"))["row"].to_pylist() == [
        1,
        2,
        0,
    ]


def test_a_web_page_called_xls(tmp_path):
    (tmp_path / "in.xls").write_text("<html><table><tr><td>x")
    with pytest.raises(InputError, match="web page"):
        rank(Job(tmp_path / "in.xls", X, tmp_path / "out.parquet"))
