"""The order that an edge table gives, worked out afresh from that table."""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Flags, Indices, absent, blank, bucket, ranges
from iso_graph._base.arrow import from_numpy
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.names import find_edge_columns
from iso_graph._base.options import Options
from iso_graph._verify import plain_columns
from iso_graph._verify.lemma import require


class OrderOfEdges:
    """The checker's own graph, whose nodes are pairs of a group and an id. Building it checks that flows are on edges.

    The table `nodes` gives the fitted values of nodes, at least of those that have no row. Of the arrays of nodes,
    `row_node` is per row of `table`, `listed` per row of `nodes`, `lower` and `upper` per flow, and `tails` and `heads`
    per link.
    """

    def __init__(self, table: pa.Table, flows: pa.Table, options: Options, nodes: pa.Table, edges: pa.Table) -> None:
        ends, edge_by = find_edge_columns(options, edges.column_names)
        ends = ends[::-1] if options.decreasing else ends
        columns = [table[options.node], nodes[options.node], flows["lower"], flows["upper"], *(edges[e] for e in ends)]
        code, width = plain_columns.numbered(plain_columns.stacked(columns))
        ids = np.split(code, np.cumsum([len(column) for column in columns])[:-1])
        grouped = [table.select(list(options.by)), nodes.select(list(options.by)), flows.select(range(len(options.by)))]
        group, groups = plain_columns.groups_of([*grouped, *([edges.select(edge_by)] if edge_by else [])])
        self.row_group, self.placed, self.nodes = group[0], ~plain_columns.missing_ids(columns[0]), nodes
        self.edge: Array | slice = slice(None)  # for each link: its row of the edge table
        if groups == 1:
            self.node_group = np.zeros(width, np.int32)
        else:
            if not edge_by:  # one shared order: take the edges at each node that has a value, in its group
                valued = np.unique(np.r_[group[0], group[1]] * np.int64(width) + np.r_[ids[0], ids[1]])
                edge_group, self.edge = _edges_at(*np.divmod(valued, width), ids[4], ids[5], width)
                group, ids[4:] = [*group, edge_group], [end[self.edge] for end in ids[4:]]
            of_ids = np.concatenate([group[k] for k in (0, 1, 2, 2, 3, 3)])
            code, count = plain_columns.numbered(from_numpy(of_ids * np.int64(width) + np.concatenate(ids)))
            ids = np.split(code, np.cumsum([len(part) for part in ids])[:-1])
            self.node_group = np.zeros(count, np.int32)
            self.node_group[code] = of_ids
        self.row_node, self.listed, self.lower, self.upper, self.tails, self.heads = ids
        found = find_links(len(self.node_group), self.tails, self.heads, self.lower, self.upper)
        require(found != NONE, "a flow is not on an edge", "flow")

    def values(self, name: str, fitted: Array, node: Indices) -> Array:
        """Return each node's value: `fitted` at the rows' nodes `node`, and elsewhere the column `name` of `nodes`."""
        value = blank(len(self.node_group), fitted.dtype)
        value[self.listed] = plain_columns.values(self.nodes[name]) if len(self.nodes) else 0
        value[node] = fitted
        return value

    def verify_order(self, value: Array) -> None:
        require_order(value, self.tails, self.heads)


def require_order(value: Array, lower: Indices, upper: Indices) -> None:
    """Check (P-1): that no edge's lower end has a greater value than its upper end.

    An edge may have no value at both ends, but not at just one.
    """
    below, above = value[lower], value[upper]
    holds: Flags = (below <= above) & ~absent(below) if absent(value).any() else below <= above
    require(holds.all() or holds | (absent(below) & absent(above)), "the order is broken", "edge")


def _edges_at(group: Array, ids: Array, lower: Indices, upper: Indices, width: int) -> tuple[Array, Array]:
    """List the edges that leave or enter each of the nodes (group, ids), as (group, row of the edge table)."""
    groups, edges = [], []
    for end in (lower, upper):
        by_end, start = bucket(end, width)
        degree = np.diff(start)[ids]
        groups.append(np.repeat(group, degree))
        edges.append(by_end[ranges(start[ids], degree)])
    return np.concatenate(groups), np.concatenate(edges)


def find_links(nodes: int, tails: Indices, heads: Indices, lower: Indices, upper: Indices) -> Indices:
    """Return, for each pair (lower, upper), a link (tails, heads) that joins it, or NONE."""
    found = np.empty(len(lower), np.int32)
    _find_links(*bucket(tails, nodes), heads, *bucket(lower, nodes), upper, np.full(nodes, NONE, np.int32), found)
    return found


@kernel
def _find_links(
    links: Indices,
    link_start: Indices,
    heads: Indices,
    pairs: Indices,
    pair_start: Indices,
    upper: Indices,
    link_to: Indices,
    found: Indices,
) -> None:
    """Fill `found`, per pair, by taking the links and the pairs that leave each node together.

    `links` and `pairs` list their numbers by lower node, cut by `link_start` and `pair_start`. `link_to` is scratch
    that comes and ends as NONE: per node, the link to it from the current node.
    """
    for node in range(len(link_to)):
        if pair_start[node] < pair_start[node + 1]:
            for link in links[link_start[node] : link_start[node + 1]]:
                link_to[heads[link]] = link
            for pair in pairs[pair_start[node] : pair_start[node + 1]]:
                found[pair] = link_to[upper[pair]]
            for link in links[link_start[node] : link_start[node + 1]]:
                link_to[heads[link]] = NONE
