"""Gives text cells their types. A column that the fit uses is parsed; any other changes only if nothing is lost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from iso_graph._base.errors import InputError, counted, shown
from iso_graph._base.names import folded, matches
from iso_graph._io.dates import date_expression
from iso_graph._io.duck import Connection, first_row, literal
from iso_graph._io.reading import Reading, Role, option_hint
from iso_graph._io.text import Header, trimmed

_MISSING = ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "(null)", "none", "nil", "\\n"]
_MISSING += ["-", "--", "\u2013", "\u2014", ".", "?", "missing"]
_SPACERS = " '\xa0\u202f\u2009\u2019"
_BLOCK = "[1-9][0-9]{0,2}"


def _grammar(decimal: str) -> str:
    """Numbers with this decimal mark, and perhaps with the other mark or spaces between thousands."""
    other = "," if decimal == "." else "."
    whole = rf"[0-9]+|{_BLOCK}([{other}{_SPACERS}][0-9]{{3}})+|[1-9][0-9]?([{other}][0-9]{{2}})+[{other}][0-9]{{3}}"
    return rf"(?i)[-+\x{{2212}}]?((({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+)(e[-+]?[0-9]+)?|inf|infinity)"


class _Evidence(NamedTuple):
    """About the cells of a column that are not missing."""

    filled: int
    with_point: int  # numbers, if the decimal mark is a point
    with_comma: int
    marked: str | None  # a cell with a point or a comma
    unmarked: int
    booleans: int

    def marks(self) -> list[str]:
        """The decimal marks under which every cell is a number."""
        return [mark for mark, count in ((".", self.with_point), (",", self.with_comma)) if count == self.filled]


def typed_relation(con: Connection, header: Header, reading: Reading, label: str) -> tuple[Any, list[str]]:
    """The table `cells` with a type for each column, and the columns' names."""
    roles: dict[int, Role] = {}
    grades: dict[int, Sequence[str]] = {}
    for wanted, role in reading.roles.items():
        found = matches(wanted, header.names)
        if len(found) > len(set(found)):
            raise InputError(f"{label} has {len(found)} columns named {shown(found[0])}. Rename all but one")
        for name in found:
            roles[header.names.index(name)] = role
    for wanted, levels in reading.levels.items():
        grades |= {header.names.index(name): levels for name in matches(wanted, header.names)}
    typer = _Typer(con, header, reading, roles)
    columns, taken = [], set()
    for k, name in enumerate(header.names):
        if not name and typer.all(f"c{k}", f"{trimmed(f'c{k}')} = ''"):
            continue
        subject = f"the column {shown(name)} of {label}"
        if k in grades:
            value = _cleaned(k, keep=grades[k])
        elif k not in roles:
            value = f"c{k}" if reading.verbatim else typer.lossless(f"c{k}", ("BIGINT", "DOUBLE", "DATE"))
        else:
            value = typer.id(k) if roles[k] == "id" else typer.measure(k, subject)
        name = name or f"column{k + 1}"
        while name in taken:
            name += "_"
        taken.add(name)
        columns.append((value, name))
    select = ", ".join(f"{value} AS typed{k}" for k, (value, _) in enumerate(columns))
    return con.sql(f"SELECT {select} FROM cells"), [name for _, name in columns]


def _cleaned(k: int, keep: Sequence[str] = ()) -> str:
    """A cell, trimmed, and NULL if it spells a missing value."""
    missing = ", ".join(literal(word) for word in _MISSING if word not in map(folded, keep))
    return f"CASE WHEN lower({trimmed(f'c{k}')}) NOT IN ({missing}) THEN {trimmed(f'c{k}')} END"


