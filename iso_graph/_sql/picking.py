"""Picks a table's columns in a query that is written without knowing them: COLUMNS finds them by folded name.

`run` is the name of the UDF that does the work, from which that of the folding UDF follows.
"""

from collections.abc import Sequence

from iso_graph._base.names import folded
from iso_graph._io.duck import literal

# Columns of NULLs that `padded` adds. The first two are gathered with every row, so they have the narrowest type.
IN = "__iso_in"  # among the columns that are picked
OUT = "__iso_out"  # among the rest
_UNTYPED = "__iso_none"  # stands for one column that is not there, and takes any type


def padded(table: str) -> str:
    """Return a subquery that adds columns of NULLs to a table, so that COLUMNS always finds one.

    To find none would be an error in DuckDB's words instead of ours.
    """
    return f"(SELECT *, NULL::TINYINT AS {IN}, NULL::TINYINT AS {OUT}, NULL AS {_UNTYPED} FROM {table})"


def _columns(names: Sequence[str], run: str, test: str) -> str:
    """Return SQL that unpacks the columns whose names are IN, or NOT IN, a list. No collation touches their bytes."""
    wanted = ", ".join(f"encode({literal(folded(name))})" for name in names)
    return f"*COLUMNS(lambda __iso_c: {run}_fold(__iso_c) {test} ({wanted}))"


def picked(names: Sequence[str], run: str) -> str:
    """Return SQL that unpacks the columns with these names, and `IN`."""
    return _columns((*names, IN), run, "IN")


def others(names: Sequence[str], run: str) -> str:
    """Return SQL that unpacks the columns without these names, and `OUT`."""
    return _columns((*names, IN, _UNTYPED), run, "NOT IN")


def first_column(name: str, run: str) -> str:
    """Return SQL for the first of the columns with this name, which is NULL if the table has none."""
    return f"struct_extract_at(struct_pack({_columns((name, _UNTYPED), run, 'IN')}), 1)"


def column(name: str, run: str) -> str:
    """Return SQL for the column with this name, which is NULL if the table has none."""
    return f"coalesce({_columns((name, _UNTYPED), run, 'IN')})"
