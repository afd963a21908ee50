"""The best bins among all spans, by dynamic programming from the chain's end.

The best k rising bins that start with the span (i, j) are that span, and the best k - 1 that start at j with a greater
level. So each atom has a staircase: the least cost from there on, for every k, as lower and lower first levels are let
in. It is built in one pass over the atom's spans, sorted by level, and has a stair only where some cost falls. With m
atoms that takes about m * m * (k + log m) steps. Falling bins have staircases of their own, which run the other way,
and a peak or a valley may pass once from one side to the other.

Equal levels need no care. Two neighbours with one level cost the same as their union, which wins as it has fewer bins.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Floats, Indices, Integers, indices
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.limits import require_memory
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._engine.bins.pools import TIE
from iso_graph._engine.bins.spans import Spans

RISING, FALLING, PEAK, VALLEY = "rising", "falling", "peak", "valley"

# Per shape: the sides that it uses, 0 for falling and 1 for rising. The first bin's is last.
_SIDES = {RISING: (1,), FALLING: (0,), PEAK: (0, 1), VALLEY: (1, 0)}
_LOWEST, _HIGHEST = -(2**63), 2**63 - 1
_END = 1  # the stair of the chain's end, where no more bins are needed. It stands between two walls
_NO_TURN = -1
_FEW = 32  # bins that a search allows at first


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


class _Stairs(NamedTuple):
    """All the staircases. Each is a run of stairs by rising key: one that lets no span in, the others, and a wall."""

    key: Integers  # per stair: the key of the last span's level that it lets in; negated on the rising side
    atom: Indices  # per stair: where its bins start
    side: Indices  # per stair
    cost: Floats  # per stair and k from 0: the least cost of at most k bins
    then: Indices  # per stair and k: the stair from which the bins after the first were taken

    @classmethod
    def blank(cls, size: int, most: int) -> "_Stairs":
        require_memory(size * (28 + 12 * most), f"the search for {most:,} bins", "Lower max_bins, or round x")
        key, atom, side = np.empty(size, np.int64), np.empty(size, np.int32), np.empty(size, np.int32)
        return cls(key, atom, side, np.empty((size, most + 1)), np.empty((size, most + 1), np.int32))


class _Sorted(NamedTuple):
    """The spans, with each row by rising level."""

    key: Integers  # of the level
    span: Indices


def best_binning(spans: Spans, shapes: Sequence[str], most: int, floor: float, workers: Workers) -> Binning:
    """Return the preferred binning with at most `most` bins and one of `shapes`. The whole chain must be a span.

    A large `most` is approached by doubling. Once the last bin allowed changes no stair, no further bin can.
    """
    ranked, allowed = _Sorted(float_keys(spans.level), indices(len(spans.level))), min(most, _FEW)
    sort_segments(*ranked, spans.start, workers)
    while True:
        stairs, top = _staircases(spans, ranked, shapes, allowed, floor, workers)
        if allowed == most or np.array_equal(stairs.cost[_END + 2 :, -1], stairs.cost[_END + 2 :, -2]):
            return preferred([_trace(stairs, top[_SIDES[shape][-1]], floor, shape) for shape in shapes], floor)
        allowed = min(2 * allowed, most)
        del stairs


def _staircases(
    spans: Spans, ranked: _Sorted, shapes: Sequence[str], most: int, floor: float, workers: Workers
) -> tuple[_Stairs, Indices]:
    """Build every staircase. Returns the stairs, and for each side the top one of the first atom."""
    sides, atoms = np.array([side for shape in shapes for side in _SIDES[shape]]), len(spans.first_end) - 1
    turning, room = (
        int(sides[-1]) if len(sides) > len(shapes) else _NO_TURN,
        len(sides) * len(spans.cost) + 8 * atoms + 8,
    )
    stairs = _Stairs.blank(min((8 + 1500 // most) * (atoms + 2), room), most)
    stairs.key[: _END + 2] = _LOWEST, _LOWEST, _HIGHEST
    stairs.atom[_END], stairs.cost[_END], stairs.then[_END] = atoms, 0, _END
    at, bar, left, used = np.full((2, atoms + 1), _END, np.int32), np.empty(most + 1), atoms, _END + 2
    while True:
        left, used = _build(spans, ranked, sides, turning, floor, stairs, at, bar, left, used, workers.stop)
        if workers.stop[0]:
            raise KeyboardInterrupt
        filled: list[Array] = [np.asarray(array)[:used] for array in stairs]
        if not left:
            return _Stairs(*filled), at[:, 0]
        stairs = _Stairs.blank(min(2 * len(stairs.key), room), most)
        for array in stairs:
            np.asarray(array)[:used] = filled.pop(0)


@inlined
def _walk(stairs: _Stairs, at: Indices, side: int, atom: int, key: int) -> int:
    """Return the stair of an atom that lets in all the spans that may follow a level, on one side.

    It walks from where the last call stopped, which is near, since that span was only one atom shorter.
    """
    stair, key = np.int64(at[side, atom]), -key if side else key
    while stairs.key[np.uint64(stair + 1)] <= key:
        stair += 1
    while stairs.key[np.uint64(stair)] > key:
        stair -= 1
    at[side, atom] = stair
    return int(stair)


@inlined
def _cuts_key(stairs: _Stairs, then: int, k: int) -> int:
    """Return a number that sorts as the first two cuts do, of k bins that go on from the stair `then`."""
    return (np.int64(stairs.atom[then]) << 32) + stairs.atom[stairs.then[then, k - 1]]


@inlined
def _offer(stairs: _Stairs, new: int, cost: float, then: int, floor: float, bar: Floats) -> bool:
    """Improve the stair `new` with a span of this cost that goes on from `then`, and return whether that changed it.

    A cost wins if it is less by more than rounding, or else if its cuts are further left. `bar` has, per k, a cost
    above which nothing can win.
    """
    near, changed = 0, False
    for k in range(len(bar) - 1):
        near += cost + stairs.cost[np.uint64(then), k] <= bar[k + 1]
    for k in range(1, len(bar) if near else 0):
        total = cost + stairs.cost[then, k - 1]
        slack = TIE * (abs(total) + floor)
        if total <= bar[k] and (
            total < stairs.cost[new, k] - slack
            or _cuts_key(stairs, then, k) < _cuts_key(stairs, stairs.then[new, k], k)
        ):
            stairs.cost[new, k], stairs.then[new, k], bar[k], changed = total, then, total + slack, True
    return changed


@kernel
def _build(
    spans: Spans,
    ranked: _Sorted,
    sides: Integers,
    turning: int,
    floor: float,
    stairs: _Stairs,
    at: Indices,
    bar: Floats,
    left: int,
    used: int,
    stop: Array,
) -> tuple[int, int]:
    """Build the staircases of the first `left` atoms, last first, while there is room after the `used` stairs.

    Returns both counts as they then stand. `turning` is the side whose spans may go on from the other side. `at` has a
    stair per side and atom, and is left at the top of each new staircase. `bar` is scratch.
    """
    while left and not stop[0]:
        i = left - 1
        first, size = spans.start[i], spans.start[i + 1] - spans.start[i]
        if used + 2 * (size + 2) > len(stairs.key):
            break
        for side in sides:
            for k in range(len(bar)):
                stairs.cost[used, k], stairs.cost[used + 1, k], bar[k] = np.inf, np.inf, 1e300
            stairs.key[used], used = _LOWEST, used + 1
            for step in range(size):  # `used` is the stair in the making, which starts as a copy of the last
                place = np.uint64(first + (size - 1 - step if side else step))
                key, span, changed = ranked.key[place], ranked.span[place], False
                j, cost = span - first + spans.first_end[i], spans.cost[np.uint64(span)]
                for turn in range(1 + (side == turning)):
                    changed |= _offer(stairs, used, cost, _walk(stairs, at, side ^ turn, j, key), floor, bar)
                if changed:
                    stairs.key[used], stairs.atom[used], stairs.side[used] = -key if side else key, i, side
                    for k in range(len(bar)):
                        stairs.cost[used + 1, k], stairs.then[used + 1, k] = stairs.cost[used, k], stairs.then[used, k]
                    used += 1
            stairs.key[used], at[side, i], used = _HIGHEST, used - 1, used + 1
        left = i
    return left, used


def _trace(stairs: _Stairs, stair: int, floor: float, shape: str) -> Binning:
    """Read off the fewest bins that reach the least cost of a stair of the first atom."""
    cuts: list[int] = []
    costs, moves = stairs.cost[stair], []
    k = int(np.argmax(costs <= costs[-1] + TIE * (abs(costs[-1]) + floor)))
    while (stair := stairs.then.item(stair, k - len(cuts))) != _END:
        cuts.append(stairs.atom.item(stair))
        moves.append(2 * stairs.side.item(stair) - 1)
    return Binning(float(costs[k]), cuts, moves, shape)