class _Typer:
    def __init__(self, con: Connection, header: Header, reading: Reading, roles: dict[int, Role]) -> None:
        self.con, self.header, self.reading, self.roles = con, header, reading, roles

    def all(self, cell: str, test: str) -> bool:
        query = f"SELECT 1 FROM cells WHERE ({cell}) IS NOT NULL AND ({test}) IS NOT TRUE LIMIT 1"
        return first_row(self.con, query) is None

    def lossless(self, cell: str, kinds: Sequence[str]) -> str:
        """The first type that would write every cell back as it stands; otherwise text."""
        for kind in kinds:
            written = f"TRY_CAST({cell} AS {kind})::VARCHAR"
            if self.all(cell, f"{written} IN ({cell}, {cell} || '.0')") and not self.all(cell, "false"):
                return f"({cell})::{kind}"
        return cell

    def id(self, k: int) -> str:
        """Ids stay as typed. 'NA' is an id among words, where it may be Namibia, but missing among numbers."""
        numeric = self.all(_cleaned(k), f"regexp_full_match({_cleaned(k)}, '[-+.,:/ 0-9]+')")
        cell = _cleaned(k) if numeric and not self.all(_cleaned(k), "false") else f"nullif({trimmed(f'c{k}')}, '')"
        return self.lossless(cell, ("BIGINT", "DATE"))

    def evidence(self, k: int) -> _Evidence:
        return _Evidence._make(
            first_row(
                self.con,
                f"""SELECT count(cell), count(*) FILTER (regexp_full_match(cell, {literal(_grammar("."))})),
                    count(*) FILTER (regexp_full_match(cell, {literal(_grammar(","))})),
                    first(cell) FILTER (regexp_matches(cell, '[.,]')),
                    count(*) FILTER (NOT regexp_matches(cell, '[.,]')),
                    count(*) FILTER (lower(cell) IN ('true', 'false'))
                FROM (SELECT {_cleaned(k)} AS cell FROM cells)""",
            )
        )

    def measure(self, k: int, subject: str) -> str:
        """A column of y, weights or x."""
        cell, evidence = _cleaned(k), self.evidence(k)
        marks = [mark for mark in evidence.marks() if self.reading.decimal in (None, mark)]
        if self.roles[k] == "order" and (not marks or self.reading.date_format) and evidence.filled:
            if marks and not self.all(cell, f"try_strptime({cell}, {literal(str(self.reading.date_format))}) NOTNULL"):
                return self.number(k, evidence, marks, subject)
            if (dates := date_expression(self.con, cell, subject, self.reading.date_format)) is not None:
                return dates
        if marks:
            return self.number(k, evidence, marks, subject)
        if evidence.booleans == evidence.filled:
            return f"({cell})::BOOLEAN"
        if self.roles[k] == "order" and 2 * max(evidence.with_point, evidence.with_comma) < evidence.filled:
            return cell  # text, which the fit will refuse with advice on levels
        mark = self.reading.decimal or ("." if evidence.with_point >= evidence.with_comma else ",")
        count, example = first_row(
            self.con,
            f"SELECT count(*), first({cell}) FROM cells WHERE NOT regexp_full_match({cell}, {literal(_grammar(mark))})",
        )
        raise InputError(
            f"{subject} must hold numbers, with the decimal mark {mark!r} and no units: "
            f"found {counted(count, 'other cell')}, such as {shown(example)}"
        )

    def number(self, k: int, evidence: _Evidence, marks: list[str], subject: str) -> str:
        mark = marks[0] if len(marks) == 1 or evidence.marked is None else self.settle_mark(evidence, subject)
        dropped = ("," if mark == "." else ".") + _SPACERS
        digits = f"translate({_cleaned(k)}, {literal(mark + chr(0x2212) + dropped)}, '.-')"
        if self.all(digits, f"regexp_full_match({digits}, '[-+]?[0-9]{{1,38}}')"):
            fits = self.all(digits, f"TRY_CAST({digits} AS BIGINT) NOTNULL")
            return f"({digits})::{'BIGINT' if fits else 'DECIMAL(38, 0)'}"
        return f"({digits})::DOUBLE"

    def settle_mark(self, evidence: _Evidence, subject: str) -> str:
        """Every mark in the column has three digits after it. The other numeric columns may tell what it means."""
        others = (self.evidence(k).marks() for k in range(len(self.header.names)) if self.roles.get(k) != "id")
        told = {marks[0] for marks in others if len(marks) == 1}
        if len(told) == 1:
            return told.pop()
        delimiter, has_point = self.header.delimiter, "." in str(evidence.marked)
        if has_point and not told and (delimiter == "," or (delimiter != ";" and not evidence.unmarked)):
            return "."
        raise InputError(
            f"{subject} is ambiguous: the mark in {shown(evidence.marked)} could be a decimal mark or could "
            f"separate thousands. Name the decimal mark with {option_hint('decimal', '.')} or ','"
        )
