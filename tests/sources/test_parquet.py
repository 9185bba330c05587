from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

from promethee_scale import Criterion, InputError, Job, JobError, rank
from tests.helpers import X, by_row, job_for, ranked, save


def test_a_partitioned_folder_as_it_really_lies(tmp_path):
    folder = tmp_path / "x=7" / "it's [a] *?"
    save(folder / "day=2026-01-02/code=007/part-0", {"x": [1.4], "file_row_number": [9]})
    save(folder / "day=2026-01-01/code=a%2Fb/part-1.parquet", {"file_row_number": [8, 7], "x": [1, 2]})
    save(folder / "day=2026-01-03/code=__HIVE_DEFAULT_PARTITION__/p.parquet", {"x": [0], "file_row_number": [6]})
    save(folder / "day=2026-01-01/code=b/empty.parquet", {"other": pa.array([], pa.string())})
    save(folder / "_temporary/part-9.parquet", {"x": [99]})
    for name in ("_SUCCESS", ".part-0.crc", "zero.parquet"):
        (folder / name).touch()
    (folder / "README.txt").write_text("Notes")
    job = Job(folder, X, folder / "ranking.parquet", keep=["day", "code", "file_row_number"])
    for _ in range(2):  # The second run finds the first one's output among its input.
        result = by_row(job)
        assert result["rank"] == [3, 1, 2, 4]
        assert result["day"] == [date(2026, 1, day) for day in (1, 1, 2, 3)]
        assert result["code"] == ["a/b", "a/b", "007", None]
        assert result["file_row_number"] == [8, 7, 9, 6]
    assert by_row(Job(folder, [Criterion("day", "min")], tmp_path / "other.parquet"))["rank"] == [1, 1, 3, 4]


@pytest.mark.parametrize("given", [["b.parquet", "a.parquet", "./a.parquet"], ["?.parquet"], ["**/[ab].parquet"]])
def test_lists_and_globs_are_taken_in_path_order(tmp_path, given):
    folder = tmp_path / "odd [1]"
    save(folder / "a.parquet", {"x": [3, 1]})
    save(folder / "b.parquet", {"x": [2]})
    assert by_row(Job([folder / name for name in given], X, tmp_path / "out.parquet"))["rank"] == [1, 3, 2]


def test_many_small_files(tmp_path):
    for part in range(80):
        save(tmp_path / f"in/part={part:02}/a.parquet", {"x": [part, -part - 1]})
    result = by_row(Job(tmp_path / "in", X, tmp_path / "out.parquet", keep="part"))
    assert result["rank"] == [rank for part in range(80) for rank in (80 - part, 81 + part)]
    assert result["part"][-3:] == ["78", "79", "79"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([2**24 + 1], pa.int32()), pa.array([2.0**24 + 2], pa.float32())),
        (pa.array([-1], pa.int8()), pa.array([2**63], pa.uint64())),
        (pa.array([1]), pa.array([Decimal("1.25")])),
        (pa.array([Decimal("0.1")]), pa.array([0.2])),
        (pa.array([1], pa.timestamp("ms")), pa.array([1001], pa.timestamp("us"))),
    ],
)
def test_types_that_differ_between_parts_lose_nothing(tmp_path, first, second):
    for name, column in (("a", first), ("b", second), ("c", pa.nulls(1))):
        save(tmp_path / f"in/{name}.parquet", {"x": column})
    assert by_row(Job(tmp_path / "in", X, tmp_path / "out.parquet", missing="drop"))["rank"] == [2, 1]


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"y": [1]}, "'x' is not in .*b.parquet"),
        ({"x": ["1"]}, "string in .*b.parquet"),
        ({"x": [2**60 + 1]}, "b.parq"),
    ],
)
def test_parts_that_disagree_are_named(tmp_path, second, words):
    save(tmp_path / "in/a.parquet", {"x": [1.5]})
    save(tmp_path / "in/b.parquet", second)
    with pytest.raises(InputError, match=words):
        rank(Job(tmp_path / "in", X, tmp_path / "out.parquet"))


@pytest.mark.parametrize("name", ['a"; DROP TABLE x; --', "a.b", "größe [m²]", "c0", "Price"])
def test_column_names_stay_text(tmp_path, name):
    job = job_for(tmp_path, {"price": [2, 1], name: [1, 2]}, [Criterion(name, "max")], keep=[name, "price"])
    assert ranked(job).select([name, "price"]).to_pydict() == {name: [2, 1], "price": [1, 2]}


def test_names_match_loosely_only_when_that_is_clear(tmp_path):
    assert by_row(job_for(tmp_path, {" Cafe\u0301 ": [1, 2]}, [Criterion("CAFÉ", "max")]))["rank"] == [2, 1]
    with pytest.raises(InputError, match="ambiguous"):
        rank(job_for(tmp_path, {"Price": [1], "price": [2]}, [Criterion("PRICE", "max")]))
    with pytest.raises(InputError, match=r"(?s)2 problems.*Did you mean 'price'"):
        rank(job_for(tmp_path, {"price": [1]}, [Criterion("prise", "max")], id="site"))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "truncated"),
        (lambda path: path.write_bytes(b"PAR1" + bytes(40) + path.read_bytes()[44:]), "not a whole Parquet"),
        (lambda path: save(path, {"x": pa.array([], pa.int64())}), "no rows"),
    ],
)
def test_a_bad_file_is_named_and_the_old_output_stays(tmp_path, damage, words):
    job = job_for(tmp_path, {"x": [1, 2]}, X)
    before = rank(job).output.read_bytes()
    damage(tmp_path / "in.parquet")
    with pytest.raises(InputError, match=words) as error:
        rank(job)
    assert "in.parquet" in str(error.value)
    assert (tmp_path / "out.parquet").read_bytes() == before


@pytest.mark.parametrize(
    ("given", "output"), [("in.parquet", "in.parquet"), (".", "in.parquet"), ("*", ".link.parquet")]
)
def test_an_output_that_is_an_input_is_refused(tmp_path, given, output):
    (tmp_path / ".link.parquet").symlink_to(save(tmp_path / "in.parquet", {"x": [1, 2]}))
    with pytest.raises(JobError, match="overwrite the input"):
        rank(Job(tmp_path / given, X, tmp_path / output))
