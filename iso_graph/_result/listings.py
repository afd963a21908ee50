"""Result tables, as numbers and references to the input. Python and SQL each look the references up."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Floats, Indices, blank, in_order, owners
from iso_graph._base.arrow import Column, computable, from_numpy, nullable, take, whole
from iso_graph._base.names import group_names
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import encode_integers
from iso_graph._engine.answer import Answer
from iso_graph._order.blocks import find_blocks
from iso_graph._order.problem import Problem, read_rows
from iso_graph._result.binding import binding

COUNTS = ("rows", "nodes", "edges", "components", "blocks")
SCORES = ("loss", "dual_objective", "gap")
VIOLATIONS = ("lower_y", "upper_y", "excess")
REJECTED = "order_rejected"
ENDS = ("lower", "upper")


class Listing(NamedTuple):
    """A result table whose groups and ends are still positions, to be looked up in the user's own columns."""

    group_rows: Indices  # for each result row, a data row of its group
    ends: Sequence[Indices]  # for each column that names a node, such as lower and upper: where those names stand
    values: dict[str, Any]  # numpy arrays of numbers, or Arrow columns


def quantile_names(options: Options) -> list[str]:
    """Return the name of the column that tells quantiles apart, in a list that is empty unless a list was fitted."""
    return ["quantile"] if isinstance(options.quantile, tuple) else []


def as_column(values: Any) -> Column:
    """Convert a numpy array to Arrow, with NULL for NaN and negative integers. An Arrow column passes unchanged."""
    if not isinstance(values, np.ndarray):
        return values
    return from_numpy(values.view(np.uint8)).cast(pa.bool_()) if values.dtype == np.bool_ else nullable(values)


def to_table(
    listing: Listing, data: pa.Table, by: Sequence[str], places: Column = None, ends: Sequence[str] = ENDS
) -> pa.Table:
    """Turn a listing into a table: the group columns from `data`, the `ends` from `places`, and then its values."""
    columns = {end: take(places, rows) for end, rows in zip(ends, listing.ends, strict=False)}
    columns |= {name: as_column(values) for name, values in listing.values.items()}
    groups = [take(data[name], listing.group_rows) for name in by]
    return pa.Table.from_arrays([*groups, *columns.values()], [*group_names(by, list(columns)), *columns])


def row_places(data: pa.Table, options: Options) -> Column:
    """Return the column that names each row's node: its id, its x, or a struct of several x."""
    names = options.x or [options.node]
    if len(names) == 1:
        return data[names[0]]
    return pa.StructArray.from_arrays([whole(computable(data[name])) for name in names], names)


def new_columns(problem: Problem, answers: list[Answer], workers: Workers) -> dict[str, Any]:
    """Return the columns that a fit adds, by name and in input order, in a form that `as_column` takes."""
    options, order, rows = problem.options, problem.order, len(problem.y)
    fits = [answer.fitted for answer in answers]
    if options.replaces_y and len(order.rows) < rows:  # a row with no place keeps its y
        placed = order.per_row(np.ones(order.nodes, np.bool_), rows, False)
        fits = [np.where(placed, fits[0], read_rows(problem.data, replace(options, weight=None, confidence=None))[0])]
    none, bands = blank(1, problem.y.dtype)[0], [answer.band for answer in answers if answer.band is not None]
    edges = [partial(order.per_row, edge, rows, none) for band in bands for edge in (band.low, band.high)]
    fits += workers.sized(rows).together(*edges) if edges else []
    if options.detail:
        fits += [order.per_row(fit, rows, none) for answer in answers for fit in (answer.low, answer.high)]
    columns: list[Any] = fits if problem.clock is None else list(map(problem.as_y, fits))
    if options.detail:
        columns += [per_input_row(problem, answer.dual) for answer in answers]
        columns += [per_input_row(problem, answer.held) for answer in answers if answer.held is not None]
        for label in (owners(order.node_start), *(_blocks(problem, answer, workers) for answer in answers)):
            per_row = order.per_row(label.astype(np.int64), rows, NONE)
            per_row[per_row != NONE] = encode_integers(per_row[per_row != NONE]).code
            columns.append(per_row)
    return dict(zip(options.new_names, columns, strict=True))


