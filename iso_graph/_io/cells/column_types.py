"""Gives a grid's columns their types.

A column that the fit uses is parsed. Any other gets a type only if that loses nothing, and otherwise stays text.
"""

import re
from functools import cache

from iso_graph._base.constants import DAY, Time, parse_constant
from iso_graph._base.errors import InputError, shown
from iso_graph._base.names import matches
from iso_graph._io.cells import lossless
from iso_graph._io.cells.dates import date_expression, disguised_format
from iso_graph._io.cells.grid import MISSING, SHEET_ERROR, Grid, cleaned, grades_of, roles_of, trimmed
from iso_graph._io.cells.numerals import not_numbers, number_expression, survey
from iso_graph._io.cells.remedies import COMMENT_MARKS, comment_advice, footer_hint, with_remedy
from iso_graph._io.cells.times import clock_durations, time_expression
from iso_graph._io.duck import literal
from iso_graph._io.read_options import Reading, option_hint

TOTAL = re.compile(r"(?i)\b(grand )?(totals?|sum)\b:?")


def typed_columns(grid: Grid, reading: Reading) -> dict[str, str]:
    """Return, by column name, SQL that reads each column of the table `cells` in its type.

    An empty column with no name is dropped. Any other with no name, or with a name already taken, is given a new one.
    """
    grid.con.execute("SET TimeZone = 'UTC'")
    typer, grades = _Typer(grid, reading), grades_of(grid.names, reading)
    for k in typer.roles:
        _clear_missing(grid, k, [word for word in reading.missing or () if word not in grades.get(k, ())])
    others = [k for k in range(len(grid.names)) if k not in typer.roles and k not in grid.typed]
    choices = lossless.unused_kinds(reading)
    kinds = lossless.first_kinds(grid.con, "cells", {f"c{k}": choices for k in others if choices})
    empty = _empty_columns(grid, [k for k in others if not grid.names[k]])
    columns: dict[str, str] = {}
    for k, name in enumerate(grid.names):
        if k in empty:
            continue
        if k in grid.typed and (k not in typer.roles or grid.all(cleaned(k), "false")):
            value = f"v{k}"
        elif k in grades:
            value = cleaned(k, keep=grades[k])
        elif k not in typer.roles:
            value = f"c{k}::{kinds[f'c{k}'].name}" if f"c{k}" in kinds else f"c{k}"
        else:
            value = typer.id(k) if typer.roles[k] == "id" else typer.measure(k, dates=typer.roles[k] == "order")
        if k in typer.roles and (typer.roles[k] != "id" or k in grid.typed):
            value = _without_codes(grid, value, reading)
        name = name or f"column{k + 1}"
        while name in columns:
            name += "_"
        columns[name] = value
    _name_total(grid, reading, [k for k, role in typer.roles.items() if role == "order"])
    return columns | _past_midnight(grid, columns, reading)


def select_list(columns: dict[str, str]) -> str:
    """Join the columns into a SELECT list as typed0, typed1, ..., since their own names may differ only in case."""
    return ", ".join(f"{value} AS typed{k}" for k, value in enumerate(columns.values()))


def _clear_missing(grid: Grid, k: int, words: list[str]) -> None:
    """Empty the cells of a column that hold one of these words, in any case."""
    if words:
        spellings = ", ".join(f"lower({trimmed(literal(word))})" for word in words)
        grid.con.execute(f"UPDATE cells SET c{k} = NULL WHERE lower({trimmed(f'c{k}')}) IN ({spellings})")


def _without_codes(grid: Grid, value: str, reading: Reading) -> str:
    """Wrap the SQL `value` so that the numbers that `missing` lists become NULL, and -999 covers -999.0 too."""
    numbers = (parse_constant(word.replace(reading.decimal or ".", ".")) for word in reading.missing or ())
    codes = [f"'{code}'::DOUBLE" for code in numbers if isinstance(code, int | float) and not _is_rounded(code)]
    if not codes or grid.find(f"typeof({value})", "true") not in ("BIGINT", "DOUBLE"):
        return value
    return f"CASE WHEN ({value})::DOUBLE NOT IN ({', '.join(codes)}) THEN {value} END"


def _is_rounded(number: float) -> bool:
    """Tell whether a number is an integer so large that a double may round it."""
    return isinstance(number, int) and abs(number) >= 2**53


def _past_midnight(grid: Grid, columns: dict[str, str], reading: Reading) -> dict[str, str]:
    """Return SQL that reads y as durations, by its name, if it holds times of day and the fit could pass midnight.

    A bound such as 24:10:00 could take it there. Otherwise the result is empty.
    """

    def is_late(bound: str) -> bool:
        for name in matches(bound, list(columns)):
            is_duration = grid.find(f"typeof({columns[name]})", "true") == "INTERVAL"
            return is_duration and bool(grid.find("true", f"({columns[name]}) >= INTERVAL 24 HOUR"))
        return (
            isinstance(value := parse_constant(bound), Time) and value.kind == "duration" and value.nanoseconds >= DAY
        )

    return {
        name: f"({columns[name]})::VARCHAR::INTERVAL"
        for name in (matches(reading.y, list(columns)) if reading.y and reading.late_bounds else [])
        if grid.find(f"typeof({columns[name]})", "true") == "TIME" and any(map(is_late, reading.late_bounds))
    }


