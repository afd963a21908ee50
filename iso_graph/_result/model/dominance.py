"""Finds the greatest value among the points at or below each of many places, for prediction on several x."""

from collections.abc import Sequence

import numpy as np

from iso_graph._base.arrays import NONE, Floats, Indices, Integers, bucket, gather
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.sorting import sort_segments
from iso_graph._base.workers import Workers
from iso_graph._order.points import kdtree
from iso_graph._order.points.distinct import dense_ranks
from iso_graph._order.points.kdtree import Tree, at_most


class Dominance:
    """An index of a model's points, which finds the values below and above each place to predict at.

    Each of `keys`, and `group`, lists the `points` points first and then the places. An item with the group NONE takes
    no part. Up to two columns are swept in order; more are searched in a k-d tree.
    """

    def __init__(self, keys: Sequence[Integers], group: Indices, groups: int, points: int, workers: Workers) -> None:
        self.points, self.places, self.workers, self.tree = points, len(group) - points, workers, None
        self.items, self.start = bucket(group, groups)
        if len(keys) <= 2:
            self.first = gather(keys[0], self.items, workers)
            sort_segments(self.first, self.items, self.start, workers)
            self.second = dense_ranks(gather(keys[-1], self.items, workers), self.start, workers)
            return
        ranks = np.column_stack([dense_ranks(key[self.items], self.start, workers) for key in keys])
        is_point = self.items < points
        self.tree = kdtree.build(ranks[is_point], np.r_[0, is_point.cumsum()][self.start].astype(np.int32), workers)
        self.tree_points = self.items[is_point][self.tree.point]
        self.items, self.ranks = self.items[~is_point], ranks[~is_point]
        self.root = group[self.items]

    def bounds(self, values: Floats) -> tuple[Floats, Floats]:
        """Return, per place, the greatest value at or below it and the least at or above; infinite if there is none."""
        workers = self.workers if self.tree is None else self.workers.inline()  # a search uses every thread itself
        below, above = workers.together(lambda: self._greatest(values, 1), lambda: -self._greatest(-values, -1))
        return below, above

    def _greatest(self, values: Floats, sign: int) -> Floats:
        """Return, per place, the greatest value of a point at or below it or, if `sign` is -1, at or above it."""
        found = np.full(self.places, -np.inf)
        if self.tree is None:
            best = np.empty(int(self.second.max(initial=0)) + 2)
            _sweep(self.items, self.start, self.first, self.second, values, sign, best, found)
            return found
        tree, ranks = self.tree, self.ranks
        if sign < 0:
            tree, ranks = tree._replace(coordinates=-tree.coordinates, low=-tree.high, high=-tree.low), -ranks
        values, best = values[self.tree_points], np.empty(len(tree.child))
        _best_in_cells(tree, values, best)

        def search(first: int) -> None:
            span = slice(first, first + 2048)
            out = np.empty(len(ranks[span]))
            _search(tree, values, best, self.root[span], ranks[span], np.empty(kdtree.STACK, np.int32), out)
            found[self.items[span] - self.points] = out

        self.workers.expand(search, range(0, len(ranks), 2048))
        return found


@inlined
def _slot(rank: int, size: int, sign: int) -> int:
    """Return a rank's position in the Fenwick tree, from 1. The ranks are reversed if `sign` is negative."""
    return rank + 1 if sign > 0 else size - rank


@kernel
def _sweep(
    items: Indices,
    start: Indices,
    first: Integers,
    second: Indices,
    values: Floats,
    sign: int,
    best: Floats,
    found: Floats,
) -> None:
    """Fill `found` as `Dominance._greatest` returns it, for one or two columns.

    It goes along the first column, with a Fenwick tree of maxima on the second in the scratch array `best`. Points
    enter the tree before the places that tie with them are looked up. `items` is sorted by group, which `start` cuts,
    and then by `first`; `first` and `second` follow it. An item below `len(values)` is a point.
    """
    for group in range(len(start) - 1):
        size = 0
        for k in range(start[group], start[group + 1]):
            size = max(size, second[k] + 1)
        for slot in range(size + 1):
            best[slot] = -np.inf
        run, end = (start[group], start[group + 1]) if sign > 0 else (start[group + 1] - 1, start[group] - 1)
        while run != end:
            after = run
            while after != end and first[after] == first[run]:
                if items[after] < len(values):
                    slot, value = _slot(second[after], size, sign), values[items[after]]
                    while slot <= size and best[slot] < value:
                        best[slot] = value
                        slot += slot & -slot
                after += sign
            for k in range(run, after, sign):
                if items[k] >= len(values):
                    slot, value = _slot(second[k], size, sign), -np.inf
                    while slot:
                        value = best[slot] if best[slot] > value else value
                        slot &= slot - 1
                    found[items[k] - len(values)] = value
            run = after


@kernel
def _best_in_cells(tree: Tree, values: Floats, best: Floats) -> None:
    """Fill `best` with the greatest value in each cell of the tree. `values` is in tree order."""
    for cell in range(len(best) - 1, -1, -1):
        child, greatest = tree.child[cell], -np.inf
        for value in values[tree.first[cell] : tree.last[cell]] if child == NONE else best[child : child + 2]:
            greatest = value if value > greatest else greatest
        best[cell] = greatest


@kernel
def _search(tree: Tree, values: Floats, best: Floats, root: Indices, at: Indices, stack: Indices, out: Floats) -> None:
    """Fill `out` with the greatest value at or below each place, whose coordinates are a row of `at`.

    It searches the tree from the place's `root`, better child first, and skips a cell that cannot beat the value found
    so far or has no point below the place. `best` is from `_best_in_cells`, and `stack` is scratch.
    """
    for place in range(len(out)):
        stack[0], top, greatest = root[place], 1, -np.inf
        while top:
            top -= 1
            cell = stack[top]
            child = tree.child[cell]
            if best[cell] <= greatest or not at_most(tree.low, cell, at, place):
                continue
            if at_most(tree.high, cell, at, place):
                greatest = best[cell]
            elif child != NONE:
                better = best[child + 1] > best[child]
                stack[top], stack[top + 1] = child + (not better), child + better
                top += 2
            else:
                for point in range(tree.first[cell], tree.last[cell]):
                    if values[point] > greatest and at_most(tree.coordinates, point, at, place):
                        greatest = values[point]
        out[place] = greatest
