"""`iso.cover` and `iso.components`, which describe an order without fitting anything."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrow import Column, with_extensions
from iso_graph._base.errors import InputError
from iso_graph._base.keywords import CyclesName, Levels, Names
from iso_graph._base.names import find, find_edge_columns, resolve
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.ids import EdgeCodes, check_ids_differ, read_edges, refuse_missing_ends
from iso_graph._columns.keys import read_keys, with_own_levels, without_missing
from iso_graph._columns.notices import check_lookalikes, group_subject, report_unplaced
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import Source, read_table
from iso_graph._order.edges import component_numbers, covering_edges
from iso_graph._order.points.skyline import covering_rows
from iso_graph._result.listings import Listing, row_places, to_table

COVER_OPTIONS = ("x", "edge_columns", "decreasing", "levels", "by", "cycles")
COMPONENT_OPTIONS = ("edge_columns", "by")


def cover(
    edges: Source = None,
    *,
    data: Source = None,
    x: Names = None,
    edge_columns: Sequence[str] | None = None,
    decreasing: Names | bool = None,
    levels: Levels = None,
    by: Names = None,
    cycles: CyclesName = "error",
    con: Any = None,
    read_options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> pa.Table:
    """Return the covering relation: the fewest edges that give the same order, as (group columns, lower, upper).

    With `x`, the table is `data`, which may come first, and the order is that of its distinct points. The
    other arguments are those of `fit`; with cycles='merge', the edges within a cycle are all kept.

    >>> import iso_graph as iso
    >>> iso.cover({"lower": ["a", "b", "a"], "upper": ["b", "c", "c"]}).to_pydict()
    {'lower': ['a', 'b'], 'upper': ['b', 'c']}
    """
    given = locals()
    options, reading = Options.of({name: given[name] for name in COVER_OPTIONS}), Reading.of(read_options)
    if (edges is None) == (data is None) or (data is not None and not options.x):
        raise InputError("give either edges, or data and x")
    source = edges if data is None else data
    table = read_table(source, con, reading.for_data(options) if options.x else reading.for_edges(options, alone=True))
    with Workers(threads, progress) as workers:
        listing, by, places = list_cover(table, options, workers)
    return to_table(listing, table, by, places)


def components(
    edges: Source,
    *,
    edge_columns: Sequence[str] | None = None,
    by: Names = None,
    con: Any = None,
    read_options: Mapping[str, Any] | None = None,
) -> pa.Table:
    """Return the connected component of each node that an edge names, as (group columns, node, component).

    >>> import iso_graph as iso
    >>> iso.components({"lower": ["a", "c"], "upper": ["b", "d"]}).to_pydict()
    {'node': ['a', 'c', 'b', 'd'], 'component': [0, 1, 0, 1]}
    """
    options = Options.of({"edge_columns": edge_columns, "by": by})
    table = read_table(edges, con, Reading.of(read_options).for_edges(options, alone=True))
    listing, by, ids = list_components(table, options)
    return to_table(listing, table, by, ids, ["node"])


def _read_edges(table: pa.Table, options: Options) -> tuple[EdgeCodes, list[str]]:
    """Check and encode an edge table that comes without data. Return its codes and the names of its group columns."""
    by = [find(name, table.column_names, "by", "the edge table") for name in options.by]
    ends, _ = find_edge_columns(options, table.column_names)
    table = with_extensions(table, ends + by)
    refuse_missing_ends(table, ends)
    codes = read_edges(table, ends, None, encode_groups([(table, by)]) if by else None)
    check_ids_differ(codes)
    _check_groups_differ(table, by)
    return codes, by


def _check_groups_differ(table: pa.Table, by: Sequence[str]) -> None:
    for name in by:
        check_lookalikes(table[name], group_subject(name))


def list_cover(table: pa.Table, options: Options, workers: Workers) -> tuple[Listing, Sequence[str], Column]:
    """List the covering edges of an edge table or, with x, of the table's points.

    Returns the listing, the names of the group columns, and the column in which its ends are looked up.
    """
    if not options.x:
        if options.decreasing not in ((), options.edge_columns) or options.levels:
            raise InputError("levels, and decreasing with a column's name, apply to x, which was not given")
        codes, by = _read_edges(table, options)
        rows = covering_edges(codes, options.cycles == "merge", workers)
        ends = (rows + len(table), rows) if options.decreasing else (rows, rows + len(table))
        return Listing(rows, ends, {}), by, codes.ids
    if options.chooses_direction:
        raise InputError("decreasing='auto' needs a y to choose by. Name the columns that are to be reversed")
    options = with_own_levels(resolve(options, table.column_names), table)
    table = with_extensions(table, options.place_names)
    groups = encode_groups([(table, options.by)])
    keys, missing = read_keys([[table[name] for name in options.x]], options)
    _check_groups_differ(table, options.by)
    report_unplaced(0 if missing is None else int(missing.sum()), options)
    lower, upper = covering_rows(keys, without_missing(groups.code, missing), len(groups.first), workers)
    return Listing(lower, (lower, upper), {}), options.by, row_places(table, options)


def list_components(table: pa.Table, options: Options) -> tuple[Listing, Sequence[str], Column]:
    """List each node of an edge table with its component. The three results are like those of `list_cover`."""
    codes, by = _read_edges(table, options)
    numbers = {"component": component_numbers(codes).astype(np.int64)}
    return Listing(codes.first % max(len(table), 1), (codes.first,), numbers), by, codes.ids
