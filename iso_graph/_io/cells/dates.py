"""Builds SQL that reads dates, times and periods from text cells, however they are spelled."""

import duckdb

from iso_graph._base.errors import InputError, shown
from iso_graph._base.versions import DUCKDB
from iso_graph._io.cells.grid import Grid
from iso_graph._io.cells.remedies import with_remedy
from iso_graph._io.duck import first_line, first_row, literal
from iso_graph._io.read_options import Reading, option_hint

_TIMES = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
_NAMED = [
    spelling.replace("%b", month).replace("%Y", year)
    for spelling in ("%d %b %Y", "%d-%b-%Y", "%d/%b/%Y", "%d. %b %Y", "%d%b%Y", "%b %d, %Y", "%b %d %Y")
    for month in ("%b", "%B")
    for year in ("%y", "%Y")
] + ["%b %Y", "%B %Y", "%b-%Y", "%B-%Y", "%a, %d %b %Y", "%A, %B %d, %Y", "%A, %d %B %Y"]
_YEAR_FIRST = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%b-%d", "%Y-%b", "%Y %b", "%Y %B"]
# The ways to read a date of three numbers: day first, month first or year first. Each has several spellings.
_READINGS = {  # a two-digit year must be tried first, or 24 would be the year 24
    "%d/%m/%Y": [f"%d{mark}%m{mark}{year}" for mark in "/-." for year in ("%y", "%Y")],
    "%m/%d/%Y": [f"%m{mark}%d{mark}{year}" for mark in "/-" for year in ("%y", "%Y")],
    "%y-%m-%d": ["%y-%m-%d"],
}
_MONTH, _DAY, _YEAR = "(0?[1-9]|1[0-2])", r"([0-2]\d|3[01])", r"(19|20)\d\d"
# Dates that pass for numbers and would sort wrongly as such. Each entry has the date format, a pattern that every cell
# must match, and a pattern that at least one cell must match.
DISGUISES = [
    ("%m.%Y", rf"{_MONTH}\.{_YEAR}", ".*"),
    ("%Y.%m", rf"{_YEAR}\.([1-9]|1[0-2])", r".*\.10"),
    ("%d%m%Y", rf"{_DAY}{_DAY}{_YEAR}", "0.*"),
    ("%m%Y", rf"(0[1-9]|1[0-2]){_YEAR}", "0.*"),
]
_ZONE = r"\s*(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$"


def date_expression(grid: Grid, cell: str, subject: str, reading: Reading, numeric: bool = False) -> str | None:
    """Return SQL that reads a column as dates or times, or None if it holds none.

    The user's `date_format` is tried first. A column that is ambiguous, or mixes dates with other text, is refused.
    `numeric` says that the cells also pass for numbers. Then only `date_format` and the DISGUISES are considered.
    """
    if (date_format := reading.date_format) is not None:
        value = f"try_strptime({cell}, {literal(date_format)})"
        try:
            failed = _failure(grid, cell, value)
        except duckdb.Error as error:
            raise InputError(f"{shown(date_format)} is not a date format: {first_line(error)}") from None
        if failed is None:
            return _narrowed(grid, value)
        if not numeric and grid.find("true", f"{value} NOTNULL"):
            odd = with_remedy(grid, cell, failed, reading)
            raise InputError(f"{subject} has the date format {shown(date_format)}, but not {odd}")
    if numeric:
        return None if reading.decimal else _undisguised(grid, cell, subject)
    cell = with_decimal_point(grid, cell)
    if _failure(grid, cell, clock := _clock(cell)) is None:
        return _zoned_clock(grid, cell, clock, subject)
    if grid.all(cell, rf"regexp_full_match({cell}, '\pL{{3,9}}[- /]\d\d')"):
        example = grid.failure(cell, "false")
        month = ("%b" if grid.all(cell, f"length({cell}) = 6") else "%B") + example[-3]
        if _failure(grid, cell, f"try_strptime({cell}, '{month}%y')") is None:
            raise InputError(
                f"{subject} is ambiguous: {shown(example)} could end in a year or a day. "
                f"Say which with {option_hint('date_format', month + '%y')} or {month + '%d'!r}"
            )
    calendar = _calendar(grid, cell, subject, reading)
    return None if calendar is None else _narrowest_type(grid, cell, calendar)


