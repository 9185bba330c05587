"""Thrift's compact encoding, as far as Parquet's footer needs it. Arrow has no way to move a row group."""

from typing import Any

_TRUE, _FALSE, _BYTE, I16, I32, I64, _DOUBLE, _BINARY, LIST, _SET, _MAP, STRUCT = range(1, 13)
Struct = dict[int, list[Any]]
"""For each field's number, its type and its value. A list's value is its items' type and its items."""


def decode(data: bytes) -> Struct:
    position = 0

    def take(count: int) -> bytes:
        nonlocal position
        return data[position : (position := position + count)]

    def unsigned() -> int:
        number = shift = 0
        while (byte := take(1)[0]) & 0x80:
            number, shift = number | (byte & 0x7F) << shift, shift + 7
        return number | byte << shift

    def value(kind: int) -> Any:
        if kind in (I16, I32, I64):
            return (number := unsigned()) >> 1 ^ -(number & 1)
        if kind in (LIST, _SET):
            count, inner = divmod(take(1)[0], 16)
            return [inner, [value(inner) for _ in range(unsigned() if count == 15 else count)]]
        if kind == STRUCT:
            fields, field = {}, 0
            while byte := take(1)[0]:
                field = field + (byte >> 4) if byte >> 4 else value(I16)
                fields[field] = [byte & 15, None if byte & 15 in (_TRUE, _FALSE) else value(byte & 15)]
            return fields
        return take(unsigned() if kind == _BINARY else {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind])

    return value(STRUCT)


def encode(fields: Struct | bytes) -> bytes:
    """A struct within may be given as bytes, encoded already."""
    if isinstance(fields, bytes):
        return fields
    parts, last = [], 0
    for field, (kind, item) in fields.items():
        parts.append(
            bytes([(field - last) << 4 | kind]) if 0 < field - last < 16 else bytes([kind]) + _encoded(I16, field)
        )
        parts.append(b"" if item is None else _encoded(kind, item))
        last = field
    return b"".join(parts) + b"\0"


def _encoded(kind: int, item: Any) -> bytes:
    if kind in (I16, I32, I64):
        return _unsigned(item << 1 ^ item >> 63)
    if kind in (LIST, _SET):
        inner, items = item
        head = bytes([min(len(items), 15) << 4 | inner]) + (_unsigned(len(items)) if len(items) >= 15 else b"")
        return head + b"".join(_encoded(inner, each) for each in items)
    return encode(item) if kind == STRUCT else _unsigned(len(item)) + item if kind == _BINARY else item


def _unsigned(number: int) -> bytes:
    data = bytearray()
    while number > 0x7F:
        data.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*data, number])
