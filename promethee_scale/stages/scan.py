"""Stage 3: scan one sorted criterion, and deal its unweighted flows into buckets by row."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from promethee_scale.kernels.chunks import SortedKeys
from promethee_scale.kernels.keys import Encoding
from promethee_scale.model.criterion import Criterion
from promethee_scale.model.errors import RunError
from promethee_scale.sources.arrays import to_numpy
from promethee_scale.stages.scratch_files import Buckets
from promethee_scale.stages.task import Facts, Task

CHUNK_ROWS = 2**17


class _SortedFile:
    """The chunks of a sorted file: its row groups, cut to at most CHUNK_ROWS."""

    def __init__(self, source: pa.NativeFile, task: Task) -> None:
        self._file, self._task = pq.ParquetFile(source, pre_buffer=False), task
        metadata = self._file.metadata
        self._chunks = [
            (group, start)
            for group in range(metadata.num_row_groups)
            for start in range(0, metadata.row_group(group).num_rows, CHUNK_ROWS)
        ]
        self._group = lru_cache(maxsize=4)(self._read_group)
        self.keys = SortedKeys(metadata.num_rows, len(self._chunks), lambda chunk: self.read(chunk, 0))

    def read(self, chunk: int, column: int) -> np.ndarray:
        self._task.check()
        group, start = self._chunks[chunk]
        return self._group(group, column)[start : start + CHUNK_ROWS]

    def close(self) -> None:
        self._group.cache_clear()

    def _read_group(self, group: int, column: int) -> np.ndarray:
        (array,) = self._file.read_row_group(group, [f"c{column}"], use_threads=False).columns
        return to_numpy(
            array.chunk(0) if array.num_chunks == 1 else array.combine_chunks(), f"u{array.type.byte_width}"
        )


def scan(
    path: str,
    task: Task,
    sorted_path: str,
    criterion: Criterion,
    encoding: Encoding,
    alternatives: int,
    buckets: Buckets,
) -> Facts:
    from promethee_scale.kernels.scan import scan as scan_keys

    def flows() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        last = np.uint64(0)
        for chunk, (plus, minus) in enumerate(scan_keys(file.keys, encoding, criterion, alternatives)):
            keys = file.read(chunk, 0)
            if keys[0] < last or (keys[1:] < keys[:-1]).any():
                raise RunError(f"The sorted file of {criterion.column!r} is out of order. Run again to rebuild it.")
            last = keys[-1]
            yield file.read(chunk, 1), plus, minus

    with pa.OSFile(sorted_path) as source:
        file = _SortedFile(source, task)
        buckets.write(path, flows())
        constant = not file.keys.rows or file.read(0, 0)[0] == file.read(file.keys.chunks - 1, 0)[-1]
        file.close()
    return {"constant": bool(constant)}
