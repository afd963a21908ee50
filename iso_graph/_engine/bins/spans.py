"""The level and the cost of every bin that some cuts allow.

The cuts divide a chain into atoms, which no bin splits. A span (i, j) is a possible bin: the atoms from i to j - 1.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from iso_graph._base.arrays import Floats, Indices, Integers, indices, owners, starts
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.bins.pools import Moments, joined

_LEAF = 8  # rows that are quicker to scan for each span than to halve again


class Spans(NamedTuple):
    """The spans that meet the limits, listed by i and then by j. Those from one atom are a row of this table."""

    first_end: Indices  # per atom, and for the chain's end: the least j of its spans, or past the end if it has none
    start: Indices  # cuts the spans into rows
    level: Floats  # per span: its fitted value, or any number that sorts as that does
    cost: Floats  # per span: what it adds to the objective, which is minimised

    @classmethod
    def blank(cls, first_end: Indices) -> Self:
        start = starts(len(first_end) - first_end)
        return cls(first_end, start, np.empty(start[-1]), np.empty(start[-1]))


def fill_means(spans: Spans, atoms: Moments) -> None:
    """Give each span its mean, and its squared loss apart from that inside the atoms."""
    _mean_spans(spans, atoms.weight, atoms.mean)


@kernel
def _mean_spans(spans: Spans, weight: Floats, mean: Floats) -> None:
    for i in range(len(weight)):
        pool, row = (0.0, 0.0, 0.0), spans.start[i] - spans.first_end[i]
        for j in range(i + 1, len(weight) + 1):
            pool = joined(pool, weight[j - 1], mean[j - 1], 0.0)
            if j >= spans.first_end[i]:
                spans.level[row + j], spans.cost[row + j] = pool[1], pool[2]


@kernel
def fill_information(spans: Spans, events: Floats, others: Floats) -> None:
    """Give each span its log odds, and its iv negated. The arrays hold each atom's shares of both outcomes."""
    for i in range(len(events)):
        e, n, row = 0.0, 0.0, spans.start[i] - spans.first_end[i]
        for j in range(i + 1, len(events) + 1):
            e, n = e + events[j - 1], n + others[j - 1]
            if j >= spans.first_end[i]:
                odds = math.log(e / n)
                spans.level[row + j], spans.cost[row + j] = odds, (n - e) * odds


class ByValue(NamedTuple):
    """The rows of a chain, by rising y."""

    y: Floats
    weight: Floats
    atom: Indices


class _Seekers(NamedTuple):
    """The spans, as they look for their quantiles."""

    lower: Indices  # per span: its i
    upper: Indices  # per span: its j
    waiting: Indices  # the spans, arranged so that those that look in one range of rows are consecutive
    spare: Indices  # as long as `waiting`


def fill_quantiles(spans: Spans, rows: ByValue, atom_weight: Floats, quantile: float) -> None:
    """Give each span a quantile of its rows, and half its loss less a term that all sets of bins share.

    All spans bisect the rows together. A span needs a share `quantile` of its weight to lie below its level. If the
    lower half of its range of rows holds less, it takes that half and goes on in the upper. The cost is minus the sum
    of weight * y over what it takes. With m atoms and n rows, the time is about (m * m + n) * log n.
    """
    count, lower = len(spans.cost), owners(spans.start)
    upper = indices(count) - (spans.start[:-1] - spans.first_end)[lower]
    seekers = _Seekers(lower, upper, indices(count), np.empty(count, np.int32))
    _quantile_spans(
        spans, rows, seekers, atom_weight, quantile, np.empty((len(spans.first_end), 2)), np.empty(256, int)
    )


@inlined
def _scan(spans: Spans, rows: ByValue, seekers: _Seekers, span: int, low: int, high: int) -> None:
    """Finish a span whose quantile is among the rows [low, high)."""
    need, cost, level = spans.level[span], spans.cost[span], rows.y[low]
    for row in range(low, high):
        if seekers.lower[span] <= rows.atom[row] < seekers.upper[span]:
            level = rows.y[row]
            if rows.weight[row] >= need:
                break
            need, cost = need - rows.weight[row], cost - rows.weight[row] * level
    spans.level[span], spans.cost[span] = level, cost - need * level


@inlined
def _sum_before(rows: ByValue, low: int, high: int, before: Floats) -> None:
    """Fill `before[a]` with the sums of weight and of weight * y, over the rows in [low, high) of atoms under a."""
    for atom in range(len(before)):
        before[atom, 0], before[atom, 1] = 0.0, 0.0
    for row in range(low, high):
        before[rows.atom[row] + 1, 0] += rows.weight[row]
        before[rows.atom[row] + 1, 1] += rows.weight[row] * rows.y[row]
    for atom in range(1, len(before)):
        before[atom, 0] += before[atom - 1, 0]
        before[atom, 1] += before[atom - 1, 1]


@inlined
def _divide(spans: Spans, seekers: _Seekers, first: int, last: int, before: Floats) -> int:
    """Put first those of `waiting[first:last]` whose quantile is in the half that `before` sums. Returns their end."""
    stay, go = first, 0
    for position in range(first, last):
        span = seekers.waiting[position]
        i, j = seekers.lower[span], seekers.upper[span]
        if before[j, 0] - before[i, 0] >= spans.level[span]:
            seekers.waiting[stay], stay = span, stay + 1
        else:
            spans.level[span] -= before[j, 0] - before[i, 0]
            spans.cost[span] -= before[j, 1] - before[i, 1]
            seekers.spare[go], go = span, go + 1
    for position in range(go):
        seekers.waiting[stay + position] = seekers.spare[position]
    return stay


@kernel
def _quantile_spans(
    spans: Spans, rows: ByValue, seekers: _Seekers, weight: Floats, quantile: float, before: Floats, stack: Integers
) -> None:
    """Do the work of `fill_quantiles`. Until a span is finished, its `level` holds the weight that it still needs.

    `stack` holds four numbers for each task: a range of rows, and the range of `waiting` that looks in it.
    """
    for i in range(len(weight)):
        own, row = 0.0, spans.start[i] - spans.first_end[i]
        for j in range(i + 1, len(weight) + 1):
            own += weight[j - 1]
            if j >= spans.first_end[i]:
                spans.level[row + j], spans.cost[row + j] = quantile * own, 0.0
    stack[0], stack[1], stack[2], stack[3], top = 0, len(rows.y), 0, len(spans.cost), 4
    while top:
        top -= 4
        low, high, first, last = stack[top], stack[top + 1], stack[top + 2], stack[top + 3]
        while high - low > _LEAF and (high - low) * (last - first) > len(before):
            middle = (low + high) // 2
            _sum_before(rows, low, middle, before)
            split = _divide(spans, seekers, first, last, before)
            stack[top], stack[top + 1], stack[top + 2], stack[top + 3] = middle, high, split, last
            high, last, top = middle, split, top + 4
        for position in range(first, last):
            _scan(spans, rows, seekers, seekers.waiting[position], low, high)
