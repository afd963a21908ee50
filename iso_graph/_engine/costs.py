"""Weights and a quantile as 64-bit integers, so that no tolerance decides a cut (the paper's Proposition 5).

A row's two costs are the slopes of its loss: `up` where the fit is under its y, and `down` where the fit is over it.
Whole weights and short decimals, with a quantile that is a simple fraction, become integers exactly. Others are
rounded down, which keeps the dual within its true bounds, so that only the gap has to answer for the rounding.
"""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Flags, Floats, Indices
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.method import Costs

_BUDGET = 2.0**62  # for the sum of up + down over a component, which bounds every flow
_LONGEST = 1e15  # below this, a double tells neighbouring integers and decimals apart
_COARSE = 1000  # rounding a cost under this moves it by more than 0.1%


class Scale(NamedTuple):
    """How each component's integer costs relate to its weights. `_scale` fills in the arrays."""

    unit: Floats  # (components, 2): two factors, whose product is what a cost of 1 is worth. One could underflow
    rounded: Flags  # per component: whether a cost was rounded
    coarse: Flags  # per component: whether a cost was rounded by more than 0.1%
    grain: tuple[int, int]  # the most that rounding takes from an `up`, and from a `down`


def integer_costs(weight: Floats, start: Indices, quantile: float) -> tuple[Costs, Scale]:
    """Turn the rows' weights and a quantile into integer costs, and say how they were scaled.

    `start` cuts the rows into components. Each has a factor of its own, which does not depend on the order of its rows.
    """
    costs = Costs(np.empty(len(weight), np.int64), np.empty(len(weight), np.int64))
    simple, count = simple_fraction(quantile), len(start) - 1
    grain = (1, 1) if simple is None else (simple.numerator, simple.denominator - simple.numerator)
    scale = Scale(np.empty((count, 2)), np.zeros(count, np.bool_), np.zeros(count, np.bool_), grain)
    _scale(weight, start, quantile, simple is not None, costs, scale)
    return costs, scale


@functools.lru_cache(maxsize=256)
def simple_fraction(quantile: float) -> Fraction | None:
    """Return the quantile as a fraction with a denominator of at most a million, or None if it is not one."""
    simple = Fraction(quantile).limit_denominator(10**6)
    # Allow for a q that was computed, as by linspace: 0.30000000000000004 means 0.3.
    return simple if 0 < simple < 1 and abs(simple - quantile) <= 2 * math.ulp(quantile) else None


@inlined
def _decimal_factor(weight: Floats, budget: float) -> tuple[bool, float]:
    """Find the least power of ten that makes every weight whole, with a sum within `budget`.

    Returns whether there is one, and that power.
    """
    factor, largest = 1.0, 0.0
    for value in weight:
        largest = value if value > largest else largest
        while np.rint(value * factor) != value and np.rint(value * factor) / factor != value:
            factor *= 10
            if factor > 1e22 or value * factor >= _LONGEST:
                return False, factor
    if largest * factor >= _LONGEST:
        return False, factor
    total = 0
    for value in weight:
        total += int(np.rint(value * factor))
        if total > budget:
            return False, factor
    return True, factor


@inlined
def _binary_exponent(weight: Floats, budget: float) -> int:
    """Return about the largest e for which the weights times 2**e add up to no more than `budget`.

    The sum is taken in integers, so that it does not depend on the order of the rows.
    """
    largest = 0.0
    for value in weight:
        largest = value if value > largest else largest
    exponent, total = 30 - math.frexp(largest)[1], 1
    for value in weight:
        total += int(math.ldexp(value, exponent)) + (value > 0)
    return exponent + math.frexp(budget / total)[1] - 1


@inlined
def _rounded_down(value: float, scale: Scale, component: int) -> int:
    """Round a scaled weight down to an integer, and note in `scale` whether that moved it.

    A positive weight must never become 0, so the very smallest are rounded up to 1.
    """
    whole = max(int(value), 1)
    scale.rounded[component] |= whole != value
    scale.coarse[component] |= (whole != value) & (whole < _COARSE)
    return whole


@kernel
def _scale(weight: Floats, start: Indices, quantile: float, simple: bool, costs: Costs, scale: Scale) -> None:
    """Fill in `costs` and `scale`, scaling each component by a power of ten if that is exact, or else of two.

    `simple` says that the quantile is a simple fraction, in which case `scale.grain` is the ratio of `up` to `down`.
    """
    above, below = scale.grain
    parts = above + below if simple else 1
    for component in range(len(start) - 1):
        first, last = start[component], start[component + 1]
        decimal, factor = _decimal_factor(weight[first:last], _BUDGET / parts) if simple else (False, 1.0)
        exponent = 0 if decimal else _binary_exponent(weight[first:last], _BUDGET / parts)
        scale.unit[component, 0] = 2 / (parts * factor) if decimal else math.ldexp(2 / parts, -(exponent // 2))
        scale.unit[component, 1] = math.ldexp(1.0, exponent // 2 - exponent)
        scale.rounded[component] = not simple
        for row in range(first, last):
            scaled = np.rint(weight[row] * factor) if decimal else math.ldexp(weight[row], exponent)
            if weight[row] == 0:
                up, down = 0, 0
            elif simple:
                whole = int(scaled) if decimal else _rounded_down(scaled, scale, component)
                up, down = above * whole, below * whole
            else:
                up = _rounded_down(quantile * scaled, scale, component)
                down = _rounded_down((1 - quantile) * scaled, scale, component)
            costs.up[row], costs.down[row] = up, down
