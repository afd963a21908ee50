"""Weights and a quantile as integers, so that no rounding decides a cut (the paper's Proposition 5)."""

import functools
import math
from fractions import Fraction

import numpy as np

from iso_graph._base.arrays import Floats, Indices
from iso_graph._base.errors import counted, warn
from iso_graph._base.jit import inlined, kernel
from iso_graph._engine.method import Costs

_BUDGET = 2.0**62  # for the sum of up + down over a component, which bounds every flow
_LONGEST = 1e15  # below this, a double tells neighbouring integers and decimals apart
_TOLERATED = 1e-3  # a weight that rounding moves by a larger share is reported


def integer_costs(weight: Floats, start: Indices, quantile: float) -> tuple[Costs, Floats, int]:
    """Scale each component, as cut by `start`, by a factor that does not depend on row order.

    Returns the costs, what one integer unit is worth in each component, and the number of
    weights that were too small to keep their size.
    """
    costs = Costs(np.empty(len(weight), np.int64), np.empty(len(weight), np.int64))
    unit = np.empty(len(start) - 1)
    return costs, unit, _scale(weight, start, quantile, *_shares(quantile), costs, unit)


def report_distorted(count: int) -> None:
    if count:
        warn(
            f"the range of the weights does not fit 62 bits: {counted(count, 'weight')} far below the largest "
            "had to be rounded. Raise the smallest weights, or set them to 0"
        )


@functools.lru_cache(maxsize=256)
def _shares(quantile: float) -> tuple[int, int]:
    """Integers in the ratio q : 1 - q, or (0, 0) if q is no simple fraction."""
    simple = Fraction(quantile).limit_denominator(10**6)
    # Allow for a q that was computed, as by linspace: 0.30000000000000004 means 0.3.
    if 0 < simple < 1 and abs(simple - quantile) <= 2 * math.ulp(quantile):
        return simple.numerator, simple.denominator - simple.numerator
    return 0, 0


@inlined
def _decimal_factor(weight: Floats, budget: float) -> float:
    """The least power of ten that makes every weight whole, or 0 if none fits."""
    factor, largest = 1.0, 0.0
    for value in weight:
        largest = value if value > largest else largest
        while np.rint(value * factor) != value and np.rint(value * factor) / factor != value:
            factor *= 10
            if factor > 1e22 or value * factor >= _LONGEST:
                return 0.0
    if largest * factor >= _LONGEST:
        return 0.0
    total = 0
    for value in weight:
        total += int(np.rint(value * factor))
        if total > budget:
            return 0.0
    return factor


@inlined
def _binary_exponent(weight: Floats, budget: float) -> int:
    """About the largest e for which the weights times 2**e fit. Integer sums ignore row order."""
    largest = 0.0
    for value in weight:
        largest = value if value > largest else largest
    exponent, total = 30 - math.frexp(largest)[1], 1
    for value in weight:
        total += int(math.ldexp(value, exponent)) + (value > 0)
    return exponent + math.frexp(budget / total)[1] - 1


@inlined
def _whole(value: float) -> int:
    return int(np.rint(value)) if value >= 1 else 1


@kernel
def _scale(weight: Floats, start: Indices, quantile: float, above: int, below: int, costs: Costs, unit: Floats) -> int:
    parts = above + below if above else 1
    distorted = 0
    for component in range(len(unit)):
        first, last = start[component], start[component + 1]
        factor = _decimal_factor(weight[first:last], _BUDGET / parts) if above else 0.0
        exponent = 0 if factor else _binary_exponent(weight[first:last], _BUDGET / parts)
        unit[component] = 2 / (parts * factor) if factor else math.ldexp(2 / parts, -exponent)
        for row in range(first, last):
            scaled = weight[row] * factor if factor else math.ldexp(weight[row], exponent)
            if weight[row] == 0:
                up, down = 0, 0
            elif above:
                up, down = above * _whole(scaled), below * _whole(scaled)
            else:
                up, down = _whole(quantile * scaled), _whole((1 - quantile) * scaled)
            costs.up[row], costs.down[row] = up, down
            distorted += abs(up + down - parts * scaled) > _TOLERATED * parts * scaled
    return distorted
