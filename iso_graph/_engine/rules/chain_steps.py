"""Chains with least and greatest steps, by dynamic programming.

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

_CROSSINGS = 200  # per row, past which heavy rows are sweeping light corners to and fro, and another method is faster
_HEAP, _STACK, _OFFSET = range(3)


class _Corners(NamedTuple):
    """One side's corners, nearest to the minimum first. The right side holds its places negated."""

    heap_place: Integers
    heap_slope: Integers
    stack_place: Integers
    stack_slope: Integers
    state: Integers  # the sizes of heap and stack, and the offset of all places


def solve_chains(
    order: Order, y: Integers, least: Integers, most: Integers, costs: Costs, stop: Array
) -> tuple[Integers, Integers, Dual] | None:
    """(least fit, greatest fit, dual), with -FAR and FAR where nothing bounds a node. None if it took too long."""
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
    """Whether the nearest corner is the top of the stack."""
    height = side.state[_STACK]
    return height > 0 and (side.state[_HEAP] == 0 or side.stack_place[height - 1] >= side.heap_place[1])


@inlined
def _nearest(side: _Corners) -> int:
    if _on_stack(side):
        return side.stack_place[side.state[_STACK] - 1] + side.state[_OFFSET]
    return side.heap_place[1] + side.state[_OFFSET] if side.state[_HEAP] else -FAR


@inlined
def _stack(side: _Corners, place: int, slope: int) -> None:
    height, place = side.state[_STACK], place - side.state[_OFFSET]
    if height and side.stack_place[height - 1] == place:
        side.stack_slope[height - 1] += slope
    else:
        side.stack_place[height], side.stack_slope[height], side.state[_STACK] = place, slope, height + 1


@inlined
def _add_beyond(side: _Corners, other: _Corners, place: int, slope: int, tilt: int) -> int:
    """Add a corner on one side. The minimum moves towards it, past corners of `tilt` in all. Returns how many."""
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
    """The nearest to `value` from which the next node's value is in reach."""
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
    """What Condition A allows for the sum of h over some rows."""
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
    """Going up, find the range of the flow that can leave each node: positive only where the least step binds, and
    negative only where the greatest does. Going down from a last flow of 0, choose within those ranges."""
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
