import re
from dataclasses import replace

import pandas as pd
import pytest

from promethee_scale import InputError, Job, PrometheeWarning, rank, write_job
from tests.helpers import ranked
from tests.sheets.kept import (
    BODY,
    CRITERIA,
    HEADER,
    MEAN,
    NAMES,
    ROWS,
    TABLE,
    TOTAL,
    VALUES,
    assert_the_plots,
    save_sheet,
    turned,
)

STATED = "Min/Max|min|max|max\nWeight|5|3|2\nPreference function|Linear|V-shape|Usual\n"
STATED += "Q: indifference|200||\nP: preference|2000|100|"
LISTED = turned(f"criterion|cost|area|yield\n{STATED}")
WORKING = "\n".join(f"{name}|0.{at + 1}5|0.{9 - at}|0.3{at}" for at, name in enumerate(NAMES))


def beside(left, right, gap="||"):
    lines = left.split("\n"), right.split("\n")
    width = max(line.count("|") for line in lines[0])
    padded = [line + "|" * (width - line.count("|")) for line in lines[0] + [""] * (len(lines[1]) - len(lines[0]))]
    return "\n".join(one + gap + other for one, other in zip(padded, lines[1] + [""] * len(padded), strict=False))


def job_from(path, direction="max", **options):
    written = write_job(path, path.with_name("job.toml"), **options)
    text = written.read_text("utf-8")
    assert direction or '"?"' not in text
    written.write_text(text.replace('direction = "?"', f'direction = "{direction}"'), "utf-8")
    return Job.load(written), text


FORMS = {
    "a clean table": (TABLE, {}),
    "totals and statistics": (
        f"{HEADER}\nTotal|{TOTAL}\n{ROWS[0]}\n{ROWS[1]}\nSubtotal|14600|235|109\n"
        + "\n".join(ROWS[2:])
        + f"\nMean|{MEAN}",
        {"skip_rows": (2, 5, 10)},
    ),
    "notes": (
        f"{HEADER}\nUphill\n" + BODY.replace("Dale", "Downhill\nDale") + "\nSource: the registry",
        {"skip_rows": (2, 6, 10)},
    ),
    "sections": (
        f"Plots for sale\n\n{HEADER}\n\nUphill\n" + BODY.replace("Bog", "\nDownhill\nBog"),
        {"skip_rows": (5, 8)},
    ),
    "units": (f"{HEADER}\n|EUR|ha|t\n{BODY}", {"skip_rows": (2,)}),
    "unknown units": (f"{HEADER}\n|Taler|Morgen|Scheffel\n{BODY}", {"skip_rows": (2,)}),
    "double spacing": (TABLE.replace("\n", "\n\n"), {}),
    "an empty column": (TABLE.replace("|", "||"), {}),
    "a repeated header": (TABLE.replace("Dale", f"\n{HEADER}\nDale"), {"skip_rows": (6,)}),
    "working below": (f"{TABLE}\n\n{WORKING}", {"range": "A1:D7"}),
    "working below, under a title": (f"{TABLE}\n\nNormalised\n{HEADER}\n{WORKING}", {"range": "A1:D7"}),
    "results below": (f"{TABLE}\n\nplot|phi\nDale|0.4\nAsh|0.1", {"range": "A1:D7"}),
    "a block above": (f"Budget|9000\nYear|2026\n\n{TABLE}", {"range": "A4:D"}),
    "side by side": (beside(TABLE, f"{HEADER}\n{WORKING}"), {"range": "A1:D"}),
    "side by side, with no gap": (beside(TABLE, f"{HEADER}\n{WORKING}", "|"), {"range": "A1:D"}),
    "a legend to the left": (beside("Key|\nha|hectare\nt|tonne", f"\n{TABLE}"), {"range": "D2:G"}),
    "a blank corner": (TABLE.removeprefix("plot"), {"id": ("A",)}),
    "years": (f"|2024|2025|2026\n{BODY}", {"columns": ["2024", "2025", "2026"]}),
    "years under a name": (f"plot|2024|2025|2026\n{BODY}", {"columns": ["2024", "2025", "2026"]}),
    "counted columns": (f"|0|1|2\n{BODY}", {"columns": ["0", "1", "2"]}),
    "a blank name": ("plot||cost|area|yield\n" + re.sub(r"(?m)^(\w+)", r"\1|North", BODY), {}),
    "an index": ("|" + HEADER + "".join(f"\n{at}|{row}" for at, row in enumerate(ROWS)), {}),
    "no header": (BODY, {"header_row": 0, "id": ("A",), "columns": ["B", "C", "D"]}),
    "no header, under a title": (
        f"Plots\n\n{BODY}",
        {"header_row": 0, "range": "A3:D", "id": ("A",), "columns": ["B", "C", "D"]},
    ),
    "two headers": (
        f"|Money|Land|\nplot|all|all|good\n{BODY}",
        {"header_rows": 2, "columns": ["Money / all", "Land / all", "Land / good"]},
    ),
    "a remark": (TABLE.replace("48", "48||ask again"), {}),
    "transposed": (
        turned(f"criterion|cost|area|yield\n{BODY}\nweight|5|3|2"),
        {"transpose": True, "skip_rows": ("H",), "id": ("criterion",)},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_init_finds_the_table(sheet, form):
    text, keys = FORMS[form]
    job, written = job_from(sheet(text))
    assert_the_plots(job)
    found = {key: getattr(job, key) for key in ("range", "skip_rows", "header_row", "header_rows", "transpose")}
    usual = {
        "range": None,
        "skip_rows": None,
        "header_row": None,
        "header_rows": 1,
        "transpose": False,
        "columns": ["cost", "area", "yield"],
    }
    assert (
        found | {"columns": [criterion.column for criterion in job.criteria], "id": job.id}
        == usual | {"id": job.id} | keys
    )
    assert written.count('direction = "?"') == 3
    assert ("Left out" in written) == bool(keys.keys() & {"range", "skip_rows"})


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n{STATED}\n{BODY}",
        f"{TABLE}\n\n{STATED}",
        f"{STATED}\n{TABLE}",
        f"{HEADER}\n{STATED}\n\n{TABLE}",
        f"{TABLE}\n\n\n{LISTED}",
        f"{LISTED}\n\n{TABLE}",
        beside(TABLE, LISTED),
        turned(f"{HEADER}\n{STATED}\n{BODY}"),
        "Plots\n\n" + turned(f"{TABLE}\n{STATED}"),
        f"{TABLE}\nGewicht|5|3|2|10\nZiel|-1|1|1\nTyp|5|3|1\nq|200|0|0\np|2000|100|0",
        f"{TABLE}\npoids|5|3|2\nsens|coût|bénéfice|bénéfice\nq|200|0|0\np|2000|100|0",
        f"{TABLE}\nw|5|3|2\n|-|+|+\nf|V|III|Type I\nq|200|-|-\np|2000|100|-",
    ],
    ids=range(12),
)
def test_a_sheet_that_says_everything_needs_no_editing(sheet, text):
    job, _ = job_from(sheet(text), direction=None)
    assert list(job.criteria) == CRITERIA
    assert_the_plots(job)


