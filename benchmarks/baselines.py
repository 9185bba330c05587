"""What promethee-scale is measured against. Each runs as its own process, and ranks every column as `linear`.

python -m benchmarks.baselines NAME INPUT OUTPUT
"""

import sys
import tempfile
from collections.abc import Callable
from typing import Any

Q, P = 0.05, 0.3


def _ranked_with(flows: Callable[[Any], tuple[Any, Any]], source: str, output: str) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet as pq

    plus, minus = flows([column.to_numpy() for column in pq.read_table(source).columns])
    phi = plus - minus
    order = np.argsort(-phi)
    columns = {"phi": phi[order], "phi_plus": plus[order], "phi_minus": minus[order]}
    pq.write_table(pa.table({"row": order, "rank": np.arange(1, len(phi) + 1), **columns}), output)


def numpy_flows(columns: list[Any]) -> tuple[Any, Any]:
    """The script that a capable user would write: argsort, cumsum and searchsorted, all in memory."""
    import numpy as np

    n = len(columns[0])
    plus, minus = np.zeros(n), np.zeros(n)
    for column in columns:
        order = np.argsort(column)
        x = column[order]
        sums = np.concatenate([[0], np.cumsum(x)])
        low, high = np.searchsorted(x, x - P), np.searchsorted(x, x - Q)
        plus[order] += low + ((high - low) * (x - Q) - (sums[high] - sums[low])) / (P - Q)
        low, high = np.searchsorted(x, x + Q), np.searchsorted(x, x + P)
        minus[order] += n - high + ((sums[high] - sums[low]) - (high - low) * (x + Q)) / (P - Q)
    return plus / (len(columns) * (n - 1)), minus / (len(columns) * (n - 1))


def all_pairs_flows(columns: list[Any]) -> tuple[Any, Any]:
    """The standard quadratic algorithm, in blocks that stay in the cache."""
    import numpy as np

    n = len(columns[0])
    plus, minus, block = np.zeros(n), np.zeros(n), max(2**16 // n, 1)
    for column in columns:
        for start in range(0, n, block):
            preference = np.clip((column[start : start + block, None] - column - Q) / (P - Q), 0, 1)
            plus[start : start + block] += preference.sum(axis=1)
            minus += preference.sum(axis=0)
    return plus / (len(columns) * (n - 1)), minus / (len(columns) * (n - 1))


def pymcdm_flows(columns: list[Any]) -> tuple[Any, Any]:
    import numpy as np
    from pymcdm.methods.partial import PROMETHEE_I

    ones = np.ones(len(columns))
    return PROMETHEE_I("vshape_2", q=Q * ones, p=P * ones)(np.column_stack(columns), ones / len(ones), ones)


def sort_floor(source: str, output: str) -> None:
    """DuckDB sorting each criterion to scratch Parquet, and a table shaped like the output once. Nothing else."""
    import duckdb

    options = "(COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0)"
    with tempfile.TemporaryDirectory(dir=".") as scratch, duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        names = connection.read_parquet(source).columns
        connection.read_parquet(source, file_row_number=True).create_view("input")
        for name in names:
            query = f"SELECT file_row_number, {name} FROM input ORDER BY {name}"
            connection.execute(f"COPY ({query}) TO '{scratch}/{name}.parquet' {options}")
        shaped = "file_row_number AS row, file_row_number AS rank, c0 AS phi, c0 + 1 AS phi_plus, c0 + 2 AS phi_minus"
        connection.execute(f"COPY (SELECT {shaped} FROM input ORDER BY phi DESC) TO ? {options}", [output])


if __name__ == "__main__":
    name, source, output = sys.argv[1:]
    if name == "floor":
        sort_floor(source, output)
    else:
        _ranked_with({"numpy": numpy_flows, "pairs": all_pairs_flows, "pymcdm": pymcdm_flows}[name], source, output)
