"""Between NumPy and Arrow, without the import of pandas that `pyarrow.array` sets off."""

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike


def to_arrow(values: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    def packed(flags: np.ndarray) -> pa.Buffer:
        return pa.py_buffer(np.packbits(flags, bitorder="little"))

    data = packed(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    validity = None if present is None else packed(present)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, data])


def to_numpy(array: pa.Array, dtype: DTypeLike) -> np.ndarray:
    """The stored values of a fixed-width array, whatever lies under its nulls."""
    if not len(array):
        return np.empty(0, dtype)
    if pa.types.is_boolean(array.type):
        array = array.cast(pa.uint8())
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def repeated_text(text: str | None, rows: int) -> pa.Array:
    return pa.repeat(pa.scalar(text, pa.string()), rows)


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def plain_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind
