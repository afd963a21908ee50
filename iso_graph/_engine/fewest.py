"""Finds the heaviest set of rows on a chain whose y already obey the order: a heaviest rising subsequence.

Rows are taken in order of y. A *run* is the rows of one node that have one y; a node can keep at most one run. The best
set that ends in a run is that run plus the best set so far that ends at an earlier node. A set is worth extending only
while every set that ends earlier is lighter, so the sets worth keeping form a staircase along the nodes, in which a
bitset finds the step before any node.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices, Integers, absent, gather, indices, owners
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._engine import bitset
from iso_graph._engine.costs import integer_costs
from iso_graph._order.shapes import Order

# A step of the staircase: the weight of its set, the run that the set ends in, and the place of the next step or NONE.
_STEP = np.dtype([("weight", "i8"), ("run", "i4"), ("following", "i4")])


class Kept(NamedTuple):
    """Per node, the y of the nearest kept rows at or before it and at or after it.

    They are equal at a node that keeps a run. A node with kept rows on one side only takes that side's y for both.
    These are the least and the greatest optimal fit of the kept rows.
    """

    low: Array
    high: Array


class _Ranked(NamedTuple):
    """The rows of each chain in order of y, and then of node."""

    key: Integers  # sorts as y does
    node: Indices
    weight: Integers  # 0 if the row is unobserved


def heaviest_rising(order: Order, y: Array, weight: Floats | None, workers: Workers) -> Kept:
    """Keep the greatest weight of rows that has no violation. `y` and `weight` follow `order.rows`."""
    observed, chain_start = ~absent(y), order.row_start[order.node_start]
    whole = observed.astype(np.int64)
    if weight is not None:
        whole = integer_costs(np.where(observed, weight, 0.0), chain_start, 0.5)[0].up
    key, row = float_keys(y) if y.dtype.kind == "f" else y.copy(), indices(len(y))
    sort_segments(key, row, chain_start, workers)
    ranked = _Ranked(key, gather(owners(order.row_start), row, workers), gather(whole, row, workers))

    longest = int(np.diff(order.node_start).max(initial=0)) + 1
    kept_run, before = np.full(order.nodes, NONE, np.int32), np.empty(len(y), np.int32)
    _find_runs(order.node_start, chain_start, ranked, bitset.empty(longest), np.empty(longest, _STEP), before, kept_run)
    is_kept, value = kept_run != NONE, np.zeros(order.nodes, y.dtype)
    value[is_kept] = y[row[kept_run[is_kept]]]
    low, high = np.empty_like(value), np.empty_like(value)
    _fill_gaps(order.node_start, is_kept, *(part.view(np.int64) for part in (value, low, high)))
    return Kept(low, high)


@inlined
def _offer(members: bitset.Bitset, steps: Array, place: int, weight: int, run: int) -> None:
    """Put a set that ends at `place` on the staircase if it is the heaviest there, and drop the steps that it beats."""
    earlier = bitset.previous(members, place)
    if steps[earlier].weight < weight:
        following = steps[earlier].following
        while following != NONE and steps[following].weight <= weight:
            bitset.remove(members, following)
            following = steps[following].following
        bitset.add(members, place)
        steps[earlier].following = place
        steps[place].weight, steps[place].run, steps[place].following = weight, run, following


@kernel
def _find_runs(
    node_start: Indices,
    chain_start: Indices,
    ranked: _Ranked,
    members: bitset.Bitset,
    steps: Array,
    before: Indices,
    kept_run: Indices,
) -> None:
    """Set `kept_run` at each node that keeps a run. A run is known by the position of its last row in `ranked`.

    A chain's nodes have the places 1, 2, ... on the staircase, and the empty set has place 0. `before` links each run
    to the one before it in the best set that ends in it.
    """
    for chain in range(len(node_start) - 1):
        first, end = node_start[chain], chain_start[chain + 1]
        bitset.clear(members, node_start[chain + 1] - first + 1)
        bitset.add(members, 0)
        steps[0].weight, steps[0].run, steps[0].following = 0, NONE, NONE
        weight = 0
        for k in range(chain_start[chain], end):
            weight += ranked.weight[k]
            if weight and (k + 1 == end or ranked.key[k + 1] != ranked.key[k] or ranked.node[k + 1] != ranked.node[k]):
                place = ranked.node[k] - first + 1
                base = steps[bitset.previous(members, place - 1)]
                before[k] = base.run
                _offer(members, steps, place, base.weight + weight, k)
                weight = 0
        run = steps[bitset.previous(members, node_start[chain + 1] - first)].run
        while run != NONE:
            kept_run[ranked.node[run]] = run
            run = before[run]


@kernel
def _fill_gaps(node_start: Indices, is_kept: Flags, value: Integers, low: Integers, high: Integers) -> None:
    """Give each node the nearest kept value at or before it, in `low`, and at or after it, in `high`.

    The values are only copied, so doubles and times both come as 64-bit integers.
    """
    for chain in range(len(node_start) - 1):
        first, last = node_start[chain], node_start[chain + 1] - 1
        lowest, highest = first, last
        while lowest < last and not is_kept[lowest]:
            lowest += 1
        while highest > first and not is_kept[highest]:
            highest -= 1
        below, above = value[lowest], value[highest]
        for k in range(last - first + 1):
            below = value[first + k] if is_kept[first + k] else below
            above = value[last - k] if is_kept[last - k] else above
            low[first + k], high[last - k] = below, above
