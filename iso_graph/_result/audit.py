"""Reads a fitted table, its flows and its edges back into the claim that `certificate` checks."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array, Floats
from iso_graph._base.arrow import Column, whole
from iso_graph._base.names import find_edge_columns
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import combine, encode, encode_groups, encode_integers
from iso_graph._columns.ids import missing_ids
from iso_graph._columns.keys import read_keys
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.numbers import read_numbers
from iso_graph._result.certificate import Claim, check_claim, require, require_order
from iso_graph._result.dominance import Dominance


def check_tables(
    table: pa.Table,
    duals: Sequence[Floats],
    flows: pa.Table,
    points: pa.Table | None,
    edges: pa.Table | None,
    options: Options,
    workers: Workers,
) -> float:
    """Check a fitted table. With edges, `points` gives the values of nodes that have no row. Returns the loss."""
    y = read_numbers(table[options.y], "y", exact=False)
    weight = np.ones(len(y)) if options.weight is None else read_numbers(table[options.weight], "weight", exact=False)
    order: _ColumnOrder | _EdgeOrder
    if edges is None or points is None:
        order = _ColumnOrder(table, flows, options, workers)
    else:
        order = _EdgeOrder(table, flows, options, points, edges)
    amount, placed, loss = read_numbers(flows["flow"], "flow", exact=False), order.placed, 0.0
    for quantile, name, h in zip(options.quantiles, options.fitted_names, duals, strict=True):
        fitted = read_numbers(table[name], name, exact=False)
        require(np.isnan(fitted[~placed]), "a row with no place in the order has a fitted value")
        value = order.values(name, fitted[placed])
        mine = np.ones(len(amount), np.bool_)
        if isinstance(options.quantile, tuple):
            mine = read_numbers(flows["quantile"], "quantile", exact=False) == quantile
        rows = y[placed], weight[placed], quantile, fitted[placed], h[placed], order.node, order.node_group[order.node]
        loss += check_claim(Claim(*rows, value, order.node_group, order.lower[mine], order.upper[mine], amount[mine]))
    return loss


def _flow_groups(flows: pa.Table, options: Options) -> list[tuple[pa.Table, list[str]]]:
    """The flows' group columns, once for each end."""
    return [(flows, flows.column_names[: len(options.by)])] * 2


class _ColumnOrder:
    def __init__(self, table: pa.Table, flows: pa.Table, options: Options, workers: Workers) -> None:
        def coordinates(end: Column) -> list[Column]:
            return [end] if len(options.x) == 1 else whole(end).flatten()

        sides = [[table[name] for name in options.x], coordinates(flows["lower"]), coordinates(flows["upper"])]
        keys, missing = read_keys(sides, options)
        codes = groups = encode_groups([(table, options.by), *_flow_groups(flows, options)])
        for key in keys:
            codes = combine(codes, encode_integers(key))
        rows, count = len(table), len(flows)
        self.placed = np.ones(rows, np.bool_) if missing is None else ~missing[:rows]
        node, self.lower, self.upper = np.split(codes.code, [rows, rows + count])
        self.node, self.node_group = node[self.placed], groups.code[codes.first]
        for key in keys:
            require(key[rows : rows + count] <= key[rows + count :], "a flow runs against the order", "flow")
        has_row = np.bincount(self.node, minlength=len(codes.first)) > 0
        require(has_row[self.lower] & has_row[self.upper], "a flow ends at a point that is not in the data", "flow")
        self.points = np.flatnonzero(has_row)
        twice = np.tile(codes.first[self.points], 2)
        self.dominance = Dominance(
            [k[twice] for k in keys], groups.code[twice], len(groups.first), len(self.points), workers
        )

    def values(self, name: str, fitted: Floats) -> Floats:
        value = np.full(len(self.node_group), np.nan)
        value[self.node] = fitted
        own = value[self.points]
        below, above = self.dominance.bounds(own)
        require(
            np.where(np.isnan(own), np.isinf(below) & np.isinf(above), below <= own), "the order is broken", "point"
        )
        return value


class _EdgeOrder:
    def __init__(self, table: pa.Table, flows: pa.Table, options: Options, points: pa.Table, edges: pa.Table) -> None:
        ends, edge_by = find_edge_columns(options, edges.column_names)
        ends = ends[::-1] if options.decreasing else ends
        columns = [
            points[options.node],
            table[options.node],
            flows["lower"],
            flows["upper"],
            *edges.select(ends).columns,
        ]
        ids = encode(concatenate(columns, "the node id"), "the node id")
        grouped = [(points, options.by), (table, options.by), *_flow_groups(flows, options)]
        groups = encode_groups(grouped + [(edges, edge_by)] * (2 if edge_by else 0))
        cuts, width = np.cumsum([len(column) for column in columns])[:-1], np.int64(len(ids.first))
        id_of, group_of = np.split(ids.code, cuts), np.split(groups.code, cuts)
        names = [group * width + id_of[k] for k, group in enumerate(group_of[: 6 if edge_by else 4])]
        if not edge_by:  # one shared order: take the edges at each fitted node, in its group
            names += _edges_at(id_of[0], group_of[0] * width, id_of[4], id_of[5], int(width))
        codes = encode_integers(np.concatenate(names))
        parts = np.split(codes.code, np.cumsum([len(part) for part in names])[:-1])
        self.points, self.point_node, node, self.lower, self.upper, self.tails, self.heads = points, *parts
        self.placed = ~missing_ids(table[options.node])
        self.node, self.node_group = node[self.placed], np.concatenate(names)[codes.first] // max(width, 1)
        size = np.int64(len(codes.first))
        pairs = encode_integers(np.r_[self.tails * size + self.heads, self.lower * size + self.upper])
        require(pairs.first[pairs.code[len(self.tails) :]] < len(self.tails), "a flow is not on an edge", "flow")

    def values(self, name: str, fitted: Floats) -> Floats:
        value = np.full(len(self.node_group), np.nan)
        value[self.point_node] = read_numbers(self.points[name], name, exact=False)
        require_order(value, self.tails, self.heads)
        return value


def _edges_at(ids: Array, offset: Array, lower: Array, upper: Array, width: int) -> list[Array]:
    """The edges that leave or enter each of `ids`, with that id's offset added to both ends."""
    found = []
    for end in (lower, upper):
        by_end, degree = np.argsort(end), np.bincount(end, minlength=width)
        counts = degree[ids]
        edge = by_end[np.repeat(degree.cumsum()[ids] - counts.cumsum(), counts) + np.arange(counts.sum())]
        found.append([np.repeat(offset, counts) + side[edge] for side in (lower, upper)])
    return [np.concatenate(sides) for sides in zip(*found, strict=True)]
