import csv
import json
import os
import uuid
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from promethee_scale import Criterion, InputError, Job, RunError, __version__, explain, rank, verify, write_report
from promethee_scale.formats.parquet import thrift
from tests.helpers import SIX, X, by_row, job_for, names_in, ranked, save, six_columns
from tests.sizes import divide

pytestmark = pytest.mark.slow

FLAT = {
    "int8": pa.array([1, None, -3], pa.int8()),
    "uint64": pa.array([2**64 - 1, 0, None], pa.uint64()),
    "float16": pa.array(np.array([1, 2, 3], np.float16)),
    "float32": pa.array([0.1, None, -0.0], pa.float32()),
    "bool": pa.array([True, None, False]),
    "large": pa.array(["é", "", None], pa.large_string()),
    "view": pa.array(["a", "b" * 40, None], pa.string_view()),
    "category": pa.array(["a", "a", "b"]).dictionary_encode(),
    "bytes": pa.array([b"\xff", b"", None]),
    "fixed": pa.array([b"ab", b"cd", None], pa.binary(2)),
    "json": pa.array(["1", "[2]", "3"], pa.string_view()).cast(pa.json_(pa.string_view())),
    "uuid": pa.array([uuid.UUID(int=n).bytes for n in range(3)], pa.uuid()),
    "decimal": pa.array([Decimal("1.50"), None, Decimal("-2")], pa.decimal256(50, 2)),
    "date": pa.array([date(2026, 1, 1), None, date(1, 1, 1)]),
    "zoned": pa.array([1, 2, None], pa.timestamp("ns", "Europe/Brussels")),
    "duration": pa.array([1, 2, None], pa.duration("ns")),
    "nothing": pa.nulls(3),
}
NESTED = {
    "list": pa.array([[1], [], None]),
    "struct": pa.array([{"a": 1, "b": "x"}, None, {"a": None, "b": "y"}]),
    "durations": pa.array([[1, None], [2**62], None], pa.list_(pa.duration("ns"))),
    "halves": pa.ListArray.from_arrays([0, 1, 3, 3], np.array([0.1, 2, 3], np.float16)),
    "map": pa.array([[("k", 1)], [], None], pa.map_(pa.string(), pa.timestamp("ns", "Europe/Brussels"))),
    "pairs": pa.array([[1, 2], [3, None], [5, 6]], pa.list_(pa.decimal256(50, 2), 2)),
}


@pytest.mark.parametrize("sizes", [{}, {"block_bits": 0, "round_bytes": 1}], ids=["one range", "a row a range"])
def test_labels_keep_their_types_and_values(tmp_path, monkeypatch, sizes):
    divide(monkeypatch, **sizes)
    job = job_for(tmp_path, {"x": [2, 1, None]} | FLAT | NESTED, X, id=list(FLAT), keep=list(NESTED), missing="drop")
    output, source = pq.read_table(rank(job).output), pq.read_table(job.input)
    assert output.column_names == [*FLAT, "rank", "phi", "phi_plus", "phi_minus", *NESTED]
    for name in FLAT | NESTED:
        assert output[name].type == source[name].type
        plain = pa.string() if name == "category" else source[name].type
        assert output[name].cast(plain).equals(source[name][:2].cast(plain)), name
    assert verify(job).ok


def test_text_views_within_a_list(tmp_path):
    for x in (1, 2):
        save(tmp_path / f"in/{x}.parquet", {"x": [x], "l": pa.array([[str(x) * 40]], pa.list_(pa.string_view()))})
    assert ranked(Job(tmp_path / "in", X, tmp_path / "o.parquet", keep="l"))["l"].to_pylist() == [
        ["2" * 40],
        ["1" * 40],
    ]


def test_long_text_that_exceeds_the_memory_follows_its_rows(tmp_path):
    values = np.random.default_rng(0).permutation(12_000).tolist()
    columns = {"x": [x if x % 7 else None for x in values], "note": [f"{x:05}" * 2000 for x in values]}
    job = job_for(tmp_path, columns, X, id="note", missing="drop")
    assert ranked(job, memory="440MB")["note"].to_pylist() == [f"{x:05}" * 2000 for x in range(11_999, 0, -1) if x % 7]
    assert verify(job, memory="440MB").ok


@pytest.mark.parametrize("name", FLAT)
def test_any_flat_id_can_go_to_csv_and_be_verified(tmp_path, name):
    job = job_for(tmp_path, {"x": [3, 2, 1], name: FLAT[name]}, X, id=name, output="out.csv")
    assert ranked(job)["rank"].to_pylist() == [1, 2, 3]
    assert verify(job).problems == []


