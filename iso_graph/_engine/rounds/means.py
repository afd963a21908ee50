"""Chooses the level of a piece under squared loss.

The level is the piece's weighted mean or expectile, and a row's supply is the slope of its loss there, scaled to an
integer. Rows are summed in order of y and weight, and from a nearby origin, so neither their order in the input nor a
large offset in y affects the sums.

Bounds have keys, which order them by value with no ties. If the mean breaks just one bound, that bound is the level,
and its node gets the supply that makes the sum 0. If it breaks several, the piece is cut between two of them first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Floats, Indices
from iso_graph._base.compiler.jit import inlined
from iso_graph._engine.scores import add

Record = Any  # one element of a structured array

TERM = np.dtype([("y", "f8"), ("weight", "f8"), ("node", "i4"), ("row", "i4")])
# The sizes of a piece's supplies must add up to within this range. While they do, it keeps its scale and its flow.
_MOST, _LEAST = 2.0**60, 2.0**46
_PIECE_FIELDS = (
    *[("level", "f8"), ("correction", "f8")],  # the level being tried is their exact sum
    *[("least", "f8"), ("most", "f8")],  # the levels between which earlier cuts hold its fit
    ("scale", "f8"),  # from slopes to supplies
    ("surplus", "i8"),  # what the supplies add up to, before that is taken from one of them
    ("heaviest", "i4"),  # the term that gives up the surplus, if no node is held
    ("held", "i4"),  # the node whose bound is the level, or NONE. It gives up the surplus instead
    ("key", "i4"),  # when bisecting: the first key above the cut
)


class Means(NamedTuple):
    """Squared loss, as the rounds see it: the bounds that they read, and the results that they write."""

    quantile: float
    floor_key: Indices  # per node: the key of its floor, or NONE. This and the next two are empty without bounds
    ceiling_key: Indices  # per node: the key of its ceiling, or len(key_value)
    key_value: Floats  # per key: the value of that bound
    value: Floats  # per node: its fit. This and the rest are written when a piece is final
    unit: Floats  # per node: what 1 of its flow is worth
    force: Floats  # per node: the supply that a bound gives it
    h: Floats  # per row

    @property
    def piece_fields(self) -> tuple[tuple[str, str], ...]:
        """The fields that this loss adds to a piece's record."""
        return _PIECE_FIELDS

    @property
    def splits_early(self) -> bool:
        """Always look for connected parts, so that the levels tried do not depend on how the nodes are numbered."""
        return True

    def start(self, queue: Array) -> None:
        """Set up the first pieces, with every key and every level open to them."""
        queue["floor"], queue["ceiling"], queue["least"], queue["most"] = NONE, len(self.key_value), -np.inf, np.inf


@inlined
def _factor(residual: float, quantile: float) -> float:
    """Return what the quantile multiplies a row's weight by, on this side of the level."""
    return quantile if residual > 0 else 1 - quantile


