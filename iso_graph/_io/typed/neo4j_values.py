"""Turns the values of the neo4j driver into Arrow columns, and fitted columns back, with no value changed.

The driver's times count nanoseconds, which Python's own would drop.
"""

import datetime as dt
from collections.abc import Callable, Collection, Sequence
from typing import Any

import neo4j
import pyarrow as pa
from neo4j.graph import Entity
from neo4j.time import Date, DateTime, Duration, Time

from iso_graph._base.arrow import Column
from iso_graph._base.clock import Clock
from iso_graph._base.constants import DAY, SECOND
from iso_graph._base.errors import InputError, shown
from iso_graph._base.names import matches
from iso_graph._io.typed.scalars import exact_column

_EPOCH = dt.datetime(1970, 1, 1)
_KINDS = {
    **dict.fromkeys((int, float), "number"),
    **{bool: "boolean", str: "text", Date: "date", DateTime: "datetime", Time: "time", Duration: "duration"},
}


def records_table(result: Any, names: list[str], wanted: Collection[str]) -> pa.Table:
    """Read a `neo4j.Result` or `EagerResult` as a table with these column names. `wanted` names those in use.

    Any other column becomes text if no one type holds its values.
    """
    records = _records(result)
    used = {found for name in wanted for found in matches(name, names)}
    columns = []
    for name, values in zip(names, columns_of(records, len(names)), strict=True):
        try:
            columns.append(arrow_column(values, f"the column {shown(name)}", lambda row: f"row {row + 1:,}"))
        except InputError:
            if name in used:
                raise
            columns.append(pa.array([None if value is None else str(value) for value in values], pa.string()))
    return pa.Table.from_arrays(columns, names)


def column_names(result: Any) -> list[str]:
    """Return the names of the columns of a `neo4j.Result` or `EagerResult`."""
    return list(result.keys if isinstance(result, neo4j.EagerResult) else result.keys())


def _records(result: Any) -> list[Any]:
    """Return a result's records. A `Result` is left consumed, or it would pass for empty the next time."""
    if isinstance(result, neo4j.EagerResult):
        return result.records
    try:
        records = list(result)
    except neo4j.exceptions.ResultConsumedError:
        raise InputError(
            "a neo4j.Result can be read only once, and only while its session is open. Give an EagerResult instead"
        ) from None
    result.consume()
    return records


def columns_of(records: Sequence[Any], width: int) -> list[Sequence[Any]]:
    """Turn records of `width` values into as many sequences."""
    return list(zip(*records, strict=True)) if records else [()] * width


def arrow_column(values: Sequence[Any], subject: str, place: Callable[[int], str]) -> Column:
    """Return values as a column. A whole node or relationship becomes its element id.

    An InputError says what `subject` holds, and where: `place` takes a position and names it.
    """
    types = set(map(type, values))
    if any(issubclass(kind, Entity) for kind in types):
        return arrow_column([v.element_id if isinstance(v, Entity) else v for v in values], subject, place)
    present = [k for k, value in enumerate(values) if value is not None]
    if not present:
        return pa.nulls(len(values))
    first = present[0]
    kind = _kind(values[first])
    other = next((k for k in present if _kind(values[k]) != kind), None)
    if other is not None:
        examples = " and ".join(f"the {_kind(values[k])} {shown(values[k])} in {place(k)}" for k in (first, other))
        raise InputError(f"{subject} holds values of several types, such as {examples}. Give them all one type")
    if types & {Date, DateTime, Time, Duration}:
        column, unfit = _time_column(values, kind)
    else:
        column = exact_column(values)
        unfit = first if column is not None else next((k for k in present if _is_rounded(values[k])), first)
    if column is None:
        raise InputError(
            f"{subject} has a value that its column cannot hold exactly: the {kind} {shown(values[unfit])} "
            f"in {place(unfit)}"
        )
    return column


def _kind(value: Any) -> str:
    """Name the kind of a value. Those of one kind may share a column."""
    name = _KINDS.get(type(value)) or type(value).__name__
    return f"zoned {name}" if getattr(value, "tzinfo", None) is not None else name


def _is_rounded(value: Any) -> bool:
    return isinstance(value, int) and float(value) != value


def _time_column(values: Sequence[Any], kind: str) -> tuple[Column | None, int]:
    """Return times of one kind as a column, in nanoseconds only if they need it. Zoned datetimes are put in UTC.

    If a value does not fit, return None and its position.
    """
    counts = {k: _nanoseconds(value) for k, value in enumerate(values) if value is not None}
    is_fine = any(count and count % 1000 for count in counts.values())
    unit, tick = ("ns", 1) if is_fine else ("us", DAY if kind == "date" else 1000)
    ticks: list[int | None] = [None] * len(values)
    for k, count in counts.items():
        if count is None or abs(count // tick) >= 2**63 - 1:
            return None, k
        ticks[k] = count // tick
    types = {"date": pa.date32(), "time": pa.time64(unit), "duration": pa.duration(unit)}
    return pa.array(ticks, types.get(kind, pa.timestamp(unit, None if kind == "datetime" else "UTC"))), 0


def _nanoseconds(value: Any) -> int | None:
    """Count the nanoseconds of a duration, or those since 1970 or midnight. Months and zoned times have no count."""
    if isinstance(value, Duration):
        return None if value.months else value.days * DAY + value.seconds * SECOND + value.nanoseconds
    if isinstance(value, Time):
        return value.ticks if value.tzinfo is None else None
    if isinstance(value, Date):
        return (value.to_ordinal() - _EPOCH.toordinal()) * DAY
    native = value.to_native()
    since = native.replace(tzinfo=None) - _EPOCH - (native.utcoffset() or dt.timedelta())
    return int(since // dt.timedelta(microseconds=1) * 1000 + value.nanosecond % 1000)


def driver_values(column: Column, observed: Sequence[Any]) -> list[Any]:
    """Return a column as values for the driver.

    A zoned datetime takes the zone of its row's `observed` value or, if there is none, that of the first one.
    """
    clock = Clock.of(column.type)
    if clock is None or pa.types.is_date(column.type):
        return list(column.to_pylist())
    first = next((value for value in observed if value is not None), None)
    return [
        None if ticks is None else _time(ticks * clock.tick, clock, first if like is None else like)
        for ticks, like in zip(column.cast(pa.int64()).to_pylist(), observed, strict=True)
    ]


def _time(nanoseconds: int, clock: Clock, like: Any) -> Any:
    """Return the driver's value for a count that `_nanoseconds` could give."""
    if clock.sense == "time of day":
        return Time.from_ticks(nanoseconds)
    if clock.sense == "duration":
        days = abs(nanoseconds) // DAY * (-1 if nanoseconds < 0 else 1)
        return Duration(days=days, nanoseconds=nanoseconds - days * DAY)
    moment = _EPOCH + dt.timedelta(microseconds=nanoseconds // 1000)
    if clock.kind.tz is not None:
        moment = moment.replace(tzinfo=dt.UTC).astimezone(like.tzinfo)
    return DateTime(*moment.timetuple()[:6], nanoseconds % SECOND, moment.tzinfo)
