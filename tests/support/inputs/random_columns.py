"""Columns of every type that a model can hold, made from integers."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa

GRADES = ["Poor", "it's fair", "Good", "Élite", "a", "A"]

EPOCH = dt.datetime(1969, 12, 20)


def with_nulls(rng, column):
    return pa.array([None if rng.random() < 0.05 else value for value in column.to_pylist()], column.type)


def stamps(steps, kind):
    return pa.array([EPOCH + dt.timedelta(microseconds=int(k) * 7_654_321_987) for k in steps]).cast(kind, safe=False)


COLUMNS = {  # each makes a column that rises with the integers that it is given
    "double": lambda k: pa.array(np.sinh(k / 7) / 3),
    "tiny": lambda k: pa.array(k * 1.1e-290),
    "single": lambda k: pa.array(k / 10, pa.float32()),
    "int32": lambda k: pa.array(k * 10_000_000, pa.int32()),
    "int64": lambda k: pa.array(k * 3 + 2**60),
    "decimal": lambda k: pa.array([Decimal(int(i)) / 10 for i in k], pa.decimal128(9, 2)),
    "long decimal": lambda k: pa.array([10**12 + Decimal(int(i)) / 10**5 for i in k], pa.decimal128(30, 8)),
    "boolean": lambda k: pa.array(k > 0),
    "date": lambda k: pa.array(k * 3, pa.int32()).cast(pa.date32()),
    "timestamp": lambda k: stamps(k, pa.timestamp("us")),
    "seconds": lambda k: stamps(k, pa.timestamp("s")),
    "zoned": lambda k: stamps(k, pa.timestamp("ms")).cast(pa.timestamp("ms", "America/New_York")),
    "time": lambda k: pa.array((k + 200) * 123_999_601).cast(pa.time64("us")),
    "duration": lambda k: pa.array(k * 7_654_321_987).cast(pa.duration("us")),
}
