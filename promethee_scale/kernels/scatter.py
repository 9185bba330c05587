"""Moving values from sorted order back to row order."""

import numpy as np

from promethee_scale.kernels.jit import compiled


@compiled
def deal(
    rows: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    done: int,
    bucket_bits: int,
    trays: np.ndarray,
    filled: np.ndarray,
) -> tuple[int, int]:
    """Deal records to their buckets' trays. Return how many are done, and the bucket whose tray is full or −1."""
    bits = np.uint64(bucket_bits)
    for i in range(np.uint64(done), np.uint64(len(rows))):
        row = np.uint64(rows[i])
        bucket = row >> bits
        record = trays[bucket, np.uint64(filled[bucket])]
        record.offset, record.first, record.second = row - (bucket << bits), first[i], second[i]
        filled[bucket] += 1
        if filled[bucket] == trays.shape[1]:
            return int(np.int64(i)) + 1, int(np.int64(bucket))
    return len(rows), -1


@compiled
def add_weighted(records: np.ndarray, weight: float, swap: bool, totals: np.ndarray) -> None:
    for i in range(len(records)):
        record = records[i]
        if record.offset >= len(totals):
            raise IndexError("a scratch record lies outside its bucket")
        totals[record.offset, 0] += weight * (record.second if swap else record.first)
        totals[record.offset, 1] += weight * (record.first if swap else record.second)