def with_decimal_point(grid: Grid, cell: str) -> str:
    """Give SQL for the cell with a point before any fraction of a second, where 00:00:57,200 has a comma."""
    comma = r"(:\d\d),(\d)"
    if not grid.find("true", f"regexp_matches({cell}, '{comma}')"):
        return cell
    return rf"regexp_replace({cell}, '{comma}', '\1.\2')"


def _narrowest_type(grid: Grid, cell: str, value: str) -> str:
    """Cast `value`, a timestamp in UTC, to the narrowest type that loses nothing of what the cells say."""
    if grid.find("true", rf"regexp_matches({cell}, ':\d\d(\.\d+)?(\s*[A-Za-z]{{3}}[\w/]*$|{_ZONE})')"):
        return f"timezone('UTC', {value})"
    fine = f"TRY_CAST({cell} AS TIMESTAMP_NS)"
    if grid.find("true", rf"regexp_matches({cell}, '\.\d{{6}}0*[1-9]')") and _failure(grid, cell, fine) is None:
        return fine
    return _narrowed(grid, value)


def disguised_format(grid: Grid, cell: str) -> str | None:
    """Return the date format among DISGUISES that a column of numbers matches, or None."""
    for date_format, every, some in DISGUISES:
        if grid.all(cell, f"regexp_full_match({cell}, '{every}')") and grid.find(
            "true", f"regexp_full_match({cell}, '{some}')"
        ):
            return date_format
    return None


def _undisguised(grid: Grid, cell: str, subject: str) -> str | None:
    """Return SQL that reads a column of seeming numbers as dates, or None if they are plain numbers.

    A column that could be either is refused.
    """
    if (date_format := disguised_format(grid, cell)) is None:
        return None
    if date_format == "%m.%Y" and grid.find("true", f"{cell} LIKE '0%'"):  # no number is written 01.2024
        return f"strptime({cell}, '%m.%Y')::DATE"
    raise InputError(
        f"{subject} is ambiguous: {shown(grid.failure(cell, 'false'))} could be a date or a number. For dates give "
        f"their format, such as {option_hint('date_format', date_format)}; for numbers, {option_hint('decimal', '.')}"
    )


def _failure(grid: Grid, cell: str, value: str) -> str | None:
    """Return a cell that the SQL `value` cannot read, or None."""
    return grid.failure(cell, f"({value}) NOTNULL")


def _clock(cell: str) -> str:
    """Return SQL that reads a cell as a time of day, without its zone."""
    bare = f"regexp_replace({cell}, '{_ZONE}', '')"
    value = f"coalesce(try_strptime({bare}, ['%I:%M %p', '%I:%M:%S %p'])::TIME, TRY_CAST({bare} AS TIME))"
    return rf"CASE WHEN regexp_full_match({bare}, '(?i)\d\d?:[\d:.]+( [AP]M)?') THEN {value} END"


def _zoned_clock(grid: Grid, cell: str, clock: str, subject: str) -> str:
    """Return SQL for times of day that may have zones. `clock` is the SQL that reads them without.

    Times in one zone stay as written. Times in several are moved to UTC, where they must fall on one day.
    """
    zone = f"regexp_extract({cell}, '{_ZONE}', 1)"
    if grid.all(cell, f"{zone} = {literal(grid.find(zone, f'{cell} NOTNULL'))}"):
        return clock
    moment = (
        f"timezone('UTC', TRY_CAST('2000-01-02 ' || {clock} || regexp_replace({zone}, 'UTC|GMT', 'Z') AS TIMESTAMPTZ))"
    )
    if odd := grid.failure(cell, f"{zone} != '' AND {moment}::DATE = '2000-01-02'"):
        raise InputError(
            f"{subject} has times of day in several zones, and one with no zone or on another day in UTC: "
            f"{grid.locate(cell, odd)}. Write each with its date and zone"
        )
    return f"{moment}::TIME"


