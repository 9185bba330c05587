"""Where types meet in an expression, the result is the mathematical one, or the job is refused."""

import itertools
import math
import operator
import warnings
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from promethee_scale import Criterion, InputError, Job, JobError, flows, rank
from promethee_scale.decision.expressions import Doubted, Formula
from promethee_scale.model.expression import parse
from tests.helpers import X, by_row, job_for, save


def worked_out(text, key="value", **columns):
    """The values, and the warnings."""
    arrays = [pa.array(columns[name]) for name in parse(text).names]
    formula, doubted = Formula.of(key, text, [array.type for array in arrays], [None] * len(arrays)), Doubted()
    values = formula.evaluate(arrays, range(len(arrays[0])), None, "row {}".format, doubted)
    return values.to_pylist(), formula.warnings(doubted)


def single(*values):
    return pa.array(values, pa.float32())


def wide(*values):
    return pa.array(map(Decimal, values), pa.decimal128(38, 0))


NOON, DAY = datetime(2026, 1, 1, 12), date(2026, 1, 1)
TENTH = float(np.float32(0.1))


@pytest.mark.parametrize(
    ("text", "a", "due"),
    [
        ("to_days(trunc(a::double)::int)", [1.2, 1.7], [timedelta(1)] * 2),
        ("a = 7", ["7", "7.4", "6.5", " 07 ", "7.0"], [True, False, False, True, True]),
        ("a in (7, 8)", ["7", "7.4", "8"], [True, False, True]),
        ("a not in (7, 8.5)", ["7", "8.54"], [False, True]),
        ("a = 9007199254740993", ["9007199254740993", "9007199254740992"], [True, False]),
        ("case a when 7 then 1 else 0 end", ["7", "7.4"], [1, 0]),
        ("nullif(a, 7)", ["7", "7.4"], [None, "7.4"]),
        ("a < '7.4'", [7, 8], [True, False]),
        ("a between '0.6' and '1.6'", [0, 1, 2], [False, True, False]),
        ("a in ('1.4', '2')", [1, 2], [False, True]),
        ("a in ['1.4', '2']", [1, 2], [False, True]),
        ("a + '0.5'", [7], [7.5]),
        ("coalesce(a, '0.5')", [7, None], [7, 0.5]),
        ("replace(a, '1.5', '2')", ["x1.5"], ["x2"]),
        ("coalesce(a, 0.6)", pa.array([1, None], pa.decimal128(38, 0)), [1, Decimal("0.6")]),
        ("least(a, 0.6)", wide(1, 0), [Decimal("0.6"), 0]),
        ("if(a > 0, a, 0.25)", wide(1, 0), [1, Decimal("0.25")]),
        ("a between 0.4 and 0.6", wide(1, 0), [False, False]),
        ("a in (0.6, 2)", wide(1, 2), [False, True]),
        ("list_contains([0.6, 2], a)", wide(1, 2), [False, True]),
        ("a = 9007199254740992e0", [2**53, 2**53 + 1], [True, False]),
        ("a < 9007199254740993", [2.0**53, 2.0**53 + 2], [True, False]),
        ("a::double", pa.array([2**63 + 5], pa.uint64()), [2.0**63]),
        ("a > 5", pa.array([2**63 + 5, 1], pa.uint64()), [True, False]),
        ("a - 5", pa.array([1], pa.uint64()), [-4]),
        ("a // 1000", [1200.0, 1900.0, -0.5], [1, 1, -1]),
        ("divide(a, 2)", [7, -7, -8], [3, -4, -4]),
        ("a // 0.1", [Decimal("0.3"), Decimal("-0.35")], [3, -4]),
        ("a // 2", single(7.5), [3]),
        ("a <= 0.1", single(0.1, 0.10000001), [True, False]),
        ("a = 1 / 10", single(0.1), [True]),
        ("a = 1e-1", single(0.1), [True]),
        ("abs(-a) in (0.1, 16777217)", single(0.1, 16777216), [True, False]),
        ("a between 0.1 and 16777217", single(0.1), [True]),
        ("a < 16777217", single(16777216), [True]),
        ("a + 1", single(16777216, 0.1), [16777217, TENTH + 1]),
        ("a * a", single(0.1, 1e30), [TENTH**2, float(np.float32(1e30)) ** 2]),
        ("coalesce(a, 16777217)", single(1, None), [1, 16777217]),
        ("a || 'm'", single(0.1), ["0.1m"]),
        ("a::timestamp", ["2026-01-01 17:00:00+05:00", "2026-01-01 12:00Z", "2026-01-01 12:00"], [NOON] * 3),
        ("a::timestamp", ["2026-01-01 13:00:00 Europe/Berlin", "2026-01-01 12:00:00"], [NOON] * 2),
        ("try_cast(a as date)", ["2026-01-02 01:00:00+05:00", "soon"], [DAY, None]),
        ("a::time", ["2026-01-01 17:00:00+05:00", "12:00:00"], [time(12)] * 2),
        ("a >= '2026-01-01 12:00:00Z'", [NOON], [True]),
        ("a = '2026-01-01 14:00:00+02:00'::timestamptz", [NOON], [True]),
        ("a < '2026-01-01 12:00'", [DAY], [True]),
        ("a < '2026-01-01 12:00:00.4'", pa.array([NOON], pa.timestamp("s")), [True]),
        ("coalesce(a, '2026-01-01 00:00')", pa.array([None], pa.date32()), [DAY]),
        ("date_diff('hour', a, '2026-01-01 12:00')", [DAY], [12]),
        ("a + interval 1.5 hour", [NOON], [NOON + timedelta(minutes=90)]),
        ("interval (a) day", [0.5, 2], [timedelta(hours=12), timedelta(days=2)]),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_the_result_is_the_mathematical_one(text, a, due):
    assert worked_out(text, a=a)[0] == due


@pytest.mark.parametrize(
    ("text", "a", "advice"),
    [
        ("a > '2026-01-01 12:00:00+02:00'", [NOON], "::timestamptz"),
        ("a between '2026-01-01' and '2026-01-02 00:00:00 CET'", [DAY], "::timestamptz"),
        ("a = timestamp '2026-01-01 12:00'", ["2026-01-01 12:00:00+02"], "row 0.*::timestamptz"),
        ("a = '12:00:00+02'", [time(12)], "time zone"),
        ("a::time", ["12:00:00+02"], "time zone and no date"),
        ("coalesce(a, '2026-01-01 12:00')", [DAY], "::timestamp"),
        ("a = 0", ["0", "1e-30"], "row 1.*::double"),
        ("a > 0.5", wide(0, 10**37), "row 1.*to double"),
        ("a < 7", ["7"], "::double"),
        ("round(a, '1.5')", [1.25], "convert"),
        ("interval (a) month", [1, 1.5], "row 1.*no whole number"),
        ("string_split(a, ',')", ["1,2"], "several values"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_what_has_no_single_meaning_is_refused_with_the_cast_to_write(text, a, advice):
    with pytest.raises(InputError, match=advice):
        worked_out(text, a=a)


def test_the_size_of_a_type_cannot_carry_text():
    with pytest.raises(JobError, match="no whole number"):
        Criterion("v", "max", value="a::decimal('__0__')")


COLUMNS = {
    "i": (pa.int64(), ["-7", "0", "1", "16777217", "9007199254740993"]),
    "u": (pa.uint64(), ["7", "0", "1", "16777217", "9007199254740993"]),
    "w": (pa.decimal128(38, 0), ["-7", "1", "0", "16777217", "9007199254740993"]),
    "d": (pa.decimal128(38, 20), ["-7.4", "0.6", "1", "16777216.5", "0.00000000000000000001"]),
    "f": (pa.float64(), ["-7", "0.5", "1", "16777216", "9007199254740992"]),
    "s": (pa.float32(), ["-7.5", "0.5", "1", "16777216", "0"]),
}
STEPS = {"{} = {}": operator.eq, "{} < {}": operator.lt, "{0} between {1} and {1}": operator.eq, "least({}, {})": min}


@pytest.mark.parametrize("step", STEPS)
def test_every_pair_of_number_types_agrees_with_fractions(step):
    literals = {text: (None, [text.strip("'")] * 5) for text in ("1", "0.5", "'0.5'", "-7")}
    columns = {name: pa.array(texts).cast(kind) for name, (kind, texts) in COLUMNS.items()}
    for (a, (_, ours)), (b, (_, theirs)) in itertools.product(COLUMNS.items(), (COLUMNS | literals).items()):
        # Only a plain comparison is exact where a float meets an integer of 16 digits.
        rows = 5 if step in ("{} = {}", "{} < {}") else 4
        found = worked_out(step.format(a, b), **{name: column[:rows] for name, column in columns.items()})[0]
        due = map(STEPS[step], map(Fraction, ours[:rows]), map(Fraction, theirs[:rows]))
        assert list(map(float, found)) == list(map(float, due)), step.format(a, b)


@pytest.mark.parametrize("kind", [pa.int64(), pa.float64(), pa.float32(), pa.decimal128(9, 2)], ids=str)
def test_floor_division_is_the_same_in_every_type(kind):
    a, b = zip(*itertools.product(range(-7, 8), (-3, -1, 2, 5)), strict=True)
    columns = {"a": pa.array(map(str, a)).cast(kind), "b": pa.array(map(str, b)).cast(kind)}
    assert worked_out("a // b", **columns)[0] == [math.floor(Fraction(*pair)) for pair in zip(a, b, strict=True)]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("least(a, 100)", "1 row"),
        ("greatest(1 / b, 0)", "2 rows"),
        ("coalesce(least(a, 100), 0)", "1 row"),
        ("case when a > 1 then 1 else 0 end", "1 row"),
        ("if(ln(b) > 1, 1, 0)", "2 rows"),
        ("length(concat(a, 'x'))", "1 row"),
        ("least(coalesce(a, 0), 100)", None),
        ("case when a > 1 then 1 when a is null then 2 else 0 end", None),
        ("case when b = 0 then least(a, 1) else 0 end", None),
        ("case when b > 0 then least(9 // b, 1) else 0 end", None),
        ("a + least(a, 1)", None),
    ],
)
def test_a_gap_that_is_passed_over_is_counted(text, rows):
    found = worked_out(text, a=[1.0, None, 3.0], b=[0, 5, 0])[1]
    assert [f"passes over a gap in {rows}:" in message for message in found] == ([True] if rows else [])


@pytest.mark.parametrize(
    ("text", "rows"),
    [("a < 5", "2 rows"), ("sqrt(a - 2)", "3 rows"), ("a < 5 or a is null", None), ("a < 5 and a is not null", None)],
)
def test_an_exclusion_for_a_gap_is_counted(text, rows):
    found = worked_out(text, "where", a=[1.0, None, 3.0, math.nan])[1]
    assert [f"excludes {rows} " in message for message in found] == ([True] if rows else [])


def test_what_is_undefined_is_not_true():
    assert worked_out("sqrt(a)", "where", a=[-1.0, 0.0, 2.0])[0] == [False, False, True]


@pytest.mark.parametrize(
    ("text", "a", "warning"),
    [
        ("a < '9'", ["10", "8", "x"], "letter by letter in 1 row"),
        ("a between '1' and '20'", ["3", "15"], "letter by letter in 1 row"),
        ("greatest(a, '8')", ["10", "9"], "letter by letter in 1 row"),
        ("a::date", ["2026-03-01T20:00:00-05:00", "2026-03-01T09:00:00-05:00"], "another hour or day, in 1 row"),
        ("a in (9007199254740992e0, 5)", [2**53 + 1, 5], "rounds integers past 2^53 to floats in 1 row"),
        ("a // 1e0", [2**53 + 1, 5], "rounds integers past 2^53 to floats in 1 row"),
        ("a // 2", [7, -7, -8], "rounds a negative quotient down in 1 row"),
        ("a - timestamp '1970-01-01'", pa.array([1000, 1001], pa.timestamp("ns")), "to microseconds in 1 row"),
        ("a * 2", pa.array([1000, 1001], pa.duration("ns")), "to microseconds in 1 row"),
    ],
)
def test_other_doubts_are_counted(text, a, warning):
    (found,) = worked_out(text, a=a)[1]
    assert warning in found


def test_the_counts_add_up_over_blocks_and_come_again_from_a_work_folder(tmp_path, tiny_pieces):
    columns = {"x": [None if n % 4 == 0 else n for n in range(100)]}
    job = job_for(tmp_path, columns, X, where="x > 0")
    for each in (job, job, replace(job, top=3)):
        (warning,) = rank(each, work_dir=tmp_path / "work").warnings
        assert "excludes 25 rows" in warning
    with pytest.warns(UserWarning, match="excludes 25 rows"):
        flows(columns, X, where="x > 0")


@pytest.mark.parametrize(
    "text", ["a between n and 0.3", "coalesce(a, n) <= 0.3", "a in (0.3, n)", "if(n = 0, a, n) <= 0.3"]
)
def test_a_float32_is_as_written_beside_an_integer_column(text):
    assert worked_out(text, a=single(0.3, 0.4), n=[0, 0]) == ([True, False], [])


GRADES = ["low", "medium", "high"]


def graded(kind, folder):
    frame = pd.DataFrame({"x": [1, 2, 3], "q": pd.Categorical(GRADES, GRADES, ordered=True)})
    if kind == "polars":
        return pl.DataFrame({"x": [1, 2, 3], "q": pl.Series(GRADES, dtype=pl.Enum(GRADES))})
    if kind == "duckdb":
        return duckdb.connect().sql("from frame")
    return save(folder / "in.parquet", frame) if kind == "parquet" else frame


@pytest.mark.parametrize("kind", ["pandas", "polars", "duckdb", "parquet"])
def test_an_ordered_category_goes_by_its_order(tmp_path, kind):
    job = Job(graded(kind, tmp_path), X, tmp_path / "out.parquet", where="q >= 'medium'")
    assert by_row(job)["row"] == [1, 2]


@pytest.mark.parametrize(
    ("where", "due"),
    [
        ("q between 'low' and 'medium'", [0, 1]),
        ("least(q, 'medium') = 'medium'", [1, 2]),
        ("coalesce(q, 'low') < 'high'", [0, 1]),
        ("q::text < 'low'", [2]),
        ("q = 'other' or q like 'h%'", [2]),
    ],
)
def test_the_order_holds_through_other_steps(where, due):
    assert np.flatnonzero(flows(graded("pandas", None), X, where=where).rank).tolist() == due


def test_an_order_that_is_lost_draws_a_warning(tmp_path):
    job = Job(frame := graded("pandas", None), X, tmp_path / "out.parquet", where="trim(q) >= 'medium'")
    assert "by the alphabet in 3 rows" in rank(job).warnings[0]
    frame.to_parquet(tmp_path / "in", partition_cols=["q"])
    assert "folder names keep no order" in rank(replace(job, input=tmp_path / "in", where="q >= 'medium'")).warnings[0]


def test_an_unknown_category_or_order_is_refused(tmp_path):
    with pytest.raises(InputError, match="'mid', which is none of the ordered categories 'low', 'medium', 'high'"):
        flows(graded("pandas", None), X, where="q > 'mid'")
    for name, order in {"a": GRADES, "b": GRADES[::-1]}.items():
        save(tmp_path / "in" / f"{name}.parquet", pd.DataFrame({"x": 1, "q": pd.Categorical(GRADES, order, True)}))
    with pytest.raises(InputError, match="no single order"):
        rank(Job(tmp_path / "in", X, tmp_path / "out.csv", where="q > 'low'"))


def test_a_new_order_of_the_categories_is_a_new_input(tmp_path):
    frame = graded("pandas", None)
    job = Job(frame, X, tmp_path / "out.parquet", where="q > 'medium'")
    assert by_row(job, work_dir=tmp_path / "work")["row"] == [2]
    turned = frame.assign(q=frame.q.cat.reorder_categories(GRADES[::-1]))
    assert by_row(replace(job, input=turned), work_dir=tmp_path / "work")["row"] == [0]


def test_grades_that_only_a_scale_orders_draw_a_warning():
    with pytest.warns(UserWarning, match="by the alphabet, and not by their scale"):
        flows({"q": GRADES}, [Criterion("q", "max", scale=GRADES)], where="q >= 'low'")
    with warnings.catch_warnings(action="error"):
        flows({"q": GRADES}, [Criterion("q", "max", scale=GRADES)], where="q <> 'low'")


def grown(times):
    return "replace(" * times + "a" + ", 'x', 'xxxxxxxxxx')" * times


def test_long_text_is_worked_out_a_few_rows_at_a_time():
    assert worked_out(f"length({grown(4)})", a=["x", "y"] * 1500)[0] == [10**4, 1] * 1500


@pytest.mark.parametrize(
    ("text", "long"),
    [
        (f"length({grown(12)})", "x"),
        ("length(" + "regexp_replace(" * 9 + "a" + r", 'x+', '\0\0\0\0\0\0\0\0\0\0')" * 9 + ")", "x"),
        (f"length(concat({', '.join(['a'] * 1000)}))", "x" * 10**6),
    ],
    ids=["replace", "regexp_replace", "concat"],
)
def test_text_that_would_outgrow_the_memory_cap_is_refused_at_its_row(text, long):
    with pytest.raises(InputError, match=r"fails at row 2: .* MB of text"):
        worked_out(text, a=["", "y", long, "y"])


def test_many_replacements_that_find_nothing_are_fine():
    assert worked_out(f"length({grown(30)})", a=["abc"])[0] == [3]