def test_each_parameter_has_its_cell(sheet):
    _, written = job_from(sheet(f"Title\n{HEADER}\n{STATED}\n{BODY}"))
    assert 'direction = "max"  # C3\nweight = 3  # C4\nfunction = "v_shape"  # C5\np = 100  # C7\n' in written
    assert "row 4, 'Weight', holds weights" in written


@pytest.mark.parametrize("row", ["Type|1|1|1", "Type|0|1|1", "Type|2|1|1"])
def test_a_direction_that_is_not_stated_is_not_guessed(sheet, row):
    job, written = job_from(sheet(f"{TABLE}\nWeights|0.5|0.3|0.2\n{row}"))
    assert written.count('direction = "?"') == 3
    assert [(c.weight, c.function) for c in job.criteria] == [(0.5, "linear"), (0.3, "linear"), (0.2, "linear")]


def test_directions_in_the_header_but_not_minutes(sheet, tmp_path):
    job, _ = job_from(sheet(f"plot|cost (min)|area (max)|yield (max)\n{BODY}"), direction=None)
    assert [criterion.direction for criterion in job.criteria] == ["min", "max", "max"]
    (tmp_path / "job.toml").unlink()
    assert job_from(sheet(f"plot|walk (min)|area|yield\n{BODY}"))[1].count('"?"') == 3


@pytest.mark.parametrize(
    "text", [LISTED, "|yield|cost|area\n" + re.sub(r"\|(.*)\|(.*)", r"|\2|\1", STATED), STATED], ids=range(3)
)
def test_parameters_from_a_second_file(sheet, cli, tmp_path, text):
    done = cli("init", sheet(TABLE), tmp_path / "job.toml", "--parameters", sheet(text, "given"))
    assert (done.status, done.err) == (0, "") and "Replace" not in done.out
    assert list(Job.load(tmp_path / "job.toml").criteria) == CRITERIA


