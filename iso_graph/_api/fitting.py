"""`iso.fit` and `iso.violations`: tables in, tables out."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import pyarrow as pa

from iso_graph._api.graph_input import checked_order, has_own_arcs
from iso_graph._api.pipeline import solve_problem
from iso_graph._api.violations import Check, list_violations
from iso_graph._base.keywords import CyclesName, Direction, FillName, FitKeywords, Levels, LossName, Names, SolutionName
from iso_graph._base.names import refuse_clashes
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.ids import as_own_arcs
from iso_graph._io.graphs.graph_files import is_graph_file
from iso_graph._io.graphs.graph_objects import snapshot
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import Source, read_graph_file, read_table
from iso_graph._io.write.overwrites import InputFiles
from iso_graph._order.problem import Problem, prepare
from iso_graph._result import listings
from iso_graph._result.fit import Fit
from iso_graph._result.frames import FrameForm


def fit(
    data: Source,
    *,
    y: str,
    x: Names = None,
    node: str | None = None,
    edges: Source = None,
    parent: str | None = None,
    separator: str | None = None,
    edge_columns: Sequence[str] | None = None,
    decreasing: Direction = None,
    levels: Levels = None,
    by: Names = None,
    weight: str | None = None,
    at_least: Any = None,
    at_most: Any = None,
    min_step: Any = None,
    max_step: Any = None,
    loss: LossName | None = None,
    quantile: float | Sequence[float] = 0.5,
    solution: SolutionName = "mid",
    cycles: CyclesName = "error",
    detail: bool = False,
    output: str = "fitted",
    confidence: float | None = None,
    fill: FillName = "level",
    con: Any = None,
    read_options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Find the monotone values closest to `y`, in weighted absolute, quantile or squared loss.

    Args:
        data: a path, a table name with `con`, a DuckDB relation, or a Polars, pandas or Arrow table. Or a
            directed graph, whose vertices are the rows and whose arcs give the order.
        y: the observed column, of numbers or times. A row with NULL, NaN or weight 0 adds no loss, and is still fitted.
        x: the order, as one or more columns: a row is below another when it is <= in all of them.
        node: or the order as a graph: the column of node ids.
        edges: with `node`, a table whose row (lower, upper) demands fitted[lower] <= fitted[upper]. Or a
            graph, a sparse matrix or pairs, whose arc u -> v demands fitted[u] <= fitted[v].
        parent: or, with `node`, the column of each row's parent id: a row is at most its parent.
        separator: or, with `node` holding paths, the text between their parts: a path is at most each of its prefixes.
        edge_columns: the two edge columns, lower first, when they have other names.
        decreasing: the columns of `x` in which the fit falls; True for all, or to reverse a graph. With one x, 'auto'
            gives each group the direction with the lesser loss.
        levels: {column: [lowest, ..., highest]} for text grades.
        by: group columns; each group is fitted alone.
        weight: a column of weights.
        at_least: a floor under the fit: a constant, or a column whose NULL means none.
        at_most: a ceiling over the fit, given in the same way. Equal bounds pin a row.
        min_step: the least change from one x to the next, or along an edge: a constant or a column. With several x,
            one constant or {column: step}.
        max_step: the greatest change, for one x or for edges.
        loss: 'absolute' (the default) for medians and quantiles, or 'squared' for means and expectiles.
        quantile: strictly between 0 and 1. A list gives fitted_p10, fitted_p50, ...
        solution: 'min' or 'max' for the least or greatest optimal fit; 'mid' for their mean.
        cycles: 'error', or 'merge' to give the nodes of a cycle one value.
        detail: add fitted_min, fitted_max, dual, component and block.
        output: the name of the new column. Give the name of the `y` column to overwrite it with the fit.
        confidence: with one x, such as 0.95: add fitted_low and fitted_high, a band that holds the whole true curve
            with at least this probability. The rows must be independent, and a weight counts as that many rows.
        fill: with one x, 'linear' puts each unobserved row on the line between its observed neighbours' fits.
        con: the DuckDB connection in which to look up table names.
        read_options: how to read an ambiguous CSV or xlsx file, as in {'decimal': ','}.
        threads: all cores by default. The result does not depend on it.
        progress: show a bar; by default only on a terminal, after a second.

    >>> import iso_graph as iso
    >>> result = iso.fit({"x": [1, 2, 3, 4], "y": [1, 5, 3, 8]}, y="y", x="x")
    >>> result.table["fitted"].to_pylist(), result.loss, result.gap
    ([1.0, 4.0, 4.0, 8.0], 2.0, 0.0)
    """
    given = locals()
    edges, options = checked_order(data, edges, {name: given[name] for name in Options.__dataclass_fields__})
    with Workers(threads, progress) as workers:
        result = fit_tables(*read_tables(data, edges, con, options, Reading.of(read_options)), options, workers)
        result._inputs = InputFiles.of([data, edges], con)
    result._frame_form = FrameForm.of(data)
    result._graph = snapshot(data, result._problem.data)
    return result


