"""Finds the header and the delimiter of a text file, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from iso_graph._base.arrow import BLANKS
from iso_graph._base.errors import InputError
from iso_graph._base.limits import MAX_FILE_COLUMNS
from iso_graph._base.names import folded
from iso_graph._io.cells.grid import require_width
from iso_graph._io.read_options import Reading

HEAD = 200  # lines searched for the header
ALIGNED = "  "  # as a delimiter: any run of spaces and tabs

_HEAD_SIZE = 1 << 20  # characters, after which no more lines are searched
_DELIMITERS = (",", ";", "\t", "|", ALIGNED)
_PHRASE = re.compile(r'"[^" ]* (?:[^"]|"")*+"[,;|\s]*')


class Header(NamedTuple):
    """A row that is, or may be, the header of a text file."""

    names: list[str]
    delimiter: str
    lines: int  # how many lines there are up to and including the header


def read_header(lines: Iterator[str], label: str, reading: Reading) -> tuple[Header, list[str]]:
    """Find the header in a file's first lines. Return it, and the lines after it that were read to find it."""
    skipped = sum(1 for _ in islice(lines, max((reading.header_row or 1) - 1, 0)))
    head: list[str] = []
    size = 0
    while len(head) < HEAD and size < _HEAD_SIZE and (line := next(lines, "")):
        line = line if head else line.removeprefix("\ufeff")
        if not head and reading.header_row and is_comment(line, reading):  # NumPy writes its header as a comment
            line = line.lstrip(" ").removeprefix(str(reading.comment))
        elif not head and reading.comment and (is_comment(line, reading) or not line.strip()):
            skipped += 1
            continue
        head.append(line)
        size += len(line)
    if any("\0" in line for line in head):
        raise InputError(f"{label} is not Parquet, Arrow, xlsx, JSON or delimited text: it contains NUL bytes")
    declared = re.fullmatch(r'"?sep=([^"\n])"?\s*', head[0]) if head else None
    if declared:
        head, skipped = head[1:], skipped + 1
    given = reading.delimiter or (declared and declared[1])
    plain = ["\n" if is_comment(line, reading) else line for line in head]
    header = _best_row(plain, [given] if given else _DELIMITERS, reading)
    if header is None:
        raise InputError(f"{label} is empty: it has no header row")
    require_width(len(header.names), label)
    if reading.header_row == 0:
        return Header(reading.default_names(len(header.names)), header.delimiter, skipped), head
    rest = head[header.lines :]
    rows = [line for line in rest if not is_comment(line, reading)]
    names = ["", *header.names] if _has_row_names(header, head[header.lines - 1], rows) else header.names
    return Header(names, header.delimiter, skipped + header.lines), rest


def is_comment(line: str, reading: Reading, delimiter: str = "\t") -> bool:
    """Tell whether a line starts with the comment mark, after any indent.

    Quotes make a cell data, except round a phrase with a row to itself, which is how a spreadsheet saves a comment.
    """
    if reading.comment is None:
        return False
    line = line.lstrip(" \t".replace(delimiter, ""))
    is_phrase = line.startswith('"' + reading.comment) and _PHRASE.fullmatch(line) is not None
    return is_phrase or line.startswith(reading.comment)


def split(lines: Iterable[str], delimiter: str) -> Any:
    """Return a `csv.reader` that splits lines at the delimiter, which may be ALIGNED."""
    if delimiter == ALIGNED:
        spaced = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
        return csv.reader(spaced, delimiter=" ", skipinitialspace=True)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _best_row(head: list[str], delimiters: Iterable[str], reading: Reading) -> Header | None:
    """Choose the header and its delimiter, or return None if no row has any text.

    The header is the first row that names the most wanted columns; failing that, the first of the usual width.
    """
    wanted, best = set(map(folded, reading.roles)), None
    for delimiter in delimiters:
        rows = _rows(head, delimiter)
        widths = Counter(len(row.names) for row in rows)
        for row in rows if reading.header_row is None else rows[:1]:
            filled, width = sum(map(bool, row.names)), len(row.names)
            named = len(wanted.intersection(map(folded, row.names)))
            usual = widths[width] == max(widths.values()) and 2 * filled > width > 1
            if delimiter == ALIGNED and best is not None and best[0][1] and named < max(2, len(wanted)):
                continue  # words in a title, or in a name, do not outweigh a delimiter that fits
            if delimiter == ALIGNED and best is not None and named == best[0][0] > 0:
                continue
            if best is None or (named, usual) > best[0]:
                best = (named, usual), row
    return best[1] if best else None


def _rows(head: list[str], delimiter: str) -> list[Header]:
    """Split lines at a delimiter, and return each row that is not blank as a possible header."""
    reader, rows = split(head, delimiter), []
    try:
        for cells in reader:
            if any(names := [cell.strip(BLANKS) for cell in cells[: MAX_FILE_COLUMNS + 1]]):
                rows.append(Header(names, delimiter, reader.line_num))
    except csv.Error:  # a cell too long for Python's reader: the header has come by then
        pass
    return rows


def _has_row_names(header: Header, line: str, rest: list[str]) -> bool:
    """Tell whether each row starts with a name for which the header has no cell, as R writes them.

    Such names are quoted, or else they count the rows. `line` is the header's line, and `rest` the lines after it.
    """
    rows = _rows(rest, header.delimiter)
    whole = rows[:-1] or rows  # the last may be cut short
    if not rows or any(len(row.names) != len(header.names) + 1 for row in whole):
        return False
    if not any(row.names[-1] for row in whole):
        return False
    firsts, starts = [row.names[0] for row in rows], [0, *(row.lines for row in rows[:-1])]
    if line.startswith('"') and all(rest[start].startswith('"') for start in starts):
        return len(set(firsts)) == len(firsts) and (header.delimiter != "," or '","' not in rest[0] or firsts[0] == "1")
    counting = firsts in ([str(k + start) for k in range(len(rows))] for start in (0, 1))
    return counting and (header.delimiter == "\t" or (header.delimiter == ALIGNED and line.startswith(" ")))
