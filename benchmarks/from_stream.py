"""python -m benchmarks.from_stream ROWS OUTPUT: rank rows that are made as they are read, and verify them."""

import sys

import pyarrow as pa

from benchmarks.baselines import P, Q
from data_gen import tables
from promethee_scale import Criterion, Job, rank, verify


def job_on_a_new_stream() -> Job:
    batches = (batch for chunk in tables.chunks("uniform", int(sys.argv[1])) for batch in chunk.to_batches())
    stream = pa.RecordBatchReader.from_batches(next(tables.chunks("uniform", 1)).schema, batches)
    return Job(stream, [Criterion(f"c{k}", "max", function="linear", q=Q, p=P) for k in range(5)], sys.argv[2])


if __name__ == "__main__":
    if sys.argv[3:] == ["verify"]:
        sys.exit(not verify(job_on_a_new_stream(), sample=2).ok)
    rank(job_on_a_new_stream(), memory="1GB")
