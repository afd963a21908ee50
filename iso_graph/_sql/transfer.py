"""How a table reaches a UDF, and how columns of numbers go back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array, starts
from iso_graph._base.arrow import from_numpy, nullable, whole
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, shown
from iso_graph._base.names import folded
from iso_graph._base.types import Use, family_in_duckdb
from iso_graph._columns.numbers import to_doubles
from iso_graph._io import duck
from iso_graph._sql.y_types import days_and_nanoseconds


def row_of(argument: pa.ChunkedArray, row: int) -> pa.Array:
    """Return the items in one row of an argument that holds lists."""
    return whole(argument.slice(row, 1)).flatten()


def received(column: Any, name: str, kind: str) -> Any:
    """Restore a column that DuckDB passed for the fit to read, whose SQL type is `kind`, or refuse that type."""
    if family_in_duckdb(kind).use("group") is Use.REFUSED:  # Arrow aborts on some of these, so look no further
        raise InputError(f"the column {shown(name)} must hold single values of a known type, not {kind}. Cast it")
    return duck.from_text(column, kind)


def table_from(rows: pa.Array, described: Sequence[dict[str, str]], length: int, wanted: Sequence[str]) -> pa.Table:
    """Rebuild a table from the structs that DuckDB passed, and the name and type of each column in `described`.

    Only the `wanted` columns are passed. The others stand here as NULLs, for the sake of their names.
    """
    folds, fields, columns = set(map(folded, wanted)), [], []
    for about in described:
        name, kind = about["name"], about["kind"]
        if folded(name) not in folds:
            columns.append(pa.nulls(length))
        elif (position := rows.type.get_field_index(name)) < 0:
            raise InputError(f"DuckDB did not pass the column {shown(name)}. Give it a plainer name")
        else:
            columns.append(received(rows.field(position), name, kind))
        fields.append(duck.tagged(name, columns[-1].type, kind))
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))


def _as_numbers(result: Sequence[Any]) -> list[Array]:
    """Convert a result's columns to numpy arrays.

    A column of times gives its days in its place, and its nanoseconds after all the columns.
    """
    columns, finer = list(result), []
    for k, column in enumerate(result):
        if isinstance(column, np.ndarray):
            continue
        if (clock := Clock.of(column.type)) is None:
            columns[k] = to_doubles(column)
        else:
            columns[k], nanoseconds = days_and_nanoseconds(column, clock)
            finer.append(nanoseconds)
    return columns + finer


def as_lists(results: Sequence[Sequence[Any]]) -> pa.Array:
    """Pack results as the UDF returns them: for each call, a list of its columns, each a list of doubles.

    NaN and negative integers become NULL.
    """
    results = list(map(_as_numbers, results))
    columns = [np.where(c < 0, np.nan, c) if c.dtype.kind == "i" else c for result in results for c in result]
    flat = columns[0] if len(columns) == 1 else np.concatenate([np.empty(0), *columns])
    bounds = np.cumsum([0, *map(len, columns)], dtype=np.int64)
    inner = pa.LargeListArray.from_arrays(from_numpy(bounds), nullable(flat))
    return pa.ListArray.from_arrays(from_numpy(starts(np.array(list(map(len, results)), np.int32))), inner)
