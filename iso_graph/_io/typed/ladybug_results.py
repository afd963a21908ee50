"""Reads a Ladybug query result as a table, and puts right the faults of Ladybug's own export to Arrow."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.errors import InputError, shown
from iso_graph._io.typed.scalars import exact_column

NO_EXPORT = re.compile(r"\b(JSON|UINT128)\b(?! \w)")  # finds, in a type's name, the types that the export lacks

# Ladybug's Python rows lose something of these types, or crash the process on a year past 9999
_NO_PYTHON = re.compile(r"\b(UINT128|DATE|TIMESTAMP\w*|MAP|NODE|REL|RECURSIVE_REL)\b")
_LONGEST = dt.timedelta(microseconds=2**63 - 1)


def result_table(result: Any) -> pa.Table:
    """Read all the rows of a result, and leave its cursor at the start."""
    names, kinds = result.get_column_names(), result.get_column_data_types()
    result.reset_iterator()
    if lacking := [name for name, kind in zip(names, kinds, strict=True) if NO_EXPORT.search(kind)]:
        return _from_rows(result, lacking[0])
    is_arrow = type(result).__name__ == "ArrowQueryResult"  # which has fixed chunks, and no Python rows
    table = result.get_as_arrow(None if is_arrow else 1 << 20)
    result.reset_iterator()
    chunks = [chunk for column in table.columns for chunk in column.chunks]
    has_intervals = any("duration[" in str(kind) for kind in table.schema.types)
    if has_intervals and not is_arrow and all(map(_has_python_dates, chunks)):
        _refuse_wrapped_intervals(result)
    columns = [pa.chunked_array(map(_with_signs, column.chunks), column.type) for column in table.columns]
    return pa.Table.from_arrays(columns, schema=table.schema)


def _from_rows(result: Any, lacking: str) -> pa.Table:
    """Read a result through Python's values, which is the only way to get a JSON column.

    If that would lose anything, the error names `lacking`, a column that the export to Arrow cannot give.
    """
    names = result.get_column_names()
    if not any(map(_NO_PYTHON.search, result.get_column_data_types())):
        rows = result.get_all()
        result.reset_iterator()
        columns = [exact_column([row[k] for row in rows]) for k in range(len(names))]
        if all(column is not None for column in columns):
            return pa.Table.from_arrays(columns, names)
    raise InputError(
        f"Ladybug cannot export the column {shown(lacking)} of this query result. "
        "Return it as CAST(... AS STRING) or, for a number, as CAST(... AS DECIMAL(38, 0))"
    )


def _with_signs(array: pa.Array) -> pa.Array:
    """Restore the sign of narrow decimals, at any depth.

    Ladybug stores them in 16, 32 or 64 bits, and pads those to 128 with zeros even if the number is negative.
    Each array is given its count of NULLs, since Arrow 21 aborts on a map whose keys have not been counted.
    """
    kind = array.type
    if pa.types.is_decimal128(kind) and kind.precision <= 18 and len(array):
        narrow = np.dtype(np.int16 if kind.precision <= 4 else np.int32 if kind.precision <= 9 else np.int64)
        validity, data = array.buffers()
        low = np.frombuffer(data, narrow)[:: 16 // narrow.itemsize].astype(np.int64)
        buffers = [validity, pa.py_buffer(np.column_stack([low, low >> 63]))]
        return pa.Array.from_buffers(kind, len(array), buffers, array.null_count, array.offset)
    if not kind.num_fields or "decimal" not in str(kind):
        return array
    buffers = array.buffers()[: kind.num_buffers]
    children = list(map(_with_signs, _children(array)))
    return pa.Array.from_buffers(kind, len(array), buffers, array.null_count, children=children)


def _children(array: pa.Array) -> list[pa.Array]:
    if pa.types.is_struct(array.type) or pa.types.is_union(array.type):
        return [array.field(k) for k in range(array.type.num_fields)]
    return [array.values] if array.type.num_fields else []


def _has_python_dates(array: pa.Array) -> bool:
    """Say whether Python can hold every date in an array, so that Ladybug can give its rows without a crash."""
    if pa.types.is_date(array.type) or pa.types.is_timestamp(array.type):
        try:
            pc.min_max(array).as_py()
        except (OverflowError, ValueError):
            return False
    return all(map(_has_python_dates, _children(array)))


def _refuse_wrapped_intervals(result: Any) -> None:
    """Refuse an interval too long for 64 bits of microseconds. The export wraps it, so only Python's rows show it."""
    try:
        while result.has_next():
            if _is_too_long(result.get_next()):
                raise OverflowError
    except OverflowError:
        raise InputError("an INTERVAL is longer than 292,000 years, which Ladybug cannot export") from None
    finally:
        result.reset_iterator()


def _is_too_long(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_is_too_long, value.values() if isinstance(value, dict) else value))
    return isinstance(value, dt.timedelta) and abs(value) > _LONGEST
