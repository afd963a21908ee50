"""Three values of every type. Where a type has an order they are out of it, and the last two may be equal."""

import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

from iso_graph._base import versions

INTEGERS = "TINYINT SMALLINT INTEGER BIGINT UTINYINT USMALLINT UINTEGER UBIGINT"
TIMES = "TIMESTAMP TIMESTAMP_S TIMESTAMP_MS TIMESTAMP_NS TIMESTAMPTZ TIMESTAMPTZ_NS"

DUCKDB = {
    **dict.fromkeys(INTEGERS.split(), ("100", "2", "30")),
    **dict.fromkeys(TIMES.split(), ("2024-03-01 10:00:00", "1960-01-01 00:00:01", "2024-03-01 09:00:00")),
    **dict.fromkeys(("FLOAT", "DOUBLE"), ("0.5", "-0.0", "0.0")),
    **dict.fromkeys(("DECIMAL(4,1)", "DECIMAL(38,10)"), ("10.5", "-2", "3")),
    **dict.fromkeys(("TIME", "TIME_NS"), ("12:00:00", "01:00:00", "11:59:59.5")),
    **dict.fromkeys(("VARCHAR", "BLOB", "ENUM('c', 'a', 'b')"), ("b", "a", "c")),
    "BOOLEAN": ("true", "false", "false"),
    "HUGEINT": (str(2**126), str(-(2**100)), str(2**64)),
    "UHUGEINT": (str(2**127), "1", str(2**126)),
    "BIGNUM": (str(2**200), "-5", "7"),
    "DATE": ("infinity", "0001-01-01", "2024-01-01"),
    "TIMETZ": ("10:00:00+00", "12:00:00+05", "07:00:00+00"),
    "INTERVAL": ("3000000 hours", "1 month", "30 days"),
    "UUID": tuple(str(uuid.UUID(int=value)) for value in (2**127, 1, 5)),
    "JSON": ('{"a":1}', "[]", "7"),
    "BIT": ("101", "0101", "1"),
    "GEOMETRY": ("POINT(1 2)", "POINT(0 0)", "POINT(0 0)"),
    "VARIANT": ("b", "a", "c"),
    **dict.fromkeys(("INTEGER[]", "INTEGER[1]", "HUGEINT[]"), ("[3]", "[1]", "[2]")),
    "INTERVAL[]": ("[1 day]", "[]", "[2 days]"),
    "STRUCT(z TIMETZ, b BIT)": ("{'z': '12:00:00+05', 'b': '01'}",) * 3,
    "MAP(INTEGER, UUID)": ("{}",) * 3,
    "UNION(a INTEGER, b VARCHAR)": ("b", "a", "c"),
}
NUMBERS = [*INTEGERS.split(), "FLOAT", "DOUBLE", "DECIMAL(4,1)", "DECIMAL(38,10)", "BOOLEAN", "HUGEINT", "UHUGEINT"]
NEWER = ("TIME_NS", "TIMESTAMPTZ_NS", "GEOMETRY", "VARIANT") if versions.DUCKDB < (2,) else ()  # than this DuckDB
DUCKDB = {kind: values for kind, values in DUCKDB.items() if kind not in NEWER}
MOMENTS = [*TIMES.split(), "TIME", "TIME_NS"]
ORDERED = [*NUMBERS, *TIMES.split(), "DATE", "TIME", "TIME_NS", "TIMETZ", "INTERVAL", "ENUM('c', 'a', 'b')"]
SINGLE = [*ORDERED, "VARCHAR", "BLOB", "BIGNUM", "UUID", "JSON", "BIT", "GEOMETRY"]

_SMALL, _WORDS = pa.array([100, 2, 30]), pa.array(["c", "a", "b"])
_DECIMALS = pa.array([Decimal("10.5"), Decimal(-2), Decimal(3)])

# The types that only Arrow has, with the roles that they may take. In each, the first value is the greatest and the
# second the least.
ARROW = {
    "float16": (pa.array(np.array([1.5, -1, 0.25], np.float16)), "y x id"),
    "decimal32": (_DECIMALS.cast(pa.decimal32(4, 1)), "y x id"),
    "decimal64": (_DECIMALS.cast(pa.decimal64(12, 1)), "y x id"),
    "decimal256": (_DECIMALS.cast(pa.decimal256(70, 30)), "y x id"),
    "dictionary of numbers": (_SMALL.dictionary_encode(), "y x id"),
    "runs": (pa.RunEndEncodedArray.from_arrays([1, 2, 3], _SMALL), "y x id"),
    "date64": (pa.array([dt.date(2024, 1, 2), dt.date(1900, 1, 1), dt.date(2024, 1, 1)], pa.date64()), "y x id"),
    "time32": (_SMALL.cast(pa.int32()).cast(pa.time32("s")), "y x id"),
    "duration": (_SMALL.cast(pa.duration("ns")), "y x id"),
    "zoned nanoseconds": (_SMALL.cast(pa.timestamp("ns", "Asia/Tokyo")), "y x id"),
    "nanosecond intervals": (pa.array([(2**30, 0, 0), (0, 0, 1), (0, 0, 2)], pa.month_day_nano_interval()), "x id"),
    "periods": (pa.array(pd.PeriodIndex(["2024-03", "2023-12", "2024-01"], freq="M")), "x id"),
    "cut": (pa.array(pd.cut([25, 1, 5], [0, 2, 10, 30])), "x id"),
    "ranges": (pa.array(pd.IntervalIndex.from_breaks([0, 1, 2, 3]).array), "id"),
    "large_string": (_WORDS.cast(pa.large_string()), "id"),
    "string_view": (_WORDS.cast(pa.string_view()), "id"),
    "binary_view": (_WORDS.cast(pa.binary_view()), "id"),
    "fixed_size_binary": (_WORDS.cast(pa.binary(1)), "id"),
    "dictionary of text": (_WORDS.dictionary_encode(), "id"),
    "uuid": (pa.array([uuid.UUID(int=k).bytes for k in (9, 1, 5)], pa.uuid()), "id"),
    "unknown extension": (pa.opaque(pa.int64(), "money", "acme").wrap_array(_SMALL), ""),
    "large_list": (pa.array([[3], [1], [2]], pa.large_list(pa.int8())), ""),
    "list_view": (pa.array([[3], [1], [2]], pa.list_view(pa.int8())), ""),
    "dense_union": (
        pa.UnionArray.from_dense(pa.array([0] * 3, pa.int8()), pa.array(range(3), pa.int32()), [_SMALL]),
        "",
    ),
}
