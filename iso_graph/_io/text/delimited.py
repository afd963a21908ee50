"""Loads a delimited or aligned file, as people save it, into a grid of text cells."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import IO, NamedTuple

import duckdb

from iso_graph._base.errors import InputError, counted, shown
from iso_graph._base.limits import MAX_LINE_BYTES
from iso_graph._io.cells.grid import Grid, prepare_for_width, require_same_names, trimmed
from iso_graph._io.cells.remedies import comment_advice, comment_advice_for, comment_mark, footer_hint
from iso_graph._io.duck import Connection, first_line, first_row, literal
from iso_graph._io.parts import Part
from iso_graph._io.read_options import Reading
from iso_graph._io.text.decoding import copy_text, decoded, lines
from iso_graph._io.text.header import ALIGNED, Header, is_comment, read_header, split

_LAST_LINE = "\x1fend\x1f"  # DuckDB drops what follows an unclosed quote; this line would go with it
_RULE = re.compile(r"\s*[-=]{2}[-=+\s]*")  # drawn under the header of aligned text


class _ShortRows(NamedTuple):
    """The rows of one file that have too few cells."""

    fault: str  # the start of a message
    first: int  # its row in the grid
    aligned: bool


def load_text(con: Connection, parts: Sequence[Part], label: str, reading: Reading, folder: str) -> Grid:
    """Load text files that have the same columns into one grid.

    Python finds each file's header, and copies the lines after it to a file in `folder`. DuckDB splits those into
    cells.
    """
    grid, body, faults = None, os.path.join(folder, "body.csv"), []
    for part in parts:
        header = decoded(part, reading, partial(_write_body, part.label, reading, body))
        if grid is None:
            grid = Grid(con, label, header.names, header.delimiter)
            prepare_for_width(con, len(header.names))
            con.execute(f"CREATE TABLE cells ({', '.join(f'c{k} VARCHAR' for k in range(len(header.names)))})")
        require_same_names(header.names, grid.names, part.label)
        try:
            faults.append(_insert(con, part.label, body, header, reading))
        except InputError as error:
            raise InputError(f"{error}{_comment_advice(body, header, reading)}") from None
        grid.file_ends.append(first_row(con, "SELECT count(*) FROM cells")[0])
    assert grid is not None
    for short in filter(None, faults):
        _name_short_rows(grid, short, reading)
    return grid


def _name_short_rows(grid: Grid, short: _ShortRows, reading: Reading) -> None:
    """Warn of rows with too few cells. Refuse them in aligned text, where it is unknown which cells they lack."""
    advice = comment_advice(grid, short.first, reading)
    if not short.aligned:
        reading.warn(f"{short.fault}. The rest are NULL{advice}")
        return
    if not advice and (hint := footer_hint(grid, short.first, reading)):
        advice = f". If these are notes, leave them out with {hint}"
    raise InputError(f"{short.fault}. With spaces between cells, an empty one cannot be placed: write NA in it{advice}")


def _comment_advice(body: str, header: Header, reading: Reading) -> str:
    """Advise `comment` for a file that could not be split into cells, if a comment could be the cause."""
    delimiter = header.delimiter[0]
    with open(body, encoding="utf-8") as file:
        marked = [(mark, line) for line in file if (mark := comment_mark(line))]
    for mark, line in marked:
        if '"' in line or line.count(delimiter) >= len(header.names):
            rows = (other.split(delimiter) for start, other in marked if start == mark)
            return comment_advice_for(mark, rows, header.names, reading)
    return ""


def _write_body(label: str, reading: Reading, body: str, text: IO[str]) -> Header:
    """Find the header and return it. Copy what follows it to the file `body`, as UTF-8 with plain newlines."""
    header, rest = read_header(lines(text, label), label, reading)
    rows: Iterable[str] = chain(rest, lines(text, label))
    if reading.comment is not None:
        rows = _without_comments(rows, header.delimiter, reading)
    with open(body, "w", encoding="utf-8", newline="") as out:
        if header.delimiter == ALIGNED:
            _write_aligned(rows, out, label)
        elif reading.comment is not None:
            out.writelines(rows)
        else:
            out.writelines(rest)
            copy_text(text, out, label)
        out.write(f"\n{_LAST_LINE}\n")
    return header


def _without_comments(rows: Iterable[str], delimiter: str, reading: Reading) -> Iterator[str]:
    """Empty each comment line, so that the others keep their numbers. A line inside a quoted cell is no comment."""
    between = r" \t" if delimiter == ALIGNED else re.escape(delimiter)
    quoted_cell = re.compile(rf'(?:^|[{between}]) ?"(?:[^"]++|"")*+("?)')
    in_quotes = False
    for line in rows:
        if not in_quotes and is_comment(line, reading, delimiter):
            line = "\n"
        elif '"' in line:
            in_quotes = quoted_cell.findall('"' * in_quotes + line)[-1:] == [""]
        yield line


def _write_aligned(rows: Iterable[str], out: IO[str], label: str) -> None:
    """Write aligned rows with one space between cells, and without any rule drawn under the header."""
    reader = split(("" if k == 0 and _RULE.fullmatch(row) else row for k, row in enumerate(rows)), ALIGNED)
    writer, done = csv.writer(out, delimiter=ALIGNED[0], lineterminator="\n"), 0
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\n"):
                raise csv.Error
            writer.writerow(cells)
            done = reader.line_num
    except csv.Error:
        raise InputError(f"{label} has an unclosed double quote in row {done + 1:,} of the data") from None


def _insert(con: Connection, label: str, body: str, header: Header, reading: Reading) -> _ShortRows | None:
    """Split the file `body` into cells, and append its rows to the table `cells`, without blank rows or the footer.

    A row with too many cells or an unclosed quote is refused. Rows with too few are padded with NULL, and the result
    describes them; it is None if there are none.
    """
    width, delimiter = len(header.names), header.delimiter[0]
    cells = [f"c{k}" for k in range(width)]
    columns = ", ".join(f"c{k}: 'VARCHAR'" for k in range(width + 1))  # one more, to catch rows that run over
    too_wide = f"{label} has a row with more cells than the header's {width}, "
    quote_it = f". A cell that contains {shown(delimiter)} must be in double quotes"
    try:  # an empty cell is read as '', and only an absent one as NULL
        con.execute(
            f"""CREATE OR REPLACE TABLE body AS FROM read_csv({literal(body)}, columns = {{{columns}}},
                auto_detect = false, header = false, delim = {literal(delimiter)}, quote = '"', escape = '"',
                null_padding = true, nullstr = {literal(_LAST_LINE[0])}, parallel = false, hive_partitioning = false,
                max_line_size = {MAX_LINE_BYTES})
            WHERE {trimmed(f"concat({', '.join(cells)}, c{width})")} != ''"""
        )
    except duckdb.InvalidInputException as error:
        found = re.search(r"Line: (\d+)", str(error))
        where = f"on line {int(found[1]) + header.lines:,}" if found else first_line(error)
        if "Expected Number of Columns" in str(error):
            raise InputError(too_wide + where + quote_it) from None
        if "Maximum line size" in str(error):
            raise InputError(f"{label} has a row past the limit of {MAX_LINE_BYTES:,} bytes, {where}") from None
        raise InputError(f"{label} has a stray or unclosed double quote, {where}") from None
    (last,) = first_row(con, f"SELECT max(rowid) FILTER (c0 = {literal(_LAST_LINE)}) FROM body")
    if last is None:
        raise InputError(f"{label} has a double quote that opens a cell and is never closed")
    kept = f"rowid < {last - (reading.footer_rows or 0)}"
    wide, short, first_short = first_row(
        con,
        f"""SELECT min(rowid) FILTER ({trimmed(f"c{width}")} != ''), count(*) FILTER (c{width - 1} IS NULL),
            min(rowid) FILTER (c{width - 1} IS NULL) FROM body WHERE {kept}""",
    )

    def example(row: int) -> str:
        found = first_row(con, f"FROM body WHERE rowid = {row}")
        text = delimiter.join(cell for cell in found if cell is not None)
        return f"such as {shown(text)} in row {row + 1:,} of the data"

    if wide is not None:
        raise InputError(too_wide + example(wide) + quote_it)
    (start,) = first_row(con, "SELECT count(*) FROM cells")
    fault = short and f"{label} has {counted(short, 'row')} with too few cells, {example(first_short)}"
    values = ", ".join(f"nullif({cell}, '')" for cell in cells)
    con.execute(f"INSERT INTO cells SELECT {values} FROM body WHERE {kept}; DROP TABLE body")
    return _ShortRows(fault, start + first_short, header.delimiter == ALIGNED) if short else None
