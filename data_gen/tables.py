"""Tables of alternatives. The same seed gives the same rows, however they are split into files."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from numpy.random import Generator

CHUNK_ROWS = 2**19
_TOWNS = np.array(["Ashford", "Brookvale", "Cliffton", "Dunmore", "Eastmere", "Foxhollow", "Glenholm", "Highgate"])


def _with_gaps(random: Generator, shape: tuple[int, int]) -> np.ndarray:
    return np.where(random.random(shape) < 0.02, np.nan, random.random(shape))


DISTRIBUTIONS: dict[str, Callable[[Generator, tuple[int, int]], np.ndarray]] = {
    "uniform": lambda random, shape: random.random(shape),
    "normal": lambda random, shape: random.standard_normal(shape),
    "heavy_tailed": lambda random, shape: random.standard_cauchy(shape),
    "few_values": lambda random, shape: random.integers(0, 3, shape) / 4,
    "correlated": lambda random, shape: 0.8 * random.standard_normal(shape[1]) + 0.6 * random.standard_normal(shape),
    "gaps": _with_gaps,
}
KINDS = (*DISTRIBUTIONS, "sites", "tied")


def _sites(random: Generator, start: int, rows: int) -> dict[str, object]:
    """Candidate warehouse sites. Those near a town cost more, are smaller, and reach more people."""
    remoteness = random.gamma(2.0, 9.0, rows)
    area = np.round(random.lognormal(8.4 + remoteness / 90, 0.45), -1)
    numbers = pc.utf8_lpad(pa.array(np.arange(start, start + rows)).cast(pa.string()), 7, "0")
    return {
        "site": pc.binary_join_element_wise("S", numbers, ""),
        "town": _TOWNS[random.integers(0, len(_TOWNS), rows)],
        "price": np.round(area * random.lognormal(4.9 - remoteness / 45, 0.3), -3).astype(np.int64),
        "area_m2": area.astype(np.int64),
        "motorway_km": np.round(random.gamma(1.5, 2 + remoteness / 5), 1),
        "people_within_30_min": np.round(random.lognormal(12.6 - remoteness / 22, 0.4), -2).astype(np.int64),
        "flood_risk": random.choice(5, rows, p=[0.4, 0.3, 0.15, 0.1, 0.05]) + 1,
        "rail_siding": random.random(rows) < 0.12,
    }


def _tied(random: Generator, rows: int) -> dict[str, np.ndarray]:
    """Shaped like a year of flights: two delays and a time in the air in whole minutes, 214 routes, and a timetable."""
    routes = np.unique(np.round(np.geomspace(80, 5000, 214)))
    late = np.minimum(random.exponential(55, rows), 600) * (random.random(rows) < 0.3) + random.normal(-3, 4, rows)
    distance = routes[np.clip(random.normal(120, 40, rows), 0, len(routes) - 1).astype(int)]
    minute = random.integers(300, 1380, rows)
    minute -= minute % 5 * (random.random(rows) < 0.75)
    return {
        "c0": np.round(late + random.normal(-5, 18, rows)),
        "c1": np.round(late),
        "c2": np.round(18 + distance / 8 * random.normal(1, 0.05, rows)),
        "c3": distance.astype(np.int64),
        "c4": minute // 60 * 100 + minute % 60,
    }


def chunks(kind: str, rows: int, criteria: int = 5, seed: int = 0) -> Iterator[pa.Table]:
    """The sites table, or columns c0, c1, ... from a distribution."""
    for start in range(0, rows, CHUNK_ROWS):
        random, size = np.random.default_rng([seed, start]), min(CHUNK_ROWS, rows - start)
        if kind == "sites":
            yield pa.table(_sites(random, start, size))
        elif kind == "tied":
            yield pa.table(dict(list(_tied(random, size).items())[:criteria]))
        else:
            yield pa.table({f"c{k}": values for k, values in enumerate(DISTRIBUTIONS[kind](random, (criteria, size)))})


def write(path: Path, tables: Iterator[pa.Table], part_rows: int | None = None) -> None:
    """Write one .parquet or .csv file or, with `part_rows`, a folder partitioned by `part`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if part_rows:
        pieces = (table.slice(start, part_rows) for table in tables for start in range(0, len(table), part_rows))
        path.mkdir()
        for number, piece in enumerate(pieces):
            write(path / f"part={number:06d}" / "data.parquet", iter([piece]))
        return
    first = next(tables)
    partial = path.with_name(f".{path.name}")
    if path.suffix == ".csv":
        writer = pyarrow.csv.CSVWriter(partial, first.schema)
    else:
        repeating = [
            name
            for name, column in zip(first.column_names, first.columns, strict=True)
            if not pa.types.is_floating(column.type) or len(column.unique()) < len(column) / 10
        ]
        writer = pq.ParquetWriter(partial, first.schema, use_dictionary=repeating, data_page_version="1.0")
    with writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    partial.replace(path)
