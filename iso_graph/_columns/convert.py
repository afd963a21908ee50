"""Converts a column to a plain type that orders and groups its values rightly, as `_base/types.py` decides."""

from collections.abc import Callable
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import Column, chunked, decoded, from_numpy, nulls, plain, to_numpy, whole
from iso_graph._base.types import Role, Use, family_of, refusal

_DAY = 86_400_000_000_000  # nanoseconds


def usable(column: Column, role: Role, subject: str) -> pa.ChunkedArray:
    """Return a column converted for its role, or raise an InputError if its type cannot have that role.

    A column of nothing but NULL is never refused.
    """
    column = chunked(column)
    family = family_of(column.type)
    if family.use(role) is not Use.REFUSED:
        return converted(column)
    if column.null_count == len(column):
        return pa.chunked_array([pa.nulls(len(column))])
    raise refusal(role, subject, column.type)


def converted(column: Column) -> pa.ChunkedArray:
    """Return a column in a plain type, whatever its role."""
    convert = _CONVERSIONS.get(family_of(column.type).name)
    return plain(column) if convert is None else chunked(convert(plain(decoded(column))))


def _hugeint(column: Column) -> Column:
    """Read DuckDB's 128-bit integers as decimals."""
    return whole(column).view(pa.decimal128(38, 0))


def _uhugeint(column: Column) -> Column:
    """Widen DuckDB's unsigned 128-bit integers to 256-bit decimals."""
    words = np.zeros((len(column), 4), np.uint64)
    words[:, :2] = to_numpy(column, np.dtype((np.uint64, 2)))
    validity = from_numpy(words[:, 0], nulls(column)).buffers()[0]
    return pa.Array.from_buffers(pa.decimal256(39, 0), len(column), [validity, pa.py_buffer(words)])


def _zoned_time(column: Column) -> Column:
    """Turn DuckDB's times with a zone into integers that sort as DuckDB sorts them: by instant, then by offset.

    DuckDB packs the local microseconds above 24 bits of offset.
    """
    bits = to_numpy(column, np.int64)
    return from_numpy(bits + ((bits & 0xFFFFFF) * 1_000_000 << 24), nulls(column))


def nanoseconds(column: Column) -> Column:
    """Turn intervals or durations into nanoseconds, as decimals. A month is 30 days, as DuckDB compares intervals."""
    if pa.types.is_duration(column.type):
        count, rest = to_numpy(column, np.int64), np.zeros(len(column), np.int64)
        unit = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[column.type.unit]
    else:
        parts = to_numpy(column, np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")]))
        count, rest, unit = 30 * parts["months"].astype(np.int64) + parts["days"], parts["nanoseconds"], _DAY
    counted, extra = (from_numpy(part, nulls(column)).cast(pa.decimal128(19, 0)) for part in (count, rest))
    return pc.add(pc.multiply(counted, pa.scalar(Decimal(unit), pa.decimal128(14, 0))), extra)


def _range(column: Column) -> Column:
    """Spell each of pandas' ranges as text, such as '0 to 5'."""
    ends = (end.cast(pa.string()) for end in whole(column).flatten())
    return pc.binary_join_element_wise(*ends, " to ")


_CONVERSIONS: dict[str, Callable[[Column], Column]] = {  # the other extension types only lose their wrapping
    "hugeint": _hugeint,
    "uhugeint": _uhugeint,
    "zoned time": _zoned_time,
    "interval": nanoseconds,
    "range": _range,
}
