"""The upper tail of the binomial distribution, and the two exact bounds that follow from it.

Throughout, `size` is the number of trials, and a risk is the chance that a bound is wrong. Risks are given by their
logarithms. Counts are doubles, which hold them exactly.
"""

import math

import numpy as np

from iso_graph._base.arrays import Floats
from iso_graph._base.compiler.jit import inlined, routine

_LOG_2_PI = math.log(2 * math.pi)
_SLOTS = 1 << 12


def new_memo() -> Floats:
    """Return a table for `slot_of`. Each row holds a size, a count of events, a log risk and the bound for them."""
    return np.zeros((_SLOTS, 4))


@inlined
def slot_of(memo: Floats, size: float, events: float, log_risk: float) -> int:
    """Return the row of `memo` for these arguments. Its last entry is their bound, or NaN if that is not known yet."""
    slot = (int(size) * 67 + int(events) + int(-log_risk * 4099)) % _SLOTS
    if memo[slot, 0] != size or memo[slot, 1] != events or memo[slot, 2] != log_risk:
        memo[slot, 0], memo[slot, 1], memo[slot, 2], memo[slot, 3] = size, events, log_risk, np.nan
    return slot


@inlined
def may_be_rare(size: float, chance: float, events: float, log_limit: float) -> bool:
    """Return False if this many events or more are surely not rare. It is a quick test that spares most exact ones.

    The tail is at least exp(-chi_square) / sqrt(2 * size), so `log_limit` must be at most -log(risk * sqrt(2 * size)).
    """
    excess = events - size * chance
    return excess > 0 and excess * excess >= log_limit * size * chance * (1 - chance)


@inlined
def _stirling_error(count: float) -> float:
    """Return log(count!) less Stirling's approximation of it. `count` is whole."""
    if count < 30:
        factorial = 1.0  # not by lgamma, which Python and compiled code round differently
        for factor in range(2, int(count) + 1):
            factorial *= factor
        return math.log(factorial) - (count + 0.5) * math.log(count) + count - _LOG_2_PI / 2
    square = count * count
    return (1 / 12 - (1 / 360 - (1 / 1260 - 1 / 1680 / square) / square) / square) / count


@routine
def _log_tail(size: float, chance: float, events: float) -> tuple[float, float]:
    """Return the log of the chance of `events` or more, and that chance as a multiple of the chance of `events`.

    `events` must be at least size * chance. The single term is in Loader's form, in which no large numbers cancel. The
    multiple is the continued fraction of the incomplete beta function, by Lentz's method.
    """
    rest = size - events
    if rest == 0:
        return size * math.log(chance), 1.0
    excess = events / size - chance
    term = -events * math.log1p(excess / chance) - rest * math.log1p(-excess / (1 - chance))
    term += (math.log(size / events / rest) - _LOG_2_PI) / 2
    term += _stirling_error(size) - _stirling_error(events) - _stirling_error(rest)
    upper, lower = 1.0, 1 / (1 - (size + 1) * chance / (events + 1))
    fraction, depth, change = lower, 0.0, 0.0
    while abs(change - 1) > 1e-15 and depth <= rest:
        depth += 1
        middle = events + 2 * depth
        even = depth * (rest + 1 - depth) * chance / ((middle - 1) * middle)
        odd = -(events + depth) * (size + 1 + depth) * chance / (middle * (middle + 1))
        for part in (even, odd):
            upper, lower = 1 + part / upper, 1 / (1 + part * lower)
            change = upper * lower
            fraction *= change
    multiple = (1 - chance) * fraction
    return term + math.log(multiple), multiple


@routine
def least_rare_count(size: float, chance: float, log_risk: float) -> float:
    """Return the least count such that this many events or more have at most this risk; size + 1 if there is none."""
    common = np.floor(size * chance)  # the tail from here is over a half
    rare = min(size + 1, np.ceil(size * chance + math.sqrt(-log_risk * size / 2)) + 1)  # by Hoeffding's inequality
    while rare - common > 1:
        middle = np.floor((rare + common) / 2)
        if _log_tail(size, chance, middle)[0] <= log_risk:
            rare = middle
        else:
            common = middle
    return rare


@routine
def least_chance(size: float, events: float, log_risk: float) -> float:
    """Return Clopper and Pearson's lower bound: the chance at which `events` (1 or more) or more have just this risk.

    The log of the tail is concave in the log of the chance, so from its first step on Newton's method stays below the
    bound, on the safe side. It starts from Wilson's approximation.
    """
    if events == size:
        return math.exp(log_risk / size)
    square = -log_risk  # about that of a normal deviate with this risk
    chance = (events + square / 2 - math.sqrt(square * (events * (size - events) / size + square / 4))) / (
        size + square
    )
    for _ in range(60):
        log_tail, multiple = _log_tail(size, chance, events)
        step = (log_risk - log_tail) * multiple / events
        chance *= math.exp(step)
        if abs(step) < 1e-13:
            break
    return chance
