"""The lower edge of a band on rising chains. The upper edge is the lower edge of the mirrored chains.

A run is some neighbouring nodes of a chain. The true curve is highest at a run's last node, so a bound that treats all
of the run's rows as if they stood there is a lower bound at that node, and at every later one.

Runs come in lengths of 8, 16, 32, ... units of weight. For one length, marks stand every quarter of it, counted from
the chain's end. Each node that holds a mark ends a run: the shortest that has at least that length. A run of twice the
length or more is left to a later length. The chain's risk is shared equally between the lengths, and then between the
runs of each. None of these choices looks at y, so the chance that any bound is wrong is at most that risk.
"""

import math
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Floats, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel, routine
from iso_graph._engine.bands.binomial import least_chance, least_rare_count, may_be_rare, new_memo, slot_of

_SHORTEST = 8


class Runs(NamedTuple):
    """Some chains, and room for the runs of one chain at a time."""

    node_start: Indices  # cuts the nodes into chains
    before: Integers  # per node, and one more: the weight of all earlier nodes
    first: Indices  # `_list_runs` writes each run's first node here,
    last: Indices  # and its last node here
    length_start: Integers  # cuts those runs by length; the longest come first
    memo: Floats  # bounds that were worked out before

    @classmethod
    def of(cls, node_start: Indices, before: Integers) -> "Runs":
        nodes, weight = np.diff(node_start), np.diff(before[node_start])
        lengths = _SHORTEST << np.arange(int(weight.max()).bit_length() + 1)
        room = int(np.minimum(nodes.max(), 4 * weight.max() // lengths).sum()) + 1
        first, last = np.empty((2, room), np.int32)
        return cls(node_start, before, first, last, np.empty(len(lengths) + 1, np.int64), new_memo())


class RankedRows(NamedTuple):
    """The rows of some chains, ranked by y within each chain. Ranks and rows are numbered alike, chain after chain."""

    row_start: Indices  # cuts the rows into nodes
    weight: Integers  # per row
    rank: Indices  # per row
    row_of_rank: Indices
    weight_of_rank: Integers


@routine
def _list_runs(runs: Runs, chain: int, log_chance: float, log_risk: float) -> int:
    """List the runs of one chain, from its end backwards, and return the number of their lengths.

    `log_chance` is for one row to lie above the curve. A length is left out if, even with all of the chain's risk, a
    run whose rows all lay above would not be rare.
    """
    total = runs.before[runs.node_start[chain + 1]] - runs.before[runs.node_start[chain]]
    shortest, doublings, lengths = max(min(_SHORTEST, total), 1), 0, 0
    while shortest << doublings <= total:
        doublings += 1
    runs.length_start[0] = 0
    for power in range(doublings - 1, -1, -1):
        count, largest = _list_length(runs, chain, shortest << power, runs.length_start[lengths])
        if count and largest * log_chance <= log_risk - math.log(count):
            lengths += 1
            runs.length_start[lengths] = runs.length_start[lengths - 1] + count
    return lengths


@routine
def _list_length(runs: Runs, chain: int, length: int, place: int) -> tuple[int, int]:
    """List the runs of one length from position `place` on. Returns their number, and the weight of the heaviest."""
    before, start, last = runs.before, runs.node_start[chain], runs.node_start[chain + 1] - 1
    stride, mark, first, count, largest = max(length // 4, 1), before[last + 1], last, 0, 0
    while mark > before[start]:
        last = _last_at_most(before, start, last, mark - 1)
        if before[last + 1] - before[start] < length:
            break
        first = _last_at_most(before, start, min(first, last), before[last + 1] - length)
        size = before[last + 1] - before[first]
        if size < 2 * length:
            runs.first[place + count], runs.last[place + count] = first, last
            count, largest = count + 1, max(largest, size)
        mark -= stride
        if mark > before[last]:  # a heavy node holds several marks
            mark -= (mark - before[last] + stride - 1) // stride * stride
    return count, largest


@inlined
def _last_at_most(before: Integers, start: int, node: int, weight: int) -> int:
    """Return the last node from `start` to `node` that has at most this weight before it, searching backwards."""
    guess = node - (before[node] - weight)  # right if each node weighs 1
    if guess >= start and guess < node and before[guess] <= weight and before[guess + 1] > weight:
        return guess
    while before[node] > weight:
        node -= 1
    return node


@inlined
def _risks(runs: Runs, which: int, lengths: int, log_risk: float) -> tuple[float, float]:
    """Return the log risk of each run of one length, and the limit that `may_be_rare` needs for them."""
    first, end = runs.length_start[which], runs.length_start[which + 1]
    own = log_risk - math.log(lengths * (end - first))
    size = runs.before[runs.last[first] + 1] - runs.before[runs.first[first]]  # no other run has twice this
    return own, -own - math.log(4 * size) / 2


@kernel
def rate_edge(runs: Runs, events_before: Integers, log_risk: float, edge: Floats) -> None:
    """Write the lower edge of a rate, per node. `events_before` counts events as `runs.before` counts trials."""
    for chain in range(len(runs.node_start) - 1):
        start, end = runs.node_start[chain], runs.node_start[chain + 1]
        for node in range(start, end):
            edge[node] = 0.0
        lengths = _list_runs(runs, chain, -np.inf, log_risk)
        for which in range(lengths):
            own_risk, limit = _risks(runs, which, lengths, log_risk)
            best = 0.0
            for run in range(runs.length_start[which + 1] - 1, runs.length_start[which] - 1, -1):
                first, last = runs.first[run], runs.last[run]
                size = float(runs.before[last + 1] - runs.before[first])
                events = float(events_before[last + 1] - events_before[first])
                best = max(best, edge[last])
                if may_be_rare(size, best, events, limit):
                    slot = slot_of(runs.memo, size, events, own_risk)
                    if np.isnan(runs.memo[slot, 3]):
                        runs.memo[slot, 3] = least_chance(size, events, own_risk)
                    best = edge[last] = max(best, runs.memo[slot, 3])
        for node in range(start + 1, end):
            edge[node] = max(edge[node], edge[node - 1])


@kernel
def quantile_edge(runs: Runs, rows: RankedRows, above: float, log_risk: float, edge: Indices) -> None:
    """Write the lower edge of a quantile, per node, as a rank of y or NONE. `above` is 1 less the quantile."""
    for chain in range(len(runs.node_start) - 1):
        start, end = runs.node_start[chain], runs.node_start[chain + 1]
        for node in range(start, end):
            edge[node] = NONE
        lengths = _list_runs(runs, chain, math.log(above), log_risk)
        for which in range(lengths):
            own_risk, limit = _risks(runs, which, lengths, log_risk)
            _raise_edge(runs, rows, which, rows.row_start[start], above, own_risk, limit, edge)
        for node in range(start + 1, end):
            edge[node] = max(edge[node], edge[node - 1])


@routine
def _raise_edge(
    runs: Runs, rows: RankedRows, which: int, first_row: int, above: float, log_risk: float, limit: float, edge: Indices
) -> None:
    """Raise `edge` by the runs of one length, in time linear in the chain's rows.

    A window of rows [left, right) slides from run to run, and `over` is the weight in it that ranks above `level`.
    While that much is rare, the true quantile is above `level`, which moves up a rank. It never needs to come down.
    """
    level, left, right, over = first_row - 1, first_row, first_row, 0
    for run in range(runs.length_start[which + 1] - 1, runs.length_start[which] - 1, -1):
        first, last = runs.first[run], runs.last[run]
        size = float(runs.before[last + 1] - runs.before[first])
        over += _weight_over(rows, right, rows.row_start[last + 1], level)
        over -= _weight_over(rows, left, rows.row_start[first], level)
        left, right = rows.row_start[first], rows.row_start[last + 1]
        if not may_be_rare(size, above, float(over), limit):
            continue
        slot = slot_of(runs.memo, size, 0.0, log_risk)
        if np.isnan(runs.memo[slot, 3]):
            runs.memo[slot, 3] = least_rare_count(size, above, log_risk)
        rare = np.int64(runs.memo[slot, 3])
        if over >= rare:
            while over >= rare:
                level += 1
                row = rows.row_of_rank[level]
                over -= rows.weight_of_rank[level] * ((left <= row) & (row < right))
            edge[last] = max(edge[last], level)


@inlined
def _weight_over(rows: RankedRows, first: int, end: int, level: int) -> int:
    total = 0
    for row in range(np.uint64(first), np.uint64(end)):  # unsigned, so that the loop needs no test for negative indices
        total += rows.weight[row] * (rows.rank[row] > level)
    return total
