import threading
import time
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from promethee_scale import Job, RunError
from promethee_scale.kernels.keys import Encoding
from promethee_scale.outputs.labels import Labels
from promethee_scale.sources.table import Provenance, Table
from promethee_scale.sources.values import Coding
from promethee_scale.stages import engine, merge, rank, scan, sort
from promethee_scale.stages.scores import Scores
from promethee_scale.stages.scratch_files import Buckets
from promethee_scale.stages.task import Task
from tests.helpers import X, save

FAR = 2**32 + 5


@pytest.fixture
def task(tmp_path):
    (tmp_path / "running").touch()
    return Task(str(tmp_path), str(tmp_path / "running"), 200 * 10**6, 60 * 10**6, 1)


class FarTable(Table):
    """Three rows, numbered as if billions came before them."""

    rows = FAR + 3

    def batches(self, keys, batch_rows=None):
        yield FAR, [pa.array([2, 3, 1])] * len(keys)


def test_row_numbers_past_32_bits(tmp_path, task):
    table = FarTable([], pa.schema({"value:x": pa.int64(), "label:x": pa.int64()}), Provenance(spellings={"x": "x"}))
    ordered, dealt, merged, output = (str(tmp_path / name) for name in ("sorted", "dealt", "merged", "out.parquet"))
    buckets = Buckets.for_rows(table.rows)
    last = len(buckets) - 1
    sort.sort(ordered, task, sort.KeyColumn(table, X[0], Coding(True), None))
    scan.scan(dealt, task, ordered, X[0], Encoding(True), 3, buckets)
    merge.merge(merged, task, [merge.Weighted(dealt, 1.0, False)], buckets, last, None)
    totals, first = np.fromfile(merged).reshape(-1, 2), buckets.span(last)[0]
    scores = Scores(table.rows, SimpleNamespace(read=lambda start, stop: totals[start - first : stop - first]))
    rank.write_output(output, task, scores, Labels(Job("in", X, output, keep="x"), table), 8, 100, {})
    result = pq.read_table(output).to_pydict()
    assert (result["row"], result["phi"], result["x"]) == ([FAR + 1, FAR, FAR + 2], [1, 0, -1], [3, 2, 1])


def test_the_scan_checks_the_order_that_it_relies_on(tmp_path, task):
    path = save(tmp_path / "sorted", {"c0": np.array([1, 3, 2], np.uint64), "c1": np.arange(3, dtype=np.uint32)})
    with pytest.raises(RunError, match="out of order"):
        scan.scan(str(tmp_path / "dealt"), task, str(path), X[0], Encoding(True), 3, Buckets.for_rows(3))


def test_a_sort_larger_than_its_memory_spills(tmp_path, task):
    keys = np.random.default_rng(0).permutation(6_000_000).astype(np.uint64)
    feed = ([pa.array(part)] * 2 for part in np.split(keys, 60))
    seen = 0
    for first, _ in engine.sorted_batches([pa.uint64()] * 2, feed, 1, 2**17, task):
        assert seen or list((tmp_path / "spill").iterdir())
        assert (first.to_numpy() == np.arange(seen, seen + len(first))).all()
        seen += len(first)
    assert seen == len(keys)


def test_a_cancelled_sort_stops(tmp_path, task):
    def slow():
        for _ in range(1000):
            time.sleep(0.01)
            yield [pa.array([1], pa.uint64())]

    threading.Timer(0.2, (tmp_path / "running").unlink).start()
    with pytest.raises(RunError, match="stopped"):
        engine.sort_to_parquet([pa.uint64()], slow(), str(tmp_path / "sorted"), task)
