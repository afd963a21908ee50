"""Tables and options, turned into everything that the engine needs and the result refers back to."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Floats, Indices
from iso_graph._base.arrow import take, with_extensions
from iso_graph._base.errors import shown
from iso_graph._base.limits import (
    BYTES_PER_CHAIN_ROW,
    BYTES_PER_NODE,
    BYTES_PER_QUANTILE_ROW,
    MAX_ROWS,
    SPLIT_ADVICE,
    require_count,
    require_memory,
)
from iso_graph._base.names import find_edge_columns, resolve
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.hierarchy import check_hierarchy, hierarchy_edges
from iso_graph._columns.ids import EdgeCodes, check_matches, read_edges
from iso_graph._columns.keys import check_enums, read_keys, with_own_levels, without_missing
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.notices import check_lookalikes, group_subject, may_look_alike, report_unplaced
from iso_graph._columns.numbers import read_observations
from iso_graph._order.columns import column_order
from iso_graph._order.edges import EdgeOrder, edge_order
from iso_graph._order.shapes import Order


@dataclass(frozen=True)
class Problem:
    data: pa.Table
    edges: pa.Table | None  # as given, or as parent or separator imply; `decreasing` reverses each
    options: Options  # with names as the data spells them
    y: Floats  # per row; NaN if unobserved
    weight: Floats | None
    row_group: Indices
    group_row: Indices  # per group: its first row
    order: Order
    component_group: Indices
    codes: EdgeCodes | None = None  # these two only for an order given by edges
    graph: EdgeOrder | None = None

    def node_rows(self, nodes: Indices) -> Indices:
        """A row of each of these nodes, which must have one."""
        return self.order.rows[self.order.row_start[nodes]]

    def node_groups(self, nodes: Indices) -> Indices:
        return self.component_group[self.order.components_of(nodes)]

    def node_places(self, nodes: Indices) -> Indices:
        """Where to read these nodes' names: positions in `codes.ids`, or else rows of the data."""
        if self.codes is None or self.graph is None:
            return self.node_rows(nodes)
        return self.codes.first[self.graph.node_code[nodes]]


def bytes_per_row(options: Options) -> int:
    """What a fit takes beyond its input, when no component holds most of the rows."""
    per_quantile = BYTES_PER_QUANTILE_ROW * (2 if options.detail else 1)
    return BYTES_PER_CHAIN_ROW + 24 * len(options.x) + per_quantile * len(options.quantiles)


def read_rows(data: pa.Table, options: Options) -> tuple[Floats, Floats | None]:
    subjects = f"the y column {shown(options.y)}", f"the weight column {shown(options.weight)}"
    return read_observations(data[options.y], None if options.weight is None else data[options.weight], *subjects)


def prepare(
    data: pa.Table, edges: pa.Table | None, options: Options, workers: Workers, notices: bool = True
) -> Problem:
    """`notices` is off for a batch, whose rows and ids have been looked over as a whole."""
    given = resolve(options, data.column_names)
    data = with_extensions(data, given.data_names)
    edges = None if edges is None else with_extensions(edges, edges.column_names)
    options = with_own_levels(given, data)
    rows = data.num_rows
    require_count(rows, MAX_ROWS, "rows", SPLIT_ADVICE)
    per_row = bytes_per_row(options) + (BYTES_PER_NODE if len(options.x) > 1 and not options.by else 0)
    require_memory(rows * per_row, f"fitting {rows:,} rows", SPLIT_ADVICE)

    if options.is_hierarchy:
        edges = hierarchy_edges(data, options)
        options = replace(options, edge_columns=tuple(edges.column_names[:2]))
    ends, edge_by = ([], []) if edges is None else find_edge_columns(options, edges.column_names)
    (y, weight), groups = workers.sized(rows).together(
        lambda: read_rows(data, options),
        lambda: encode_groups([(data, options.by), (edges, edge_by)] if edge_by else [(data, options.by)]),
    )
    row_group, group_row = groups.code[:rows], groups.first[: np.searchsorted(groups.first, rows)]
    if notices:
        check_enums(options, data.schema, given)
        for k, name in enumerate(options.by):
            if may_look_alike(data[name].type):
                sides = [take(data[name], group_row), *([edges[edge_by[k]]] if edges is not None and edge_by else [])]
                check_lookalikes(concatenate(sides, group_subject(name)), group_subject(name))
    common = data, edges, options, y, weight, row_group, group_row

    if edges is None:
        keys, missing = read_keys([[data[name] for name in options.x]], options)
        if notices and missing is not None:
            report_unplaced(int(np.count_nonzero(missing)), options)
        order = column_order(keys, without_missing(row_group, missing), len(group_row), workers)
        return Problem(*common, order, row_group[order.rows[order.row_start[order.node_start[:-1]]]])
    codes = read_edges(edges, ends, data[options.node], groups if edge_by else None)
    if notices:
        if options.is_hierarchy:
            check_hierarchy(codes, data, options)
        else:
            check_matches(codes, str(options.node), bool(edge_by))
        report_unplaced(int(np.count_nonzero(codes.row_node == NONE)), options)
    graph = edge_order(codes, row_group, options.cycles == "merge", workers, reverse=bool(options.decreasing))
    return Problem(*common, graph.order, graph.group, codes, graph)
