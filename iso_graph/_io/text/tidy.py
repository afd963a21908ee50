"""Reads a CSV file with DuckDB's parallel reader, if it is so tidy that `delimited.py` would give the same table."""

import csv
import glob
import os

import duckdb

from iso_graph._base.arrow import BLANKS
from iso_graph._base.errors import InputError
from iso_graph._base.names import folded
from iso_graph._io.cells.column_types import TOTAL
from iso_graph._io.cells.dates import DISGUISES
from iso_graph._io.cells.grid import MISSING, grades_of, roles_of
from iso_graph._io.cells.lossless import DATE, DOUBLE, INTEGER, TIMESTAMP, Kind, first_kinds, spelled, unused_kinds
from iso_graph._io.duck import Connection, identifier, literal
from iso_graph._io.parts import Part
from iso_graph._io.read_options import Reading
from iso_graph._io.text.decoding import lines
from iso_graph._io.text.header import ALIGNED, read_header
from iso_graph._io.text.plain_numbers import plain_columns

TIDY_FROM = 1 << 18  # bytes, below which DuckDB's reader would save no time

_MOST_COLUMNS = 512  # past which each pass would read the whole file for a few of them
_DECIMAL = spelled("DOUBLE", r"-?((0|[1-9]\d{0,14})|(0|[1-9]\d*)\.\d+)([eE][-+]?\d+)?")
_WORD = Kind(  # no outer space, no number or date, and nothing that could spell a missing value
    "VARCHAR",
    rf"regexp_full_match({{0}}, '[^#{BLANKS}]([^\r]*[^{BLANKS}])?') AND regexp_matches({{0}}, '\pL') "
    f"AND lower({{0}}) NOT IN ({', '.join(map(literal, MISSING))})",
)
_TEXT = Kind("VARCHAR", "NOT contains({0}, chr(13))")
_PASSED_BY = {"BIGINT": [INTEGER], "DOUBLE": [_DECIMAL, DOUBLE]}  # the kinds that plain numbers are sure to pass
_DISGUISED = "|".join(every for _, every, _ in DISGUISES)


def tidy_query(con: Connection, parts: list[Part], reading: Reading) -> str | None:
    """Return SQL that reads the files as typed columns, or None if they are small or need the careful reader.

    All their rows are checked first, on the private connection `con`.
    """
    if any(getattr(reading, name) is not None for name in Reading.settings()):
        return None
    if not all(part.kind == "text" and part.path for part in parts):
        return None
    if sum(os.path.getsize(part.path) for part in parts) < TIDY_FROM:
        return None
    if _may_end_in_total(parts[-1].path):
        return None
    con.execute("SET TimeZone = 'UTC'")
    try:
        headers = [_header(part, reading) for part in parts]
        if headers[0] is None or any(header != headers[0] for header in headers):
            return None
        return _query(con, parts, *headers[0], reading)
    except (UnicodeError, csv.Error, duckdb.InvalidInputException, duckdb.ConversionException):
        return None


def _may_end_in_total(path: str) -> bool:
    """Tell whether a file's last line has a word such as 'total'."""
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - 65536, 0))
        return TOTAL.search(file.read().rstrip().rpartition(b"\n")[2].decode(errors="replace")) is not None


def _header(part: Part, reading: Reading) -> tuple[list[str], str] | None:
    """Return a file's column names and delimiter, or None unless its first line is a plain header of few columns."""
    with open(part.path, encoding="utf-8-sig") as text:
        try:
            header, _ = read_header(lines(text, part.label), part.label, reading)
        except InputError:  # perhaps it is only in another encoding
            return None
    distinct = len(set(map(folded, header.names))) == len(header.names)
    tidy = header.lines == 1 and header.delimiter != ALIGNED and all(header.names) and distinct
    return (header.names, header.delimiter) if tidy and len(header.names) <= _MOST_COLUMNS else None


def _query(con: Connection, parts: list[Part], names: list[str], delimiter: str, reading: Reading) -> str | None:
    """Find each column's type and return the query, or None if the careful reader might read a cell otherwise."""
    cells = [f"c{k}" for k in range(len(names))]
    roles, grades = roles_of(names, reading, parts[0].label), grades_of(names, reading)
    table = _scan(parts, dict.fromkeys(cells, "VARCHAR"), delimiter)
    by_role = {
        "number": [INTEGER, _DECIMAL],
        "measure": [INTEGER, _DECIMAL, DATE, TIMESTAMP],
        "order": [INTEGER, _DECIMAL, DATE, TIMESTAMP],
        "id": [INTEGER, DATE, _WORD],
    }
    choices = {
        cell: by_role[roles[k]] if k in roles else [*unused_kinds(reading), _TEXT] for k, cell in enumerate(cells)
    }
    choices |= {cells[k]: [_WORD] for k in grades}
    plain = plain_columns([part.path for part in parts], delimiter, len(cells))
    numbers = {cells[k]: kind for k, name in plain.items() for kind in _PASSED_BY[name] if kind in choices[cells[k]]}
    undecided = {cell: choices[cell] for cell in cells if cell not in numbers}
    kinds = numbers | first_kinds(con, table, undecided, empty=_TEXT)
    if len(kinds) < len(cells) or any(kinds[cells[k]] is _TEXT for k in roles):
        return None
    if reading.ends and reading.ends != ("lower", "upper"):  # the header may really be an edge, if its names are nodes
        ends = " OR ".join(f"{cells[k]} IN ({', '.join(map(literal, names))})" for k in roles)
        if ends and con.execute(f"SELECT 1 FROM {table} WHERE {ends} LIMIT 1").fetchall():
            return None
    for k, role in roles.items():  # some cell must rule out each other reading of a column
        cell, tests = cells[k], []
        if role == "order" and kinds[cell] in (INTEGER, _DECIMAL):
            tests.append(f"NOT regexp_full_match({cell}, '{_DISGUISED}')")
        if kinds[cell] is _DECIMAL and delimiter != ",":
            tests.append(rf"contains({cell}, '.') AND NOT regexp_matches({cell}, '\.\d{{3}}([eE]|$)')")
        if kinds[cell] is TIMESTAMP:
            tests.append(f"{cell}::TIMESTAMP != {cell}::TIMESTAMP::DATE")
        for test in tests:
            if not con.execute(f"SELECT 1 FROM {table} WHERE {test} LIMIT 1").fetchall():
                return None
    select = ", ".join(
        f"{cell}::{kinds[cell].name} AS {identifier(name)}" for cell, name in zip(cells, names, strict=True)
    )
    typed = _scan(parts, {cell: numbers[cell].name if cell in numbers else "VARCHAR" for cell in cells}, delimiter)
    return f"SELECT {select} FROM {typed} WHERE {' OR '.join(f'{cell} NOTNULL' for cell in cells)}"


def _scan(parts: list[Part], types: dict[str, str], delimiter: str) -> str:
    """Return a call of DuckDB's reader that guesses nothing. `types` has the SQL type of each column."""
    return f"""read_csv([{", ".join(literal(glob.escape(part.path)) for part in parts)}],
        columns = {{{", ".join(f"{cell}: '{name}'" for cell, name in types.items())}}},
        auto_detect = false, header = true, delim = {literal(delimiter)}, quote = '"', escape = '"',
        hive_partitioning = false, compression = 'none')"""
