"""Three or more columns as a sparse graph, with Stout's rendezvous nodes, which are called helper nodes here.

Q. F. Stout, "Isotonic regression for multiple independent variables", Algorithmica, 2015,
doi:10.1007/s00453-013-9814-z.

A helper node has no row. Arcs from many points to it, and from it to many others, stand for all the pairs between them.

A task is a list of points in lexicographic order, each a source, a target or both. It must link
every source to every later target that is no lower in the remaining columns. Splitting it at a
value of one column gives two tasks like it and, from the low sources to the high targets, one with
a column fewer. With no column left, a chain of helper nodes links all that remain, so the graph has
O(n log^(d-1) n) edges. A column with k distinct values costs a factor of only log k.
"""

from typing import Any, NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel, shifted
from iso_graph._base.limits import ROUND_ADVICE, require_graph
from iso_graph._base.workers import Workers

_SOURCE, _TARGET, _BOTH = 1, 2, 3  # an item is 4 * point + its role
_SMALL = 64  # a task with no more sources and no more targets than this is linked directly
# A task is items[first:last], to be compared from `column` on. In a sample, it stands for `weight` tasks like it.
_TASK = np.dtype([("first", "i8"), ("last", "i8"), ("column", "i8"), ("weight", "f8")])
_CHUNK = 1 << 21  # edges written, or items handled, between returns to Python
# The entries of `tally`: tasks waiting, the next group, nodes so far, edges in this chunk, and the random seed.
_TOP, _GROUP, _NODES, _EDGES, _SEED = range(5)


class _State(NamedTuple):
    """All that `_run` keeps between its calls. It changes every field but `coordinates` and `start`."""

    coordinates: Indices  # (points, columns), without the first column: position stands for it
    start: Indices  # cuts the points into groups
    items: Indices  # the waiting tasks' lists, the top task's last
    tasks: Array  # a stack of _TASK
    extreme: Indices  # scratch, per column
    source: Integers  # scratch, of length _SMALL: the sources that `_link_directly` has passed
    under_source: Integers  # likewise: for each of those, a bit for each one that is below it
    tally: Integers  # indexed by _TOP, _GROUP, ...
    estimate: Array  # one number: the edges so far, or when sampling those that they stand for


def sparse_graph(
    coordinates: Indices, start: Indices, most: int, workers: Workers
) -> tuple[int, Indices, Indices] | None:
    """Build the graph of the points' order as (nodes, lower, upper), or return None if it needs too many edges.

    Too many is an estimate above `most`, from a sample of the tasks, or a count above twice that. The points keep their
    numbers, and helper nodes follow.
    """
    points, what = len(coordinates), f"the order of {coordinates.shape[1] + 1} columns"
    state, ends = _state(coordinates, start), np.empty((2, _CHUNK + 3 * points + _SMALL**2), np.int32)
    sampled = np.diff(start).max() > _SMALL  # for small groups the sample would cost as much as the graph
    while sampled and _run(state, ends[0], ends[1], True, most) and state.estimate[0] <= most:
        pass
    if state.estimate[0] > most:
        return None
    state, chunks, edges, more = _state(coordinates, start), [], 0, True
    while more:
        more = _run(state, ends[0], ends[1], False, 2 * most)
        chunks.append(ends[:, : state.tally[_EDGES]].copy())
        if (edges := edges + chunks[-1].shape[1]) > 2 * most:  # the sample was unlucky
            return None
    require_graph(int(state.tally[_NODES]), edges, what, ROUND_ADVICE, workers.memory)
    lower, upper = np.concatenate(chunks, axis=1)
    return int(state.tally[_NODES]), lower, upper


def _state(coordinates: Indices, start: Indices) -> _State:
    columns, largest = coordinates.shape[1], int(np.diff(start).max())
    return _State(
        coordinates,
        start,
        items=np.empty((columns + 3) * largest, np.int32),
        tasks=np.empty(66 * (columns + 1), _TASK),
        extreme=np.empty(columns, np.int32),
        source=np.empty(_SMALL, np.int64),
        under_source=np.empty(_SMALL, np.int64),
        tally=np.array([0, 0, len(coordinates), 0, 1], np.int64),
        estimate=np.zeros(1),
    )


@inlined
def _link(state: _State, lower: Indices, upper: Indices, tail: int, head: int) -> None:
    lower[state.tally[_EDGES]], upper[state.tally[_EDGES]] = tail, head
    state.tally[_EDGES] += 1


@inlined
def _prune(state: _State, items: Indices, column: int, role: int, sign: int) -> int:
    """Drop the items that cannot be linked to any item with `role`, in one walk. Returns how many stay.

    With `sign` 1 it walks forwards, and drops each target that in some column is below all sources so far. With -1 it
    walks backwards, and drops sources likewise. The items that stay end up at the end from which the walk began.
    """
    columns, kept = state.coordinates.shape[1], 0
    for k in range(column, columns):
        state.extreme[k] = 2**31 - 1
    seen = False
    for step in range(len(items)):
        item = items[step if sign > 0 else -1 - step]
        stays = seen or item & 3 == role
        for k in range(column, columns):
            value = sign * state.coordinates[item >> 2, k]
            if item & 3 == role:
                state.extreme[k] = min(state.extreme[k], value)
            stays &= value >= state.extreme[k]
        seen |= item & 3 == role
        items[kept if sign > 0 else -1 - kept] = item
        kept += stays
    return kept


@inlined
def _below(state: _State, one: int, other: int) -> bool:
    below = one < other
    for k in range(state.coordinates.shape[1]):
        below &= state.coordinates[one, k] <= state.coordinates[other, k]
    return below