def test_the_record_of_the_run(tmp_path):
    rank(job_for(tmp_path, {"x": [1, None, 2]}, X, missing="drop"))
    record = json.loads(pq.read_metadata(tmp_path / "out.parquet").metadata[b"promethee_scale"])
    assert (record["format"], record["version"], record["rows"], record["dropped"]) == (1, __version__, 2, 1)
    assert record["job"]["criteria"] == [{"column": "x", "direction": "max", "weight": 1, "function": "usual"}]
    assert record["inputs"][0]["size"] == (tmp_path / "in.parquet").stat().st_size
    assert names_in(tmp_path) == ["in.parquet", "out.parquet"]


@pytest.mark.parametrize("settings", [{"keep": "rank"}, {"id": "phi"}, {"keep": "row"}, {"id": "x", "keep": "x"}])
def test_a_name_that_clashes_is_refused(tmp_path, settings):
    with pytest.raises(InputError, match="two columns named"):
        rank(job_for(tmp_path, {name: [1, 2] for name in ("x", "rank", "phi", "row")}, X, **settings))


def test_many_criteria_flows_follow_their_rows(tmp_path):
    values = np.random.default_rng(0).random((30, 9))
    criteria = [Criterion(f"c{k}", "max") for k in range(30)]
    result = by_row(job_for(tmp_path, {f"c{k}": values[k] for k in range(30)}, criteria, unicriterion=True))
    for k, column in enumerate(values):
        assert result[f"flow_c{k}"] == (np.sign(column[:, None] - column).sum(axis=1) / 8).tolist()


def test_csv_has_the_same_bits(tmp_path):
    settings = {"partial": True, "unicriterion": True}
    as_parquet = ranked(job_for(tmp_path, six_columns(50), SIX, **settings))
    assert ranked(job_for(tmp_path, six_columns(50), SIX, output="out.csv", **settings)).equals(as_parquet)


def test_csv_guards_against_formulas(tmp_path):
    names = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1", "-3.5", "a=b", 'x,"y"\n']
    job = job_for(tmp_path, {"=id": names, "x": range(9, 0, -1)}, X, id="=id", output="out.csv")
    assert rank(job).guarded == 7
    with open(job.output, newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["'=id", *(f"'{name}" for name in names[:6]), *names[6:]]
    assert explain(job, "'+cmd").rank == 2
    assert verify(job).ok


@pytest.mark.parametrize("output", ["out.parquet", "out.csv"])
def test_a_replaced_file_keeps_its_mode(tmp_path, output):
    job = job_for(tmp_path, {"x": [1, 2]}, X, output=output)
    rank(job), write_report(job)
    written = [path for path in tmp_path.iterdir() if path.name != "in.parquet"]
    for path in written:
        path.chmod(0o600)
    rank(job), write_report(job)
    assert {path.stat().st_mode & 0o777 for path in written} == {0o600}


@pytest.mark.parametrize("step", [1, 2, 3])
@pytest.mark.parametrize("failure", [OSError(5, "I/O error"), KeyboardInterrupt()], ids=["failed", "stopped"])
def test_a_csv_has_its_own_record_wherever_publishing_ends(tmp_path, monkeypatch, step, failure):
    old = job_for(tmp_path, {"x": [1, 2]}, X, output="out.csv")
    new, rename, steps = replace(old, criteria=[Criterion("x", "min")]), os.replace, []
    before = rank(old).output.read_bytes()

    def failing(source, target):
        steps.extend([target] * (os.path.dirname(target) == str(tmp_path)))
        if len(steps) >= step and os.path.dirname(target) == str(tmp_path):
            raise failure
        rename(source, target)

    with monkeypatch.context() as patch, suppress(RunError, KeyboardInterrupt):
        patch.setattr(os, "replace", failing)
        rank(new)
    assert ((tmp_path / "out.csv").read_bytes() == before) == (step < 3)
    result = verify(old if step < 3 else new)
    assert (result.problems, result.notes) == ([], [])


def test_parquet_has_version_1_pages_whatever_arrow_defaults_to(tmp_path):
    data_page, data_page_v2 = 5, 8  # Fields of a page's header in parquet.thrift.
    output = rank(job_for(tmp_path, {"x": [1, 2, 3]}, X)).output
    group = pq.read_metadata(output).row_group(0)
    for column in map(group.column, range(group.num_columns)):
        header = thrift.decode(output.read_bytes()[column.data_page_offset :])
        assert header.keys() & {data_page, data_page_v2} == {data_page}
