"""A fit as a graph: the one that it was given, or one made of its rows and edges."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Indices, indices
from iso_graph._base.arrow import computable, from_numpy, python_values, take
from iso_graph._base.errors import InputError, shown
from iso_graph._base.names import find_edge_columns
from iso_graph._columns.codes import encode
from iso_graph._io.graphs.graph_objects import with_attributes
from iso_graph._order.graph import network
from iso_graph._order.problem import Problem

NEEDS_NODES = "a graph needs an order given by node with edges, parent or separator, not by x"


class GraphTables(NamedTuple):
    """A fit as a table of vertices and a table of edges."""

    nodes: pa.Table  # the id, then the attributes. Rows first; then the nodes that only edges name
    edges: pa.Table  # the two ends as they were given, then the attributes
    tails: Indices  # the ends again, as positions in `nodes`
    heads: Indices


def to_graph(source: Any, problem: Problem, table: pa.Table) -> Any:
    """Return the fit as a graph. `source` is a copy of the graph object that was fitted, or None."""
    if source is None:
        found = graph_tables(problem, table)
        vertices = _lists(found.nodes, 1)
        if "name" in vertices and vertices["name"] != python_values(found.nodes[0]):
            vertices["vertex_name"] = vertices["name"]
        vertices["name"] = python_values(found.nodes[0])
        return network.with_attributes(len(found.nodes), found.tails, found.heads, vertices, _lists(found.edges, 2))
    return with_attributes(source, _lists(table.select(problem.options.new_names), 0))


def _lists(table: pa.Table, start: int) -> dict[str, list[Any]]:
    """Return the columns from position `start` on, as Python lists by name."""
    return {name: python_values(table[k]) for k, name in enumerate(table.column_names) if k >= start}


def graph_tables(problem: Problem, table: pa.Table) -> GraphTables:
    """Lay out a fitted `table` and the problem's edges as a graph.

    Each row must have an id of its own. A node that only edges name becomes a vertex whose attributes are NULL.
    """
    codes, edges, node = problem.codes, problem.edges, problem.options.node
    if codes is None or edges is None:
        raise InputError(NEEDS_NODES)
    if (codes.row_node == NONE).any():
        raise InputError(f"a row with no id in {shown(node)} cannot be a vertex of a graph. Leave it out")
    count, rows = len(edges), len(table)
    places = np.r_[2 * count + indices(rows), indices(2 * count)]
    vertex = encode(take(codes.ids, places), "the node id")
    if len(repeated := np.flatnonzero(vertex.code[:rows] != indices(rows))):
        example = shown(python_values(take(table[node], repeated[:1]))[0])
        raise InputError(
            f"a vertex of a graph holds one row, but the node {example} has several. Keep the table instead"
        )
    ids, row = take(codes.ids, places[vertex.first]), from_numpy(vertex.first, vertex.first >= rows)
    kept = [k for k, name in enumerate(table.column_names) if name != node]
    columns = [computable(table[k]).take(row) for k in kept]
    tails, heads = np.split(vertex.code[rows:], 2)
    ends, _ = find_edge_columns(problem.options, edges.column_names)
    others = edges.drop_columns(ends)
    return GraphTables(
        pa.Table.from_arrays([ids, *columns], [node, *(table.column_names[k] for k in kept)]),
        pa.Table.from_arrays([take(ids, tails), take(ids, heads), *others.columns], [*ends, *others.column_names]),
        tails,
        heads,
    )
