"""The two layouts of scratch data that is not Parquet: dealt into buckets, and in row order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from promethee_scale.model.errors import RunError

RECORD = np.dtype([("offset", np.uint32), ("first", np.float64), ("second", np.float64)])
SMALLEST_BUCKET_BITS = 18
"""A bucket this size is merged within the processor's cache."""
_TRAY_BYTES = 16 * 2**20


def _read_into(array: np.ndarray, path: str, position: int) -> int:
    with open(path, "rb") as file:
        file.seek(position)
        return file.readinto(array.reshape(-1).view(np.uint8).data)


def _read_exactly(array: np.ndarray, path: str, position: int) -> np.ndarray:
    if _read_into(array, path, position) != array.nbytes:
        raise RunError(f"The scratch file {path} was cut short during the run. Run again to rebuild it.")
    return array


@dataclass(frozen=True)
class Buckets:
    """A file of records by range of rows: each bucket's count, then room for all its rows."""

    rows: int
    bits: int

    @classmethod
    def for_rows(cls, rows: int) -> "Buckets":
        return cls(rows, min(max(rows.bit_length() - 10, SMALLEST_BUCKET_BITS), 21))

    def __len__(self) -> int:
        return (self.rows + (1 << self.bits) - 1) >> self.bits

    def span(self, bucket: int) -> tuple[int, int]:
        return bucket << self.bits, min((bucket + 1) << self.bits, self.rows)

    def write(self, path: str, batches: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> None:
        """Deal batches of (row, first, second) into their buckets."""
        from promethee_scale.kernels.chunks import frozen
        from promethee_scale.kernels.scatter import deal

        # An odd size keeps the trays from competing for the same cache lines.
        room = min(max(_TRAY_BYTES // RECORD.itemsize // len(self), 256), 2**13, self.rows) | 1
        trays = np.empty((len(self), room), RECORD)
        filled, written = np.zeros((2, len(self)), np.int64)
        with open(path, "wb") as file:

            def flush(bucket: int) -> None:
                file.seek(self._position(bucket) + int(written[bucket]) * RECORD.itemsize)
                file.write(trays[bucket, : filled[bucket]].view(np.uint8).data)
                written[bucket] += filled[bucket]
                filled[bucket] = 0

            for rows, first, second in batches:
                if rows.max() >= self.rows:
                    raise RunError("A scratch file was damaged during the run. Run again to rebuild it.")
                done = 0
                while done < len(rows):
                    done, full = deal(frozen(rows), first, second, done, self.bits, trays, filled)
                    if full >= 0:
                        flush(full)
            for bucket in np.flatnonzero(filled):
                flush(int(bucket))
            file.seek(0)
            file.write(written.data)

    def read(self, path: str, bucket: int) -> np.ndarray:
        (count,) = _read_exactly(np.empty(1, np.int64), path, 8 * bucket)
        return _read_exactly(np.empty(count, RECORD), path, self._position(bucket))

    def _position(self, bucket: int) -> int:
        return 8 * len(self) + (bucket << self.bits) * RECORD.itemsize


@dataclass(frozen=True)
class RowValues:
    """float64 values in row order, `width` to a row, in files of `rows_a_file` rows. Dropped rows hold NaN."""

    paths: Sequence[str]
    rows_a_file: int
    width: int = 1

    def read(self, start: int, stop: int) -> np.ndarray:
        values = np.empty((stop - start, self.width))
        row = start
        while row < stop:
            file, offset = divmod(row, self.rows_a_file)
            end = min(stop, (file + 1) * self.rows_a_file)
            _read_exactly(values[row - start : end - start], self.paths[file], offset * self.width * 8)
            row = end
        return values


def read_flags(path: str, start: int, stop: int) -> np.ndarray:
    """A range of a file with one byte a row, which may end early where the rest is false."""
    flags = np.zeros(stop - start, bool)
    _read_into(flags, path, start)
    return flags
