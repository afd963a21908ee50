"""Takes the helpers that `rendezvous.py` adds to a graph back out of the flows and the blocks."""

import inspect

import numpy as np

from iso_graph._base.arrays import Flags, Floats, Indices, Integers
from iso_graph._base.compiler.jit import kernel
from iso_graph._order.graph.unions import union_components
from iso_graph._order.shapes import Graph


def past_helpers(
    is_helper: Flags, lower: Indices, upper: Indices, amount: Integers
) -> tuple[Indices, Indices, Integers]:
    """Replace the flows that pass through helpers by flows straight from point to point.

    It takes and returns flows as (lower, upper, amount). What enters each chain of helpers is paired off with what
    leaves it, first in, first out.
    """
    inner = is_helper[lower] & is_helper[upper]
    chain = union_components(len(is_helper), lower[inner], upper[inner]).astype(np.int64)
    entering, leaving = np.flatnonzero(is_helper[upper] & ~inner), np.flatnonzero(is_helper[lower] & ~inner)
    entering = entering[np.argsort(chain[upper[entering]] << 32 | upper[entering])]
    leaving = leaving[np.argsort(chain[lower[leaving]] << 32 | lower[leaving])]
    pairs = np.empty((3, len(entering) + len(leaving)), amount.dtype)
    pair_off = inspect.unwrap(_pair_off) if amount.dtype == object else _pair_off  # unbounded integers, uncompiled
    source, sink, paired = pairs[:, : pair_off(amount[entering], amount[leaving], pairs)]
    source, sink = source.astype(np.int64), sink.astype(np.int64)
    direct = ~is_helper[lower] & ~is_helper[upper]
    return (
        np.r_[lower[direct], lower[entering[source]]],
        np.r_[upper[direct], upper[leaving[sink]]],
        np.r_[amount[direct], paired],
    )


@kernel
def _pair_off(entering: Integers, leaving: Integers, pairs: Integers) -> int:
    """Match the amounts in `entering` with those in `leaving`, in order, using both up. Their sums must be equal.

    Each match fills a column of `pairs`: a position in `entering`, one in `leaving`, and the amount. Returns how many.
    """
    source, sink, count = 0, 0, 0
    while source < len(entering):
        amount = min(entering[source], leaving[sink])
        pairs[0, count], pairs[1, count], pairs[2, count] = source, sink, amount
        entering[source] -= amount
        leaving[sink] -= amount
        source, sink, count = source + (entering[source] == 0), sink + (leaving[sink] == 0), count + 1
    return count


def without_slack_helpers(graph: Graph, fit: Floats) -> Floats:
    """Return the fit per node, with NaN for each helper that does not stand between two points of equal value.

    A helper then joins a block only if it stands between two points of that block.
    """
    is_helper = np.diff(graph.row_start) == 0
    below, above = np.where(is_helper, -np.inf, fit), np.where(is_helper, np.inf, fit)
    _squeeze(graph.arc_start, graph.heads, below, above)
    return np.where(below == above, below, np.nan)


@kernel
def _squeeze(arc_start: Indices, heads: Indices, below: Floats, above: Floats) -> None:
    """Carry the greatest of `below` up the arcs, and the least of `above` down them. Both are per node."""
    for node in range(len(below)):
        for head in heads[arc_start[node] : arc_start[node + 1]]:
            below[head] = below[node] if below[node] > below[head] else below[head]
    for node in range(len(above) - 1, -1, -1):
        for head in heads[arc_start[node] : arc_start[node + 1]]:
            above[node] = above[head] if above[head] < above[node] else above[node]
