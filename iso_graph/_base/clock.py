"""Dates, times and durations as integers, for a y of such a type and for its bounds and steps."""

from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import NEVER, Integers, blank
from iso_graph._base.arrow import Column, chunked, decoded, from_numpy, nulls, plain, to_numpy
from iso_graph._base.constants import DAY, SECOND, Constant, Time
from iso_graph._base.errors import InputError
from iso_graph._base.types import family_of

_TICKS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
_SENSE = {
    "date": "moment",
    "timestamp": "moment",
    "time": "time of day",
    "duration": "duration",
    "interval": "duration",
}
_LIMIT = 2**63 - 1


class Clock(NamedTuple):
    """Converts between a column of dates, times or durations and 64-bit counts of ticks.

    A tick is the resolution of the type: a day for a date, a microsecond for an interval. NULL becomes NEVER.
    """

    kind: pa.DataType
    tick: int  # in nanoseconds

    @classmethod
    def of(cls, kind: pa.DataType) -> Self | None:
        """Return the clock for an Arrow type, or None if it is no date, time or duration."""
        if family_of(kind).name not in _SENSE:
            return None
        kind = getattr(kind, "value_type", kind)
        return cls(kind, DAY if pa.types.is_date(kind) else _TICKS[getattr(kind, "unit", "us")])

    @property
    def sense(self) -> str:
        """What a value of this type means: 'moment', 'time of day' or 'duration'."""
        return _SENSE[family_of(self.kind).name]

    @property
    def per_unit(self) -> int:
        """The ticks in the unit of steps and of the loss: a second, or for dates a day."""
        return max(SECOND // self.tick, 1)

    def ticks(self, column: Column, subject: str) -> Integers:
        """Convert a column of this type to ticks. `subject` names the column in errors.

        Infinite values are refused, and so are intervals with months or with a fraction of a microsecond.
        """
        column = plain(column)
        if pa.types.is_interval(self.kind):
            parts, known = to_numpy(column, _INTERVAL), ~_missing(column)
            if (parts["months"][known] != 0).any() or (parts["nanoseconds"][known] % 1000).any():
                raise InputError(
                    f"{subject} has an interval with months or nanoseconds. Write it in days and microseconds"
                )
            values = _rescaled(np.where(known, parts["days"], 0), DAY // 1000, subject) + parts["nanoseconds"] // 1000
        else:
            column = column.cast(pa.date32()) if pa.types.is_date(self.kind) else column
            values = to_numpy(column, f"int{column.type.bit_width}").astype(np.int64, copy=False)
            if ((np.abs(values) == 2 ** (column.type.bit_width - 1) - 1) & ~_missing(column)).any():
                raise InputError(f"{subject} must not be infinite. Use NULL instead")
        return np.where(_missing(column), NEVER, values) if column.null_count else values

    def column(self, ticks: Integers) -> pa.Array:
        """Convert ticks back to a column of this type. Raises InputError if the type cannot hold one of them."""
        missing = ticks == NEVER
        ticks = np.where(missing, 0, ticks)
        if pa.types.is_interval(self.kind):
            parts = np.zeros(len(ticks), _INTERVAL)
            parts["days"] = np.sign(ticks) * (np.abs(ticks) // (DAY // 1000))
            parts["nanoseconds"] = (ticks - parts["days"] * np.int64(DAY // 1000)) * 1000
            return pa.Array.from_buffers(
                self.kind, len(ticks), [from_numpy(ticks, missing).buffers()[0], pa.py_buffer(parts)]
            )
        kind = pa.date32() if pa.types.is_date(self.kind) else self.kind
        least, most = (
            (0, DAY // self.tick - 1)
            if pa.types.is_time(kind)
            else (-(2 ** (kind.bit_width - 1)), 2 ** (kind.bit_width - 1) - 1)
        )
        if len(ticks) and not least <= int(ticks.min()) <= int(ticks.max()) <= most:
            cast = ", or cast y to a duration" if pa.types.is_time(kind) else ""
            raise InputError(
                f"the rules carry the fit outside what a {self.kind} holds. Bound it with at_least and at_most{cast}"
            )
        return from_numpy(ticks.astype(f"int{kind.bit_width}"), missing).view(kind).cast(self.kind)

    def bound(self, given: Column | Constant, upwards: bool, subject: str) -> Integers:
        """Convert a bound to ticks, rounding so that a fit within the result is within the bound.

        `upwards` is true for a floor and false for a ceiling. If y is a duration, a time of day counts as the time
        since midnight.
        """
        column = decoded(as_column(given))
        if column.null_count == len(column):
            return blank(len(column), np.int64)
        other, zone = Clock.of(column.type), getattr(self.kind, "tz", None)
        meets = other is not None and (other.sense == "moment") == (self.sense == "moment")
        if not meets or (getattr(column.type, "tz", None) and not zone):
            raise InputError(f"{subject} must have the type of y, {self.kind}, not {column.type}")
        if zone and not getattr(column.type, "tz", None):  # a bound with no zone is local time in y's zone
            stamps = column.cast(pa.timestamp("s")) if pa.types.is_date(column.type) else column
            column = pc.assume_timezone(stamps, zone, ambiguous="latest", nonexistent="latest")
        return self._converted(column, upwards, subject)

    def step(self, given: Column | Constant, upwards: bool, subject: str) -> Integers:
        """Convert a step to ticks, rounding up for a least step (`upwards`) and down for a greatest.

        The step is a duration, or a number of seconds (for dates, of days).
        """
        if isinstance(given, Time) and given.kind == "time":  # '00:05:00'
            given = given._replace(kind="duration")
        column = plain(as_column(given))
        family = family_of(column.type).name
        if _SENSE.get(family) in ("duration", "time of day"):  # as a file or a spreadsheet gives 00:05:00
            return self._converted(column, upwards, subject)
        if family not in ("integer", "float", "decimal") and column.null_count < len(column):
            raise InputError(f"{subject} must be a duration or a number, not {column.type}")
        if family == "integer":
            values = to_numpy(column.cast(pa.int64()), np.int64)
            return _rescaled(np.where(_missing(column), NEVER, values), self.per_unit, subject)
        exact = to_numpy(column.cast(pa.float64()), np.float64) * self.per_unit
        exact = np.where(_missing(column) | (exact == np.inf) & (not upwards), np.nan, exact)
        nearest = np.rint(exact)  # 0.1 s is 100 ms, whatever the last digit of the double
        whole = np.where(np.isclose(exact, nearest, 1e-15, 0), nearest, np.ceil(exact) if upwards else np.floor(exact))
        return np.where(np.isnan(exact), NEVER, np.clip(np.nan_to_num(whole), -(2.0**62), 2.0**62).astype(np.int64))

    def _converted(self, column: Column, upwards: bool, subject: str) -> Integers:
        """Convert a column of another time type to this clock's ticks, rounding up or down if its own are finer."""
        other = Clock.of(column.type)
        assert other is not None
        ticks = other.ticks(column, subject)
        if other.tick >= self.tick:
            return _rescaled(ticks, other.tick // self.tick, subject)
        ratio = self.tick // other.tick
        return np.where(ticks == NEVER, NEVER, ticks // ratio + (upwards & (ticks % ratio != 0)))


def as_column(given: Column | Constant) -> pa.ChunkedArray:
    """Return a constant as a column of one value, and a column as it is."""
    if not isinstance(given, Time):
        if isinstance(given, int | float):
            return chunked(from_numpy(np.array([given if abs(given) < _LIMIT else float(given)])))
        return chunked(given)
    unit = "ns" if given.nanoseconds % 1000 else "us"
    kinds = {"duration": pa.duration(unit), "time": pa.time64(unit), "instant": pa.timestamp(unit, "UTC")}
    count = np.array([max(-_LIMIT, min(given.nanoseconds // _TICKS[unit], _LIMIT))])
    return chunked(from_numpy(count).view(kinds.get(given.kind, pa.timestamp(unit))))


def _missing(column: Column) -> np.ndarray:
    return np.zeros(len(column), np.bool_) if (missing := nulls(column)) is None else missing


def _rescaled(ticks: Integers, factor: int, subject: str) -> Integers:
    """Multiply the ticks by `factor`, keeping NEVER. Raises InputError if one would overflow."""
    known = np.where(ticks == NEVER, 0, ticks).astype(np.int64)
    if np.abs(known).max(initial=0) > _LIMIT // factor:
        raise InputError(f"{subject} has a value outside what the type of y holds")
    return np.where(ticks == NEVER, NEVER, known * factor)
