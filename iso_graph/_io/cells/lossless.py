"""Finds a type that loses nothing for each text column, testing many columns in a few passes."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from iso_graph._io.duck import Connection, first_row
from iso_graph._io.read_options import Reading

_SAMPLE = 200  # rows that rule out most types before all the rows are read
_AT_ONCE = 512  # columns in a query


class Kind(NamedTuple):
    """A type that a text column may be given, and the test that each cell must pass."""

    name: str  # an SQL type
    test: str  # SQL that is true if the cell {0} may be cast to it


def _rewritten(name: str) -> Kind:
    """Make a Kind for the cells that come back unchanged from a cast to the type `name` and back to text."""
    return Kind(name, f"TRY_CAST({{0}} AS {name})::VARCHAR = {{0}}")


def spelled(name: str, pattern: str) -> Kind:
    """Make a Kind for the cells that match a pattern and can be cast to the type `name`."""
    escaped = pattern.replace("{", "{{").replace("}", "}}")
    return Kind(name, f"regexp_full_match({{0}}, '{escaped}') AND TRY_CAST({{0}} AS {name}) NOTNULL")


_CLOCK = r"([01]\d|2[0-3]):\d\d(:\d\d(\.\d{1,6})?)?"
INTEGER, DATE = _rewritten("BIGINT"), spelled("DATE", r"[1-9]\d{3}-\d\d-\d\d")
TIMESTAMP = spelled("TIMESTAMP", rf"\d{{4}}-\d\d-\d\d([ T]{_CLOCK})?")
DOUBLE = Kind(
    "DOUBLE",
    r"regexp_full_match({0}, ' *-?(((0|[1-9]\d*)\.\d*|\.\d+|0|[1-9]\d{{0,14}})([eE][-+]?\d+)?|(?i:nan|inf)) *')"
    " AND TRY_CAST({0} AS DOUBLE) NOTNULL",
)

# Each cell would be written back as it stands.
EXACT = (INTEGER, Kind("DOUBLE", "TRY_CAST({0} AS DOUBLE)::VARCHAR IN ({0}, {0} || '.0')"), DATE)
# Each cell keeps its value, though 1.50 comes back as 1.5. These are the types of DuckDB's own reader.
BY_VALUE = (
    INTEGER,
    DOUBLE,
    DATE,
    spelled("BOOLEAN", "(?i)true|false|t|f|yes|no"),
    spelled("TIME", _CLOCK),
    TIMESTAMP,
    spelled("TIMESTAMPTZ", rf"\d{{4}}-\d\d-\d\d[ T]{_CLOCK}(Z|[-+]\d\d(:?\d\d)?)"),
)


def unused_kinds(reading: Reading) -> Sequence[Kind]:
    """Return the types to try on a column that the fit does not use."""
    return () if reading.verbatim else BY_VALUE if reading.for_sql else EXACT


def first_kinds(
    con: Connection, table: str, choices: Mapping[str, Sequence[Kind]], empty: Kind | None = None
) -> dict[str, Kind]:
    """Return, for each column in `choices`, the first of its kinds that every cell passes.

    A column that passes none is left out. One whose cells are all NULL gets `empty`, if that is given.
    """
    left = _sampled(con, table, choices)
    found = {}
    while left:
        batch = dict(islice(left.items(), _AT_ONCE))
        tests = ", ".join(
            f"bool_and(CASE WHEN {cell} NOTNULL THEN ({kinds[0].test.format(cell)}) IS TRUE END)"
            for cell, kinds in batch.items()
        )
        for (cell, kinds), passed in zip(batch.items(), first_row(con, f"SELECT {tests} FROM {table}"), strict=True):
            if passed:
                found[cell] = kinds[0]
            elif passed is None and empty is not None:
                found[cell] = empty
            if passed is False and len(kinds) > 1:
                left[cell] = kinds[1:]
            else:
                del left[cell]
    return found


def _sampled(con: Connection, table: str, choices: Mapping[str, Sequence[Kind]]) -> dict[str, list[Kind]]:
    """Narrow each column's kinds to those that its first rows allow, and leave out a column that has none left."""
    if not choices:
        return {}
    kinds = list(dict.fromkeys(kind for options in choices.values() for kind in options))
    tests = ", ".join(f"bool_and(cell IS NULL OR ({kind.test.format('cell')}) IS TRUE)" for kind in kinds)
    rows = con.execute(
        f"""SELECT {tests} FROM (SELECT unnest([{", ".join(choices)}]) AS cell, unnest(range({len(choices)})) AS k
            FROM (FROM {table} LIMIT {_SAMPLE})) GROUP BY k ORDER BY k"""
    ).fetchall()
    allowed = {
        cell: [kind for kind in options if row[kinds.index(kind)]]
        for (cell, options), row in zip(choices.items(), rows, strict=False)
    }
    return {cell: options for cell, options in allowed.items() if options}
