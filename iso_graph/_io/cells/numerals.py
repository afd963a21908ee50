"""Reads numbers from text cells, with their decimal marks, thousands, units and the signs that accountants write."""

from collections.abc import Callable
from typing import NamedTuple

from iso_graph._base.errors import InputError, counted, shown
from iso_graph._io.cells.grid import Grid
from iso_graph._io.cells.remedies import with_remedy
from iso_graph._io.duck import first_row, literal
from iso_graph._io.read_options import Reading, option_hint

_SPACERS = " '\xa0\u202f\u2009\u2019"
_BLOCK = "[1-9][0-9]{0,2}"
_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|TRY|RUB"
_UNIT = rf"[A-Z]{{0,2}}\p{{Sc}}|[%\x{{2030}}]|{_CODES}|kr\.?|zł|Kč|Ft|Rs\.?|Fr\."
_GAP = r"[ \x{a0}\x{202f}\x{2009}]*"
_MINUS = r"[-\x{2212}\x{2013}]"


def _grammar(decimal: str) -> str:
    """Return a pattern for numbers with this decimal mark, and perhaps the other mark or spaces between thousands."""
    other = "," if decimal == "." else "."
    whole = rf"[0-9]+|{_BLOCK}([{other}{_SPACERS}][0-9]{{3}})+|[1-9][0-9]?([{other}][0-9]{{2}})+[{other}][0-9]{{3}}"
    return rf"(?i)[-+\x{{2212}}]?((({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+)(e[-+]?[0-9]+)?|inf|infinity)"


class Numerals(NamedTuple):
    """Counts of how a column's cells read as numbers. Missing cells are not counted."""

    cell: str  # SQL for the cell as written
    bare: str  # SQL for the cell without its unit, and with a plain sign
    filled: int  # cells that are not missing
    with_point: int  # cells that are numbers if the decimal mark is a point
    with_comma: int  # the same for a comma
    marked: str | None  # a cell with a point or a comma
    unmarked: int  # cells with neither

    def marks(self) -> list[str]:
        """Return the decimal marks under which every cell is a number."""
        return [mark for mark, count in ((".", self.with_point), (",", self.with_comma)) if count == self.filled]


def survey(grid: Grid, cell: str) -> Numerals:
    """Count the cells of a column that are numbers, under each decimal mark.

    If they are not all numbers as they stand, they are counted again without their units, and with (5) and 5- as -5.
    """
    first = grid.find(cell, f"{cell} NOTNULL") or ""
    plain = _survey(grid, cell, cell)
    if plain.marks() or ":" in first or grid.all(cell, f"NOT regexp_matches({cell}, '{_UNIT}|\\)$|^{_MINUS}|-$')"):
        return plain
    unitless = (
        f"regexp_replace({cell}, '^([-+(\\x{{2212}}]?){_GAP}(?:{_UNIT}){_GAP}|{_GAP}(?:{_UNIT})([-)]?)$', '\\1\\2')"
    )
    negative = rf"'^\({_GAP}([^()]*?){_GAP}\)$|^([0-9.,].*?){_GAP}-$|^{_MINUS}{_GAP}(.*)$'"
    signed = f"regexp_replace({unitless}, {negative}, '-\\1\\2\\3')"
    return _survey(grid, cell, f"regexp_replace({signed}, '^-$', '0')")  # an accountant's zero is '$ -'


def _survey(grid: Grid, cell: str, bare: str) -> Numerals:
    counts = first_row(
        grid.con,
        f"""SELECT count(cell), count(*) FILTER (regexp_full_match(cell, {literal(_grammar("."))})),
            count(*) FILTER (regexp_full_match(cell, {literal(_grammar(","))})),
            first(cell) FILTER (regexp_matches(cell, '[.,]')), count(*) FILTER (NOT regexp_matches(cell, '[.,]'))
        FROM (SELECT {bare} AS cell FROM cells)""",
    )
    return Numerals(cell, bare, *counts)


