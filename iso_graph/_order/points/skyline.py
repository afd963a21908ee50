"""The covering relation of points: for each, the lowest of the points above it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Indices, Integers, indices, owners
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.limits import ROUND_ADVICE, require_graph
from iso_graph._base.workers import Workers
from iso_graph._order.points import kdtree
from iso_graph._order.points.columns import telling_ranks
from iso_graph._order.points.distinct import find_points
from iso_graph._order.points.kdtree import Tree, at_most

_REMEMBERED = 128  # covers that a search checks against; past that many, it asks the tree
_POINTS_PER_TASK = 1 << 10
_SAMPLE = 32  # points whose covers are counted first, to refuse a relation that would be too large


class _SkylineSearch(NamedTuple):
    """The scratch and the output of one call of `_search`."""

    stack: Indices  # for `_find_covers`
    inner_stack: Indices  # for `_any_between`
    corner: Indices  # (1, columns): the lowest place in a cell that is above the point
    lower: Indices  # the pairs found, as positions in the tree
    upper: Indices


def covering_rows(keys: Sequence[Integers], group: Indices, groups: int, workers: Workers) -> tuple[Indices, Indices]:
    """Find the covering pairs of each group's points, and return a row at the lower and at the upper end of each."""
    points = find_points(keys, group, groups, workers)
    rows, root = points.first_rows(), owners(points.start)
    ranks = telling_ranks([key[rows] for key in keys], points.start, workers) if len(keys) > 1 and len(rows) else []
    if len(ranks) < 2:
        linked = root[:-1] == root[1:]
        return rows[:-1][linked], rows[1:][linked]
    tree = kdtree.build(np.column_stack(ranks), points.start, workers)
    room = 2 * int(np.diff(points.start).max()) + (1 << 16)
    found: dict[int, Indices] = {}
    sizes: list[int] = []

    def require(edges: int) -> None:
        require_graph(0, edges, "the covering relation", ROUND_ADVICE, workers.memory)

    def search(positions: Indices) -> tuple[Indices, int]:
        ends = np.empty((2, room), np.int32)
        stacks = np.empty((2, kdtree.STACK), np.int32)
        state = _SkylineSearch(stacks[0], stacks[1], np.empty((1, len(ranks)), np.int32), *ends)
        count, done = _search(tree, root, positions, state, workers.stop)
        return ends[:, :count].copy(), done

    def run(positions: Indices) -> list[Indices]:
        found[positions[0]], done = search(positions)
        sizes.append(found[positions[0]].shape[1])
        require(sum(sizes))
        workers.advance(done)
        return [positions[done:]] if done < len(positions) else []

    def foresee(position: int) -> None:
        sizes.append(search(np.array([position], np.int32))[0].shape[1])
        require((sum(sizes) - max(sizes)) * len(rows) // (2 * _SAMPLE))  # one point may be unlike all others

    if len(rows) > _POINTS_PER_TASK:
        workers.expand(foresee, np.linspace(0, len(rows) - 1, _SAMPLE, dtype=int).tolist())
        sizes.clear()
    workers.begin("covering", len(rows), "points")
    workers.expand(run, np.array_split(indices(len(rows)), -(-len(rows) // _POINTS_PER_TASK)))
    lower, upper = rows[tree.point][np.concatenate([found[first] for first in sorted(found)], axis=1)]
    return lower, upper


@inlined
def _shadowed(tree: Tree, covers: Indices, places: Indices, place: int) -> bool:
    """Whether one of the last `_REMEMBERED` of `covers` is at or below the coordinates places[place]."""
    for k in range(len(covers) - 1, max(-1, len(covers) - 1 - _REMEMBERED), -1):
        if at_most(tree.coordinates, covers[k], places, place):
            return True
    return False


@inlined
def _any_between(tree: Tree, root: int, low: int, high: int, stack: Indices) -> bool:
    """Whether a third point under the cell `root` lies between the points at the positions `low` and `high`."""
    at = tree.coordinates
    stack[0], top = root, 1
    while top:
        top -= 1
        cell = stack[top]
        if not (at_most(at, low, tree.high, cell) and at_most(tree.low, cell, at, high)):
            continue
        if tree.child[cell] != NONE:
            stack[top], stack[top + 1] = tree.child[cell], tree.child[cell] + 1
            top += 2
            continue
        for position in range(max(tree.first[cell], low + 1), min(tree.last[cell], high)):
            if at_most(at, low, at, position) and at_most(at, position, at, high):
                return True
    return False


@inlined
def _find_covers(tree: Tree, root: int, point: int, search: _SkylineSearch, first: int) -> int:
    """Write the pairs of `point` and each of its covers to `search`, from position `first`. Returns their end.

    Lower points come first in tree order, so a point above `point` is a cover unless an earlier cover is below it.
    """
    at, stack, count = tree.coordinates, search.stack, first
    stack[0], top = root, 1
    while top:
        top -= 1
        cell = stack[top]
        if tree.last[cell] <= point or not at_most(at, point, tree.high, cell):
            continue
        for k in range(at.shape[1]):
            search.corner[0, k] = max(at[point, k], tree.low[cell, k])
        if _shadowed(tree, search.upper[first:count], search.corner, 0):
            continue
        if tree.child[cell] != NONE:
            stack[top], stack[top + 1] = tree.child[cell] + 1, tree.child[cell]
            top += 2
            continue
        for other in range(max(tree.first[cell], point + 1), tree.last[cell]):
            if not at_most(at, point, at, other) or _shadowed(tree, search.upper[first:count], at, other):
                continue
            if count - first <= _REMEMBERED or not _any_between(tree, root, point, other, search.inner_stack):
                search.lower[count], search.upper[count] = point, other
                count += 1
    return count


@kernel
def _search(tree: Tree, root: Indices, positions: Indices, search: _SkylineSearch, stop: Array) -> tuple[int, int]:
    """Write the covering pairs of the points at `positions` to `search`, until its room is half used.

    `root` is each point's root cell. Returns the number of pairs, and the number of positions that were dealt with.
    """
    count = 0
    for done in range(len(positions)):
        if stop[0]:
            break
        if 2 * count > len(search.lower):
            return count, done
        count = _find_covers(tree, root[positions[done]], positions[done], search, count)
    return count, len(positions)
