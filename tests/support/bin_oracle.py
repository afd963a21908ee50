"""The best bins of a few rows, by trying every set of cuts in exact fractions. A row is (x, y, weight)."""

import itertools
import math
from fractions import Fraction


def exact(number):
    return Fraction(str(number))


def level_and_loss(rows, loss, quantile):
    """The middle of the best constants for these rows, and their loss."""
    pairs, q = [(exact(y), exact(w)) for _, y, w in rows], exact(quantile)
    if loss == "squared":
        mean = sum(w * y for y, w in pairs) / sum(w for _, w in pairs)
        return mean, sum(w * (y - mean) ** 2 for y, w in pairs)
    losses = {v: sum(2 * w * max(q * (y - v), (q - 1) * (y - v)) for y, w in pairs) for v, _ in pairs}
    best = [v for v in losses if losses[v] == min(losses.values())]
    return (min(best) + max(best)) / 2, min(losses.values())


def weight_of(rows, y=None):
    return sum(exact(w) for _, own, w in rows if y in (None, own))


def information(rows, everyone):
    """The iv of one bin, or None if it lacks an event or a non-event."""
    if not (weight_of(rows, 0) and weight_of(rows, 1)):
        return None
    n, e = (weight_of(rows, y) / weight_of(everyone, y) for y in (0, 1))
    return float(n - e) * math.log(n / e)


def has_shape(levels, shape, decreasing):
    moves = "".join("+" if a < b else "-" if a > b else "=" for a, b in itertools.pairwise(levels))
    if shape != "monotone":
        first, then = "+-" if shape == "peak" else "-+"
        return not moves.lstrip(first).lstrip(then)
    return any(not moves.strip(sign) for sign in {False: "+", True: "-", "auto": "+-"}[decreasing])


def best_bins(
    rows,
    max_bins,
    min_share=0,
    loss="absolute",
    quantile=0.5,
    criterion="loss",
    shape="monotone",
    decreasing=False,
    special=(),
):
    """The x at which each bin but the first starts, and each bin's level. None if no bins meet the limits."""
    everyone = [row for row in rows if row[1] is not None and row[2]]
    ordered = [row for row in everyone if row[0] is not None and row[0] not in special]
    places, spans, best = sorted({x for x, _, _ in ordered}), {}, None
    if not places:
        return [], []
    for start, end in itertools.combinations([*places, math.inf], 2):
        held = [row for row in ordered if start <= row[0] < end]
        level, cost = level_and_loss(held, "squared" if criterion == "iv" else loss, quantile)
        if criterion == "iv":
            cost = None if (iv := information(held, everyone)) is None else -iv
        if cost is not None and weight_of(held) >= exact(min_share) * weight_of(everyone):
            spans[start, end] = level, cost
    for count in range(max_bins):  # the fewest bins first, and then the leftmost cuts
        for cuts in itertools.combinations(places[1:], count):
            bins = [spans.get(ends) for ends in itertools.pairwise([places[0], *cuts, math.inf])]
            if None not in bins and has_shape([level for level, _ in bins], shape, decreasing):
                cost = sum(cost for _, cost in bins)
                if best is None or cost < best[0] - (1e-12 if criterion == "iv" else 0):
                    best = cost, list(cuts), [float(level) for level, _ in bins]
    return best and best[1:]


def least_loss_on_order(rows, pairs, max_bins):
    """The least squared loss of a monotone fit with few levels, and the fewest that reach it. x numbers a node."""
    nodes, found = 1 + max(x for x, _, _ in rows), []
    for label in itertools.product(range(max_bins), repeat=nodes):
        if all(label[lower] <= label[upper] for lower, upper in pairs):
            bins = [[row for row in rows if label[row[0]] == k] for k in range(max_bins)]
            levels, losses = zip(*(level_and_loss(held, "squared", 0.5) for held in bins if held), strict=True)
            if has_shape(levels, "monotone", False):
                found.append((sum(losses), len(levels)))
    return min(found)
