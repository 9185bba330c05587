"""Parquet from Polars with an Int128 column, for whose sake Arrow refuses the whole file.

The type is only named in the Arrow schema that the footer carries. That schema cannot be ignored, since it alone says
which columns are durations. So the width is lowered there, and Arrow then takes that one column for plain bytes.
"""

import base64
import io
import re
import struct
from collections.abc import Iterator
from typing import IO

import pyarrow.parquet as pq

# Slots of the tables in Arrow's Message.fbs and Schema.fbs, and the tag of its Int type.
_HEADER, _FIELDS, _NAME, _TYPE_TAG, _TYPE, _CHILDREN, _BIT_WIDTH, _INT = 2, 1, 0, 2, 3, 5, 0, 2
_PREFIX = 8
"""A message starts with a marker and its length."""


def mended_metadata(file: IO[bytes]) -> tuple[pq.FileMetaData, frozenset[str]]:
    """A footer that Arrow accepts, and the columns that hold integers of over 64 bits."""
    file.seek(-8, io.SEEK_END)
    file.seek(-8 - int.from_bytes(file.read(4), "little"), io.SEEK_END)
    footer = file.read()
    columns = set()
    if found := re.search(rb"ARROW:schema\x18[\x80-\xff]*[\x00-\x7f]([A-Za-z0-9+/]+=*)", footer):
        message = bytearray(base64.b64decode(found[1]))
        schema = _follow(message, _slot(message, _follow(message, _PREFIX), _HEADER))
        for field in _tables(message, schema, _FIELDS):
            for width in _integer_widths(message, field):
                if struct.unpack_from("<i", message, width)[0] > 64:
                    struct.pack_into("<i", message, width, 64)
                    name = _follow(message, _slot(message, field, _NAME))
                    columns.add(message[name + 4 : name + 4 + struct.unpack_from("<I", message, name)[0]].decode())
        footer = footer.replace(found[1], base64.b64encode(message))
    return pq.read_metadata(io.BytesIO(b"PAR1" + footer)), frozenset(columns)


def _integer_widths(message: bytearray, field: int) -> Iterator[int]:
    if message[_slot(message, field, _TYPE_TAG)] == _INT:
        yield _slot(message, _follow(message, _slot(message, field, _TYPE)), _BIT_WIDTH)
    for child in _tables(message, field, _CHILDREN):
        yield from _integer_widths(message, child)


def _follow(message: bytearray, position: int) -> int:
    return position + struct.unpack_from("<I", message, position)[0]


def _slot(message: bytearray, table: int, slot: int) -> int:
    """Where a FlatBuffers table keeps a value, or 0 if it has none."""
    slots = table - struct.unpack_from("<i", message, table)[0]
    listed = 4 + 2 * slot < struct.unpack_from("<H", message, slots)[0]
    offset = struct.unpack_from("<H", message, slots + 4 + 2 * slot)[0] if listed else 0
    return table + offset if offset else 0


def _tables(message: bytearray, table: int, slot: int) -> list[int]:
    if not (position := _slot(message, table, slot)):
        return []
    vector = _follow(message, position)
    return [_follow(message, vector + 4 + 4 * item) for item in range(struct.unpack_from("<I", message, vector)[0])]
