"""Counts the points that break an order of several columns: those with a point of greater value below them.

The points of each group are distinct and in lexicographic order, so a point that is below another comes before it.
A point with no value may be comparable only to others with none. The caller checks that by counting twice, with the
missing values as infinity and then as minus infinity.
"""

import numpy as np

from iso_graph._base.arrays import Array, Floats, Indices, indices
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.workers import Workers

_LEAF = 16


class Sweep:
    """Counts the broken points for two columns, in one sweep along the first.

    A Fenwick tree over the ranks of the second holds the greatest value so far at or under each. `rank` is per point,
    and `start` cuts the points into groups.
    """

    def __init__(self, rank: Indices, start: Indices) -> None:
        self.rank, self.start = rank, start

    def count(self, value: Floats, tolerance: Floats) -> int:
        """Count the points whose value is exceeded by one below them, by more than their segment's `tolerance`."""
        size = int(self.rank.max(initial=0)) + 2
        return _sweep(self.rank, self.start, value, tolerance, np.empty(size), np.full(size, -1, np.int32))


@kernel
def _sweep(rank: Indices, start: Indices, value: Floats, tolerance: Floats, best: Floats, owner: Indices) -> int:
    """Do the work of `Sweep.count`. `best` is the Fenwick tree: scratch, with a slot for each rank, from 1.

    `owner`, which comes as -1, says which group last wrote each slot, so that nothing is cleared between groups.
    """
    count = 0
    for group in range(len(start) - 1):
        for point in range(start[group], start[group + 1]):
            slot, greatest = rank[point] + 1, -np.inf
            while slot:
                greatest = best[slot] if owner[slot] == group and best[slot] > greatest else greatest
                slot &= slot - 1
            count += greatest > value[point] + tolerance[group]
            slot = rank[point] + 1
            while slot < len(best) and (owner[slot] != group or best[slot] < value[point]):
                best[slot], owner[slot] = value[point], group
                slot += slot & -slot
    return count


class Boxes:
    """Counts the broken points for three or more columns, by a search in a tree of cells.

    All points are halved, by group and then by each column in turn, down to small cells.

    Cell k has the children 2k and 2k + 1. A search skips a cell that lies beside the point or holds nothing greater.
    """

    def __init__(self, ranks: list[Indices], group: Indices, workers: Workers) -> None:
        size, self.workers = len(group), workers
        self.depth = max(0, (size // _LEAF).bit_length())
        point = indices(size)
        for level in range(self.depth):
            cuts = np.arange((1 << level) + 1) * size >> level
            cell = np.repeat(np.arange(1 << level), np.diff(cuts))
            mixed = (group[point[cuts[:-1]]] != group[point[cuts[1:] - 1]])[cell]
            key = np.where(mixed, indices(size), ranks[level % len(ranks)][point])
            point = point[np.argsort(cell << 32 | key)]
        self.point, self.group = point, group[point]
        # With both the group and its negative as columns, points of different groups are never comparable.
        self.at = np.column_stack([rank[point] for rank in (*ranks, group, -group)])
        self.cuts = np.arange((1 << self.depth) + 1) * size >> self.depth
        self.corner = -self._greatest(-self.at)

    def _greatest(self, values: Array) -> Array:
        """Return, per cell, the greatest of its points' values. The root is cell 1, and entry 0 is only padding."""
        levels = [np.maximum.reduceat(values, self.cuts[:-1])]
        while len(levels[0]) > 1:
            levels.insert(0, np.maximum(levels[0][::2], levels[0][1::2]))
        return np.concatenate([levels[0], *levels])

    def count(self, value: Floats, tolerance: Floats) -> int:
        """Count the points whose value is exceeded by one below them, by more than their group's `tolerance`."""
        value, counts = value[self.point], []
        limit, best = value + tolerance[self.group], self._greatest(value)

        def search(first: int) -> None:
            span = first, min(first + 4096, len(value))
            counts.append(_search(self.at, self.cuts, self.corner, best, value, limit, *span))

        self.workers.expand(search, range(0, len(value), 4096))
        return sum(counts)


@inlined
def _at_or_below(ones: Indices, one: int, others: Indices, other: int) -> bool:
    for k in range(ones.shape[1]):  # noqa: SIM110
        if ones[one, k] > others[other, k]:
            return False
    return True


@kernel
def _search(
    at: Indices, cuts: Indices, corner: Indices, best: Floats, value: Floats, limit: Floats, first: int, last: int
) -> int:
    """Count the points in [first, last) that have a point at or below them whose value is over their `limit`.

    `at`, `value` and `limit` are per point, in the tree's order, and `cuts` cuts the points into leaves. Per cell,
    `corner` has the least of each coordinate and `best` the greatest value. No array is changed.
    """
    count, leaves = 0, len(cuts) - 1
    for point in range(first, last):
        cell, found = 1, False
        while cell and not found:
            if best[cell] > limit[point] and _at_or_below(corner, cell, at, point):
                if cell < leaves:
                    cell *= 2
                    continue
                for other in range(cuts[cell - leaves], cuts[cell - leaves + 1]):
                    found |= value[other] > limit[point] and _at_or_below(at, other, at, point)
            while cell & 1:  # up past the right children, then across
                cell >>= 1
            cell += cell > 0
        count += found
    return count
