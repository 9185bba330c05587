"""Which group a row is in, as bytes that sort in the groups' order."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promethee_scale.kernels.keys import float_keys
from promethee_scale.table.arrays import as_plain, is_text, to_arrow, to_numpy
from promethee_scale.table.labels import label_text

_NUMBER = r"^ *[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})? *$"
_VALUE, _TEXT, _NULL = (pa.scalar(bytes([tag]), pa.large_binary()) for tag in range(3))
_NOTHING = pa.scalar(b"", pa.large_binary())


def distinct_groups(columns: Sequence[pa.Array]) -> tuple[pa.Array, np.ndarray]:
    """The keys of some rows' groups, and which of them each row has. A key may come twice, as for NaN and null."""
    keys, codes = None, np.zeros(0, np.int32)
    for column in map(_comparable, columns):
        encoded = column.dictionary_encode(null_encoding="encode")
        own, own_codes = _keys(encoded.dictionary), to_numpy(encoded.indices, np.int32)
        if keys is not None:
            pairs = to_arrow(codes.astype(np.int64) * len(own) + own_codes).dictionary_encode()
            earlier, later = map(to_arrow, np.divmod(to_numpy(pairs.dictionary, np.int64), max(len(own), 1)))
            own, own_codes = _joined(keys.take(earlier), own.take(later)), to_numpy(pairs.indices, np.int32)
        keys, codes = own, own_codes
    return keys, codes


def numbered(keys: pa.Array, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each key, the rows in the groups before it, and in its own. And the size of each group."""
    encoded = keys.dictionary_encode()
    codes, order = to_numpy(encoded.indices, np.int32), to_numpy(pc.sort_indices(encoded.dictionary), np.int64)
    sizes, starts = np.bincount(codes, counts, len(order)).astype(np.int64), np.empty(len(order), np.int64)
    starts[order] = np.cumsum(sizes[order]) - sizes[order]
    return starts[codes], sizes[codes], sizes


def places_among(keys: pa.Array, ends: pa.Array) -> np.ndarray:
    """How many of some sorted keys are less than each key."""
    places, step = np.zeros(len(keys), np.int64), 1 << len(ends).bit_length()
    while step := step >> 1:
        tried = ends.take(to_arrow(np.minimum(places + step, len(ends)) - 1))
        places += step * (to_numpy(pc.less(tried, keys), bool) & (places + step <= len(ends)))
    return places.astype(np.uint32)


def _comparable(column: pa.Array) -> pa.Array:
    kind = (column := as_plain(column)).type
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return column.cast(pa.int8())
    if pa.types.is_decimal(kind):
        return column.cast(pa.decimal128(kind.precision, kind.scale)) if kind.byte_width < 16 else column
    is_plain = is_text(kind) or (pa.types.is_primitive(kind) and not pa.types.is_interval(kind))
    return column if is_plain else label_text(column)


def _keys(values: pa.Array) -> pa.Array:
    """Numbers first, then other text, then null. No key starts another, so those of several columns can be joined."""
    if not is_text(values.type):
        return _joined(_VALUE, _in_order(values)).fill_null(_NULL)
    is_number = pc.match_substring_regex(values, _NUMBER)
    numbers = pc.utf8_trim_whitespace(pc.if_else(is_number, values, None)).cast(pa.float64())
    text = pc.replace_substring(pc.replace_substring(values.cast(pa.large_binary()), b"\1", b"\1\2"), b"\0", b"\1\1")
    return _joined(_joined(_VALUE, _in_order(numbers)).fill_null(_TEXT), text, _VALUE).fill_null(_NULL)


def _in_order(values: pa.Array) -> pa.Array:
    """Values of a fixed width, from their leading byte on."""
    width, present = values.type.byte_width, to_numpy(values.is_valid(), bool)
    stored, flip = to_numpy(values, f"V{width}"), 0 if pa.types.is_unsigned_integer(values.type) else 0x80
    if pa.types.is_floating(values.type):
        floats = to_numpy(values, np.float64)
        stored, flip, present = float_keys(floats), 0, present & ~np.isnan(floats)
    data = stored.view(np.uint8).reshape(-1, width)[:, ::-1].copy()
    data[:, 0] ^= flip
    buffers = [np.packbits(present, bitorder="little"), np.arange(len(data) + 1, dtype=np.int64) * width, data.ravel()]
    return pa.Array.from_buffers(pa.large_binary(), len(data), list(map(pa.py_buffer, buffers)))


def _joined(*parts: pa.Array | pa.Scalar) -> pa.Array:
    return pc.binary_join_element_wise(*parts, _NOTHING)
