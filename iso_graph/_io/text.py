"""A delimited file as people save it, into a DuckDB table of text cells."""

import codecs
import csv
import io
import os
import re
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice
from typing import IO, NamedTuple

import duckdb

from iso_graph._base.errors import InputError, counted, listed, shown, warn
from iso_graph._base.names import folded
from iso_graph._io.duck import Connection, first_line, first_row, literal
from iso_graph._io.reading import Reading, option_hint

_DELIMITERS = ",;\t|"
_HEAD = 200  # lines searched for the header
_LAST_LINE = "\x1fend\x1f"  # DuckDB drops what follows an unclosed quote; this line would go with it
_BLANKS = " \t\xa0\u202f\u200b\ufeff\x1a"
_MARKS = [  # UTF-32's little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]

Opener = Callable[[], IO[bytes]]


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    lines: int  # up to and including the header


def trimmed(cell: str) -> str:
    """SQL for a cell without its outer spaces."""
    return f"trim({cell}, {literal(_BLANKS)})"


def load_cells(con: Connection, files: Sequence[tuple[str, Opener]], reading: Reading, folder: str) -> Header:
    """Fill the table `cells`, whose columns c0, c1, ... are those of the header returned."""
    first, body = None, os.path.join(folder, "body.csv")
    for label, opener in files:
        header = _write_body(label, opener, reading, body)
        if first is None:
            first = header
            con.execute(f"CREATE TABLE cells ({', '.join(f'c{k} VARCHAR' for k in range(len(header.names)))})")
        elif list(map(folded, header.names)) != list(map(folded, first.names)):
            raise InputError(f"{label} has the columns {listed(header.names)}, but others have {listed(first.names)}")
        _insert(con, label, body, header)
    assert first is not None
    return first


def _encodings(head: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return [encoding]
    if 4 * head.count(0) > len(head):
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _write_body(label: str, opener: Opener, reading: Reading, body: str) -> Header:
    """Copy what follows the header as UTF-8 with plain newlines."""
    with opener() as raw:
        encodings = [reading.encoding] if reading.encoding else _encodings(raw.read(4096))
    for encoding in encodings:
        try:
            with io.TextIOWrapper(opener(), encoding) as text, open(body, "w", encoding="utf-8", newline="") as out:
                head = list(islice(text, _HEAD + (reading.header_row or 0)))
                header = _find_header(label, head, reading)
                out.writelines(head[header.lines :])
                shutil.copyfileobj(text, out, 1 << 20)
                out.write(f"\n{_LAST_LINE}\n")
        except UnicodeError:
            continue
        if encoding != encodings[0]:
            warn(
                f"{label} is not UTF-8, and was read as Windows-1252. For another: {option_hint('encoding', 'cp1250')}"
            )
        return header
    raise InputError(
        f"{label} is not text in {' or '.join(encodings)}. Name its encoding with {option_hint('encoding', 'cp1250')}"
    )


def _find_header(label: str, head: list[str], reading: Reading) -> Header:
    """The first row that names the most wanted columns; failing that, the first of the usual width."""
    if any("\0" in line for line in head):
        raise InputError(f"{label} is not Parquet, Arrow, xlsx or delimited text: it contains NUL bytes")
    declared = re.fullmatch(r'\ufeff?"?sep=(.)"?\s*', head[0]) if head else None
    wanted, best = set(map(folded, reading.roles)), None
    for delimiter in reading.delimiter or (declared[1] if declared else _DELIMITERS):
        rows = _rows(head, delimiter, (reading.header_row or 1 + bool(declared)) - 1)
        usual = Counter(len(row.names) for row in rows).most_common(1)
        for row in rows[:1] if reading.header_row else rows:
            filled = sum(map(bool, row.names))
            named = len(wanted.intersection(map(folded, row.names)))
            rank = named, len(row.names) == usual[0][0] and 2 * filled > len(row.names) > 1
            if best is None or rank > best[0]:
                best = rank, row
    if best is None:
        raise InputError(f"{label} is empty: it has no header row")
    return best[1]


def _rows(head: list[str], delimiter: str, skip: int) -> list[Header]:
    reader, rows = csv.reader(head[skip:], delimiter=delimiter, skipinitialspace=delimiter != " "), []
    try:
        for cells in reader:
            if any(names := [cell.strip(_BLANKS) for cell in cells]):
                rows.append(Header(names, delimiter, skip + reader.line_num))
    except csv.Error:  # a cell too long for Python's reader: the header has come by then
        pass
    return rows


def _insert(con: Connection, label: str, body: str, header: Header) -> None:
    width = len(header.names)
    cells = [f"c{k}" for k in range(width)]
    columns = ", ".join(f"c{k}: 'VARCHAR'" for k in range(width + 1))  # one more, to catch rows that run over
    too_wide = (
        f"{label} has a row with more cells than the header's {width}, {{}}. "
        f"A cell that contains {shown(header.delimiter)} must be in double quotes"
    )
    try:  # an empty cell is read as '', and only an absent one as NULL
        con.execute(
            f"""CREATE OR REPLACE TABLE body AS FROM read_csv({literal(body)}, columns = {{{columns}}},
                auto_detect = false, header = false, delim = {literal(header.delimiter)}, quote = '"', escape = '"',
                null_padding = true, nullstr = {literal(_LAST_LINE[0])}, parallel = false, max_line_size = 16000000)
            WHERE {trimmed(f"concat({', '.join(cells)}, c{width})")} != ''"""
        )
    except duckdb.InvalidInputException as error:
        found = re.search(r"Line: (\d+)", str(error))
        where = f"on line {int(found[1]) + header.lines:,}" if found else first_line(error)
        if "Expected Number of Columns" in str(error):
            raise InputError(too_wide.replace("{}", where)) from None
        raise InputError(f"{label} has a stray or unclosed double quote, or too long a line, {where}") from None
    whole_row = f"concat_ws({literal(header.delimiter)}, {', '.join(cells)}, c{width})"
    is_short, is_last = f"c{width - 1} IS NULL", f"c0 = {literal(_LAST_LINE)}"
    complete, wide, short, example = first_row(
        con,
        f"""SELECT bool_or({is_last}), first({whole_row}) FILTER ({trimmed(f"c{width}")} != ''),
            count(*) FILTER ({is_short} AND NOT {is_last}), first({whole_row}) FILTER ({is_short}) FROM body""",
    )
    if not complete:
        raise InputError(f"{label} has a double quote that opens a cell and is never closed")
    if wide is not None:
        raise InputError(too_wide.replace("{}", f"such as {shown(wide)}"))
    if short:
        warn(f"{label} has {counted(short, 'row')} with too few cells, such as {shown(example)}. The rest are NULL")
    kept = ", ".join(f"nullif({cell}, '')" for cell in cells)
    con.execute(f"INSERT INTO cells SELECT {kept} FROM body WHERE NOT {is_last}; DROP TABLE body")
