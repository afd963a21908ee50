"""Finds the columns of a CSV file that hold only plain numbers, without splitting the file into cells.

The first lines suggest what each column holds. One pattern for a whole line is then matched against all the bytes,
which is several times faster than a test of each cell.
"""

import os
import re
import threading
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.workers import Workers

_PATTERNS = {  # by SQL type. Each is so narrow that a cast cannot fail, and that no other reading is possible
    "BIGINT": r"(0|-?[1-9]\d{0,17})?",
    "DOUBLE": r"(-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d\d?)?)?",
}
_SAMPLE = 200  # lines
_MOST_COLUMNS = 32  # past which the pattern would be slow
_BLOCK = 1 << 19  # bytes. A line of twice this length fails to match, well before DuckDB would refuse it
_TASK = 8 * _BLOCK  # bytes, enough to pay for compiling the pattern


def plain_columns(paths: Sequence[str], delimiter: str, count: int) -> dict[int, str]:
    """Return, by position, the SQL type of each of `count` columns whose cells are all plain numbers or empty.

    Each file has a header of one line. Nothing is found if a cell is quoted or not ASCII, or if lines differ in form.
    """
    ending = _ending(paths[0])
    if ending is None or count > _MOST_COLUMNS or not delimiter.isascii():
        return {}
    lines = _block(paths[0], 0, ending).decode("latin-1").split(ending, _SAMPLE)[:-1]
    rows = [line.split(delimiter) for line in lines]
    if any(_ending(path) != ending for path in paths) or any(len(row) != count for row in rows):
        return {}
    kinds = {k: kind for k, cells in enumerate(zip(*rows, strict=True)) if (kind := _type_of(cells))}
    between = rf"\x{ord(delimiter):02x}"
    other = rf'[^"\r\n{between}\x80-\xff]*'  # DuckDB 1.4 misreports bad UTF-8 unless it reads every column
    line = between.join(_PATTERNS[kinds[k]] if k in kinds else other for k in range(count))
    return kinds if kinds and all(_all_lines_match(path, line, ending) for path in paths) else {}


def _ending(path: str) -> str | None:
    """Return what ends a file's header, or None unless that is a line feed, with or without a carriage return."""
    with open(path, "rb") as file:
        header = re.fullmatch(rb"[^\r\n]*(\r?\n)", file.readline(_BLOCK))
    return None if header is None else header[1].decode()


def _type_of(cells: Sequence[str]) -> str | None:
    """Return the first type whose pattern all these cells match, or None if there is none or they are all empty."""
    matching = (name for name, pattern in _PATTERNS.items() if all(re.fullmatch(pattern, cell) for cell in cells))
    return next(matching, None) if any(cells) else None


def _all_lines_match(path: str, line: str, ending: str) -> bool:
    """Say whether each line after the header matches. Blocks of the file are tested side by side."""
    pattern, size, failed = rf"\A({line}{ending})*\z", os.path.getsize(path), threading.Event()

    def test(first: int) -> None:
        if not failed.is_set():
            blocks = [_block(path, start, ending) for start in range(first, min(first + _TASK, size), _BLOCK)]
            if not pc.all(pc.match_substring_regex(pa.array(blocks, pa.binary()), pattern)).as_py():
                failed.set()

    with Workers() as workers:
        workers.expand(test, range(0, size, _TASK))
    return not failed.is_set()


def _block(path: str, start: int, ending: str) -> bytes:
    """Return the lines that begin after byte `start`, and at most `_BLOCK` after it. The file's last gets an ending."""
    with open(path, "rb") as file:
        file.seek(start)
        if not (before := file.readline(_BLOCK)).endswith(b"\n"):
            return b""
        block = file.read(_BLOCK - len(before)) + file.readline(_BLOCK)
        return block if not block or block.endswith(b"\n") or file.peek(1) else block + ending.encode()