def _name_total(grid: Grid, reading: Reading, places: list[int]) -> None:
    """Warn if the last row has no x, and says in some cell that it is a total. `places` are the columns of x."""
    if not places or not grid.row_name:
        return
    absent = " OR ".join(f"({cleaned(k)} IS NULL{f' AND v{k} IS NULL' if k in grid.typed else ''})" for k in places)
    last = f"rowid = (SELECT max(rowid) FROM cells) AND ({absent})"
    if (row := grid.find(grid.row_name, last)) is not None:
        cells = grid.find(f"[{', '.join(f'c{k}' for k in range(len(grid.names)))}]", last)
        if word := next((cell for cell in cells if cell and TOTAL.fullmatch(cell.strip())), None):
            hint = footer_hint(grid, grid.find("rowid", last), reading)
            remedy = f"leave it out with {hint}" if hint else "remove it from the file"
            reading.warn(f"{grid.label} has {shown(word)} in {row}. If it is a total, {remedy}")


def _empty_columns(grid: Grid, columns: list[int]) -> set[int]:
    """Return those of the columns whose cells are all blank."""
    if not columns:
        return set()
    filled = grid.con.execute(
        f"""SELECT DISTINCT k FROM (SELECT unnest([{", ".join(f"c{k}" for k in columns)}]) AS cell,
            unnest({columns}) AS k FROM cells) WHERE {trimmed("cell")} != ''"""
    ).fetchall()
    return set(columns) - {k for (k,) in filled}


