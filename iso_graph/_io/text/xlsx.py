"""Loads a worksheet into a grid. Cells that hold numbers, dates and times keep their values; only text is parsed."""

import contextlib
import datetime as dt
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from iso_graph._base.arrow import BLANKS
from iso_graph._base.errors import InputError, counted, listed, shown
from iso_graph._base.limits import MAX_SHEET_CELLS, require_count, require_memory
from iso_graph._base.names import folded
from iso_graph._io.cells.grid import (
    MISSING,
    Grid,
    grades_of,
    prepare_for_width,
    require_same_names,
    require_width,
    roles_of,
)
from iso_graph._io.duck import Connection, first_line
from iso_graph._io.parts import Part
from iso_graph._io.read_options import Reading, option_hint
from iso_graph._io.text.header import HEAD, is_comment
from iso_graph._io.text.sheets import SMALLER, UNCOMPUTED, Outline, Row, Workbook

_FAMILIES = {int: "DOUBLE", float: "DOUBLE", bool: "BOOLEAN", dt.date: "TIMESTAMP", dt.datetime: "TIMESTAMP"}
_FAMILIES |= {dt.time: "TIME", dt.timedelta: "INTERVAL"}
_BYTES_PER_CELL = 150


def load_sheets(con: Connection, parts: Sequence[Part], label: str, reading: Reading, folder: str) -> Grid:
    """Load one sheet from each workbook into one grid.

    Cells of one type keep it, in a column that has no words or that the fit reads as values. Any other column becomes
    text. A column that the fit uses must have no formula without a stored value, and its values must be of one type.
    """
    names, numbers, columns = _read(parts[0], reading)
    file_ends = [len(numbers)]
    for part in parts[1:]:
        other_names, more_numbers, more = _read(part, reading)
        require_same_names(other_names, names, part.label)
        for values, extra in zip([numbers, *columns], [more_numbers, *more], strict=True):
            values.extend(extra)
        file_ends.append(len(numbers))
    grid = Grid(con, label, names, row_name="format('row {:,} of the sheet', n)", file_ends=file_ends)
    roles, grades = roles_of(names, reading, label), grades_of(names, reading)
    arrays = {"n": pa.array(numbers, pa.int64())}
    for k, values in enumerate(columns):
        subject = f"the column {shown(names[k])} of {label}"
        if UNCOMPUTED in values:
            found = (
                f"{subject} has {counted(values.count(UNCOMPUTED), 'formula')} with no stored value, from row "
                f"{numbers[values.index(UNCOMPUTED)]:,}. Open the workbook in a spreadsheet program and save it"
            )
            if k in roles:
                raise InputError(found)
            reading.warn(f"{found}. Until then they are NULL")
            values = [None if value is UNCOMPUTED else value for value in values]
        kinds = {_FAMILIES[kind] for kind in set(map(type, values)) if kind in _FAMILIES}
        texts = [value if isinstance(value, str) else None for value in values]
        measured = roles.get(k) in ("number", "measure", "order") and k not in grades
        if measured and len(kinds) > 1:
            rows = {_FAMILIES.get(type(value)): n for n, value in zip(numbers[::-1], values[::-1], strict=True)}
            cases = " and ".join(
                f"{kind.lower().replace('double', 'number')} (row {rows[kind]:,})" for kind in sorted(kinds)
            )
            raise InputError(f"{subject} mixes cells of the types {cases}. Give them one format")
        words = {text.strip(BLANKS).lower() for text in set(texts) if text} - set(MISSING if k in roles else [""])
        if len(kinds) == 1 and k not in grades and (measured or not words):
            grid.typed[k], arrays[f"v{k}"] = _typed([None if isinstance(v, str) else v for v in values], kinds.pop())
        elif kinds:  # names, or a column that is only passed on
            texts = [None if value is None else _text(value) for value in values]
        arrays[f"c{k}"] = pa.array(texts, pa.large_string())
    prepare_for_width(con, len(names))
    con.from_arrow(pa.table(arrays)).create("cells")
    return grid


def _typed(values: list[Any], kind: str) -> tuple[str, pa.Array]:
    """Return the SQL type and the array for cells of one kind. Whole numbers get BIGINT, and midnights DATE."""
    present = [value for value in values if value is not None]
    if kind == "DOUBLE":
        if all(abs(value) < 2**63 and value == int(value) for value in present):
            return "BIGINT", pa.array([None if value is None else int(value) for value in values], pa.int64())
        return kind, pa.array([None if value is None else float(value) for value in values], pa.float64())
    if kind == "TIMESTAMP":
        times = [dt.datetime.combine(value, dt.time()) if type(value) is dt.date else value for value in values]
        if all(value is None or value.time() == dt.time() for value in times):
            return "DATE", pa.array(times).cast(pa.date32())
        return kind, pa.array(times)
    return kind, pa.array(values)


