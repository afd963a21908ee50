"""Dates and times in text cells, however they are spelled."""

import duckdb

from iso_graph._base.errors import InputError, shown
from iso_graph._io.duck import Connection, first_line, first_row, literal
from iso_graph._io.reading import option_hint

_TIMES = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
_NAMED = [
    spelling.replace("%b", month).replace("%Y", year)
    for spelling in ("%d %b %Y", "%d-%b-%Y", "%d/%b/%Y", "%d. %b %Y", "%d%b%Y", "%b %d, %Y", "%b %d %Y")
    for month in ("%b", "%B")
    for year in ("%y", "%Y")
] + ["%b %Y", "%B %Y", "%a, %d %b %Y", "%A, %B %d, %Y", "%A, %d %B %Y"]
_READINGS = {  # a two-digit year must be tried first, or 24 would be the year 24
    "%d/%m/%Y": [f"%d{mark}%m{mark}{year}" for mark in "/-." for year in ("%y", "%Y")],
    "%m/%d/%Y": [f"%m{mark}%d{mark}{year}" for mark in "/-" for year in ("%y", "%Y")],
    "%y-%m-%d": ["%y-%m-%d"],
}


def _parsed(cell: str, dates: list[str]) -> str:
    formats = ", ".join(literal(date + time) for time in _TIMES for date in dates)
    return f"try_strptime({cell}, [{formats}])"


def _any_date(cell: str, numeric: list[str]) -> str:
    return rf"""CASE
        WHEN regexp_full_match({cell}, '\d{{4}}-\d\d?') THEN try_strptime({cell}, '%Y-%m')
        WHEN regexp_matches({cell}, '^\d{{4}}[-/.]') THEN coalesce(
            timezone('UTC', TRY_CAST({cell} AS TIMESTAMPTZ)), {_parsed(cell, ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"])})
        WHEN regexp_matches({cell}, '^\d+[-/.]\d') THEN {_parsed(cell, numeric)}
        ELSE {_parsed(cell, _NAMED)} END"""


def _failure(con: Connection, cell: str, value: str) -> str | None:
    """A cell that the expression cannot read, if there is one."""
    row = first_row(con, f"SELECT {cell} FROM cells WHERE {cell} IS NOT NULL AND ({value}) IS NULL LIMIT 1")
    return row and row[0]


def date_expression(con: Connection, cell: str, subject: str, date_format: str | None) -> str | None:
    """SQL that reads a column as dates or times, or None if it does not look like any."""
    con.execute("SET TimeZone = 'UTC'")
    if date_format is not None:
        value = f"try_strptime({cell}, {literal(date_format)})"
        try:
            failed = _failure(con, cell, value)
        except duckdb.Error as error:
            raise InputError(f"{shown(date_format)} is not a date format: {first_line(error)}") from None
        if failed is None:
            return _narrowed(con, value)
    clock = f"coalesce(try_strptime({cell}, ['%I:%M %p', '%I:%M:%S %p'])::TIME, TRY_CAST({cell} AS TIME))"
    clock = rf"CASE WHEN regexp_matches({cell}, '^\d\d?:') THEN {clock} END"
    if _failure(con, cell, clock) is None:
        return clock

    readings = {name: _any_date(cell, formats) for name, formats in _READINGS.items()}
    failures = {name: _failure(con, cell, value) for name, value in readings.items()}
    fitting = [name for name, failure in failures.items() if failure is None]
    hint = option_hint("date_format", "%d/%m/%Y")
    if not fitting:
        first = first_row(con, f"SELECT {cell} FROM cells WHERE {cell} IS NOT NULL LIMIT 1")[0]
        if not (odd := [failure for failure in failures.values() if failure != first]):
            return None
        raise InputError(
            f"{subject} holds dates like {shown(first)}, but also {shown(odd[0])}. Mend it, or give {hint}"
        )
    value = readings[fitting[0]]
    for other in fitting[1:]:
        if doubt := first_row(con, f"SELECT {cell} FROM cells WHERE {value} != {readings[other]} LIMIT 1"):
            misfit = f"do not fit the date format {shown(date_format)}, and " if date_format else ""
            raise InputError(
                f"{subject} holds dates that {misfit}are ambiguous: {shown(doubt[0])} could be day first or not. "
                f"Say which with {hint} or {other!r}"
            )
    two_digits = rf"NOT regexp_matches({cell}, '\d{{4}}')"
    if first_row(con, f"SELECT max(year({value})) - min(year({value})) > 50 FROM cells WHERE {two_digits}")[0]:
        raise InputError(
            f"{subject} has two-digit years whose century is ambiguous. Write them in full, or accept "
            f"1969 to 2068 with {option_hint('date_format', fitting[0].replace('%Y', '%y'))}"
        )
    return _narrowed(con, value)


def _narrowed(con: Connection, value: str) -> str:
    timed = first_row(con, f"SELECT 1 FROM cells WHERE ({value})::DATE != ({value}) LIMIT 1")
    return value if timed else f"({value})::DATE"
