"""Turns y, bounds and steps into 64-bit integers, so that sums of steps are exact and equal values stay equal.

The values that those integers stand for are a *grid*, and each component has its own. Times, whole numbers and short
decimals lie on theirs exactly. Other doubles are rounded to one part in 2**60 of the component's largest value plus all
its steps.
"""

from functools import cached_property

import numpy as np

from iso_graph._base.arrays import NEVER, NONE, Array, Flags, Floats, Indices, Integers, absent, indices, owners
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.errors import InputError
from iso_graph._order.rules import Rules
from iso_graph._order.shapes import Graph, Order

FAR = 2**62  # stands for infinity: no bound, or no greatest step
_ROOM = 2.0**60  # for a value, and for a sum of steps
_SCATTER = 0x2545F4914F6CDD1D  # an odd factor that spreads points over a hash table
_NOT_DECIMAL = 1e23  # as a factor: no power of ten makes the values whole


class FixedPoint:
    """One part's y and rules on their grids, with the means to turn results back into the units of y.

    A double v is placed at rint(v * scale), and a time at v // divisor - offset. Steps take no offset.

    Attributes:
        y, floor, ceiling: per row, on the grid. A rule that was not given is None, here and below.
        least, most: the steps per link, on the grid.
        height: per node, on the grid, if there are steps along several x.
        exact: per component, whether its values lie on the grid without rounding.
        step_limit: per component. A step that allows a greater change than this can never bind.
        value_limit: per component. A floor under minus this, or a ceiling over it, can never bind.
    """

    def __init__(self, order: Order, y: Array, rules: Rules) -> None:
        self.order, self.given, self.is_time = order, y, y.dtype.kind == "i"
        self.row_start, self.count = order.row_start[order.node_start], order.components
        self.link_start = order.arc_start[order.node_start] if isinstance(order, Graph) else order.node_start
        values = [y, rules.floor, rules.ceiling]
        steps = [rules.least, rules.most]
        self.divisor, self.offset = 1, np.zeros(self.count, np.int64)
        if self.is_time:
            self._centre(values, [*steps, rules.rises])
        self._measure(values, steps, rules)
        self.y = self._place(y, self.row_start, self.offset, self.value_limit, 0)
        self.floor, self.ceiling = (
            None if part is None else self._place(part, self.row_start, self.offset, self.value_limit, none)
            for part, none in zip(values[1:], (-FAR, FAR), strict=True)
        )
        zero = np.zeros_like(self.offset)
        self.least, self.most = (
            None if part is None else self._place(part, self.link_start, zero, self.step_limit, none)
            for part, none in zip(steps, (-FAR, FAR), strict=True)
        )
        if self.least is not None and (loose := np.flatnonzero(self.least == -FAR)).size:
            self.least[loose] = -(self.step_limit * self.scale).astype(np.int64)[
                np.searchsorted(self.link_start, loose, "right") - 1
            ]
        self.height = None if rules.rises is None or rules.ranks is None else self._heights(rules.ranks, rules.rises)

    def _heights(self, ranks: Indices, rises: Array) -> Integers:
        """Return each node's height with several x: the sum over the columns of its rank times the column's step."""
        start, step_limit = self.order.node_start, self.step_limit[:, None]
        loose = rises / self.divisor < -step_limit
        taken = np.where(self.spans > 0, np.where(loose, -step_limit, rises / self.divisor), 0)
        whole = np.rint(taken * self.scale[:, None]).astype(np.int64)
        whole = np.where(loose, whole, rises // self.divisor) if self.is_time else whole
        component = owners(start)
        return (ranks * whole[component]).sum(axis=1)

    def _centre(self, values: list[Array | None], steps: list[Array | None]) -> None:
        """Set `offset` and `divisor` for times, since nanoseconds since 1970 leave no room for sums.

        Times then count from the middle of their component's y and, if any are large, in units of their greatest common
        divisor.
        """
        parts = [np.where(part == NEVER, 0, part) for part in (*values, *steps) if part is not None]
        if max(np.abs(part).max(initial=0) for part in parts) > 2**50:
            self.divisor = int(np.gcd.reduce([np.gcd.reduce(part) for part in parts]))
        low, high = np.full((2, self.count), np.nan)
        for part in values:  # the bounds only where there is no y
            if part is not None:
                doubles, unset = np.where(part == NEVER, np.nan, part / self.divisor), np.isnan(low)
                low[unset], high[unset] = (per_component(f, doubles, self.row_start)[unset] for f in (np.fmin, np.fmax))
        self.offset = np.nan_to_num(low / 2 + high / 2).astype(np.int64)

    def _doubles(self, part: Array, start: Indices, offset: Integers | None = None) -> Floats:
        """Return times as doubles in units of `divisor`, less any `offset`. Doubles are returned as they are."""
        if not self.is_time:
            return part
        shift = 0 if offset is None else np.repeat(offset, np.diff(start))
        return np.where(part == NEVER, np.nan, part / self.divisor - shift)

    def _measure(self, values: list[Array | None], steps: list[Array | None], rules: Rules) -> None:
        """Choose each component's grid, setting `scale` and `exact`. Raises InputError if 64 bits are too few.

        Rules that can never bind would only make the grid coarse, so this first finds `value_limit` and `step_limit`,
        past which they do not count in full. The scale is a power of ten if one makes the rest whole and leaves room
        for their sums, and otherwise a power of two.
        """
        size, forced, total, largest = np.zeros((4, self.count))
        factor = np.ones(self.count)
        for part, side in zip(values, (0, 1, -1), strict=True):
            if part is not None:
                _largest(self._doubles(part, self.row_start, self.offset), self.row_start, side, size)
        links = [
            (self._doubles(s, self.link_start), side) for s, side in zip(steps, (1, -1), strict=True) if s is not None
        ]
        start = self.link_start
        if rules.rises is not None and rules.ranks is not None:  # as if each column were one link, of its whole span
            self.spans = np.maximum.reduceat(rules.ranks, self.order.node_start[:-1])
            each, start = (
                np.tile(rules.rises / self.divisor, self.count),
                indices(self.count + 1) * np.int32(len(rules.rises)),
            )
            links = [(each, 1)]
        times = self.spans.astype(np.float64).ravel() if rules.rises is not None else np.empty(0)
        for part, side in links:
            _add_steps(part, times, start, side, np.zeros(self.count), forced, largest)
        with np.errstate(over="ignore"):
            self.step_limit = np.ldexp(8.0, np.frexp(size + forced)[1])
            for part, side in links:
                _add_steps(part, times, start, side, self.step_limit, total, largest)
            self.value_limit = 2 * (size + total)
            span = np.maximum(self.value_limit, 1e-280)
        if not rules.has_steps:  # nothing is added, so the times may take all the room there is
            self.value_limit, span = size, size / 3.99
        if not self.is_time:
            for part, begin, limit in [
                *((v, self.row_start, self.value_limit) for v in values),
                *((s, start, self.step_limit) for s, _ in links),
            ]:
                if part is not None:
                    _decimal_factors(part, begin, limit, factor)
        self.exact: Flags = span <= np.where(factor == 1, _ROOM, 1e15) / factor
        self.exact &= factor < _NOT_DECIMAL
        if self.is_time and not self.exact.all():
            raise InputError(
                "the times span more than 64 bits hold: in nanoseconds 290 years, or 36 with steps. "
                "Cast y to a coarser unit"
            )
        self.scale = np.where(self.exact, factor, np.ldexp(_ROOM, -np.frexp(span)[1]))
        if not np.isfinite(span).all() or (~self.exact & (largest > 0) & (largest * self.scale < 1e4)).any():
            raise InputError(
                "the steps are too small beside the largest y or bound for 64 bits to hold both. "
                "Set such outliers to NULL, or subtract an offset"
            )

    def _place(self, part: Array, start: Indices, offset: Integers, limit: Floats, none: int) -> Integers:
        """Put values on the grid. `start` cuts them into components, and `offset` and `limit` are per component.

        A missing value becomes `none`. So does one past `limit`, on the side of 0 that `none` is on.
        """
        placed = np.empty(len(part), np.int64)
        if not self.is_time:
            _round(part, start, self.scale, limit, none, placed)
            return placed
        sizes = np.diff(start)
        past = np.sign(none) * self._doubles(part, start, offset) > np.repeat(limit, sizes)
        return np.where((part == NEVER) | past, none, part // self.divisor - np.repeat(offset, sizes))

    def values(self, placed: Integers, known: Flags | None = None) -> Array:
        """Turn a value per node back into the type of y, leaving it missing where `known` is False.

        A point of the grid that stands for some y gives exactly that y.
        """
        sizes = np.diff(self.order.node_start)
        if self.is_time:
            ticks = (placed + np.repeat(self.offset, sizes)) * self.divisor
            return ticks if known is None else np.where(known, ticks, NEVER)
        values = placed / (self.scale if self.count == 1 else np.repeat(self.scale, sizes))
        if not self.exact.all():
            _restore_rounded(
                self.order.node_start, self.row_start, self.y, self.given, self._rounded_rows, placed, values
            )
        return values if known is None else np.where(known, values, np.nan)

    @cached_property
    def _rounded_rows(self) -> Indices:
        """A hash table of the rows whose y lost digits on the grid, as only one that is small beside its range does."""
        scale = self.scale if self.count == 1 else np.repeat(self.scale, np.diff(self.row_start))
        is_rounded = (self.y / scale != self.given) & ~absent(self.given)
        table = np.full(2 << int(np.count_nonzero(is_rounded)).bit_length(), NONE, np.int32)
        _list_rounded(self.row_start, self.y, self.given, is_rounded, table)
        return table

    def amounts(self, placed: Floats, component: Indices | slice = slice(None)) -> Floats:
        """Turn differences, or losses, from the grid back into the units of y."""
        return placed * self.divisor / self.scale[component]

    def rounding(self) -> Indices:
        """Return, per component and in units of its grid, the most that rounding can add up to along a path."""
        return np.diff(self.order.node_start)


def per_component(function: np.ufunc, values: Array, start: Indices) -> Array:
    """Reduce each component's values with `function`. Every component has a row, so no segment is empty."""
    return function.reduceat(values, start[:-1])


@kernel
def _largest(values: Floats, start: Indices, side: int, size: Floats) -> None:
    """Raise each `size` to the largest magnitude, or with a `side`, to the largest on that side of 0."""
    for component in range(len(size)):
        for value in values[start[component] : start[component + 1]]:
            magnitude = side * value if side else abs(value)
            size[component] = magnitude if magnitude > size[component] else size[component]


@kernel
def _add_steps(
    steps: Floats, times: Floats, start: Indices, side: int, step_limit: Floats, total: Floats, largest: Floats
) -> None:
    """Add the sizes of each component's steps to `total`, and raise `largest` to the greatest that may bind.

    `side` is 1 for least steps and -1 for greatest. `times` says how often each step is taken, or is empty for once. A
    step that allows a change of more than `step_limit` counts as that limit if it is a least step, and as 0 if not.
    """
    for component in range(len(total)):
        for link in range(start[component], start[component + 1]):
            step = side * steps[link]
            if step >= -step_limit[component] and (len(times) == 0 or times[link] > 0):
                largest[component] = max(largest[component], abs(step))
            size = abs(step) if step >= -step_limit[component] else step_limit[component] if side > 0 else 0.0
            total[component] += size * times[link] if len(times) else size


@inlined
def _is_decimal(value: float, factor: float) -> bool:
    return np.rint(value * factor) / factor == value


@kernel
def _decimal_factors(values: Floats, start: Indices, limit: Floats, factor: Floats) -> None:
    """Raise each `factor` to a power of ten that makes the values within `limit` whole, or to _NOT_DECIMAL."""
    for component in range(len(factor)):
        for value in values[start[component] : start[component + 1]]:
            if factor[component] >= _NOT_DECIMAL:
                break
            while abs(value) <= limit[component] and not _is_decimal(value, factor[component]):
                factor[component] *= 10
                if factor[component] > 1e22 or abs(value) * factor[component] >= 1e15:
                    factor[component] = _NOT_DECIMAL
                    break


@kernel
def _round(values: Floats, start: Indices, scale: Floats, limit: Floats, none: int, placed: Integers) -> None:
    """Fill in `placed` for doubles, as `FixedPoint._place` describes."""
    side = np.sign(none)
    for component in range(len(scale)):
        for k in range(start[component], start[component + 1]):
            within = side * values[k] <= limit[component]
            placed[k] = int(np.rint(values[k] * scale[component])) if within else none


@inlined
def _slot(table: Indices, y: Integers, first: int, last: int, point: int) -> int:
    """Return the slot that holds a row from [first, last) at this point of the grid, or else an empty slot."""
    slot = ((point + first) * _SCATTER >> 32) & (len(table) - 1)
    while table[slot] != NONE and not (y[table[slot]] == point and table[slot] >= first and table[slot] < last):
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _list_rounded(row_start: Indices, y: Integers, given: Floats, is_rounded: Flags, table: Indices) -> None:
    """Put the rounded rows into the table. Of those that share a component and a point, it keeps the least."""
    for component in range(len(row_start) - 1):
        first, last = row_start[component], row_start[component + 1]
        for row in range(first, last):
            if is_rounded[row]:
                slot = _slot(table, y, first, last, y[row])
                if table[slot] == NONE or given[row] < given[table[slot]]:
                    table[slot] = row


@kernel
def _restore_rounded(
    node_start: Indices,
    row_start: Indices,
    y: Integers,
    given: Floats,
    table: Indices,
    placed: Integers,
    values: Floats,
) -> None:
    """Where a node is `placed` at the point to which some y was rounded, write that y itself to `values`."""
    for component in range(len(node_start) - 1):
        for node in range(node_start[component], node_start[component + 1]):
            if abs(placed[node]) < 2**53:
                row = table[_slot(table, y, row_start[component], row_start[component + 1], placed[node])]
                values[node] = values[node] if row == NONE else given[row]
