"""A bound or a step that is given as one value: a number, a moment or a duration."""

import contextlib
import datetime as dt
import math
import re
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.errors import InputError, shown

SECOND, DAY = 10**9, 86_400 * 10**9  # in nanoseconds
_KINDS = ("date", "timestamp", "instant", "time", "duration")
_UNITS = {
    **dict.fromkeys(("ns", "nanosecond"), 1),
    **dict.fromkeys(("us", "microsecond"), 10**3),
    **dict.fromkeys(("ms", "millisecond"), 10**6),
    **dict.fromkeys(("s", "sec", "second"), SECOND),
    **dict.fromkeys(("m", "min", "minute"), 60 * SECOND),
    **dict.fromkeys(("h", "hr", "hour"), 3600 * SECOND),
    **dict.fromkeys(("d", "day"), DAY),
    **dict.fromkeys(("w", "week"), 7 * DAY),
}
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_CLOCK = re.compile(r"(?:(-?\d+) days?,? )?([-+]?)(\d+):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d+))?")


class Time(NamedTuple):
    """A constant date, time or duration, as nanoseconds from 1970, from midnight or, for a duration, from 0."""

    kind: str  # one of _KINDS. An instant is a timestamp with a zone
    nanoseconds: int


Constant = int | float | Time


def constant(option: str, value: Any) -> Constant:
    """Convert a number or a time of Python, NumPy, pandas or Arrow to a Constant, or raise InputError.

    It also takes a pair (kind, nanoseconds), which is what JSON makes of a `Time`. `option` is named in the error.
    """
    if isinstance(value, pa.Scalar):
        value = value.as_py()
    if isinstance(value, np.datetime64 | np.timedelta64) and not np.isnat(value):
        if np.datetime_data(value.dtype)[0] != "ns":
            return constant(option, value.item() if isinstance(value.item(), dt.date | dt.timedelta) else None)
        return Time("timestamp" if isinstance(value, np.datetime64) else "duration", int(value.astype(np.int64)))
    if isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64) and not math.isnan(value):
        return (
            int(value)
            if isinstance(value, Integral)
            else float(str(value) if isinstance(value, np.floating) else value)
        )
    if isinstance(value, pa.MonthDayNano) and not value.months:
        return Time("duration", value.days * DAY + value.nanoseconds)
    if isinstance(value, list | tuple) and len(value) == 2 and value[0] in _KINDS and isinstance(value[1], int):
        return Time(*value)
    if isinstance(value, dt.date | dt.time | dt.timedelta) and value == value:
        return _time(value)
    raise InputError(
        f"{option} must be a number, a date, a time, a duration of fixed length or a column name, not {shown(value)}"
    )


def _time(value: dt.date | dt.time | dt.timedelta) -> Time:
    finer = getattr(value, "nanosecond", 0) or getattr(value, "nanoseconds", 0)  # pandas' types have these
    if isinstance(value, dt.timedelta):
        return Time("duration", value.days * DAY + value.seconds * SECOND + value.microseconds * 1000 + finer)
    if not isinstance(value, dt.datetime | dt.time):
        return Time("date", (value - dt.date(1970, 1, 1)).days * DAY)
    clock = ((value.hour * 60 + value.minute) * 60 + value.second) * SECOND + value.microsecond * 1000 + finer
    if isinstance(value, dt.time):
        return Time("time", clock)
    local, offset = _time(value.date()).nanoseconds + clock, value.utcoffset()
    return Time("timestamp", local) if offset is None else Time("instant", local - _time(offset).nanoseconds)


def constant_text(value: Constant) -> str:
    """Spell a constant as text that `parse_constant` reads back."""
    if not isinstance(value, Time):
        return str(value)
    size = abs(value.nanoseconds) if value.kind == "duration" else value.nanoseconds
    seconds, fraction = size // SECOND, f".{size % SECOND:09}".rstrip("0").rstrip(".")
    if value.kind == "duration":
        return f"{'-' * (value.nanoseconds < 0)}{seconds}{fraction} s"
    day, clock = str(np.datetime64(seconds, "s")).split("T")
    whole = f"{day}T{clock}{fraction}"
    return {"date": day, "time": clock + fraction, "timestamp": whole, "instant": whole + "Z"}[value.kind]


def _from_clock(days: str | None, sign: str, first: str, second: str, third: str | None, fraction: str | None) -> Time:
    """Read hours and minutes, with or without seconds. Two parts with a fraction are minutes and seconds."""
    is_lap = third is None and fraction is not None
    hours, minutes, seconds = (0, first, second) if is_lap else (first, second, third or 0)
    size = ((int(hours) * 60 + int(minutes)) * 60 + int(seconds)) * SECOND + int((fraction or "").ljust(9, "0")[:9])
    if days or sign or is_lap or size >= DAY:
        return Time("duration", int(days or 0) * DAY + (-size if sign == "-" else size))
    return Time("time", size)


def parse_constant(text: str) -> Constant | None:
    """Read a number, an ISO date or time, or a duration such as '5m', '27:00:00' or 'PT5M'. Otherwise give None."""
    text = text.strip()
    if clock := _CLOCK.fullmatch(text):
        return _from_clock(*clock.groups())
    for parse in (int, float, dt.date.fromisoformat, dt.datetime.fromisoformat, dt.time.fromisoformat):
        with contextlib.suppress(ValueError):  # an InputError too, as for 'nan'
            value = constant("", parse(text))
            if isinstance(value, Time) and (finer := re.search(r"[.,]\d{6}(\d{1,3})", text)):  # Python drops these
                return value._replace(nanoseconds=value.nanoseconds + int(finer[1].ljust(3, "0")))
            return value
    sign, body = (-1, text[1:].lower()) if text.startswith("-") else (1, text.lower())
    if iso := re.fullmatch(
        rf"p(?:{_NUMBER}w)?(?:{_NUMBER}d)?(?:t(?:{_NUMBER}h)?(?:{_NUMBER}m)?(?:{_NUMBER}s)?)?", body
    ):
        body = " ".join(n + unit for n, unit in zip(iso.groups(), ("w", "d", "h", "min", "s"), strict=True) if n)
    elif re.fullmatch(rf"-?{_NUMBER}\s*M", text):  # '5M' may mean months or millions, so not minutes
        return None
    if not re.fullmatch(rf"({_NUMBER}\s*[a-z]+,?\s*)+", body):
        return None
    parts = [
        (Decimal(n), _UNITS.get(u, _UNITS.get(u[:-1]) if u[-1] == "s" else None))
        for n, u in re.findall(rf"{_NUMBER}\s*([a-z]+)", body)
    ]
    return (
        None
        if any(unit is None for _, unit in parts)
        else Time("duration", sign * int(sum(n * (u or 0) for n, u in parts)))
    )