def per_input_row(problem: Problem, values: Floats) -> Floats:
    """Put values that follow `Order.rows` in the order of the input. A row with no place gets NaN."""
    spread = np.full(len(problem.y), np.nan)
    spread[problem.order.rows] = values
    return spread


def _blocks(problem: Problem, answer: Answer, workers: Workers) -> Indices:
    """Return each node's block number, or NONE where it has no fit."""
    fit = in_order(answer.of_nodes(slice(None), problem.options.solution))
    return find_blocks(problem.order, fit, workers)


def _stacked(problem: Problem, listings: list[Listing]) -> Listing:
    """Join the listings of the quantiles into one, with a column that tells them apart if a list was asked for."""
    if not quantile_names(problem.options):
        return listings[0]
    sizes = [len(listing.group_rows) for listing in listings]
    values = {name: np.repeat(problem.options.quantiles, sizes) for name in quantile_names(problem.options)}
    values |= {name: np.concatenate([listing.values[name] for listing in listings]) for name in listings[0].values}
    ends = [np.concatenate(end) for end in zip(*(listing.ends for listing in listings), strict=True)]
    return Listing(np.concatenate([listing.group_rows for listing in listings]), ends, values)


def summary(problem: Problem, answers: list[Answer], workers: Workers) -> Listing:
    """List the counts and the scores of each group, for each quantile."""
    order, groups = problem.order, len(problem.group_row)

    def total(per_component: Array) -> Array:
        return np.bincount(problem.component_group, per_component, groups).astype(per_component.dtype)

    def count(per_node: Array) -> Array:
        return total(np.add.reduceat(per_node, order.node_start[:-1], dtype=np.int64))

    nodes = count(np.diff(order.row_start) > 0) if problem.graph is None else total(np.diff(order.node_start))
    components = np.bincount(problem.component_group, minlength=groups)
    if problem.graph is not None:
        edges = total(problem.graph.edges)
    else:  # several columns are fitted without their edges ever being listed
        edges = nodes - components if len(problem.options.x) == 1 else np.full(groups, NONE)
    rows = np.bincount(problem.row_group, minlength=groups)
    listings = []
    for answer in answers:
        block = _blocks(problem, answer, workers)
        # Count blocks by marking one node of each. The spare last entries take NONE and the unused block numbers.
        member = np.full(order.nodes + 1, order.nodes, np.int32)
        member[block] = np.arange(order.nodes, dtype=np.int32)
        stands_for_block = np.zeros(order.nodes + 1, np.bool_)
        stands_for_block[member[:-1]] = True
        counts = [n.astype(np.int64) for n in (rows, nodes, edges, components, count(stands_for_block[:-1]))]
        scores = total(answer.loss), total(answer.loss - answer.gap), total(answer.gap)
        values = dict(zip(COUNTS + SCORES, (*counts, *scores), strict=True))
        if problem.falling is not None:
            values["decreasing"] = problem.falling
        if answer.band is not None:
            values[REJECTED] = count(answer.band.crossed) > 0
        listings.append(Listing(problem.group_row, (), values))
    return _stacked(problem, listings)


def flows(problem: Problem, answers: list[Answer]) -> Listing:
    """List the constraints that bind, with their flows. The ends are positions as `Problem.node_places` gives them."""
    listings = []
    for answer in answers:
        lower, upper, flow, step = binding(problem.order, problem.rules, answer.flows())
        values = {"flow": flow, **({"step": step / problem.per_unit} if problem.options.has_steps else {})}
        ends = problem.node_places(lower), problem.node_places(upper)
        listings.append(Listing(problem.group_row[problem.node_groups(lower)], ends, values))
    return _stacked(problem, listings)
