"""What the engine returns: an `Answer` for each quantile, with its flows in the forms that the methods leave."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from iso_graph._base.arrays import Array, Flags, Floats, Indices, blank, indices, owners
from iso_graph._order.points.helpers import past_helpers
from iso_graph._order.shapes import Order


class Flows(NamedTuple):
    """The paper's F, listed for the pairs of nodes where it is not 0. The arrays have one entry for each pair.

    Flow runs from `lower` to `upper`. The flow of a greatest step runs down the order, so there `lower` is the link's
    upper node.
    """

    lower: Indices
    upper: Indices
    amount: Floats

    def listed(self) -> "Flows":
        return self


class LazyFlows(Protocol):
    """Flows in any compact form, which `listed` turns into pairs of nodes."""

    def listed(self) -> Flows: ...


class ForestFlows(NamedTuple):
    """F as the methods leave it (see `Dual`). Few callers ask for flows, so they are listed only on demand."""

    node_start: Indices  # cuts the nodes into segments that share a unit: components, or single nodes
    is_helper: Flags | None  # per node
    parent: Indices  # per node, as in Dual
    carried: Array  # per node, as in Dual, but integers or doubles
    unit: Floats  # per segment: two factors, whose product is what 1 in `carried` is worth

    def signed(self) -> Floats:
        """Return `carried` as doubles, on the scale of the caller's weights."""
        unit = np.repeat(self.unit, np.diff(self.node_start), axis=0) if len(self.unit) > 1 else self.unit
        return self.carried * unit[:, 0] * unit[:, 1]

    def listed(self) -> Flows:
        """List the edges that carry flow. Flow through helpers is listed between the nodes on either side of them."""
        node = np.flatnonzero(self.carried).astype(np.int32)
        parent, carried = self.parent[node], self.carried[node]
        lower, upper, amount = np.where(carried > 0, node, parent), np.where(carried > 0, parent, node), np.abs(carried)
        if self.is_helper is not None:
            lower, upper, amount = past_helpers(self.is_helper, lower, upper, amount)
        unit = self.unit[owners(self.node_start)[lower]] if len(self.unit) > 1 else self.unit
        return Flows(lower, upper, amount * unit[:, 0] * unit[:, 1])


class LinkFlows(NamedTuple):
    """F along chains, as doubles."""

    amount: Floats  # per node: the flow to the next

    @property
    def parent(self) -> Indices:
        """Per node, the next node if flow runs to it, and otherwise the node itself."""
        return indices(len(self.amount)) + (self.amount > 0)

    def signed(self) -> Floats:
        return self.amount

    def listed(self) -> Flows:
        node = np.flatnonzero(self.amount).astype(np.int32)
        return Flows(node, node + np.int32(1), self.amount[node])


class Band(NamedTuple):
    """A confidence band, per node. Its edges are in the units of y, and have been widened to hold the fit."""

    low: Array
    high: Array
    crossed: Flags  # whether the lower edge was above the upper before that


class Answer(NamedTuple):
    """The result for one quantile. Fits are missing where a component has no observation."""

    fitted: Array  # per input row
    low: Array  # per node: the least optimal fit
    high: Array  # per node: the greatest
    dual: Floats  # h, per element of Order.rows
    loss: Floats  # per component
    gap: Floats  # per component: how far the loss may be above the least
    parts: list[tuple[int, LazyFlows]]  # some of the flows, each with the node from which its numbers count
    # With bounds, per element of Order.rows: the dual of its floor, less that of its ceiling.
    held: Floats | None = None
    filled: Array | None = None  # per node: the fit, if `fill` has moved it from where `solution` puts it
    band: Band | None = None

    @classmethod
    def blank(cls, order: Order, rows: int, dtype: Any, bounded: bool = False) -> "Answer":
        """Allocate an answer for a table of `rows` rows. Only the fits of rows without a node are set, to missing."""
        fitted = np.empty(rows, dtype) if len(order.rows) == rows else blank(rows, dtype)
        low, high = np.empty(order.nodes, dtype), np.empty(order.nodes, dtype)
        loss, gap = np.empty((2, order.components))
        return cls(
            fitted, low, high, np.empty(len(order.rows)), loss, gap, [], np.empty(len(order.rows)) if bounded else None
        )

    @classmethod
    def for_fits_only(cls, order: Order, rows: int, dtype: Any) -> "Answer":
        """Do as `blank` does, but with no room for the extreme fits or the dual. See `scratch_share`."""
        nothing = np.empty(0)
        return cls.blank(order, rows, dtype)._replace(low=nothing, high=nothing, dual=nothing)

    def scratch_share(self, part: Order, first: int, last: int, bounded: bool) -> "Answer":
        """Do as `share` does, but with extreme fits and a dual of its own, which are freed with it."""
        own = Answer.blank(part, len(part.rows), self.fitted.dtype, bounded)
        return own._replace(fitted=self.fitted, loss=self.loss[first:last], gap=self.gap[first:last])

    def share(self, order: Order, first: int, last: int) -> "Answer":
        """Return an answer for components [first, last) that writes into this one's arrays.

        `fitted` stays whole, since it is indexed by input row. The share has its own list of flows: see `adopt`.
        """
        nodes = slice(order.node_start[first], order.node_start[last])
        rows, components = slice(order.row_start[nodes.start], order.row_start[nodes.stop]), slice(first, last)
        low, high, loss, gap = self.low[nodes], self.high[nodes], self.loss[components], self.gap[components]
        held = None if self.held is None else self.held[rows]
        return Answer(self.fitted, low, high, self.dual[rows], loss, gap, [], held)

    def adopt(self, share: "Answer", first_node: int) -> None:
        """Take over the flows of a share, whose nodes are numbered from `first_node`."""
        self.parts.extend([(first_node + first, flows) for first, flows in share.parts])

    def of_nodes(self, nodes: Indices | slice, solution: str) -> Array:
        """Return the chosen solution's fit at some nodes."""
        return choose(self.low[nodes], self.high[nodes], solution) if self.filled is None else self.filled[nodes]

    def flows(self) -> Flows:
        """List all the flows, in the node numbers of the whole order."""
        return joined([(first, part.listed()) for first, part in self.parts])


def joined(parts: Sequence[tuple[int, Flows]]) -> Flows:
    """Concatenate lists of flows, each given with the node from which its numbers count."""
    parts = sorted(parts, key=lambda part: part[0])  # threads finish in any order
    none = np.empty(0, np.int32)
    return Flows(
        np.concatenate([none, *(flows.lower + np.int32(first) for first, flows in parts)], dtype=np.int32),
        np.concatenate([none, *(flows.upper + np.int32(first) for first, flows in parts)], dtype=np.int32),
        np.concatenate([np.empty(0), *(flows.amount for _, flows in parts)]),
    )


def choose(low: Array, high: Array, solution: str) -> Array:
    """Return the optimal fit that `solution` names: 'min', 'max' or 'mid'. A mean of integers is rounded down."""
    if solution != "mid":
        return low if solution == "min" else high
    if low.dtype.kind == "i":
        return (low >> 1) + (high >> 1) + (low & high & 1)
    with np.errstate(over="ignore"):
        middle = low + high
    middle *= 0.5
    overflowed = np.isinf(middle)
    return np.where(overflowed, low * 0.5 + high * 0.5, middle) if overflowed.any() else middle
