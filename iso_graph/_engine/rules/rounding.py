"""Mends what rounding has done to a fit with steps.

Such a fit is computed as a value plus a sum of steps, and then rounded to a double. Its steps hold only to that
rounding. The order and the bounds are promised exactly, so values that miss them by a last digit are moved.
"""

from dataclasses import replace

import numpy as np

from iso_graph._base.arrays import starts
from iso_graph._engine.answer import Answer
from iso_graph._engine.rules.bounds import tightest
from iso_graph._engine.rules.propagation import along
from iso_graph._order.rules import Rules
from iso_graph._order.shapes import Graph, Order


def hold_exactly(order: Order, rules: Rules, out: Answer) -> None:
    """Move `out.low` and `out.high` so that they obey the bounds, and the order wherever no step is negative."""
    rising, is_helper = _rising_part(order, rules), order.helpers()
    propagator = None if rising is None else along(rising, out.low.dtype)
    for bound, sign in ((rules.floor, 1), (rules.ceiling, -1)):
        if bound is None and sign < 0:
            continue  # the pass upwards has already mended the order
        own = None if bound is None else tightest(order, bound, sign)[0]
        for fit in (out.low, out.high):
            if own is not None:
                (np.maximum if sign > 0 else np.minimum)(fit, own, out=fit)
            if propagator is not None:
                unset = np.isnan(fit) if is_helper is None else np.isnan(fit) | is_helper
                carried, _ = (propagator.up if sign > 0 else propagator.down)(np.where(unset, -sign * np.inf, fit))
                np.copyto(fit, carried, where=~unset)


def _rising_part(order: Order, rules: Rules) -> Order | None:
    """Return the order without the links whose least step is negative. With several x, it is all or nothing."""
    if rules.rises is not None:
        return None if (rules.rises < 0).any() else order
    if rules.least is None or not (may_fall := rules.least < 0).any():
        return order
    if isinstance(order, Graph):
        return replace(order, arc_start=starts(~may_fall)[order.arc_start], heads=order.heads[~may_fall])
    opens = np.r_[True, may_fall]
    opens[order.node_start] = True
    return replace(order, node_start=np.flatnonzero(opens).astype(np.int32))