@pytest.mark.parametrize("options", [{"parameters": "Given"}, {"parameters_sheet": "Given"}, {"parameters": "in.xlsx"}])
def test_parameters_from_another_sheet(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    job, written = job_from(save_sheet(tmp_path / "in.xlsx", TABLE, Given=LISTED), direction=None, **options)
    assert list(job.criteria) == CRITERIA and "weight = 5  # Given!C2" in written


def test_parameters_that_name_no_column_are_an_error(sheet):
    with pytest.raises(InputError, match="No parameters for 'cost'"):
        job_from(sheet(TABLE), parameters=sheet("criterion|weight\nprice|1\nsize|2", "given"))


def test_what_cannot_be_taken_over_is_said(sheet):
    with pytest.warns(PrometheeWarning) as caught:
        job, _ = job_from(sheet(f"{TABLE}\nWeights|5|lots|2\nFunction|linear|level|gaussian\np|10%|50|"))
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("C8, 'lots'", "B10 is a percentage", "No s is stated for 'yield'"):
        assert words in said
    assert rank(job).rows == 6


def test_a_criterion_called_weight_does_not_turn_the_table(sheet):
    job, _ = job_from(sheet(f"criteria|cost|area|weight\n{BODY}"))
    assert not job.transpose
    assert_the_plots(job)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (turned(TABLE), ["--transpose"]),
        (f"{TABLE}\nGorse|1|2|3\nHeath|1|2|3", ["--skip-rows", "8", "9"]),
        (f"{TABLE}\nGorse|1|2|3\nHeath|1|2|3", ["--skip-rows", "8,9"]),
        (f"{TABLE}\nGorse|1|2|3", ["--range", "A1:D7"]),
        (f"{HEADER}\na|b|c|d\n{BODY}", ["--header-rows", "2"]),
        (BODY, ["--header-row", "0"]),
    ],
)
def test_the_keys_are_options(sheet, cli, tmp_path, text, options):
    path = tmp_path / "job.toml"
    assert cli("init", *options, sheet(text), path).status == 0
    path.write_text(path.read_text("utf-8").replace('"?"', '"max"'), "utf-8")
    assert_the_plots(Job.load(path))


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (
            TABLE.replace("|", ",")
            .replace("\n", ",a; b; c; d; e; f\n")
            .replace("yield,a; b; c; d; e; f", "yield,extras")
            + ",a; b; c; d; e; f",
            "Ash",
        ),
        (TABLE.replace("|", ",").replace("Ash", r'"Ash 6\" high, \\ dry"'), r'Ash 6" high, \ dry'),
        (TABLE.replace("|", ",").replace("Ash", r'"Ash C:\"'), "Ash C:\\"),
        (TABLE.removeprefix("plot|").replace("|", "\t"), "Ash"),
    ],
    ids=["semicolon lists", "backslashes before quotes", "a closing backslash", "a short header"],
)
def test_text_as_programs_save_it(tmp_path, text, first):
    (tmp_path / "in.csv").write_text(text)
    job, _ = job_from(tmp_path / "in.csv")
    by_cost = ranked(replace(job, criteria=[replace(CRITERIA[0], q=0, p=0)]))
    assert by_cost[0].to_pylist() == ["Edge", "Bog", "Dale", first, "Fen", "Cliff"]


def test_a_short_header_in_a_workbook(tmp_path):
    with pytest.warns(PrometheeWarning, match="one column further right"):
        job, _ = job_from(save_sheet(tmp_path / "in.xlsx", TABLE.removeprefix("plot|")))
    assert [criterion.column for criterion in job.criteria] == ["cost", "area", "yield"]
    assert_the_plots(job)


def test_a_frame_of_pandas(tmp_path):
    soil = pd.Categorical(
        ["good", "poor", "good", "fair", "poor", "fair"], ["poor", "fair", "good", "rich"], ordered=True
    )
    frame = pd.DataFrame(
        {"soil": soil, "side": pd.Categorical([*"NSNSNS"]), "cost": VALUES[0]}, index=[9, 4, 7, 1, 30, 2]
    )
    frame.to_parquet(tmp_path / "in.parquet", row_group_size=2)
    job, _ = job_from(tmp_path / "in.parquet")
    assert [(c.column, c.scale) for c in job.criteria] == [("soil", ("poor", "fair", "good", "rich")), ("cost", None)]
    assert rank(job).rows == 6
