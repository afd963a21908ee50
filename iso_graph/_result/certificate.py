"""Checks the paper's Lemma on a fit and its dual, as users see them. Imports nothing from the engine."""

import math
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Floats
from iso_graph._base.errors import VerificationError, counted

TOLERANCE = 1e-10  # relative; only sums of doubles get any, never the order


class Claim(NamedTuple):
    """A fit and a dual for one quantile, on rows that each have a node."""

    y: Floats
    weight: Floats
    quantile: float
    fitted: Floats
    h: Floats
    node: Array  # per row
    group: Array  # per row
    value: Floats  # per node
    node_group: Array  # per node
    lower: Array  # per flow; the caller checks that the order has these pairs
    upper: Array
    flow: Floats


def require(holds: Array | bool, complaint: str, noun: str = "row") -> None:
    if not np.all(holds):
        raise VerificationError(f"{complaint} ({counted(int(np.size(holds) - np.count_nonzero(holds)), noun)})")


def require_order(value: Floats, lower: Array, upper: Array) -> None:
    """(P-1). An edge may have no value at both ends, but not at just one."""
    require(
        (value[lower] <= value[upper]) | (np.isnan(value[lower]) & np.isnan(value[upper])),
        "the order is broken",
        "edge",
    )


def check_claim(claim: Claim) -> float:
    """Dual feasibility, Conditions A and B', and the gap. Returns the loss."""
    y, weight, q, fitted, h = claim[:5]
    observed = ~np.isnan(y) & (weight > 0)
    weight = np.where(observed, weight, 0)
    require(np.isfinite(fitted) | ~observed, "an observed row has no fitted value")
    same = claim.value[claim.node]
    require((fitted == same) | (np.isnan(fitted) & np.isnan(same)), "a row differs from the fitted value of its node")

    up, down, slack = 2 * q * weight, 2 * (1 - q) * weight, TOLERANCE * weight
    require((h <= up + slack) & (h >= -down - slack), "(D-1) fails: the dual is out of bounds")
    require(claim.flow >= 0, "(D-2) fails: a flow is negative", "flow")
    nodes, groups = len(claim.value), int(claim.node_group.max(initial=0)) + 1
    net = np.bincount(claim.lower, claim.flow, nodes) - np.bincount(claim.upper, claim.flow, nodes)
    through = np.bincount(claim.lower, claim.flow, nodes) + np.bincount(claim.node, weight, nodes)
    rounding = 1e-15 * np.bincount(claim.group, weight, groups)[claim.node_group]  # of weights to integers
    allowed = TOLERANCE * through + rounding * (1 + np.bincount(claim.node, minlength=nodes))
    require(np.abs(np.bincount(claim.node, h, nodes) - net) <= allowed, "(D-3) fails: flow is not conserved", "node")

    residual = np.where(observed, y - fitted, 0)
    bound = np.where(residual > 0, up, -down)
    require((residual == 0) | (np.abs(h - bound) <= slack), "Condition A fails: the fit is not optimal for this dual")
    level = claim.value[claim.lower] == claim.value[claim.upper]
    require(level | (claim.flow == 0), "Condition B' fails: flow crosses a step of the fit", "flow")

    loss = float(np.sum(bound * residual))
    centred = np.where(observed, y - (np.median(y[observed]) if observed.any() else 0), 0)
    gap = loss - float(np.sum(h * centred))
    scale = loss + float(np.sum(weight * np.abs(centred)))
    require(not abs(gap) > TOLERANCE * scale, f"the gap is {gap:g}, on a loss of {loss:g}", "total")
    return loss


def require_loss(reported: float, found: float) -> None:
    require(math.isclose(reported, found, rel_tol=1e-9), f"the loss is {found!r}, not {reported!r}", "total")
