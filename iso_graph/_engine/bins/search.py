"""The best bins among all spans, by dynamic programming from the chain's end.

The best k rising bins that start with the span (i, j) are that span, and the best k - 1 that start at j with a greater
level. So each row of spans is sorted by level, once, and a layer of the programme keeps running minima along it. With m
atoms that takes about m * m * (k + log m) steps. Falling bins use minima from the row's other end, and a peak may pass
once from rising to falling.

Equal levels need no care. Two neighbours with one level cost the same as their union, which wins as it has fewer bins.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Floats, Indices, Integers, indices
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._engine.bins.pools import TIE
from iso_graph._engine.bins.spans import Spans

RISING, FALLING, PEAK, VALLEY = "rising", "falling", "peak", "valley"
BYTES_PER_SPAN = 90  # and 2 more for each layer of each side


class Binning(NamedTuple):
    """One way to cut a chain into bins."""

    cost: float
    cuts: list[int]  # where each bin but the first starts
    moves: list[int]  # per cut: 1 if the level rises there, and -1 if it falls
    shape: str


def preferred(binnings: Sequence[Binning], floor: float) -> Binning:
    """Return the cheapest binning. Of those that tie, it is the first with the fewest bins and the leftmost cuts.

    Rounding is judged against the size of the cost plus `floor`.
    """
    least = min(binning.cost for binning in binnings)
    tied = [binning for binning in binnings if binning.cost <= least + TIE * (abs(least) + floor)]
    return min(tied, key=lambda binning: (len(binning.cuts), binning.cuts))


class _Ladder(NamedTuple):
    """The spans, with each row by rising level.

    A row has a slot before each of its spans, and one after the last. So row i's slots start at `start[i] + i`.
    """

    start: Indices
    cost: Floats  # per span
    end: Array  # per span: its j, in 16 bits
    link: Indices  # per span: the slot in row j that has the lesser levels before it, and the greater after


def best_binning(spans: Spans, shapes: Sequence[str], most: int, floor: float, workers: Workers) -> Binning:
    """Return the preferred binning with at most `most` bins and one of `shapes`. The whole chain must be a span."""
    ladder, turns = _ladder(spans, workers), shapes[0] in (PEAK, VALLEY)
    slots, found = len(spans.cost) + len(spans.first_end), []
    sides = [side for side in (0, 1) if turns or (FALLING, RISING)[side] in shapes]
    # Per side, falling or rising, and per slot: the least cost from there on, and the span that starts it, by its place
    # in the row. The falling side chooses among the spans before the slot, and the rising among those after.
    before, now = np.empty((2, 2, slots))
    for side in sides:
        before[side], before[side, -1] = np.inf, 0
    layers: list[Array] = [np.zeros((2, slots), np.int16)]
    while len(layers) <= most and not workers.stop[0]:
        layers.append(np.empty((2, slots), np.int16))
        alive = False
        for side in sides:
            may_turn = turns and side == (shapes[0] == PEAK)
            alive |= _extend(ladder, side, may_turn, floor, before, layers[-2], now[side], layers[-1][side])
        if not alive:
            break
        for shape in shapes:
            side = int(shape in (RISING, PEAK))
            if (cost := now[side, 0 if side else ladder.start[1]]) < np.inf:
                found.append(Binning(float(cost), *_trace(ladder, layers, side), shape))
        before, now = now, before
    if workers.stop[0]:
        raise KeyboardInterrupt
    return preferred(found, floor)


def _ladder(spans: Spans, workers: Workers) -> _Ladder:
    count = len(spans.cost)
    keys, span = float_keys(spans.level), indices(count)
    own_keys = keys.copy()
    sort_segments(keys, span, spans.start, workers)
    ladder = _Ladder(spans.start, np.empty(count), np.empty(count, np.int16), np.empty(count, np.int32))
    _link(spans, own_keys, keys, span, np.empty(count, np.int32), ladder)
    return ladder


@kernel
def _link(spans: Spans, keys: Integers, sorted_keys: Integers, span: Indices, links: Indices, ladder: _Ladder) -> None:
    """Fill in `ladder`. `keys` and the scratch `links` follow `spans`; `sorted_keys` and `span` follow the ladder."""
    start, first_end = spans.start, spans.first_end
    for j in range(1, len(first_end)):
        for i in range(j):
            if first_end[i] <= j:
                own = start[i] + j - first_end[i]
                left, size = np.int64(start[j]), start[j + 1] - start[j]
                while size:
                    left += (size + 1) // 2 if sorted_keys[np.uint64(left + size // 2)] < keys[own] else 0
                    size //= 2
                links[own] = left + j
    for i in range(len(first_end)):
        for place in range(start[i], start[i + 1]):
            own = span[place]
            ladder.cost[place], ladder.link[place] = spans.cost[own], links[own]
            ladder.end[place] = own - start[i] + first_end[i]


@inlined
def _wins(cost: float, end: int, other: float, other_end: int, floor: float) -> bool:
    """Return whether a finite cost beats another: by more than rounding, or else with a cut further left."""
    slack = TIE * (abs(cost) + floor)
    return cost < other - slack or (cost <= other + slack and end < other_end)


@kernel
def _extend(
    ladder: _Ladder, side: int, may_turn: bool, floor: float, before: Floats, chosen: Array, now: Floats, choice: Array
) -> bool:
    """Fill one side of a layer, `now` and `choice`, from both sides of the last: `before` and `chosen`.

    A choice is twice the span's place in its row, plus the side on which the next bin is. Returns whether any slot has
    a finite cost.
    """
    alive, step, start = False, 1 - 2 * side, ladder.start
    for i in range(len(start) - 1):
        size = start[i + 1] - start[i]
        least, bar, pick, least_end, slot = np.inf, 1e300, 0, 0, start[i] + i + side * size
        now[slot], choice[slot], place = least, pick, start[i] + side * (size - 1)
        for _ in range(size):
            link, then = np.uint32(ladder.link[np.uint64(place)]), side
            rest = before[side, link]
            if may_turn and before[1 - side, link] < np.inf:
                row = start[ladder.end[place]]
                ends = 0, 0
                if rest < np.inf and link < len(now) - 1:
                    ends = (
                        ladder.end[row + chosen[1 - side, link] // 2] + 0,
                        ladder.end[row + chosen[side, link] // 2] + 0,
                    )
                if _wins(before[1 - side, link], ends[0], rest, ends[1], floor):
                    rest, then = before[1 - side, link], 1 - side
            cost = ladder.cost[np.uint64(place)] + rest
            if cost <= bar and _wins(cost, ladder.end[place], least, least_end, floor):
                least, least_end, pick = cost, ladder.end[place], 2 * (place - start[i]) + then
                bar, alive = cost + 2 * TIE * (abs(cost) + floor), True
            place, slot = place + step, slot + step
            now[np.uint64(slot)], choice[np.uint64(slot)] = least, pick
    return alive


def _trace(ladder: _Ladder, layers: list[Array], side: int) -> tuple[list[int], list[int]]:
    """Follow the choices from the chain's start through all the layers, and return the cuts and their moves."""
    cuts, moves, atom, slot = [], [], 0, 0 if side else int(ladder.start[1])
    for layer in layers[:1:-1]:
        place, side = divmod(layer.item(side, slot), 2)
        place += ladder.start.item(atom)
        atom, slot = ladder.end.item(place), ladder.link.item(place)
        cuts.append(atom)
        moves.append(2 * side - 1)
    return cuts, moves
