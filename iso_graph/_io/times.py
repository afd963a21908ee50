"""A y, a bound or a step whose text is not numbers: durations, dates or times."""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NEVER
from iso_graph._base.clock import Clock, as_column
from iso_graph._base.constants import Time, parse_constant
from iso_graph._io.dates import date_expression
from iso_graph._io.grid import Grid
from iso_graph._io.reading import Reading

_AMOUNT = r"\d+(\.\d{1,6})?"
_PART = (
    rf"-?{_AMOUNT} ?(w|weeks?|d|days?|h|hrs?|hours?|mins?|minutes?|s|secs?|seconds?|ms|milliseconds?|us|microseconds?)"
)
_CLOCK = r"[-+]?\d+:\d\d(:\d\d(\.\d{1,6}0*)?)?"
_ISO = rf"p({_AMOUNT}w)?({_AMOUNT}d)?(t({_AMOUNT}h)?({_AMOUNT}m)?({_AMOUNT}s)?)?"


def time_expression(grid: Grid, cell: str, subject: str, reading: Reading) -> str | None:
    """SQL that reads a column as times, or None. Cells such as 01:30 are times of day unless one of them cannot be."""
    fine, duration = f"TRY_CAST({cell} AS TIME_NS)", _duration(cell)
    if grid.all(cell, rf"regexp_full_match({cell}, '([01]?\d|2[0-3]):[\d:.]+')"):
        if grid.find("true", rf"regexp_matches({cell}, '\.\d{{6}}0*[1-9]')") and grid.all(cell, f"{fine} NOTNULL"):
            return fine
    elif grid.all(cell, f"({duration}) NOTNULL"):
        return duration
    value = date_expression(grid, cell, subject, reading)
    if value is not None and value.endswith("::DATE") and grid.find("true", f"contains({cell}, ':')"):
        return f"{value}::TIMESTAMP"  # all at midnight, but a step is still in seconds
    return value


def _duration(cell: str) -> str:
    """As in '5 min', '36:00:00', pandas' '-1 days +23:55:00', Python's '1 day, 2:00:00' and ISO's 'PT5M'."""
    text = f"lower({cell})"
    iso = rf"regexp_replace(replace(replace(ltrim({text}, '-p'), 't', ''), 'm', 'min'), '([a-z]+)', ' \1 ', 'g')"
    return f"""CASE
        WHEN regexp_full_match({text}, '({_PART},? ?)*({_CLOCK})?')
            THEN TRY_CAST(regexp_replace({text}, '[+,]', '', 'g') AS INTERVAL)
        WHEN regexp_full_match({text}, '-?{_ISO}')
            THEN TRY_CAST(trim({iso}) AS INTERVAL) * if(starts_with({text}, '-'), -1, 1) END"""


def as_durations(batch: pa.RecordBatch, positions: list[int]) -> pa.RecordBatch:
    """DuckDB gives intervals, which neither Parquet nor Polars takes."""
    for k in positions:
        if (clock := Clock.of(batch[k].type)) is not None and pa.types.is_interval(clock.kind):
            name = batch.schema.names[k]
            batch = batch.set_column(
                k, name, clock._replace(kind=pa.duration("us")).column(clock.ticks(batch[k], name))
            )
    return batch


def from_iso(texts: list[str | None]) -> pa.Array | None:
    """For a graph's attributes, since its files have no type for times. None unless all are times of one kind."""
    found = {text: parse_constant(text) for text in set(texts) if text is not None}
    times = {text: value for text, value in found.items() if isinstance(value, Time)}
    if len(times) < len(found) or len(kinds := {value.kind for value in times.values()}) != 1:
        return None
    finest = max(times.values(), key=lambda value: value.nanoseconds % 1000)
    clock = Clock.of(pa.date32() if kinds == {"date"} else as_column(finest).type)
    if clock is None or any(abs(value.nanoseconds) // clock.tick >= 2**63 for value in times.values()):
        return None
    return clock.column(np.array([NEVER if text is None else times[text].nanoseconds // clock.tick for text in texts]))