def _text(value: Any) -> str:
    """Spell a cell as text, without the '.0' of a whole number or the time of a midnight."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    elif isinstance(value, dt.datetime) and value.time() == dt.time():
        value = value.date()
    return "" if value is UNCOMPUTED else str(value)


def _read(part: Part, reading: Reading) -> tuple[list[str], list[int], list[list[Any]]]:
    """Read one workbook's sheet, and return the column names, the number of each row in the sheet, and the columns.

    Empty columns, blank rows and the footer are left out.
    """
    try:
        with contextlib.ExitStack() as stack:
            outline, head, rest = _choose_sheet(Workbook(part.path, part.label, stack), reading)
            start, header = _find_header(head, reading, part.label)
            rows, used = [], set(header)
            for number, cells in chain(head, rest):
                if number > start and not all(isinstance(v, str) and not v.strip(BLANKS) for v in cells.values()):
                    rows.append((number, cells))
                    used.update(cells)
                    require_count(len(rows) * len(used), MAX_SHEET_CELLS, f"or more cells in {part.label}", SMALLER)
    except (InputError, Warning):
        raise
    except BaseException as error:  # a damaged archive can raise anything, and a panic in Rust is no Exception
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{part.label} is not a readable xlsx workbook: {first_line(Exception(error))}") from None
    rows = rows[: max(len(rows) - (reading.footer_rows or 0), 0)]
    require_width(len(used), part.label)
    numbers, order = [number for number, _ in rows], sorted(used)
    for k, first, last in outline.merged:  # a cell merged downwards holds for each of its rows
        top = bisect_left(numbers, first)
        if top < len(rows) and numbers[top] == first and k in rows[top][1]:
            for _, cells in rows[top + 1 : bisect_right(numbers, last)]:
                cells[k] = rows[top][1][k]
    names = [header.get(k) or f"column{k + 1}" for k in order]
    if reading.header_row == 0:
        names = reading.default_names(len(order))
    return names, numbers, [[cells.get(k) for _, cells in rows] for k in order]


def _names(cells: dict[int, Any]) -> dict[int, str]:
    """Return a row's cells as column names, by position, without the blank ones."""
    return {k: name for k, value in cells.items() if (name := _text(value).strip(BLANKS))}


def _named(cells: dict[int, Any], reading: Reading) -> int:
    """Count the wanted columns that a row names."""
    return len(set(map(folded, reading.roles)) & {folded(name) for name in _names(cells).values()})


def _find_header(head: list[Row], reading: Reading, label: str) -> tuple[int, dict[int, str]]:
    """Return the header's row number and its names, by column.

    The header is the first row that names the most wanted columns; failing that, the first that is mostly filled.
    """
    if not head:
        raise InputError(f"{label} is empty: it has no header row")
    if reading.header_row == 0:
        return 0, {}
    ((usual, _),) = Counter(len(cells) for _, cells in head).most_common(1)
    rows = head[:1] if reading.header_row else head
    number, cells = max(rows, key=lambda row: (_named(row[1], reading), 2 * len(row[1]) > usual))
    return number, _names(cells)


def _is_read(row: Row, reading: Reading) -> bool:
    """Tell whether to keep a row. Rows above a given header are left out, and those whose first cell is a comment."""
    (number, cells), header = row, reading.header_row or 0
    first = cells[min(cells)] if len(cells) == 1 else cells.get(0)
    return number == header or (number > header and not (isinstance(first, str) and is_comment(first, reading)))


def _choose_sheet(book: Workbook, reading: Reading) -> tuple[Outline, list[Row], Iterator[Row]]:
    """Choose a sheet, and return its outline, its first rows and the rest of its rows.

    It is the sheet asked for, or else the only one that names the most wanted columns.
    """
    titles = list(book.sheets)
    if reading.sheet is not None and reading.sheet not in titles:
        raise InputError(f"{book.label} has no sheet {shown(reading.sheet)}. Its sheets are {listed(titles)}")
    most, best = -1, None
    tied: list[str] = []
    for title in titles if reading.sheet is None else [reading.sheet]:
        outline = book.outline(title)
        require_count(outline.cells, MAX_SHEET_CELLS, f"cells in {book.label}", SMALLER)
        require_memory(outline.cells * _BYTES_PER_CELL, f"reading {book.label}", SMALLER)
        rows = (row for row in book.rows(title, outline) if _is_read(row, reading))
        head = list(islice(rows, HEAD))
        named = max((1 + _named(cells, reading) for _, cells in head), default=0)
        if named > most:
            most, best, tied = named, (outline, head, rows), []
        if named == most:
            tied.append(title)
    if best is None:
        raise InputError(f"{book.label} has no worksheet")
    if len(tied) > 1 and most > (reading.header_row != 0):
        remedy = f"Choose with {option_hint('sheet', tied[0])}"
        if reading.ends and not reading.alone:  # that option is the data's
            remedy = "Save the one with the edges as a file of its own"
        raise InputError(f"the sheets {listed(tied)} of {book.label} all fit. {remedy}")
    return best
