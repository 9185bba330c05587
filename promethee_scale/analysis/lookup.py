"""Between ids, row numbers, and the values in those rows."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import reduce
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promethee_scale.kernels.definition import Definition
from promethee_scale.kernels.keys import key_floats
from promethee_scale.model.errors import JobError
from promethee_scale.model.names import listing
from promethee_scale.outputs.delimited import unguarded
from promethee_scale.outputs.labels import label_text
from promethee_scale.runtime.prepared import Prepared
from promethee_scale.sources.arrays import to_arrow, to_numpy
from promethee_scale.stages.columns import KeyColumn


def input_ids(prepared: Prepared) -> Iterator[tuple[np.ndarray, list[pa.Array], np.ndarray]]:
    """Batches of row numbers, their stored id columns, and which of them were not dropped."""
    labels, flags = prepared.labels, prepared.dropped_rows
    for start, stop, columns in labels.batches(labels.id_keys, prepared.batch_rows, 0, prepared.table.rows):
        yield np.arange(start, stop), columns, ~flags.read(start, stop) if flags else np.ones(stop - start, bool)


def id_texts(prepared: Prepared, rows: Sequence[int]) -> list[str]:
    """The ids of some rows, as `explain` takes them."""
    labels, grid = prepared.labels, prepared.table.grid
    if not labels.id_keys:
        return ["{},{}".format(*divmod(row, grid.width)) if grid else str(row) for row in rows]
    wanted, texts = np.unique(rows), dict[int, str]()
    for numbers, columns, _ in input_ids(prepared):
        here = wanted[(wanted >= numbers[0]) & (wanted <= numbers[-1])]
        if len(here):
            parts = [label_text(column).take(to_arrow(here - numbers[0])).to_pylist() for column in columns]
            texts |= {row: ",".join(part or "" for part in cells) for row, *cells in zip(here, *parts, strict=True)}
        if len(texts) == len(wanted):
            break
    return [texts[row] for row in rows]


def find_row(prepared: Prepared, wanted: object) -> tuple[int, str]:
    """The one ranked row that has an id, and the id as text."""
    labels, table = prepared.labels, prepared.table
    names = [field.name for field in labels.id_fields][: 2 if table.grid else None]
    if isinstance(wanted, tuple | list):
        parts = [str(part) for part in wanted]
    else:
        parts = [str(wanted)] if len(names) == 1 else next(csv.reader([str(wanted)]), [])
    text = ",".join(parts)
    if len(parts) != len(names):
        raise JobError(f"Unknown id {text!r}: an id here is {listing(names)}, joined with commas.")
    count, rows = _matching_rows(prepared, parts) if labels.id_keys else _numbered_row(prepared, parts)
    if not count:
        hint = f"Check it against {listing(names)} in the output."
        raise JobError(f"Unknown id {text!r}: no row of the input has it. {hint}")
    flags = prepared.dropped_rows
    if count > 1:
        raise JobError(
            f"The id {text!r} is repeated: {count:,} rows have it, such as {table.locate(rows[0])} and "
            f"{table.locate(rows[1])}. Add a column to id, or remove id to go by row number."
        )
    if flags and flags.read(rows[0], rows[0] + 1)[0]:
        raise JobError(
            f"The row with id {text!r} was dropped, because it has a missing value. "
            'Fill that in, or set missing = "indifferent".'
        )
    return rows[0], text


def _numbered_row(prepared: Prepared, parts: list[str]) -> tuple[int, list[int]]:
    grid = prepared.table.grid
    shape = (grid.height, grid.width) if grid else (prepared.table.rows,)
    try:
        return 1, [int(np.ravel_multi_index(tuple(map(int, parts)), shape))]
    except (ValueError, TypeError):
        return 0, []


def _matching_rows(prepared: Prepared, parts: list[str]) -> tuple[int, list[int]]:
    """How many rows match, and the first two. Ranked rows go before dropped ones, and exact matches before trimmed."""
    spellings = [_as_stored(part, field.type) for part, field in zip(parts, prepared.labels.id_fields, strict=True)]
    loose = [text.strip() for text in unguarded(pa.array(spellings)).to_pylist()]  # As a CSV output may show it.
    counts, firsts = [0] * 4, [list[int]() for _ in range(4)]
    for rows, columns, kept in input_ids(prepared):
        texts = [label_text(column).fill_null("") for column in columns]
        exact = _all_equal(texts, spellings)
        trimmed = _all_equal([pc.utf8_trim_whitespace(text) for text in texts], loose)
        for tier, found in enumerate((exact & kept, exact, trimmed & kept, trimmed)):
            counts[tier] += int(np.count_nonzero(found))
            firsts[tier] = (firsts[tier] + rows[found][:2].tolist())[:2]
    return next(((count, rows) for count, rows in zip(counts, firsts, strict=True) if count), (0, []))


def _all_equal(columns: list[pa.Array], texts: list[str]) -> np.ndarray:
    return to_numpy(reduce(pc.and_, map(pc.equal, columns, texts)), bool)


def _as_stored(text: str, kind: pa.DataType) -> str:
    """How a column of this type would print what was typed: 1.0 as 1."""
    if pa.types.is_primitive(kind) or pa.types.is_decimal(kind):
        with suppress(pa.ArrowException):
            return label_text(pa.array([text.strip()]).cast(kind))[0].as_py()
    return text


def definition_of(column: KeyColumn) -> Definition:
    return Definition(column.criterion, column.coding.unit, column.coding.single)


def block_values(column: KeyColumn, block: int) -> np.ndarray:
    """A block's values that take part in the comparisons, as `Definition` takes them."""
    keys, present = column.read(block)
    return _values(column, keys if present is None else keys[present])


def values_at(column: KeyColumn, wanted: Sequence[int]) -> dict[int, np.generic]:
    """The values of some rows, for those that have one."""
    found: dict[int, np.generic] = {}
    for block, rows in groupby(sorted(wanted), lambda row: row >> column.blocks.bits):
        (keys, present), (first, _) = column.read(block), column.blocks.span(block)
        here = [row for row in rows if present is None or present[row - first]]
        found |= zip(here, _values(column, keys[[row - first for row in here]]), strict=True)
    return found


def _values(column: KeyColumn, keys: np.ndarray) -> np.ndarray:
    return keys if column.coding.integer else key_floats(keys)
