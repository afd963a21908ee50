"""Gives a fit the type of y, in a query that was written without knowing that type.

The UDF returns only doubles. A time comes as two exact columns: whole days, and the nanoseconds left over.
A macro, overloaded on the type of y, puts them together. For any other y it never looks at the second.
"""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NEVER, Floats
from iso_graph._base.arrow import Column
from iso_graph._base.clock import Clock
from iso_graph._base.constants import DAY
from iso_graph._base.versions import MISSING_TYPES

AS_Y = "__iso_as_y"  # (a value of y's type, a list of days or numbers, a list of nanoseconds), unnested
NANOSECOND_TYPES = [kind for kind in ("TIME_NS", "TIMESTAMP_NS", "TIMESTAMPTZ_NS") if kind not in MISSING_TYPES]

_DAYS, _NANOS = "unnest(__iso_days)::BIGINT", "unnest(__iso_nanos)::BIGINT"
_MICROS = f"{_DAYS} * {DAY // 1000} + {_NANOS} // 1000"
_FINE = f"make_timestamp_ns({_DAYS} * {DAY} + {_NANOS})"
_BUILT = {
    "DATE": f"DATE '1970-01-01' + {_DAYS}::INTEGER",
    "TIME": f"TIME '00:00:00' + to_microseconds({_MICROS})",
    "TIME_NS": f"split_part({_FINE}::VARCHAR, ' ', 2)::TIME_NS",
    **{kind: f"make_timestamp({_MICROS})::{kind}" for kind in ("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS")},
    "TIMESTAMP_NS": _FINE,
    "TIMESTAMPTZ": f"make_timestamptz({_MICROS})",
    "TIMESTAMPTZ_NS": f"({_FINE}::VARCHAR || '+00')::TIMESTAMPTZ_NS",
    "INTERVAL": f"to_days({_DAYS}::INTEGER) + to_microseconds({_NANOS} // 1000)",
}


def macro() -> str:
    """Return the definition of the macro `AS_Y`, with an overload for each type of time."""
    overloads = [
        f"(__iso_y {kind}, __iso_days, __iso_nanos) AS {value}"
        for kind, value in _BUILT.items()
        if kind not in MISSING_TYPES
    ]
    for kind in ("VARIANT", ""):  # a VARIANT would match every type above
        overloads.append(f"(__iso_y {kind}, __iso_days, __iso_nanos) AS unnest(__iso_days)")
    return f"{AS_Y}{', '.join(overloads)}"


def type_in_sql(kind: pa.DataType) -> str:
    """Return the SQL type in which to give the fits of a saved model, whose Arrow type is `kind`."""
    if (clock := Clock.of(kind)) is None:
        return "DOUBLE"
    fine = "_NS" if clock.tick == 1 else ""
    if not pa.types.is_timestamp(kind):
        return {"moment": "DATE", "time of day": "TIME" + fine, "duration": "INTERVAL"}[clock.sense]
    if kind.tz and "TIMESTAMPTZ" + fine in MISSING_TYPES:  # to the microsecond, as this DuckDB reads such a column
        return "TIMESTAMPTZ"
    return "TIMESTAMPTZ" + fine if kind.tz else "TIMESTAMP" + {"s": "_S", "ms": "_MS"}.get(kind.unit, fine)


def days_and_nanoseconds(column: Column, clock: Clock) -> tuple[Floats, Floats]:
    """Split times into whole days and the nanoseconds left over. Both have the sign of the value, and NaN for NULL."""
    ticks, per_day = clock.ticks(column, "the fit"), DAY // clock.tick
    rest = np.fmod(ticks, per_day)
    return np.where(ticks == NEVER, np.nan, (ticks - rest) // per_day), np.where(
        ticks == NEVER, np.nan, rest * clock.tick
    )
