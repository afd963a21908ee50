"""Chooses the read option to advise for text that is not data. None is advised that would drop a row of data."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence

from iso_graph._io.cells.grid import SHEET_ERROR, Grid, cleaned, grades_of, roles_of, trimmed
from iso_graph._io.duck import literal
from iso_graph._io.read_options import Reading, option_hint

COMMENT_MARKS = ("#", "//", "%", "!", ";", "--")

_MOST_NOTES = 20  # rows at the end of a file
_MOST_WORDS = 5  # spellings of a missing value in one column
_LONGEST_WORD = 40  # characters
_SUMMARY = re.compile(r"(?i)\W*(grand |sub-? ?)?(totals?|sum|mean|average|median|count)\b")

Cells = Sequence[str | None]


def with_remedy(grid: Grid, cell: str, value: str, reading: Reading) -> str:
    """Describe a bad value, its row and the option that deals with it, for the end of a message."""
    place = grid.locate(cell, value)
    if not grid.row_name:
        return place
    row = grid.row_with(cell, value)
    if advice := comment_advice(grid, row, reading):
        return place + advice
    if hint := footer_hint(grid, row, reading):
        place += f". If totals or notes start there, leave them out with {hint}"
    return place + ("" if _SUMMARY.match(value) and hint else _missing_advice(grid, cell, value, reading))


def comment_advice(grid: Grid, row: int, reading: Reading) -> str:
    """Advise `comment` if this row starts with a comment mark and no row of data does. Otherwise return ''."""
    if (mark := comment_mark(grid.find("c0", f"rowid = {row}") or "")) is None:
        return ""
    marked = _rows(grid, f"starts_with({trimmed('c0')}, {literal(mark)})")
    return comment_advice_for(mark, marked, grid.names, reading)


def comment_mark(line: str) -> str | None:
    """Return the usual comment mark that a line starts with, or None."""
    return next((mark for mark in COMMENT_MARKS if line.lstrip().startswith(mark)), None)


def comment_advice_for(mark: str, marked: Iterable[Cells], names: list[str], reading: Reading) -> str:
    """Advise `comment` unless one of the rows that start with the mark could be data, as `#12,5` and `#N/A,5` could."""
    roles = roles_of(names, reading, "the file")
    starts_with_name = roles.get(0, "id") == "id" or 0 in grades_of(names, reading)
    for cells in marked:
        first = (cells[0] or "").strip()
        has_values = any(_is_value(cells[k]) for k in roles if 0 < k < len(cells))
        if first == "--" or re.fullmatch(SHEET_ERROR, first) or (starts_with_name and (has_values or " " not in first)):
            return ""
    if reading.comment is not None:
        return ""
    return f". If the lines that start with {mark!r} are comments, skip them with {option_hint('comment', mark)}"


def footer_hint(grid: Grid, row: int, reading: Reading) -> str | None:
    """Spell the `footer_rows` that drops this row, or return None if it would drop data from any of the files."""
    if reading.ends and not reading.alone:  # the option is the data's
        return None
    ends = grid.file_ends or [grid.find("(SELECT count(*) FROM cells)", "true")]
    count = ends[bisect_right(ends, row)] - row
    if count > _MOST_NOTES or row == 0:
        return None
    own = _rows(grid, f"rowid = {row}")[0]
    dropped = [k for start, end in zip([0, *ends], ends, strict=False) for k in range(max(start, end - count), end)]
    first = _rows(grid, "rowid = 0")[0]
    if any(_is_data(cells, first, own, grid, reading) for cells in _rows(grid, f"rowid IN (SELECT unnest({dropped}))")):
        return None
    return option_hint("footer_rows", (reading.footer_rows or 0) + count)


def _is_data(cells: Cells, first: Cells, suspect: Cells, grid: Grid, reading: Reading) -> bool:
    """Tell whether a row could be data, by comparing it with the `first` row.

    A row with a place in the order is data. One without is data if it has values, unless it is labelled as a total
    or as the `suspect` row is.
    """
    roles, grades = roles_of(grid.names, reading, grid.label), grades_of(grid.names, reading)
    summary = any(_SUMMARY.match(cell or "") for cell in cells)
    if not (places := [k for k, role in roles.items() if role == "order"]):  # any text could be a node's id
        return not any(_SUMMARY.match(cells[k] or "") for k in roles)
    for k in places:
        text = (cells[k] or "").strip()
        if text in grades[k] if k in grades else _is_value(text, first[k]) and not _SUMMARY.match(text):
            return True
    labelled = summary or all(cells[k] and cells[k] == suspect[k] for k in places)
    return not labelled and any(_is_value(cells[k]) for k in roles)


def _is_value(cell: str | None, example: str | None = None) -> bool:
    """Tell a number or a date, even a mistyped one, from prose: it has a digit, and few words."""
    words, usual = (len(re.findall(r"[^\W\d_]{2,}", text or "")) for text in (cell, example))
    return bool(re.search(r"\d", cell or "")) and (words <= max(usual, 1) or (cell or "").lstrip()[0].isdigit())


def _missing_advice(grid: Grid, cell: str, value: str, reading: Reading) -> str:
    """Advise `missing` if `value` is one of a few words among values. Otherwise return ''.

    A cell with a digit, such as '12 kg', may hold a value, so it does not count as a word.
    """
    wordy = rf"NOT regexp_matches({cell}, '\pN|^(?i)[-+]?inf(inity)?$') AND length({cell}) <= {_LONGEST_WORD}"
    wordy += f" OR regexp_full_match({cell}, '{SHEET_ERROR}')"
    query = f"SELECT min({cell}) FROM cells WHERE {wordy} GROUP BY lower({cell}) ORDER BY 1 LIMIT {_MOST_WORDS + 1}"
    words = [word for (word,) in grid.con.execute(query).fetchall() if word.isprintable()]
    typed = " OR ".join(f"v{k} NOTNULL" for k in grid.typed if cleaned(k) == cell) or "false"
    among_values = grid.find("true", f"regexp_matches({cell}, '[0-9]') OR {typed}")
    if not among_values or len(words) > _MOST_WORDS or value.lower() not in map(str.lower, words):
        return ""
    hint = option_hint("missing", [*(reading.missing or ()), *words])
    return f". If {'it stands' if len(words) == 1 else 'such words stand'} for a missing value, say so with {hint}"


def _rows(grid: Grid, test: str) -> list[Cells]:
    """Fetch the rows that pass a test, with every cell as text."""
    cells = (f"coalesce(c{k}, v{k}::VARCHAR)" if k in grid.typed else f"c{k}" for k in range(len(grid.names)))
    return list(grid.con.execute(f"SELECT {', '.join(cells)} FROM cells WHERE {test}").fetchall())