def _parsed(cell: str, dates: list[str]) -> str:
    """Return SQL that tries each date format on a cell, with and without a time of day."""
    formats = ", ".join(literal(date + time) for time in _TIMES for date in dates)
    return f"try_strptime({cell}, [{formats}])"


def _period(cell: str) -> str:
    """Return SQL for the first day of a quarter or half year, such as 2024Q1, Q1 2024, 1Q2024 or 2024-H2."""
    year = rf"TRY_CAST(regexp_extract({cell}, '\d{{4}}') AS INT)"
    number = rf"TRY_CAST(regexp_extract(regexp_replace({cell}, '\d{{4}}', ''), '\d') AS INT)"
    return f"make_date({year}, 1 + ({number} - 1) * if(contains({cell}, 'H'), 6, 3), 1)::TIMESTAMP"


def _any_date(cell: str, numeric: list[str]) -> str:
    """Return SQL that reads a cell as a timestamp, in whichever known spelling it has, or gives NULL.

    `numeric` lists the formats to try on a date such as 01/02/24, whose shape does not say which number is the day.
    """
    part = "([Qq][1-4]|H[12])"
    # DuckDB 1 reads a zone only after seconds.
    with_seconds = rf"regexp_replace({cell}, '([T ]\d\d?:\d\d)(\s*[-+Z].*)$', '\1:00\2')"
    return rf"""CASE
        WHEN regexp_matches({cell}, '^\d{{4}}[-/.]\d\d?[-/.]\d') THEN coalesce(
            timezone('UTC', TRY_CAST({cell if DUCKDB >= (2,) else with_seconds} AS TIMESTAMPTZ)),
            {_parsed(cell, _YEAR_FIRST)})
        WHEN regexp_full_match({cell}, '\d{{4}}[-/M]\d\d?') THEN try_strptime({cell}, ['%Y-%m', '%Y/%m', '%YM%m'])
        WHEN regexp_full_match({cell}, '\d\d?[-/]\d{{4}}') THEN try_strptime({cell}, ['%m-%Y', '%m/%Y'])
        WHEN regexp_full_match({cell}, '\d{{4}}-?W\d\d') THEN try_strptime({cell}, ['%G-W%V', '%GW%V'])
        WHEN regexp_full_match({cell}, '\d{{4}}[- /]?{part}|{part}[- /]\d{{4}}|([1-4]Q|[12]H)[- ]?\d{{4}}')
            THEN {_period(cell)}
        WHEN regexp_matches({cell}, '^\d{{4}}[- ]\pL') THEN {_parsed(cell, _YEAR_FIRST)}
        WHEN regexp_matches({cell}, '^\d+[-/.]\d') THEN {_parsed(cell, numeric)}
        WHEN regexp_matches({cell}, '\d{{4}}|\d\D+\d|infinity') THEN {_parsed(cell, _NAMED)} END"""


