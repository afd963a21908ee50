"""Fits chains with least and greatest steps, by dynamic programming.

The least loss of the nodes so far, as a function of the last one's value, is convex and piecewise linear. It is kept as
its corners, each with the change of slope there: those left of the minimum in one heap, those right of it in another.
A row adds a corner. A link moves the left corners by its least step and the right ones by its greatest, which changes
only each heap's offset. Going back from the last node then gives the least and the greatest optimal fit.

A corner that crosses the minimum is the nearest on its new side, so it goes on a stack in front of that heap.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.method import Costs, Dual
from iso_graph._engine.rules.fixed_point import FAR
from iso_graph._engine.rules.propagation import heap_pop, heap_push
from iso_graph._order.shapes import Order

# How many corners may cross the minimum, per row. Past that, heavy rows are sweeping light corners to and fro, and
# graph_steps.py is faster.
_CROSSINGS = 200
_HEAP, _STACK, _OFFSET = range(3)  # positions in _Corners.state


class _Corners(NamedTuple):
    """The corners on one side of the minimum, as scratch for `_fit`, with room for two per row of a chain.

    A corner has a place, stored less the offset, and a change of slope. The right side negates its places, so that on
    both sides the greatest place is the nearest to the minimum.
    """

    heap_place: Integers
    heap_slope: Integers
    stack_place: Integers
    stack_slope: Integers
    state: Integers  # the sizes of heap and stack, and the offset of all places


def solve_chains(
    order: Order, y: Integers, least: Integers, most: Integers, costs: Costs, stop: Array
) -> tuple[Integers, Integers, Dual] | None:
    """Return the least optimal fit, the greatest and the dual; or None if that takes too long or is stopped.

    `least` and `most` are, per node, the steps to the next. The fits are -FAR and FAR where nothing bounds a node.
    """
    room = 2 * int(np.diff(order.row_start[order.node_start]).max()) + 2
    left, right = (_Corners(*np.empty((4, room), np.int64), np.zeros(3, np.int64)) for _ in range(2))  # type: ignore[call-arg]
    low, high = np.empty((2, order.nodes), np.int64)
    if not _fit(order.node_start, order.row_start, y, least, most, costs, left, right, low, high, stop):
        return None
    dual = Dual.zero(len(y), order.nodes)
    _find_dual(order.node_start, order.row_start, y, least, most, costs, low, np.empty(order.nodes, np.int64), dual)
    return low, high, dual


@inlined
def _on_stack(side: _Corners) -> bool:
    """Say whether the nearest corner is the top of the stack, rather than of the heap."""
    height = side.state[_STACK]
    return height > 0 and (side.state[_HEAP] == 0 or side.stack_place[height - 1] >= side.heap_place[1])


@inlined
def _nearest(side: _Corners) -> int:
    """Return the place of the corner nearest to the minimum, or -FAR if this side has none."""
    if _on_stack(side):
        return side.stack_place[side.state[_STACK] - 1] + side.state[_OFFSET]
    return side.heap_place[1] + side.state[_OFFSET] if side.state[_HEAP] else -FAR


@inlined
def _stack(side: _Corners, place: int, slope: int) -> None:
    """Add a corner that is the nearest on its side, merging it with the top of the stack if their places are equal."""
    height, place = side.state[_STACK], place - side.state[_OFFSET]
    if height and side.stack_place[height - 1] == place:
        side.stack_slope[height - 1] += slope
    else:
        side.stack_place[height], side.stack_slope[height], side.state[_STACK] = place, slope, height + 1


@inlined
def _add_beyond(side: _Corners, other: _Corners, place: int, slope: int, tilt: int) -> int:
    """Add a corner that lies beyond the nearest on `side`, and move the minimum towards it.

    The nearest corners cross to the `other` side until their changes of slope add up to `tilt`. Returns how many
    crossed.
    """
    side.state[_HEAP] = heap_push(
        side.heap_place, side.heap_slope, side.state[_HEAP], place - side.state[_OFFSET], slope
    )
    crossed = 0
    while tilt:
        stacked, nearest = _on_stack(side), _nearest(side)
        slopes, top = (side.stack_slope, side.state[_STACK] - 1) if stacked else (side.heap_slope, 1)
        moved = min(tilt, slopes[top])
        slopes[top] -= moved
        if slopes[top] == 0 and stacked:
            side.state[_STACK] -= 1
        elif slopes[top] == 0:
            side.state[_HEAP] = heap_pop(side.heap_place, side.heap_slope, side.state[_HEAP])
        _stack(other, -nearest, moved)
        tilt, crossed = tilt - moved, crossed + 1
    return crossed


@inlined
def _within(value: int, following: int, least: int, most: int) -> int:
    """Clip a node's `value` to the range that the steps allow, given the next node's value `following`."""
    if abs(following) == FAR:
        return value
    return max(min(value, following - least), -FAR if most == FAR else following - most)


@kernel
def _fit(
    node_start: Indices,
    row_start: Indices,
    y: Integers,
    least: Integers,
    most: Integers,
    costs: Costs,
    left: _Corners,
    right: _Corners,
    low: Integers,
    high: Integers,
    stop: Array,
) -> bool:
    """Fill in `low` and `high`, the extreme optimal fits per node. Returns False if it gave up or was stopped.

    Going up a chain, they get the ends of the minimum for the nodes so far. Going back, each is brought within a step
    of the next node's.
    """
    allowed = _CROSSINGS * len(y) + 10**6
    for chain in range(len(node_start) - 1):
        first, last = node_start[chain], node_start[chain + 1]
        for k in range(3):
            left.state[k], right.state[k] = 0, 0
        for node in range(first, last):
            for row in range(row_start[node], row_start[node + 1]):
                up, down = costs.up[row], costs.down[row]
                if up == 0:
                    continue
                if y[row] < _nearest(left):
                    allowed -= _add_beyond(left, right, y[row], up + down, down)
                elif -y[row] < _nearest(right):
                    allowed -= _add_beyond(right, left, -y[row], up + down, up)
                else:
                    _stack(left, y[row], up)
                    _stack(right, -y[row], down)
            if allowed < 0 or stop[0]:
                return False
            low[node], high[node] = _nearest(left), -_nearest(right)
            left.state[_OFFSET] += least[node]
            if most[node] == FAR:
                right.state[_HEAP], right.state[_STACK] = 0, 0
            else:
                right.state[_OFFSET] -= most[node]
        for node in range(last - 2, first - 1, -1):
            low[node] = _within(low[node], low[node + 1], least[node], most[node])
            high[node] = _within(high[node], high[node + 1], least[node], most[node])
    return True


@inlined
def _h_range(y: Integers, costs: Costs, first: int, last: int, fit: int) -> tuple[int, int]:
    """Return the least and the greatest sum of h that Condition A allows rows [first, last) at this fit."""
    lowest, highest = 0, 0
    for row in range(first, last):
        lowest += costs.up[row] if y[row] > fit else -costs.down[row]
        highest += costs.up[row] if y[row] >= fit else -costs.down[row]
    return lowest, highest


@kernel
def _find_dual(
    node_start: Indices,
    row_start: Indices,
    y: Integers,
    least: Integers,
    most: Integers,
    costs: Costs,
    fit: Integers,
    upper: Integers,
    dual: Dual,
) -> None:
    """Fill in `dual` for an optimal `fit`. `upper` is scratch, per node.

    Going up, find the range of the flow that can leave each node: positive only where the least step binds, and
    negative only where the greatest does. Going down from a last flow of 0, choose within those ranges.
    """
    lower = dual.carried
    for chain in range(len(node_start) - 1):
        first, last = node_start[chain], node_start[chain + 1]
        low, high = 0, 0
        for node in range(first, last - 1):
            lowest, highest = _h_range(y, costs, row_start[node], row_start[node + 1], fit[node])
            rise = fit[node + 1] - fit[node]
            low = low + lowest if rise == most[node] else max(low + lowest, 0)
            high = high + highest if rise == least[node] else min(high + highest, 0)
            lower[node], upper[node] = low, high
        leaving = 0
        for node in range(last - 1, first - 1, -1):
            lowest, highest = _h_range(y, costs, row_start[node], row_start[node + 1], fit[node])
            low, high = (lower[node - 1], upper[node - 1]) if node > first else (0, 0)
            entering = min(max(0, low, leaving - highest), high, leaving - lowest)
            spare = leaving - entering - lowest
            for row in range(row_start[node], row_start[node + 1]):
                share = min(spare, costs.up[row] + costs.down[row]) if y[row] == fit[node] else 0
                dual.h[row], spare = costs.up[row] if y[row] > fit[node] else share - costs.down[row], spare - share
            dual.parent[node], dual.carried[node], leaving = node + 1 if leaving else NONE, leaving, entering
