"""The four forms in which an order reaches the engine.

In each, a component's nodes are consecutive, and so are a node's rows. Within a component,
lower nodes come first (cycles aside).
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from iso_graph._base.arrays import Array, Flags, Indices, Integers, owners
from iso_graph._order.orthants import Places

ARCS_PER_POINT = 16  # the arcs for which the engine keeps room, per node of a Space


@dataclass(frozen=True)
class Order:
    """What the four forms share: rows gathered into nodes, and nodes into components."""

    rows: Indices  # the input rows that have a node, node by node
    row_start: Indices  # cuts `rows` into nodes
    node_start: Indices  # cuts the nodes into components

    @property
    def nodes(self) -> int:
        return len(self.row_start) - 1

    @property
    def components(self) -> int:
        return len(self.node_start) - 1

    def components_of(self, nodes: Indices) -> Indices:
        return owners(self.node_start)[nodes]

    def per_row(self, per_node: Array, rows: int, missing: float) -> Array:
        """Spread a value per node over all `rows` input rows, with `missing` for those that have no node."""
        values = np.full(rows, missing, per_node.dtype)
        values[self.rows] = np.repeat(per_node, np.diff(self.row_start))
        return values

    def helpers(self) -> Flags | None:
        """Flag the helpers, or return None if this order has none. They have no rows, and only pass the order on."""
        return None

    def work_start(self) -> Integers:
        """Return a start array whose segments' lengths are a rough measure of the work in each component."""
        return self.row_start[self.node_start].astype(np.int64)

    def part(self, first: int, last: int) -> Self:
        """Return the components [first, last) as an order of their own, with nodes numbered from 0."""
        if last - first == self.components:
            return self
        node_start = self.node_start[first : last + 1]
        row_start = self.row_start[node_start[0] : node_start[-1] + 1]
        return replace(
            self,
            rows=self.rows[row_start[0] : row_start[-1]],
            row_start=row_start - row_start[0],
            node_start=node_start - node_start[0],
            **self._links(int(node_start[0]), int(node_start[-1])),
        )

    def _links(self, first: int, last: int) -> dict[str, Any]:
        """Return the subclass's own fields for the nodes [first, last), as `part` needs them."""
        return {}


@dataclass(frozen=True)
class Chains(Order):
    """Each node is below the next one in its component."""


@dataclass(frozen=True)
class Plane(Order):
    """Within a component, node u is below node v when u < v and height[u] < height[v]."""

    height: Indices  # per node; a permutation of range(size) in each component

    def _links(self, first: int, last: int) -> dict[str, Any]:
        return {"height": self.height[first:last]}


@dataclass(frozen=True)
class Space(Order):
    """Within a component, a node is below another when it is no greater in any of its coordinates."""

    places: Places

    def work_start(self) -> Integers:
        return 4 * super().work_start()

    def _links(self, first: int, last: int) -> dict[str, Any]:
        return {"places": self.places.take(slice(first, last))}


@dataclass(frozen=True)
class Graph(Order):
    """Each node is below the heads of its arcs. An arc from v to v + 1 is v's first."""

    arc_start: Indices  # cuts `heads` into nodes
    heads: Indices  # no loops, no repeats
    has_helpers: bool = False  # whether the nodes without rows are helpers

    def helpers(self) -> Flags | None:
        return np.diff(self.row_start) == 0 if self.has_helpers else None

    def tails(self) -> Indices:
        return owners(self.arc_start)

    def work_start(self) -> Integers:
        return super().work_start() + self.arc_start[self.node_start] // 2

    def _links(self, first: int, last: int) -> dict[str, Any]:
        arc_start = self.arc_start[first : last + 1]
        return {"arc_start": arc_start - arc_start[0], "heads": self.heads[arc_start[0] : arc_start[-1]] - first}
