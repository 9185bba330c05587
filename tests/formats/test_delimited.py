import gzip
from datetime import date, datetime, timedelta

import pyarrow as pa
import pytest

from promethee_scale import Criterion, InputError, Job, PrometheeWarning, rank
from promethee_scale.formats.sheets.text import parser
from promethee_scale.model.limits import LONGEST_RECORD
from tests.helpers import X, job_for, ranked
from tests.sizes import divide

pytestmark = pytest.mark.slow

CLEAN = {"name": ["007", "Müller, K.", "NA"], "price": [1234.5, -2.25, 30000.0], "share": [0.12, 0.07, 0.295]}
CRITERIA = [Criterion("price", "min", 1, "v_shape", p=50000), Criterion("share", "max", 1, "v_shape", p=1)]
PLAIN = 'name,price,share\n007,1234.5,0.12\n"Müller, K.",-2.25,0.07\nNA,30000,0.295\n'
SEMICOLONS = "name;price;share\n007;{};{}\nMüller, K.;{};{}\nNA;{};{}\n"
GERMAN = SEMICOLONS.format("1.234,5", "0,12", "-2,25", "0,07", "30.000", "0,295")
POINTS = SEMICOLONS.format("1234.5", "0.12", "-2.25", "0.07", "30000", "0.295")
FORMS = {
    "plain": PLAIN,
    **{
        name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "windows-1252")
    },
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "ctrl-z": PLAIN + "\x1a",
    "semicolon": POINTS,
    "tab": POINTS.replace(";", "\t"),
    "pipe": POINTS.replace(";", "|"),
    "sep line": "sep=:\n" + POINTS.replace(";", ":"),
    "title": "Offers, 2026\nExported,2026-01-05\n\n" + PLAIN,
    "title with separators": "Angebote;;\n;;\n" + GERMAN,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f";{line.replace(';', ';;')}\n" for line in POINTS.splitlines()),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "trailing separators below the header": PLAIN.replace("\n", ",\n").replace("share,", "share"),
    "loose names": PLAIN.replace("price,share", " PRICE , Share"),
    "decimal commas": GERMAN,
    "euros": SEMICOLONS.format("1.234,50 €", "12%", "-2,25 €", "7 %", "30.000,00 €", "29,5\u00a0%"),
    "dollars": SEMICOLONS.format("$1,234.50", "12%", "($2.25)", "7%", "$ 30,000", "29.5%"),
    "spaces": SEMICOLONS.format("1\u202f234,5", " ,12 ", "−2,25", "\t0,07", "+30 000", "2,95E-01"),
    "francs": SEMICOLONS.format("CHF 1’234.50", ".12", "CHF 2.25-", "7e0%", "CHF 30'000", '"0.295"'),
    "a space after each separator": 'price, name, share\n1234.5, 007, .12\n-2.25, "Müller, K.", .07\n3e4, NA, .295\n',
    "padded quotes": PLAIN.replace("1234.5", ' "1,234.5" '),
}