def number_expression(
    grid: Grid, numerals: Numerals, marks: list[str], subject: str, told: Callable[[], set[str]], typed: bool
) -> str:
    """Return SQL that reads a column of numbers: as integers if all are written so, and otherwise as doubles.

    `marks` are the decimal marks that fit the column, and `told` gives those that other columns prove. `typed` says
    that some cells are numbers already.
    """
    if numerals.bare != numerals.cell:
        _require_one_unit(grid, numerals.cell, subject, typed)
    mark = marks[0] if len(marks) == 1 or numerals.marked is None else _settle_mark(grid, numerals, subject, told())
    dropped = ("," if mark == "." else ".") + _SPACERS
    digits = f"translate({numerals.bare}, {literal(mark + chr(0x2212) + dropped)}, '.-')"
    if grid.all(digits, f"regexp_full_match({digits}, '[-+]?[0-9]{{1,38}}')"):
        fits = grid.all(digits, f"TRY_CAST({digits} AS BIGINT) NOTNULL")
        return f"({digits})::{'BIGINT' if fits else 'DECIMAL(38, 0)'}"
    return f"({digits})::DOUBLE"


def not_numbers(grid: Grid, numerals: Numerals, subject: str, reading: Reading) -> InputError:
    """Return the error for a column that must hold numbers, with an example of a cell that is none."""
    mark = reading.decimal or ("." if numerals.with_point >= numerals.with_comma else ",")
    example = grid.failure(numerals.cell, f"regexp_full_match({numerals.bare}, {literal(_grammar(mark))})")
    count = numerals.filled - (numerals.with_point if mark == "." else numerals.with_comma)
    return InputError(
        f"{subject} must hold numbers, with the decimal mark {mark!r} and no unit but a currency or %: "
        f"found {counted(count, 'other cell')}, such as {with_remedy(grid, numerals.cell, example, reading)}"
    )


def _require_one_unit(grid: Grid, cell: str, subject: str, typed: bool) -> None:
    """Refuse a column that mixes units.

    Beside money, a bare number is money too. Beside 12% it could be 12 or 0.12, so there it is refused.
    """
    found = grid.con.execute(
        f"""SELECT regexp_extract(cell, '{_UNIT}'), min(cell) FROM (SELECT {cell} AS cell FROM cells)
            WHERE regexp_matches(cell, '[1-9]') GROUP BY 1 ORDER BY 1"""
    ).fetchall()
    examples = {unit: shown(example) for unit, example in found}
    if typed:
        examples.setdefault("", "a number cell")
    if not examples.keys() & {"%", "\u2030"}:
        examples.pop("", None)
    if len(examples) > 1:
        raise InputError(f"{subject} mixes units, as in {' and '.join(list(examples.values())[:2])}. Convert it to one")


def _settle_mark(grid: Grid, numerals: Numerals, subject: str, told: set[str]) -> str:
    """Choose the decimal mark of a column in which every mark has three digits after it, as in 1.234.

    A mark that the other columns prove (`told`) decides. Failing that, a point is taken as the decimal mark if neither
    the delimiter nor a currency casts doubt on it. Anything else is refused as ambiguous.
    """
    if len(told) == 1:
        return told.pop()
    plain = grid.delimiter == "," or (grid.delimiter != ";" and not numerals.unmarked)
    money = numerals.bare != numerals.cell and not grid.all(
        numerals.cell, f"NOT regexp_matches({numerals.cell}, '\\p{{Sc}}|[A-Za-z]{{2}}')"
    )
    if "." in str(numerals.marked) and plain and not told and not money:
        return "."
    raise InputError(
        f"{subject} is ambiguous: the mark in {shown(numerals.marked)} could be a decimal mark or could "
        f"separate thousands. Name the decimal mark with {option_hint('decimal', '.')} or ','"
    )
