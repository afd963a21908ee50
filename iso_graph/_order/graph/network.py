"""What igraph works out: components, cycles, topological order and layers. It is imported nowhere else."""

from typing import Any

import numpy as np

from iso_graph._base.arrays import Floats, Indices


def _network(nodes: int, lower: Indices, upper: Indices) -> Any:
    import igraph

    network = igraph.Graph(nodes, directed=True)
    network.add_edges(zip(lower.data, upper.data, strict=True))  # faster than from an array
    return network


def with_attributes(
    nodes: int, lower: Indices, upper: Indices, of_vertices: dict[str, list[Any]], of_edges: dict[str, list[Any]]
) -> Any:
    """Build an igraph.Graph with these attributes on its vertices and edges, to hand to the user."""
    network = _network(nodes, lower, upper)
    for sequence, attributes in ((network.vs, of_vertices), (network.es, of_edges)):
        for name, values in attributes.items():
            sequence[name] = values
    return network


def components(nodes: int, lower: Indices, upper: Indices) -> Indices:
    """Return each node's connected component, whichever way the edges point."""
    return np.array(_network(nodes, lower, upper).connected_components("weak").membership, np.int32)


def strong_components(nodes: int, lower: Indices, upper: Indices) -> Indices:
    """Return a number per node, shared by the nodes that lie on a cycle together."""
    return np.array(_network(nodes, lower, upper).connected_components("strong").membership, np.int32)


def topological_order(nodes: int, lower: Indices, upper: Indices) -> Indices:
    """List the nodes of an acyclic graph from the bottom up, layer by layer, which keeps most edges short."""
    return np.array(_network(nodes, lower, upper).topological_sorting(), np.int32)


def find_cycle(nodes: int, lower: Indices, upper: Indices) -> tuple[Indices, int]:
    """Return a short cycle, with its first node again at the end, and the number of nodes that lie on any cycle.

    The graph must have a cycle other than a loop.
    """
    network = _network(nodes, lower, upper)
    strong = np.array(network.connected_components("strong").membership)
    edge = np.flatnonzero((strong[lower] == strong[upper]) & (lower != upper))[0]
    way_back = network.get_shortest_path(int(upper[edge]), int(lower[edge]))
    sizes = np.bincount(strong)
    return np.array([lower[edge], *way_back], np.int32), int(sizes[sizes > 1].sum())


def layered_layout(nodes: int, lower: Indices, upper: Indices) -> Floats:
    """Return a place (across, up) at which to draw each node, with edges pointing up and few of them crossing."""
    return np.array(_network(nodes, lower, upper).layout_sugiyama().coords[:nodes], np.float64).reshape(nodes, 2)