@inlined
def _expectile(terms: Array, quantile: float) -> float:
    """Return the weighted expectile of terms that are sorted by y. At a quantile of 0.5 it is their mean."""
    origin, weight, total = terms[len(terms) // 2].y, 0.0, 0.0
    for k in range(len(terms)):
        weight += terms[k].weight
        total += terms[k].weight * (terms[k].y - origin)
    if quantile == 0.5:
        return origin + total / weight
    weight, total = quantile * weight, quantile * total
    for k in range(len(terms)):  # move the terms under the level until the next is not under it
        if (terms[k].y - origin) * weight >= total:
            break
        weight += (1 - 2 * quantile) * terms[k].weight
        total += (1 - 2 * quantile) * terms[k].weight * (terms[k].y - origin)
    return origin + total / weight


@inlined
def _measure(terms: Array, piece: Record, quantile: float, free: bool) -> None:
    """Set the piece's `scale`, `heaviest` and `correction` for its level.

    If the level is `free`, and not a bound, the correction brings the sum of the slopes to 0. Otherwise it is 0.
    """
    total, error, weight, size, heaviest = 0.0, 0.0, 0.0, 0.0, 0
    for k in range(len(terms)):
        residual = terms[k].y - piece.level
        pull = _factor(residual, quantile) * terms[k].weight
        total, error = add(total, error, pull * residual)
        weight, size = weight + pull, size + pull * abs(residual)
        heaviest = k if terms[k].weight > terms[heaviest].weight else heaviest
    piece.correction, piece.heaviest = (total + error) / weight if free else 0.0, heaviest
    if not _LEAST <= size * piece.scale <= _MOST:
        piece.scale = math.ldexp(_MOST, -max(math.frexp(size)[1], -900))


@inlined
def _supply(term: Record, piece: Record, quantile: float) -> int:
    """Return a row's slope at the level, scaled to an integer. However light the row is, the sign is kept."""
    residual = term.y - piece.level - piece.correction
    whole = int(np.rint(_factor(residual, quantile) * term.weight * residual * piece.scale))
    return whole if whole else int(residual > 0) - int(residual < 0)


@inlined
def _broken_keys(loss: Means, members: Indices, piece: Record, start: int) -> tuple[int, int, int]:
    """Find the piece's broken bounds, among the keys from `start` on that are still open to it.

    A bound is broken if the level is on its wrong side, or if it crosses a bound of the other kind in the piece.
    Returns the least such key, the greatest, and the node of the greatest. The last two are NONE if no bound is broken.
    """
    highest_floor, lowest_ceiling = piece.floor, piece.ceiling
    for node in members:
        highest_floor = max(highest_floor, loss.floor_key[node])
        lowest_ceiling = min(lowest_ceiling, loss.ceiling_key[node])
    least, greatest, holder = piece.ceiling, NONE, NONE
    for node in members:
        for sign, key, rival in (
            (1, loss.floor_key[node], lowest_ceiling),
            (-1, loss.ceiling_key[node], highest_floor),
        ):
            if max(piece.floor, start - 1) < key < piece.ceiling:
                beyond = loss.key_value[key] - piece.level - piece.correction
                if sign * beyond > 0 or sign * (key - rival) > 0:
                    least = min(least, key)
                    greatest, holder = (int(key), int(node)) if key > greatest else (greatest, holder)
    return least, greatest, holder


def try_level(pieces: Any, piece: Record) -> None:
    """Choose the piece's level, note it in `piece`, and add each term's supply at that level to its node's.

    The level is the expectile, or the one bound that the expectile breaks. If it breaks several, the round bisects at
    one of them. Otherwise the surplus is taken from one node, so that the supplies add up to exactly 0.
    """
    loss, terms = pieces.loss, pieces.terms[piece.first_term : piece.last_term]
    members = pieces.members[piece.first : piece.last]
    piece.level, piece.bisect, piece.held = _expectile(terms, loss.quantile), False, NONE
    _measure(terms, piece, loss.quantile, True)
    if len(loss.floor_key):
        least, greatest, holder = _broken_keys(loss, members, piece, 0)
        if holder != NONE:
            piece.bisect, piece.held = least < greatest, holder
            piece.key = _broken_keys(loss, members, piece, (least + greatest + 1) // 2)[0]
            piece.level = loss.key_value[piece.key]
            _measure(terms, piece, loss.quantile, False)
    surplus = 0
    for k in range(len(terms)):
        supply = _supply(terms[k], piece, loss.quantile)
        pieces.supply[terms[k].node] += supply
        surplus += supply
    piece.surplus = surplus
    if not piece.bisect:
        pieces.supply[terms[piece.heaviest].node if piece.held == NONE else piece.held] -= surplus
        return
    # Bounds force some nodes to one side of the cut. Every node above one that is forced up is forced up too, and
    # likewise downwards, so a supply of 1 or -1 is enough.
    for node in members:
        if loss.floor_key[node] >= piece.key or loss.ceiling_key[node] < piece.key:
            pieces.supply[node] = 1 if loss.floor_key[node] >= piece.key else -1


def finish(pieces: Any, piece: Record) -> None:
    """Write the results of a piece whose level was right: its nodes' value and unit, h, and any bound's force."""
    loss, terms = pieces.loss, pieces.terms[piece.first_term : piece.last_term]
    unit = 4 / piece.scale
    for node in pieces.members[piece.first : piece.last]:
        loss.value[node], loss.unit[node] = min(max(piece.level + piece.correction, piece.least), piece.most), unit
    for k in range(len(terms)):
        taken = piece.surplus if k == piece.heaviest and piece.held == NONE else 0
        loss.h[terms[k].row] = (_supply(terms[k], piece, loss.quantile) - taken) * unit
    if piece.held != NONE:
        loss.force[piece.held] = -piece.surplus * unit


def narrow(pieces: Any, side: Record, rises: bool, size: int) -> None:
    """Narrow the levels open to one side of a cut, and after a round that bisects, its keys as well."""
    level = min(max(side.level + side.correction, side.least), side.most)
    side.least, side.most = (level, side.most) if rises else (side.least, level)
    if side.bisect and rises:
        side.floor = side.key - 1
    elif side.bisect:
        side.ceiling = side.key
