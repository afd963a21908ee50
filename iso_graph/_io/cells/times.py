"""Reads durations, dates and times from the text of a y, a bound or a step."""

import re

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NEVER
from iso_graph._base.clock import Clock, as_column
from iso_graph._base.constants import Time, parse_constant
from iso_graph._base.errors import InputError
from iso_graph._io.cells.dates import date_expression, with_decimal_point
from iso_graph._io.cells.grid import Grid
from iso_graph._io.read_options import Reading

_AMOUNT = r"\d+(\.\d{1,6})?"
_UNIT = "w|weeks?|d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?|ms|milliseconds?|us|microseconds?"
_PART = rf"-?{_AMOUNT} ?({_UNIT})"
_ONLY_M = r"(?i)-?[\d.]+ ?m"  # in a column of nothing else, these could be metres or millions
_LAP = r"([-+]?)(\d+):([0-5]\d\.\d{1,6})0*"  # minutes and seconds
_CLOCK = r"[-+]?\d+:\d\d(:\d\d(\.\d{1,6}0*)?)?"
_ISO = rf"p({_AMOUNT}w)?({_AMOUNT}d)?(t({_AMOUNT}h)?({_AMOUNT}m)?({_AMOUNT}s)?)?"


def time_expression(grid: Grid, cell: str, subject: str, reading: Reading) -> str | None:
    """Return SQL that reads a column as durations, dates or times, or None if it holds none.

    Cells such as 01:30 are times of day, unless one of them cannot be.
    """
    written, cell = cell, with_decimal_point(grid, cell)
    if reading.date_format and grid.all(cell, f"regexp_full_match({cell}, '{_LAP}')"):  # the format comes first
        return date_expression(grid, written, subject, reading) or clock_durations(grid, cell, subject)
    if value := clock_durations(grid, cell, subject):
        return value
    fine, duration = f"TRY_CAST({cell} AS TIME_NS)", _duration(cell)
    if grid.all(cell, rf"regexp_full_match({cell}, '([01]?\d|2[0-3]):[\d:.]+')"):
        if grid.find("true", rf"regexp_matches({cell}, '\.\d{{6}}0*[1-9]')") and grid.all(cell, f"{fine} NOTNULL"):
            return fine
    elif grid.all(cell, f"({duration}) NOTNULL") and not grid.all(cell, f"regexp_full_match({cell}, '{_ONLY_M}')"):
        return duration
    value = date_expression(grid, written, subject, reading)
    if value is not None and value.endswith("::DATE") and grid.find("true", f"contains({cell}, ':')"):
        return f"{value}::TIMESTAMP"  # all at midnight, but a step is still in seconds
    return value


def clock_durations(grid: Grid, cell: str, subject: str) -> str | None:
    """Give SQL that reads cells such as 36:00:00 and 00:57.200 as durations, or None if the column has other cells.

    Times of day are left alone. 00:57.200 is minutes and seconds, since only seconds are written with a fraction.
    """
    cell = with_decimal_point(grid, cell)
    if not grid.all(cell, f"regexp_full_match({cell}, '{_CLOCK}|{_LAP}')"):
        return None
    if grid.find("true", f"regexp_full_match({cell}, '{_LAP}')"):
        if short := grid.find(cell, rf"regexp_full_match({cell}, '[-+]?\d+:\d\d')"):
            raise InputError(
                f"{subject} is ambiguous: it has minutes and seconds with a fraction, but {grid.locate(cell, short)} "
                f"could be hours and minutes. Write it as '{short}.0' for minutes, or as '{short}:00' for hours"
            )
    elif grid.all(cell, rf"regexp_matches({cell}, '^([01]?\d|2[0-3]):')"):
        return None
    return _duration(cell) if grid.all(cell, f"({_duration(cell)}) NOTNULL") else None


def _duration(cell: str) -> str:
    """Give SQL that reads '5 min', '36:00:00', '1:02.5', '-1 days +23:55:00', '1 day, 2:00:00' and 'PT5M'."""
    text = f"lower({cell})"
    iso = rf"regexp_replace(replace(replace(ltrim({text}, '-p'), 't', ''), 'm', 'min'), '([a-z]+)', ' \1 ', 'g')"
    return rf"""CASE
        WHEN regexp_full_match({text}, '{_LAP}') THEN if(starts_with({text}, '-'), -1, 1)
            * TRY_CAST(regexp_replace({text}, '^{_LAP}$', '\2 min \3 s') AS INTERVAL)
        WHEN regexp_full_match({text}, '({_PART},? ?)*({_CLOCK})?')
            THEN TRY_CAST(regexp_replace({text}, '[+,]', '', 'g') AS INTERVAL)
        WHEN regexp_full_match({text}, '-?{_ISO}')
            THEN TRY_CAST(trim({iso}) AS INTERVAL) * if(starts_with({text}, '-'), -1, 1) END"""


def as_durations(batch: pa.RecordBatch, positions: list[int]) -> pa.RecordBatch:
    """Convert the interval columns among `positions` to durations.

    DuckDB gives intervals, which neither Parquet nor Polars takes.
    """
    for k in positions:
        if (clock := Clock.of(batch[k].type)) is not None and pa.types.is_interval(clock.kind):
            name = batch.schema.names[k]
            batch = batch.set_column(
                k, name, clock._replace(kind=pa.duration("us")).column(clock.ticks(batch[k], name))
            )
    return batch


def from_iso(texts: list[str | None]) -> pa.Array | None:
    """Parse texts as a column of dates, times or durations, or return None unless all are of one kind.

    It serves a graph's attributes, since graph files have no type for times.
    """
    found = {text: parse_constant(text) for text in set(texts) if text is not None}
    times = {text: value for text, value in found.items() if isinstance(value, Time)}
    if {value.kind for value in times.values()} == {"time", "duration"}:
        times = {text: value._replace(kind="duration") for text, value in times.items()}
    kinds = {value.kind for value in times.values()}
    if len(times) < len(found) or len(kinds) != 1 or all(re.fullmatch(_ONLY_M, text.strip()) for text in times):
        return None
    finest = max(times.values(), key=lambda value: value.nanoseconds % 1000)
    clock = Clock.of(pa.date32() if kinds == {"date"} else as_column(finest).type)
    if clock is None or any(abs(value.nanoseconds) // clock.tick >= 2**63 for value in times.values()):
        return None
    return clock.column(np.array([NEVER if text is None else times[text].nanoseconds // clock.tick for text in texts]))
