"""Bounds and steps, laid along an order. A link is a pair of neighbours: an arc of a graph, or a node and the next."""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NEVER, NONE, Array, Flags, Indices, absent, blank, gather, indices, owners
from iso_graph._base.workers import Workers
from iso_graph._order.shapes import Graph, Order


class Rules(NamedTuple):
    """The bounds and steps of one fit, in the units of y. A missing value, or a field of None, means no rule."""

    floor: Array | None = None  # at_least, per input row; or one value for all
    ceiling: Array | None = None  # at_most, likewise
    least: Array | None = None  # min_step, per link; for chains per node, where a chain's last has 0
    most: Array | None = None  # max_step, likewise. If it is set, so is `least`
    ranks: Indices | None = None  # with several x: (nodes, columns), each node's ranks in its group
    rises: Array | None = None  # with several x: the min_step of each column of `ranks`

    @property
    def has_bounds(self) -> bool:
        return self.floor is not None or self.ceiling is not None

    @property
    def has_steps(self) -> bool:
        return self.least is not None or self.rises is not None

    def part(self, order: Order, first: int, last: int, rows: Indices, workers: Workers) -> "Rules":
        """Return the rules of the components [first, last), with a bound for each of `rows`, in that order."""
        nodes = slice(order.node_start[first], order.node_start[last])
        links = slice(order.arc_start[nodes.start], order.arc_start[nodes.stop]) if isinstance(order, Graph) else nodes
        floor, ceiling = (
            None if bound is None else np.full(len(rows), bound[0]) if len(bound) == 1 else gather(bound, rows, workers)
            for bound in (self.floor, self.ceiling)
        )
        least, most = (None if step is None else step[links] for step in (self.least, self.most))
        return Rules(floor, ceiling, least, most, None if self.ranks is None else self.ranks[nodes], self.rises)


def link_ends(order: Order) -> tuple[Indices, Indices]:
    """Return the lower and the upper node of each link. The last node of a chain is linked to itself."""
    if isinstance(order, Graph):
        return order.tails(), order.heads
    upper = indices(order.nodes) + np.int32(1)
    upper[order.node_start[1:] - 1] -= 1
    return indices(order.nodes), upper


def tightest_steps(link: Indices, links: int, least: Array | None, most: Array | None) -> tuple[Array, Array | None]:
    """Return the tightest (least, most) of the steps that are given for each of `links` links.

    The steps are per row, or one value for all. `link` is each row's link, or NONE. A row with no least step counts as
    0, which is what the order asks.
    """
    dtype = (most if least is None else least).dtype  # type: ignore[union-attr]
    lowest, highest = (-np.inf, np.inf) if dtype.kind == "f" else (NEVER, -1 - NEVER)
    found: list[Array | None] = []
    for step, none, unset, tightest in ((least, 0, lowest, np.maximum), (most, highest, highest, np.minimum)):
        if step is None or len(step) == 1 != len(link):
            found.append(None if step is None else np.full(links, none if absent(step)[0] else step[0], dtype))
            continue
        per_link = np.full(links + 1, unset, dtype)
        tightest.at(per_link, link, np.where(absent(step), none, step))
        found.append(np.where(per_link[:-1] == unset, none, per_link[:-1]))
    least, most = found
    if most is not None:
        most = np.where(most == highest, blank(1, dtype), most)
    return np.zeros(links, dtype) if least is None else least, most


def chain_steps(order: Order, least: Array | None, most: Array | None, falling: Flags) -> tuple[Array, Array | None]:
    """Turn steps per row into (least, most) per link of the chains of one x.

    A row's step is the change that leads to it from the next smaller x. `falling` flags the chains that start at the
    largest x, in which that is the link after the row's node and not the one before.
    """
    rows = max(len(step) for step in (least, most) if step is not None)
    link = np.full(rows if rows > 1 else 0, NONE, np.int32)
    if rows > 1:
        of_node = indices(order.nodes) - np.repeat(~falling, np.diff(order.node_start))
        of_node[np.where(falling, order.node_start[1:] - 1, order.node_start[:-1])] = NONE
        link[order.rows] = of_node[owners(order.row_start)]
    least, most = tightest_steps(link, order.nodes, least, most)
    least[order.node_start[1:] - 1] = 0
    if most is not None:
        most[order.node_start[1:] - 1] = blank(1, most.dtype)[0]
    return least, most


def find_links(order: Order, lower: Indices, upper: Indices) -> Indices:
    """Return the link from each node in `lower` to the one in `upper`, or -1 if there is none."""
    if not isinstance(order, Graph):
        return np.where(upper == lower + 1, lower, -1).astype(np.int32)
    return find_pairs(order.tails(), order.heads, lower, upper)


def find_pairs(tails: Array, heads: Array, lower: Array, upper: Array) -> Indices:
    """Return a position of each pair (lower, upper) among the pairs (tails, heads), or -1 if it is not there."""
    if not len(tails):
        return np.full(len(lower), -1, np.int32)
    known, wanted = tails.astype(np.int64) << 32 | heads, lower.astype(np.int64) << 32 | upper
    order = np.argsort(known)
    found = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[found] == wanted, found, -1).astype(np.int32)