@pytest.fixture(params=["one block", "tiny blocks", "spans"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(parser, "_BLOCK_CHARACTERS", 7 if request.param == "tiny blocks" else 2**21)
    if request.param == "spans":
        divide(monkeypatch, text_bytes=25)


def text_job(folder, content, criteria=X, name="in.csv", **settings):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Job(folder / name, criteria, folder / "text.parquet", **settings)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(tmp_path, form, blocks):
    clean = ranked(job_for(tmp_path, CLEAN, CRITERIA, id="name"))
    assert ranked(text_job(tmp_path, FORMS[form], CRITERIA, id="name")).to_pydict() == clean.to_pydict()


def test_many_files_in_any_letter_case_and_with_partition_keys(tmp_path):
    for name, text in {
        "y=1/a.CSV": "x,id\n1,a\n",
        "y=2/b.Tsv.GZ": "id\tX\nb\t2.5\n",
        "y=3/c.txt": "x;id\n2;c\n",
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith("GZ") else text.encode())
    job = Job(tmp_path, X, tmp_path / "out.csv", id=["id", "y"])
    for _ in range(2):
        assert ranked(job).select(["id", "y"]).to_pydict() == {"id": ["b", "c", "a"], "y": ["2", "3", "1"]}


DAYS = [date(2026, 3, 4), date(2026, 3, 25), date(2025, 12, 1)]
TIMES = [datetime(2026, 3, 25, 0, 5), datetime(2026, 3, 25, 13, 0, 30), datetime(2026, 3, 24)]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("2026-03-04|2026-03-25|2025-12-01", DAYS),
        ("2026/3/4|2026/03/25|2025/12/01", DAYS),
        ("04/03/2026|25/03/2026|1/12/2025", DAYS),
        ("3/4/26|3/25/26|12/1/25", DAYS),
        ("04.03.2026|25.3.2026|01.12.2025", DAYS),
        ("4-Mar-26|March 25, 2026|1. Dezember 2025", DAYS),
        ("2026-03-25T00:05:00|2026-03-25 13:00:30|2026-03-24", TIMES),
        ("3/25/2026 12:05 AM|3/25/2026 1:00:30 PM|3/24/2026", TIMES),
        ("2026-03-25T01:05+01:00|2026-03-25T13:00:30Z|2026-03-23T19:00:00-0500", TIMES),
        ("0:30:00|25:00:01|-1:00:00", [timedelta(minutes=30), timedelta(hours=25, seconds=1), timedelta(hours=-1)]),
        ("TRUE|false|Yes|no|WAHR", [True, False, True, False, True]),
        ("1|NA|N/A|NaN|null|#N/A||inf|3|2", [1, *[None] * 7, 3, 2]),
        ("9007199254740993|9007199254740992|-1", [2**53 + 1, 2**53, -1]),
        ("18446744073709551615|18446744073709551614", [2**64 - 1, 2**64 - 2]),
        ("1.200,- €|-   €|5,-|2,5", [1200, 0, 5, 2.5]),
        ("1,23,456|1,000|5", [123456, 1000, 5]),
    ],
)
def test_spellings_of_values(tmp_path, cells, values, blocks):
    criteria = [Criterion("x", "max", 1, "v_shape", p=200_000)]
    column = pa.array(values, pa.uint64()) if values[0] == 2**64 - 1 else values
    clean = ranked(job_for(tmp_path, {"x": column}, criteria, missing="drop"))
    text = "id;x\n" + "".join(f"a;{cell}\n" for cell in cells.split("|"))
    assert ranked(text_job(tmp_path, text, criteria, missing="drop")).to_pydict() == clean.to_pydict()


def test_a_late_fraction_is_not_rounded_and_a_late_accent_is_noticed(tmp_path):
    job = text_job(tmp_path, ("id,x\n" + "abcdefgh,1\n" * 300_000 + "é,1.4\n").encode("windows-1252"), id="id")
    assert rank(job).top(2).select(["id", "rank"]).to_pydict() == {"id": ["é", "abcdefgh"], "rank": [1, 2]}


