"""The engine's flows as users see them: once to a pair of nodes, lower first, with the step that binds."""

import numpy as np

from iso_graph._base.arrays import NONE, Array, Floats, Indices, absent
from iso_graph._engine.answer import Flows
from iso_graph._order.rules import Rules, find_links
from iso_graph._order.shapes import Order


def binding(order: Order, rules: Rules, flows: Flows) -> tuple[Indices, Indices, Floats, Array]:
    """Return (lower, upper, flow, step) for each pair of nodes whose constraint binds.

    The engine's flow for a greatest step runs down from the upper node. Here it is turned round, and so is negative.
    """
    lower, upper, flow = flows
    if rules.least is not None and rules.most is not None:
        along, against = find_links(order, lower, upper), find_links(order, upper, lower)
        limited = (against != NONE) & ~absent(rules.most[against])
        turned = limited & ((along == NONE) | (-rules.most[against] > rules.least[along]))
        lower, upper, flow = (
            np.where(turned, upper, lower),
            np.where(turned, lower, upper),
            np.where(turned, -flow, flow),
        )
    if rules.has_bounds:  # the flows of bounds may share edges with the others, so add them up by pair
        _, first, pair = np.unique(lower.astype(np.int64) << 32 | upper, return_index=True, return_inverse=True)
        flow = np.bincount(pair, flow, len(first)).astype(np.float64)
        lower, upper, flow = (part[flow != 0] for part in (lower[first], upper[first], flow))
    if rules.ranks is not None and rules.rises is not None:
        return lower, upper, flow, (rules.ranks[upper] - rules.ranks[lower]) @ rules.rises
    if rules.least is None:
        return lower, upper, flow, np.broadcast_to(0.0, len(flow))
    link = find_links(order, lower, upper)
    return (
        lower,
        upper,
        flow,
        rules.least[link] if rules.most is None else np.where(flow > 0, rules.least[link], rules.most[link]),
    )
