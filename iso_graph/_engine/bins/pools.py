"""Runs of rows or nodes, each summed up by its weight, its mean, and its squared loss about that mean.

Sums of squares are never subtracted from each other, so a far value costs the near ones no digits.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Floats, Indices
from iso_graph._base.compiler.jit import inlined, kernel

TIE = 1e-13  # costs that are this close, as a share of their size, differ only by rounding


class Moments(NamedTuple):
    """Some pools in a row."""

    weight: Floats
    mean: Floats
    within: float = 0.0  # the loss inside all of them together

    def pooled(self, start: Indices) -> "Moments":
        """Join the pools of each segment, of which none may be empty."""
        if len(start) > len(self.weight):
            return self
        weight, mean = np.empty((2, len(start) - 1))
        return Moments(weight, mean, self.within + _pool_segments(self.weight, self.mean, start, weight, mean))


@inlined
def joined(one: tuple[float, float, float], weight: float, mean: float, loss: float) -> tuple[float, float, float]:
    """Return the weight, mean and loss of two pools together. The first may be empty, as (0, 0, 0)."""
    share, distance = weight / (one[0] + weight), mean - one[1]
    return one[0] + weight, one[1] + share * distance, one[2] + loss + one[0] * share * distance * distance


@kernel
def _pool_segments(weight: Floats, value: Floats, start: Indices, weights: Floats, means: Floats) -> float:
    """Fill `weights` and `means` per segment, and return the loss of all the values about their segments' means."""
    loss = 0.0
    for segment in range(len(start) - 1):
        origin, own, total = value[start[segment]], 0.0, 0.0
        for item in range(start[segment], start[segment + 1]):
            own, total = own + weight[item], total + weight[item] * (value[item] - origin)
        weights[segment], means[segment] = own, origin + total / own
        for item in range(start[segment], start[segment + 1]):
            residual = value[item] - means[segment]
            loss += weight[item] * (residual * residual)
    return loss


def unit_scale(values: Floats) -> int:
    """Return the power of two that brings the largest of the values to between a half and 1."""
    return -int(np.frexp(max(values.max(), -values.min()))[1])


def standardised(y: Floats) -> Floats:
    """Shift and scale y, without rounding, so that an offset costs no digits and a square cannot overflow."""
    least, most = float(y.min()), float(y.max())
    if least >= most / 2 > 0 or most <= least / 2 < 0:  # in which case each difference is exact
        y = y - least
    return np.ldexp(y, unit_scale(y))


def scaled_weights(weight: Floats, exponent: int) -> Floats:
    """Multiply the weights by a power of two, and keep each above 0."""
    return np.maximum(np.ldexp(weight, exponent), 1e-300)
