"""Turns Python and NumPy scalars into an Arrow column, with no value changed.

Left to itself, `pyarrow.array` wraps a uint64 that stands beside a float, cuts a float16 beside an integer and a time
beside a date, and drops pandas' nanoseconds.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrow import Column

_PLAIN = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}
_FAMILIES = (dt.datetime, dt.timedelta, str, list | tuple | np.ndarray, dict)  # whose subclasses may share a column
_UNFIT = (pa.ArrowException, ValueError, TypeError, OverflowError)


def exact_column(values: Sequence[Any]) -> Column | None:
    """Return a column that holds exactly these values, or None if no one type can."""
    kinds = set(map(type, values)) - {type(None)}
    try:
        if len(kinds) == 1:
            (kind,) = kinds
            if kind in _PLAIN or (issubclass(kind, np.number) and kind not in (np.timedelta64, np.longdouble)):
                return pa.array(values, _PLAIN.get(kind))
    except OverflowError:
        pass  # integers beyond 64 bits with a sign
    except _UNFIT:
        return None
    try:
        return _mixed_column(values if kinds <= _PLAIN.keys() else [_plain(value) for value in values])
    except _UNFIT:
        return None


def is_changed_by_arrow(values: Iterable[Any]) -> bool:
    """Say whether these values are of types that `pyarrow.array` may change, so that they need `exact_column`."""
    kinds = set(map(type, values)) - {type(None)}
    if any(issubclass(kind, dt.datetime | dt.timedelta) for kind in kinds):
        return True
    return len(kinds) > 1 and any(issubclass(kind, np.number) for kind in kinds)


def is_missing(value: Any) -> bool:
    """Say whether a value is None, NaN, or one of pandas' and NumPy's marks for a gap."""
    if isinstance(value, float | Decimal | np.generic):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _plain(value: Any) -> Any:
    """Return a NumPy number or text as Python's own, and a gap other than a float's NaN as None."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.floating):
        return float(value)
    if is_missing(value) and not isinstance(value, float):
        return None
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biuSU" else value


def _mixed_column(values: Sequence[Any]) -> Column | None:
    """Find one type that holds values of several Python types exactly. Return the column, or None.

    Integers may join floats or decimals, and dates may join timestamps. Times with and without a zone do not mix.
    """
    kinds = set(map(type, values)) - {type(None)}
    if float in kinds and kinds <= {bool, int, float}:
        floats = [None if value is None else float(value) for value in values]
        if all(rounded == value or value != value for rounded, value in zip(floats, values, strict=True)):
            return pa.array(floats, pa.float64())
    values = [None if is_missing(value) else value for value in values]
    present = [value for value in values if value is not None]
    kinds = set(map(type, present))
    if kinds != {bool} and kinds and all(issubclass(kind, int) for kind in kinds):
        return _integers([None if value is None else int(value) for value in values], min(present), max(present))
    if kinds in ({np.datetime64}, {np.timedelta64}):
        gap = type(present[0])("NaT")
        return pa.array(np.array([gap if value is None else value for value in values]))
    families = {next((family for family in _FAMILIES if issubclass(kind, family)), kind) for kind in kinds}
    if families == {dt.date, dt.datetime}:
        return _mixed_column([dt.datetime.combine(v, dt.time()) if type(v) is dt.date else v for v in values])
    if len(families) > 1 and families != {int, Decimal}:
        return None
    if families == {dt.datetime} and len({value.utcoffset() is None for value in present}) > 1:
        return None
    column = pa.array(values)
    if families == {dt.datetime} and any(getattr(value, "nanosecond", 0) for value in present):
        return pa.array(values, pa.timestamp("ns", column.type.tz))
    if families == {dt.timedelta} and any(getattr(value, "nanoseconds", 0) for value in present):
        return pa.array(values, pa.duration("ns"))
    return column


def _integers(values: list[int | None], least: int, greatest: int) -> Column:
    """Return integers as int64 or, if they need more room, as uint64 or decimals."""
    if least >= -(2**63) and greatest < 2**63:
        return pa.array(values, pa.int64())
    if least >= 0 and greatest < 2**64:
        return pa.array(values, pa.uint64())
    return pa.array(values, pa.decimal128(38, 0) if max(-least, greatest) < 10**38 else pa.decimal256(76, 0))
