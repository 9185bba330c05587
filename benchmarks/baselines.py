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


def polars_script(source: str, output: str) -> None:
    """The same script in Polars, which runs it on every core."""
    import polars as pl

    table = pl.read_parquet(source)
    n = len(table)

    def flows(name: str) -> pl.LazyFrame:
        x = pl.col(name)
        sums = pl.concat([pl.lit(0.0), x.cum_sum()])
        a, b, c, d = (pl.col(end).cast(pl.Int64) for end in "abcd")
        ends = {end: x.search_sorted(x + shift) for end, shift in zip("abcd", (-P, -Q, Q, P), strict=True)}
        plus = a + ((b - a) * (x - Q) - (sums.gather(b) - sums.gather(a))) / (P - Q)
        minus = n - d + ((sums.gather(d) - sums.gather(c)) - (d - c) * (x + Q)) / (P - Q)
        ordered = table.lazy().select(name).with_row_index("row").sort(name)
        return ordered.with_columns(**ends).select("row", phi_plus=plus, phi_minus=minus).sort("row").drop("row")

    first, *others = pl.collect_all([flows(name) for name in table.columns])
    (
        (sum(others, first) / (table.width * (n - 1)))
        .with_row_index("row")
        .with_columns(phi=pl.col("phi_plus") - pl.col("phi_minus"))
        .sort("phi", descending=True)
        .with_row_index("rank", 1)
        .write_parquet(output, compression="snappy")
    )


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
    elif name == "polars":
        polars_script(source, output)
    else:
        _ranked_with({"numpy": numpy_flows, "pairs": all_pairs_flows, "pymcdm": pymcdm_flows}[name], source, output)