def test_labels_stay_as_typed(tmp_path, blocks):
    job = text_job(tmp_path, 'id,x\r\n"two\r\nlines ""q""",3.50\r\n 5" pipe,2\r\n1e3,01\r\n', id="id", keep="x")
    result = ranked(job).to_pydict()
    assert (result["id"], result["x"]) == (['two\nlines "q"', ' 5" pipe', "1e3"], ["3.50", "2", "01"])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('Title\n\nid,x\n"a\nb",1\n\nc,12 kg\n', "'12 kg' at line 7"),
        ("id,x\na,0x10\n", "'0x10' at line 2"),
        ("id,x\na,1\nb,#DIV/0!\n", "'#DIV/0!' at line 3"),
        ("id,x\na,1\nb,-\n", "missing_values"),
        ("id,x\na,1\n\nb,\n", "1 missing, first at line 4"),
        ('id,x\na,"1,234"\nb,5\n', "'1,234' at line 2.*decimal ="),
        ("id;x\na;1.234\n", "'1.234' at line 2.*decimal ="),
        ("id;x\na;1.5\nb;2,5\n", "decimal point in '1.5'.*decimal comma in '2,5'"),
        ("id;x\na;1,2,3\n", "not a number"),
        ("id;x\na;$1\nb;€2\n", "mixes currencies"),
        ("id,x\na,03/04/2026\n", "'03/04/2026' at line 2.*date_order"),
        ("id,x\na,13/04/2026\nb,04/13/2026\n", "mixes date orders"),
        ("id,x\na,2026-01-01\nb,2026-02-30\n", "'2026-02-30' at line 3"),
        ("id,x\na,2026-01-01\nb,5\n", "mixes .*date, '2026-01-01' at line 2"),
        ("id,x\na,2026-01-01T10:00Z\nb,2026-01-01T10:00\n", "time zone"),
        ("id,x\na,1\nb,2,5\n", "Line 3 .* has 3 cells"),
        ('x,id\n1,"a\n2,b\n3,c\n', "Line 2 .*quote"),
        ('x,id\n1,"a\n2,b\n3,"c"\n', "Line 2 .*quote"),
        ("id,x\na,1\nb,2\nTotal,3\n", "footer_rows"),
        ("id;x\na;1\nSumme;1\n\nQuelle: Einkauf;\n", "(?s)row 3, 'Summe'.*footer_rows = 2"),
        ("id,x\na,1.200 €\nb,950 €\n", "decimal ="),
        ("id,x\na,59:30\nb,1:02:15\n", "hours or minutes"),
        ("id;x\na;03.2026\nb;11.2025\n", "'03.2026' at line 2"),
        ("id;x\nŁódź;1\n".encode("cp1250"), "set encoding"),
        ("x,x\n1,2\n", "ambiguous"),
        ("id,x\n", "no rows"),
        ("\n\n", "no header"),
        ("id,x\nМосква,1\n".encode("cp1251"), "line 2.*set encoding"),
        ("id;x\nZürich;1\n".encode("mac_roman"), "'Zürich'.*mac.roman|mac.roman.*'Zürich'"),
        ("id,x\né,1\n".encode() + "é,2\n".encode("cp1252"), "mixes UTF-8"),
        (gzip.compress(b"x\n1\n", mtime=0)[:-5], "not a whole gzip"),
        (b"PK\x03\x04abc", "xlsx"),
        ("x," + ",".join(f"c{n}" for n in range(17_000)) + "\n", "limit is 16,384"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, monkeypatch, content, words, blocks):
    if len(content) > 1000:
        divide(monkeypatch, text_bytes=len(content) // 3)
    with pytest.raises(InputError, match=words):
        rank(text_job(tmp_path, content))


@pytest.mark.parametrize("before", [0, 1000])
def test_an_endless_line_is_refused(tmp_path, before):
    with pytest.raises(InputError, match=f"Line {before + 2} .*longer than the limit"):
        rank(text_job(tmp_path, "x\n" + "1\n" * before + "9" * (2 * LONGEST_RECORD)))


@pytest.mark.parametrize(
    ("content", "settings", "order"),
    [
        ("id;x\na;1,234\nb;5\n", {"decimal": ","}, "ba"),
        ("id;x\na;1,234\nb;5\n", {"decimal": "."}, "ab"),
        ("id,x\na,1.234\nb,5\n", {}, "ba"),
        ("id,x\na,03/04/2026\nb,04/03/2026\n", {"date_order": "dmy"}, "ab"),
        ("id,x\na,03/04/2026\nb,04/03/2026\n", {"date_order": "mdy"}, "ba"),
        ("id,x\nЖ,2\nb,1\n".encode("cp1251"), {"encoding": "cp1251"}, "Жb"),
        ("id x\na 1\nb 2\n", {"delimiter": " "}, "ba"),
        ("id,x\nold,9\nid,x\na,1\nb,2\n", {"header_row": 3}, "ba"),
        ("id,x\na,1\nb,2\nTotal,3\nSource: us\n", {"footer_rows": 2}, "ba"),
        ("id,x\na,1\nb,-999\nc,?\nd,-999.0\n", {"missing_values": ["-999", "?"], "missing": "drop"}, "a"),
    ],
)
def test_settings_decide(tmp_path, content, settings, order, blocks):
    assert "".join(ranked(text_job(tmp_path, content, id="id", **settings))["id"].to_pylist()) == order


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,x,y,note\na,1,200,5,\nb,300,4,\n", "Line 2 .*has 5 cells, more than"),
        ("id,x,y\na,1,2\nb,3\n", "Line 3 .*has 2 cells"),
        ("id,x\na,12%\nb,15\n", "'12%' at line 2.*'15' at line 3"),
        ("id,x\na,1\nb,2\n,3\n", "row 4 may be a total"),
    ],
)
def test_what_may_be_a_slip_draws_a_warning(tmp_path, content, words, blocks):
    with pytest.warns(PrometheeWarning, match=words):
        rank(text_job(tmp_path, content))


def test_a_company_called_total_is_ranked(tmp_path):
    ranking = rank(text_job(tmp_path, "id,x\nTotal,1\nShell,2\n"))
    assert (ranking.rows, ranking.warnings) == (2, [])


def test_guesses_are_stated(tmp_path):
    ranking = rank(text_job(tmp_path, ("Angebote\n" + GERMAN).encode("cp1252"), CRITERIA))
    assert ranking.guesses[:3] == ['encoding = "windows-1252"', 'delimiter = ";"', "header_row = 2"]
    assert "decimal = \",\" for 'price'" in ranking.guesses
