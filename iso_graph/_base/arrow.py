"""Converts between Arrow and NumPy, and between Arrow's many spellings of one type."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import Array, Flags

Column = Any  # a pyarrow Array or ChunkedArray

BLANKS = " \t\xa0\u202f\u200b\ufeff\x1a"  # a cell or an id of nothing but these is empty


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def chunked(column: Column) -> pa.ChunkedArray:
    return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])


def whole(column: Column) -> pa.Array:
    """Return a column as one contiguous array, copied only if it has several chunks."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if not column.num_chunks:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def computable(column: Column) -> pa.ChunkedArray:
    """Return the same values in a type that Arrow's compute functions all take. Dictionaries stay dictionaries."""
    column = chunked(column)
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.bool8":
            return column.cast(pa.int8()).cast(pa.bool_())
        return computable(pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type))
    if pa.types.is_run_end_encoded(kind):
        return computable(pc.run_end_decode(column))
    return column if kind == standard_type(kind) else column.cast(standard_type(kind))


def standard_type(kind: pa.DataType) -> pa.DataType:
    """Replace a view, a half float or a narrow decimal by the ordinary type that holds the same values."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, standard_type(kind.value_type), kind.ordered)
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return pa.decimal128(kind.precision, kind.scale)
    replaced = {"string_view": pa.large_string(), "binary_view": pa.large_binary(), "halffloat": pa.float32()}
    return replaced.get(str(kind), kind)


def decoded(column: Column) -> pa.ChunkedArray:
    """Expand a dictionary or a run-end encoding to one value per row. Other columns keep their type."""
    column = chunked(column)
    if pa.types.is_run_end_encoded(column.type):
        return decoded(pc.run_end_decode(column))
    if not pa.types.is_dictionary(column.type):
        return column
    column = computable(column)
    return pa.chunked_array([chunk.dictionary_decode() for chunk in column.chunks], column.type.value_type)


def plain(column: Column) -> pa.ChunkedArray:
    """Return the same values, decoded and in a type that Arrow's compute functions all take."""
    return computable(decoded(column))


def take(column: Column, rows: Array) -> pa.ChunkedArray:
    """Return the values at these rows. Extension types and half floats are kept, and other types made `computable`."""
    column = chunked(column)
    if not isinstance(column.type, pa.BaseExtensionType) and column.type != pa.float16():
        column = computable(column)
    return column.take(from_numpy(rows))


def python_values(column: Column) -> list[Any]:
    """Return the values as Python objects for a message, or as text if Python cannot hold a date or a time."""
    try:
        return list(column.to_pylist())
    except (ValueError, OverflowError):
        return list(plain(column).cast(pa.string()).to_pylist())


class _Extension(pa.ExtensionType):
    """An extension type whose own library is not loaded."""

    def __init__(self, storage: pa.DataType, name: str, details: bytes) -> None:
        self._details = details
        super().__init__(storage, name)

    def __arrow_ext_serialize__(self) -> bytes:
        return self._details


@functools.cache
def _extension(storage: pa.DataType, name: str, details: bytes) -> pa.DataType:
    """Make a stand-in for the named extension type, with a class of its own so that Arrow can rebuild it."""

    def rebuild(cls: type, *_: object) -> Any:
        return cls(storage, name, details)

    return rebuild(type("Extension", (_Extension,), {"__arrow_ext_deserialize__": classmethod(rebuild)}))


def with_extensions(table: pa.Table, names: Sequence[str]) -> pa.Table:
    """Give these columns the extension types that their metadata names.

    Without pandas, Arrow reads its monthly and its daily periods alike, as bare integers.
    """
    for position, field in enumerate(table.schema):
        tags = dict(field.metadata or {})
        if field.name in names and (name := tags.pop(b"ARROW:extension:name", None)):
            kind = _extension(field.type, name.decode(), tags.pop(b"ARROW:extension:metadata", b""))
            if not isinstance(field.type, pa.BaseExtensionType):
                column = pa.chunked_array(map(kind.wrap_array, table[position].chunks), kind)
                table = table.set_column(position, pa.field(field.name, kind, metadata=tags), column)
    return table


def take_rows(table: pa.Table, rows: Array) -> pa.Table:
    return pa.Table.from_arrays([take(column, rows) for column in table.columns], table.column_names)


def to_numpy(column: Column, dtype: Any) -> Array:
    """View the buffer of a fixed-width column as an array of `dtype`. What stands under a NULL is arbitrary."""
    array = whole(column)
    if len(array) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def to_flags(column: Column) -> Flags:
    return to_numpy(column.cast(pa.uint8()), np.bool_)


def nulls(column: Column) -> Flags | None:
    """Flag the rows that are NULL, or return None if there are none."""
    return to_flags(column.is_null()) if column.null_count else None


def from_numpy(values: Array, missing: Flags | None = None) -> pa.Array:
    """Return an Arrow array that shares its memory with `values`, and is NULL where `missing` is set.

    `pyarrow.array` is avoided because it would import pandas.
    """
    validity = None
    if missing is not None and missing.any():
        validity = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    buffers = [validity, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def nullable(values: Array) -> pa.Array:
    """Convert to an Arrow array, with NULL in place of each NaN or negative integer."""
    return from_numpy(values, np.isnan(values) if values.dtype.kind == "f" else values < 0)


def with_columns(table: pa.Table, columns: dict[str, Column]) -> pa.Table:
    """Add columns to a table. Each replaces the column of its name if there is one, and otherwise goes last."""
    for name, column in columns.items():
        position = table.schema.get_field_index(name)
        table = table.append_column(name, column) if position < 0 else table.set_column(position, name, column)
    return table
