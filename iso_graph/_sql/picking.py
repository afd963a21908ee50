"""Picks a table's columns in a query that is written without knowing them: COLUMNS finds them by folded name.

`run` is the name of the UDF that does the work, from which that of the folding UDF follows.
"""

from collections.abc import Sequence

from iso_graph._base.names import folded
from iso_graph._io.duck import literal

IN, OUT = "__iso_in", "__iso_out"  # NULL columns, one among those picked and one among the rest


def padded(table: str) -> str:
    """Return a subquery that adds the columns `IN` and `OUT` to a table, so that COLUMNS always finds one.

    To find none would be an error in DuckDB's words instead of ours.
    """
    return f"(SELECT *, NULL AS {IN}, NULL AS {OUT} FROM {table})"


def matching(names: Sequence[str], run: str, negate: bool = False) -> str:
    """Return SQL that unpacks the columns with these names and `IN` or, with `negate`, all the others.

    Names are compared as bytes, which no collation touches.
    """
    wanted = ", ".join(f"encode({literal(folded(name))})" for name in (*names, IN))
    return f"*COLUMNS(lambda __iso_c: {run}_fold(__iso_c) {'NOT IN' if negate else 'IN'} ({wanted}))"


def column(name: str, run: str) -> str:
    """Return SQL for the column with this name, which is NULL if the table has none."""
    return f"coalesce({matching([name], run)})"