def violations(
    data: Source,
    *,
    edges: Source = None,
    tolerance: Any = 0,
    blame: bool | Literal["fewest"] = False,
    con: Any = None,
    read_options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[FitKeywords],
) -> pa.Table:
    """List where the raw data breaks the order or a rule, worst first. It takes the arguments of `fit`.

    Each observed row appears at most once, as `upper`, beside the row at or below it with the
    greatest y. The table is empty exactly when a fit would change nothing. An excess of at most
    `tolerance` is left out. With `blame=True`, it lists instead the rows that an optimal fit moves. With
    `blame='fewest'`, for one x, it lists the least weight of rows whose removal leaves no violation.

    >>> import iso_graph as iso
    >>> iso.violations({"x": [1, 2, 3], "y": [1, 5, 3]}, y="y", x="x").to_pylist()
    [{'lower': 2, 'upper': 3, 'lower_y': 5.0, 'upper_y': 3.0, 'excess': 2.0}]
    """
    edges, checked = checked_order(data, edges, options)
    check = Check.of(tolerance, blame)
    with Workers(threads, progress) as workers:
        problem = prepare(*read_tables(data, edges, con, checked, Reading.of(read_options)), checked, workers)
        return violations_table(problem, check, workers)


def violations_table(problem: Problem, check: Check, workers: Workers) -> pa.Table:
    """Return the violations as a table. With `blame`, the row's number comes first, then its group and its place."""
    listing, data, options = list_violations(problem, check, workers), problem.data, problem.options
    if not check.blame:
        return listings.to_table(listing, data, options.by, listings.row_places(data, options))
    table = listings.to_table(listing._replace(ends=()), data, options.place_names)
    return table.select(
        [len(options.place_names), *(k for k in range(table.num_columns) if k != len(options.place_names))]
    )


def read_tables(
    data: Source, edges: Source, con: Any, options: Options, reading: Reading
) -> tuple[pa.Table, pa.Table | None]:
    """Read the data, and the edges if there are any. A graph file that holds both is read only once."""
    if edges is data and is_graph_file(data):
        rows, arcs = read_graph_file(os.fspath(data), [reading.for_data(options), reading.for_edges(options)])
        return rows, as_own_arcs(arcs)
    table = read_table(data, con, reading.for_data(options))
    if edges is None:
        return table, None
    edge_table = read_table(edges, con, reading.for_edges(options))
    return table, as_own_arcs(edge_table) if has_own_arcs(data, edges) else edge_table


def fit_tables(data: pa.Table, edges: pa.Table | None, options: Options, workers: Workers, notices: bool = True) -> Fit:
    """Fit tables that are already read. Without `notices`, it leaves the warnings about the data to the caller."""
    refuse_clashes(options.added_names, data.column_names, options.output)
    return Fit(*solve_problem(prepare(data, edges, options, workers, notices), workers, notices), workers)