class _Typer:
    """Builds the SQL that reads each column that the fit uses. Its methods take a column's position, k."""

    def __init__(self, grid: Grid, reading: Reading) -> None:
        self.grid, self.reading = grid, reading
        self.roles = roles_of(grid.names, reading, grid.label)
        self.ends = [grid.names.index(name) for end in reading.ends for name in matches(end, grid.names)]
        self.numerals = cache(lambda k: survey(grid, cleaned(k)))
        self.id_cell = cache(self._id_cell)

    def subject(self, k: int) -> str:
        """Name a column for a message."""
        return f"the column {shown(self.grid.names[k])} of {self.grid.label}"

    def id(self, k: int) -> str:
        """Return SQL that reads a column of ids: as integers or ISO dates if all are spelled so, or else as text.

        The '.0' that pandas puts after whole numbers is dropped. In an edge table, both ends must allow that.
        """
        grid, cell = self.grid, self.id_cell(k)
        self._name_strays(k, cell)
        if grid.all(cell, "false"):
            return cell
        if grid.all(cell, lossless.INTEGER.test.format(cell)):
            return f"({cell})::BIGINT"
        alike = [self.id_cell(end) for end in self.ends] if k in self.ends else [cell]
        if all(grid.all(other, lossless.INTEGER.test.format(_without_zero(other))) for other in alike):
            return f"{_without_zero(cell)}::BIGINT"
        return f"({cell})::DATE" if grid.all(cell, lossless.DATE.test.format(cell)) else cell

    def _id_cell(self, k: int) -> str:
        """Return SQL for the trimmed text of an id, or NULL if it is missing.

        'NA' is missing among numbers, but is an id among words, where it may be Namibia.
        """
        numeric = self.grid.all(cleaned(k), f"regexp_full_match({cleaned(k)}, '[-+.,:/ 0-9]+')")
        return cleaned(k) if numeric and not self.grid.all(cleaned(k), "false") else f"nullif({trimmed(f'c{k}')}, '')"

    def _name_strays(self, k: int, cell: str) -> None:
        """Warn of cells that are probably not ids: spreadsheet errors, comments, missing ends and column names.

        A spreadsheet error at the end of an edge is refused.
        """
        grid, subject = self.grid, self.subject(k)
        if error := grid.find(cell, f"c{k} LIKE '%#%' AND regexp_full_match({cell}, '{SHEET_ERROR}')"):
            found = f"{subject} has the spreadsheet error {grid.locate(cell, error)}"
            if k in self.ends:
                raise InputError(f"{found}. Mend or remove that edge")
            self.reading.warn(f"{found}. It is read as a name like any other")
        note = grid.find(cell, "starts_with(c0, '# ')") if k == 0 and grid.row_name else None
        if note and (advice := comment_advice(grid, grid.row_with(cell, note), self.reading)):
            self.reading.warn(f"{subject} has {grid.locate(cell, note)}, which is read as a name{advice}")
        if k not in self.ends:
            return
        if word := grid.find(cell, f"lower({cell}) IN ({', '.join(map(literal, MISSING))})"):
            self.reading.warn(
                f"{subject} has {grid.locate(cell, word)}, which is read as a node. "
                "If it means that the end is missing, remove that edge"
            )
        names = ", ".join(literal(grid.names[end]) for end in self.ends)
        headless = self.reading.header_row is None and self.reading.ends != ("lower", "upper")
        if headless and (name := grid.find(cell, f"{cell} IN ({names})")):
            self.reading.warn(
                f"{shown(name)} is both a column name and a node in {grid.label}. If the first line is an edge, "
                f"leave out edge_columns and give {option_hint('edges_header_row', 0)}"
            )

    def measure(self, k: int, dates: bool) -> str:
        """Return SQL that reads a column of values: a weight, y, a bound, a step or, if `dates`, a column of x.

        Cells that came with a type are not parsed. Any text beside them must spell values of the same kind.
        """
        grid, kind = self.grid, self.grid.typed.get(k)
        if kind is None:
            return self._parsed(k, dates)
        if kind in ("BIGINT", "DOUBLE"):
            return f"coalesce(v{k}, {self._parsed(k, dates=False)})"
        cell = cleaned(k)
        read = time_expression if self.roles[k] == "measure" else date_expression if dates else None
        value = None if read is None else read(grid, cell, self.subject(k), self.reading)
        if value is not None and _sense(grid.find(f"typeof({value})", "true")) == _sense(kind):
            return f"coalesce(v{k}, {value})"
        odd = with_remedy(grid, cell, grid.failure(cell, "false"), self.reading)
        raise InputError(f"{self.subject(k)} has {kind.lower()} cells, but also the text {odd}")

    def _parsed(self, k: int, dates: bool) -> str:
        """Return SQL that parses a column's text as numbers, booleans, dates or times, as far as its role allows.

        If nothing fits, the error names a cell at fault. Words in x stay text, since the fit has better advice on them.
        """
        grid, reading, subject, cell = self.grid, self.reading, self.subject(k), cleaned(k)
        numerals = self.numerals(k)
        marks = [mark for mark in numerals.marks() if reading.decimal in (None, mark)]
        if dates and numerals.filled:
            value = date_expression(grid, cell, subject, reading, numeric=bool(marks))
            if value is not None:
                return value
        if marks:
            return number_expression(grid, numerals, marks, subject, self._told, k in grid.typed)
        if k not in grid.typed and grid.all(cell, f"lower({cell}) IN ('true', 'false')"):
            return f"({cell})::BOOLEAN"
        mostly_numbers = 2 * max(numerals.with_point, numerals.with_comma) >= numerals.filled
        may_be_times = self.roles[k] == "measure" and k not in grid.typed and not mostly_numbers
        if may_be_times and (value := time_expression(grid, cell, subject, reading)):
            return value
        if dates and (value := clock_durations(grid, cell, subject)):
            return value
        if (dates or may_be_times) and not mostly_numbers:
            self._refuse_words_among_times(k)
        if not dates or mostly_numbers:
            raise not_numbers(grid, numerals, subject, reading)
        if not grid.all(cell, f"regexp_matches({cell}, '[0-9]')"):
            return cell  # words, which the fit will refuse with advice on levels
        example = grid.failure(cell, "false")
        raise InputError(
            f"{subject} holds text, such as {shown(example)}. If these are dates, say how they are written, as with "
            f"{option_hint('date_format', '%d/%m/%Y')}. If they are grades, give their order with levels (--levels)"
        )

    def _refuse_words_among_times(self, k: int) -> None:
        """Raise an InputError if only a word or a comment keeps a column from being read as dates or times."""
        grid, cell, subject = self.grid, cleaned(k), self.subject(k)
        marked = " OR ".join(f"starts_with({trimmed('c0')}, '{mark}')" for mark in COMMENT_MARKS)
        plain = f"regexp_matches({cell}, '[0-9]') AND ({marked}) IS NOT TRUE"
        odd, example = grid.failure(cell, plain), grid.find(cell, plain)
        read = time_expression if self.roles[k] == "measure" else date_expression
        if odd and example and read(grid, f"CASE WHEN {plain} THEN {cell} END", subject, self.reading):
            found = with_remedy(grid, cell, odd, self.reading)
            raise InputError(f"{subject} holds dates or times like {shown(example)}, but also {found}")

    def _told(self) -> set[str]:
        """Return the decimal marks that are proved by the columns of numbers that the fit uses.

        A column proves a mark if its cells are all numbers with that mark, but not with the other.
        """
        grades = grades_of(self.grid.names, self.reading)
        numeric = [
            k
            for k, role in self.roles.items()
            if role in ("number", "measure")
            or (
                role == "order"
                and k not in grades
                and not self.reading.date_format
                and not disguised_format(self.grid, cleaned(k))
            )
        ]
        return {marks[0] for k in numeric if len(marks := self.numerals(k).marks()) == 1}


def _sense(kind: str) -> str:
    """Return what an SQL type measures, so that dates and timestamps count as one kind."""
    return kind if kind in ("TIME", "INTERVAL", "BOOLEAN") else "moment"


def _without_zero(cell: str) -> str:
    """Return SQL for a cell without a final '.0'."""
    return rf"regexp_replace({cell}, '\.0$', '')"