@inlined
def _link_directly(state: _State, lower: Indices, upper: Indices, items: Indices) -> None:
    """Link each target from the highest of the sources below it, with no helpers.

    The other sources below it are linked to those. There are at most `_SMALL` sources, so a set of them is one word.
    """
    source, under_source = state.source, state.under_source
    sources = 0
    for position in range(len(items)):
        point, under, implied = items[position] >> 2, 0, 0
        for k in range(sources):
            below = -int(_below(state, source[k], point))
            under |= below & shifted(1, k)
            implied |= below & under_source[k]
        if items[position] & _TARGET:
            for k in range(sources):
                if (under & ~implied) >> k & 1:
                    _link(state, lower, upper, source[k], point)
        if items[position] & _SOURCE:
            source[sources], under_source[sources] = point, under
            sources += 1


@inlined
def _link_in_a_chain(state: _State, lower: Indices, upper: Indices, items: Indices) -> None:
    """Link every source to every later target, through a chain with a helper node for each run of sources.

    Items that have both roles need no helper: each is linked to the next.
    """
    helper_node, collecting = NONE, False
    for position in range(len(items)):
        point, role = items[position] >> 2, items[position] & 3
        if role == _BOTH:
            if position:
                _link(state, lower, upper, items[position - 1] >> 2, point)
        elif role == _TARGET:
            if helper_node != NONE:
                _link(state, lower, upper, helper_node, point)
            collecting = False
        else:
            if not collecting:
                if helper_node != NONE:
                    _link(state, lower, upper, helper_node, state.tally[_NODES])
                helper_node, collecting = state.tally[_NODES], True
                state.tally[_NODES] += 1
            _link(state, lower, upper, point, helper_node)


@inlined
def _pivot(state: _State, items: Indices, column: int) -> int:
    """Return a value of this column at which to split, or NONE if no source is above any target in it."""
    most, least = 0, 2**31 - 1
    for item in items:
        value = state.coordinates[item >> 2, column]
        most = value if item & _SOURCE and value > most else most
        least = value if item & _TARGET and value < least else least
    return (least + most) // 2 if least < most else NONE


@inlined
def _push(state: _State, first: int, last: int, column: int, weight: float) -> None:
    """Put the task items[first:last] on the stack, unless it has too few items to link."""
    if last - first > 1:
        task = state.tasks[state.tally[_TOP]]
        task.first, task.last, task.column, task.weight = first, last, column, weight
        state.tally[_TOP] += 1


@inlined
def _split(state: _State, first: int, last: int, column: int, weight: float, pivot: int, sample: bool) -> None:
    """Replace a task by three: its low half, its high half, and the low sources with the high targets.

    An item is low if it is at most `pivot` in `column`. When sampling, one half is followed at random and stands for
    both (Knuth's estimator).
    """
    items, size = state.items, last - first
    low, high, crossing = first, last + size, last
    for position in range(first, last):
        item = items[position]
        is_low = state.coordinates[item >> 2, column] <= pivot
        role = item & (_SOURCE if is_low else _TARGET)
        items[low], items[high], items[crossing] = item, item, item & ~3 | role
        low, high, crossing = low + is_low, high + (not is_low), crossing + (role != 0)
    for position in range(low, last):
        items[position] = items[position - low + last + size]
    state.tally[_SEED] = state.tally[_SEED] * 48271 % (2**31 - 1)
    if not sample:
        _push(state, first, low, column, weight)
        _push(state, low, last, column, weight)
    elif state.tally[_SEED] % size < low - first:
        _push(state, first, low, column, weight * size / (low - first))
    else:
        _push(state, low, last, column, weight * size / (last - low))
    _push(state, last, crossing, column + 1, weight)


@inlined
def _work(state: _State, lower: Indices, upper: Indices, task: Any, sample: bool) -> None:
    """Do one task: prune it, then link it directly if it is small, or split it, or with no column left chain it."""
    first, last, column, weight = task.first, task.last, task.column, task.weight
    if state.items[first] & 3 != _BOTH:
        last = first + _prune(state, state.items[first:last], column, _SOURCE, 1)
        first = last - _prune(state, state.items[first:last], column, _TARGET, -1)
    items, sources, pivot = state.items[first:last], 0, NONE
    for item in items:
        sources += item & _SOURCE
    if sources <= _SMALL and len(items) - sources <= _SMALL:
        _link_directly(state, lower, upper, items)
        return
    while column < state.coordinates.shape[1]:
        pivot = _pivot(state, items, column)
        if pivot != NONE:
            _split(state, first, last, column, weight, pivot, sample)
            return
        column += 1
    _link_in_a_chain(state, lower, upper, items)


@kernel
def _run(state: _State, lower: Indices, upper: Indices, sample: bool, most: int) -> bool:
    """Do tasks until a chunk of edges is written or of items handled, or the estimate passes `most`.

    Each call writes its `tally[_EDGES]` edges to the front of `lower` and `upper`. Returns False once every group is
    done.
    """
    tally, steps = state.tally, 0
    tally[_EDGES] = 0
    while tally[_EDGES] < _CHUNK and steps < _CHUNK and state.estimate[0] <= most:
        if tally[_TOP] == 0:
            if tally[_GROUP] == len(state.start) - 1:
                return False
            first, last = state.start[tally[_GROUP]], state.start[tally[_GROUP] + 1]
            for point in range(first, last):
                state.items[point - first] = 4 * point + _BOTH
            _push(state, 0, last - first, 0, 1.0)
            tally[_GROUP] += 1
            continue
        tally[_TOP] -= 1
        task = state.tasks[tally[_TOP]]
        edges, weight = tally[_EDGES], task.weight
        steps += task.last - task.first
        _work(state, lower, upper, task, sample)
        state.estimate[0] += weight * (tally[_EDGES] - edges)
    return True
