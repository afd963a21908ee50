"""Gives a grid's columns their types. One that the fit uses is parsed; any other changes only if nothing is lost."""

import re
from functools import cache

from iso_graph._base.errors import InputError, shown
from iso_graph._base.names import matches
from iso_graph._io import lossless
from iso_graph._io.dates import date_expression, disguised_format
from iso_graph._io.duck import literal
from iso_graph._io.grid import MISSING, Grid, cleaned, grades_of, roles_of, trimmed
from iso_graph._io.numerals import not_numbers, number_expression, survey
from iso_graph._io.reading import Reading, option_hint
from iso_graph._io.times import time_expression

TOTAL = re.compile(r"(?i)\b(grand )?(totals?|sum)\b:?")

_SHEET_ERROR = r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|CALC!)"


def typed_columns(grid: Grid, reading: Reading) -> dict[str, str]:
    """SQL over the table `cells` for each column, by its name."""
    grid.con.execute("SET TimeZone = 'UTC'")
    typer, grades = _Typer(grid, reading), grades_of(grid.names, reading)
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
        name = name or f"column{k + 1}"
        while name in columns:
            name += "_"
        columns[name] = value
    _name_total(grid, reading, [k for k, role in typer.roles.items() if role == "order"])
    return columns


def select_list(columns: dict[str, str]) -> str:
    """Under plain names, since a file's may differ only in case."""
    return ", ".join(f"{value} AS typed{k}" for k, value in enumerate(columns.values()))


def _name_total(grid: Grid, reading: Reading, places: list[int]) -> None:
    """A last row that has no x, and says that it is a total in another column."""
    if not places or not grid.row_name:
        return
    absent = " OR ".join(f"({cleaned(k)} IS NULL{f' AND v{k} IS NULL' if k in grid.typed else ''})" for k in places)
    last = f"rowid = (SELECT max(rowid) FROM cells) AND ({absent})"
    if (row := grid.find(grid.row_name, last)) is not None:
        cells = grid.find(f"[{', '.join(f'c{k}' for k in range(len(grid.names)))}]", last)
        if word := next((cell for cell in cells if cell and TOTAL.fullmatch(cell.strip())), None):
            hint = option_hint("footer_rows", (reading.footer_rows or 0) + 1)
            reading.warn(f"{grid.label} has {shown(word)} in {row}. If it is a total, leave it out with {hint}")


def _empty_columns(grid: Grid, columns: list[int]) -> set[int]:
    if not columns:
        return set()
    filled = grid.con.execute(
        f"""SELECT DISTINCT k FROM (SELECT unnest([{", ".join(f"c{k}" for k in columns)}]) AS cell,
            unnest({columns}) AS k FROM cells) WHERE {trimmed("cell")} != ''"""
    ).fetchall()
    return set(columns) - {k for (k,) in filled}


class _Typer:
    def __init__(self, grid: Grid, reading: Reading) -> None:
        self.grid, self.reading = grid, reading
        self.roles = roles_of(grid.names, reading, grid.label)
        self.ends = [grid.names.index(name) for end in reading.ends for name in matches(end, grid.names)]
        self.numerals = cache(lambda k: survey(grid, cleaned(k)))
        self.id_cell = cache(self._id_cell)

    def subject(self, k: int) -> str:
        return f"the column {shown(self.grid.names[k])} of {self.grid.label}"

    def id(self, k: int) -> str:
        """Ids stay as typed, but for the '.0' that pandas puts after whole numbers. An edge's two ends are alike."""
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
        """'NA' is an id among words, where it may be Namibia, but missing among numbers."""
        numeric = self.grid.all(cleaned(k), f"regexp_full_match({cleaned(k)}, '[-+.,:/ 0-9]+')")
        return cleaned(k) if numeric and not self.grid.all(cleaned(k), "false") else f"nullif({trimmed(f'c{k}')}, '')"

    def _name_strays(self, k: int, cell: str) -> None:
        """Cells that are probably not ids at all."""
        grid, subject = self.grid, self.subject(k)
        if error := grid.find(cell, f"c{k} LIKE '%#%' AND regexp_full_match({cell}, '{_SHEET_ERROR}')"):
            found = f"{subject} has the spreadsheet error {grid.locate(cell, error, footer=False)}"
            if k in self.ends:
                raise InputError(f"{found}. Mend or remove that edge")
            self.reading.warn(f"{found}. It is read as a name like any other")
        if k not in self.ends:
            return
        if word := grid.find(cell, f"lower({cell}) IN ({', '.join(map(literal, MISSING))})"):
            self.reading.warn(
                f"{subject} has {grid.locate(cell, word, footer=False)}, which is read as a node. "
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
        """A column of numbers or else, if `dates`, of dates or times. Cells that came typed are not parsed."""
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
        odd = grid.locate(cell, grid.failure(cell, "false"))
        raise InputError(f"{self.subject(k)} has {kind.lower()} cells, but also the text {odd}")

    def _parsed(self, k: int, dates: bool) -> str:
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
        if not dates or mostly_numbers:
            raise not_numbers(grid, numerals, subject, reading.decimal)
        if not grid.all(cell, f"regexp_matches({cell}, '[0-9]')"):
            return cell  # words, which the fit will refuse with advice on levels
        example = grid.failure(cell, "false")
        raise InputError(
            f"{subject} holds text, such as {shown(example)}. If these are dates, say how they are written, as with "
            f"{option_hint('date_format', '%d/%m/%Y')}. If they are grades, give their order with levels (--levels)"
        )

    def _told(self) -> set[str]:
        """The decimal marks that the numbers of the fit prove. No other column has a say."""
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
    return kind if kind in ("TIME", "INTERVAL", "BOOLEAN") else "moment"


def _without_zero(cell: str) -> str:
    return rf"regexp_replace({cell}, '\.0$', '')"
