"""Many Parquet files as one table: partition keys become columns, and types that differ are reconciled."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import pyarrow as pa

from promethee_scale.model.errors import InputError
from promethee_scale.model.names import find_columns, listing
from promethee_scale.sources import parquet
from promethee_scale.sources.arrays import is_text, plain_type
from promethee_scale.sources.parquet import Part
from promethee_scale.sources.storage import InputFile, read_each, threads_for
from promethee_scale.sources.table import Provenance, Table, label_key, write_converted


def column_names(files: Sequence[InputFile]) -> list[str]:
    for file in files:
        schema, rows, _ = _footer(file)
        if rows:
            return list(dict.fromkeys([*schema.names, *file.keys]))
    raise no_rows(files)


def no_rows(files: Sequence[InputFile]) -> InputError:
    return InputError(f"The input has no rows: {listing(map(str, files))}. There is nothing to rank.")


def open_dataset(files: Sequence[InputFile], wanted: Mapping[str, str]) -> Table:
    """The table of the wanted columns, read in place."""
    parts = []
    types: dict[str, dict[pa.DataType, InputFile]] = {key: {} for key in wanted}
    footers = read_each(_footer, files, threads_for(files[0].location))
    for file, (schema, rows, row_groups) in zip(files, footers, strict=True):
        if not rows:
            continue
        stored = schema.names
        names = stored + [key for key in file.keys if key not in stored]
        found = find_columns(wanted.values(), names, str(file))
        from_keys = frozenset(key for key, name in wanted.items() if found[name] >= len(stored))
        for key in wanted.keys() - from_keys:
            types[key].setdefault(schema.field(found[wanted[key]]).type, file)
        parts.append(Part(file, rows, row_groups, {key: names[found[n]] for key, n in wanted.items()}, from_keys))
    if not parts:
        raise no_rows(files)
    provenance = Provenance(
        origins=[(str(part.file), part.rows) for part in parts],
        spellings={name: parts[0].names[key] for key, name in wanted.items()},
    )
    fields = []
    for key, name in wanted.items():
        as_label = key == label_key(name)
        if not types[key]:
            kind = _key_type(list({part.file.keys[part.names[key]] for part in parts}), as_label)
        else:
            kind = _common_type(name, types[key], as_label)
        if not as_label and {pa.float32(), pa.float64()} <= types[key].keys():
            provenance.warnings.append(
                f"Column {name!r} is float32 in {types[key][pa.float32()]} and float64 elsewhere. Its float32 values "
                "count as stored, not as written."
            )
        fields.append(pa.field(key, kind))
    return Table(parts, pa.schema(fields), provenance)


def is_crumbled(table: Table) -> bool:
    """Whether its pieces are so small that copying it once beats opening them for every column."""
    pieces = sum(part.row_groups for part in table.parts)
    return pieces > 64 and table.rows / pieces < 16_000


def repack(table: Table, path: str, check: Callable[[], None]) -> Provenance:
    batch_rows = table.cautious_rows(max(2**16 // len(table.schema), 256))
    write_converted(
        path, table.schema, (columns for _, columns in table.batches(table.schema.names, batch_rows)), check
    )
    return table.provenance


def _footer(file: InputFile) -> tuple[pa.Schema, int, int]:
    with parquet.opened(file.location) as reader:
        return reader.schema_arrow, reader.metadata.num_rows, reader.metadata.num_row_groups


def _key_type(values: list[str | None], as_label: bool) -> pa.DataType:
    """The type of a partition key. A label such as 007 stays text unless its type would print it the same."""
    texts = pa.array(values, pa.string())
    for kind in (pa.int64(), pa.float64(), pa.date32(), pa.bool_(), pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            if texts.cast(kind).cast(pa.string()).equals(texts) or not as_label:
                return kind
    return pa.string()


def _common_type(name: str, seen: Mapping[pa.DataType, InputFile], as_label: bool) -> pa.DataType:
    kinds = {plain_type(kind) for kind in seen if not pa.types.is_null(kind)} or {pa.null()}
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    if len(kinds) == 1:
        (kind,) = kinds
        categorical = as_label and is_text(kind) and all(map(pa.types.is_dictionary, seen))
        return pa.dictionary(pa.int32(), kind) if categorical else kind
    if all(map(is_text, kinds)):
        return pa.large_string()
    if all(any(test(kind) for test in numeric) for kind in kinds):
        if any(map(pa.types.is_floating, kinds)):
            return pa.float64()
        if any(map(pa.types.is_decimal, kinds)) or (
            pa.uint64() in kinds and any(map(pa.types.is_signed_integer, kinds))
        ):
            kinds = {pa.decimal128(20, 0) if pa.types.is_integer(kind) else kind for kind in kinds}
    try:
        return pa.unify_schemas([pa.schema([("", kind)]) for kind in kinds], promote_options="permissive")[0].type
    except pa.ArrowException:
        where = ", and ".join(f"{kind} in {file}" for kind, file in seen.items())
        raise InputError(f"Column {name!r} is {where}. Write it with one type in every file.") from None