def _calendar(grid: Grid, cell: str, subject: str, reading: Reading) -> str | None:
    """Return SQL that reads a column of calendar dates as timestamps, or None if it does not start with a date.

    Each of the _READINGS is tried on every cell. The column is refused if none fits them all, if two fit and disagree,
    or if its two-digit years span more than 50 years. A date such as 24/03/05 could also have its year first. That is
    the `rival` reading, which is taken if no other fits, and otherwise left to `_weigh_year_first`.
    """
    readings = {name: _any_date(cell, formats) for name, formats in _READINGS.items()}
    if grid.all(cell, rf"NOT regexp_matches({cell}, '^\d\d?[-/.]\d\d?[-/.]')"):
        readings = dict([next(iter(readings.items()))])  # they all agree
    failures = {name: _failure(grid, cell, value) for name, value in readings.items()}
    fitting = [name for name, failure in failures.items() if failure is None]
    first = grid.failure(cell, "false")
    mark = next((letter for letter in first if letter in "/-."), "/")
    year_first = f"%y{mark}%m{mark}%d"
    other = _parsed(cell, [year_first])
    rival = mark != "-" and grid.all(
        cell, rf"regexp_matches({cell}, '^\d\d[/.]\d\d?[/.]\d\d?( |$)') AND {other} NOTNULL"
    )

    def spelled(name: str) -> str:
        """Return the `date_format` that would choose this reading for the column."""
        formats = [date + time for time in _TIMES for date in _READINGS.get(name, [name])]
        tests = ", ".join(f"try_strptime({literal(first)}, '{one}') NOTNULL" for one in formats)
        fits = first_row(grid.con, f"SELECT {tests}")
        return next((f for f, fit in zip(formats, fits, strict=True) if fit), name)

    if not fitting and rival:
        fitting, readings, rival = [year_first], {year_first: other}, False
    if not fitting:
        if not (odd := [failure for failure in failures.values() if failure != first]):
            return None
        raise InputError(
            f"{subject} holds dates like {shown(first)}, but also {with_remedy(grid, cell, str(odd[0]), reading)}. "
            f"Otherwise mend it, or give the dates' format, as with {option_hint('date_format', '%d/%m/%Y')}"
        )
    value = readings[fitting[0]]
    for name in fitting[1:]:
        if doubt := grid.find(cell, f"{value} != {readings[name]}"):
            misfit = f"do not fit the date format {shown(reading.date_format)}, and " if reading.date_format else ""
            choices = " or ".join(repr(spelled(name)) for name in [*fitting[1:], *[year_first] * rival])
            raise InputError(
                f"{subject} holds dates that {misfit}are ambiguous: {shown(doubt)} could be day first or not. "
                f"Say which with {option_hint('date_format', spelled(fitting[0]))} or {choices}"
            )
    if rival and (doubt := grid.find(cell, f"{value} != {other}")):
        hint = f"Say which with {option_hint('date_format', spelled(year_first))} or {spelled(fitting[0])!r}"
        _weigh_year_first(
            grid, value, other, f"{subject} is ambiguous: {shown(doubt)} could be year first", hint, reading
        )
    span = f"SELECT max(year({value})) - min(year({value})) > 50 FROM cells"
    if first_row(grid.con, rf"{span} WHERE NOT regexp_matches({cell}, '\d{{4}}')")[0]:
        raise InputError(
            f"{subject} has two-digit years whose century is ambiguous. Write them in full, or accept "
            f"1969 to 2068 with {option_hint('date_format', spelled(fitting[0]))}"
        )
    return value


def _weigh_year_first(grid: Grid, usual: str, rival: str, doubt: str, hint: str, reading: Reading) -> None:
    """Warn or refuse if dates that are read with the year last (`usual`) could have it first (`rival`).

    Two signs favour the usual reading: its dates span no more time, and it has the rows in order. With neither sign the
    column is refused. With both it passes, unless the rival has the rows in order too. Anything else gets a warning.
    """
    closer, sorted_usual, sorted_rival = first_row(
        grid.con,
        f"""SELECT max(a) - min(a) <= max(b) - min(b), bool_and(a >= a0) IS NOT FALSE, bool_and(b >= b0) IS NOT FALSE
            FROM (SELECT a, b, lag(a) OVER () AS a0, lag(b) OVER () AS b0
                FROM (SELECT {usual} AS a, {rival} AS b FROM cells) WHERE a NOTNULL)""",
    )
    if not closer and not sorted_usual:
        raise InputError(f"{doubt} or year last. {hint}")
    if not (closer and sorted_usual and not sorted_rival):
        reading.warn(f"{doubt}, but is read with the year last. {hint}")


def _narrowed(grid: Grid, value: str) -> str:
    """Cast the SQL `value` to DATE if it is a plain timestamp that is always at midnight."""
    timed = grid.find("true", f"({value})::DATE != ({value}) OR typeof({value}) != 'TIMESTAMP'")
    return value if timed else f"({value})::DATE"
