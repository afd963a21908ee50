"""Chooses the level of a piece under absolute or quantile loss.

The level is the piece's weighted quantile. By Condition A, a row above it supplies `up` and a row below it demands
`down`; the one row at the level takes the h that makes the sum 0. Equal y are ranked by position, so that there is
exactly one such row. A dual that is optimal under that ranking is optimal for the y themselves.

A cut at the quantile may shed only a few nodes, again and again. After several such poor cuts the piece is cut at the
middle of the ranks that are still open to it, which is sure to make progress.
"""

from typing import Any, NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.method import Costs, Ranking

Record = Any  # one element of a structured array

_TERM = np.dtype([("up", "i8"), ("down", "i8"), ("node", "i4"), ("rank", "i4")])
_TRIES = 4  # the poor cuts that a piece may have before the next one makes it bisect
_PIECE_FIELDS = (
    ("h", "i8"),  # of the term at the level being tried
    ("level", "i4"),  # that term's position in the piece
    ("rank", "i4"),  # and its rank
    ("shed", "i4"),  # how many nodes the cut that made the piece took away
    ("poor_cuts", "i1"),  # how many it has had since its last good one
)


class Ranks(NamedTuple):
    """Absolute or quantile loss, as the rounds see it. `means.Means` has the same properties and methods."""

    ranked_row: Indices  # per rank: its row
    h: Integers  # per row; written when a piece is final

    @property
    def piece_fields(self) -> tuple[tuple[str, str], ...]:
        """The fields that this loss adds to a piece's record."""
        return _PIECE_FIELDS

    @property
    def splits_early(self) -> bool:
        return False

    def start(self, queue: Array) -> None:
        """Set up the first pieces, with all their ranks open and no cut behind them."""
        queue["floor"], queue["ceiling"], queue["shed"] = (
            queue["first_term"],
            queue["last_term"],
            np.iinfo(np.int32).max,
        )


def rank_terms(ranking: Ranking, costs: Costs) -> Array:
    """Build the terms for the rounds: each row's costs and node, in order of rank."""
    terms = np.empty(len(ranking.row), _TERM)
    _fill_terms(ranking, costs, terms)
    return terms


@kernel
def _fill_terms(ranking: Ranking, costs: Costs, terms: Array) -> None:
    for rank in range(len(terms)):
        term, row = terms[rank], ranking.row[rank]
        term.up, term.down, term.node, term.rank = costs.up[row], costs.down[row], ranking.node[rank], rank


@inlined
def _quantile_level(terms: Array) -> tuple[int, int]:
    """Return the position of the term at the weighted quantile, and the h there that makes the sum of h 0."""
    total, level = 0, 0
    for k in range(len(terms)):
        total += terms[k].up
    while total > terms[level].up + terms[level].down:
        total -= terms[level].up + terms[level].down
        level += 1
    return level, terms[level].up - total


@inlined
def _middle_level(terms: Array, floor: int, ceiling: int) -> tuple[bool, int]:
    """Return whether any terms lie strictly between two ranks, and the position of the middle one of them."""
    under, within = 0, 0
    for k in range(len(terms)):
        under += terms[k].rank <= floor
        within += (terms[k].rank > floor) & (terms[k].rank < ceiling)
    return within > 0, under + within // 2


def try_level(pieces: Any, piece: Record) -> None:
    """Choose the piece's level, note it in `piece`, and add each term's h at that level to its node's `supply`."""
    terms = pieces.terms[piece.first_term : piece.last_term]
    level, h = 0, 0
    if piece.bisect:
        piece.bisect, level = _middle_level(terms, piece.floor, piece.ceiling)
    if not piece.bisect:
        level, h = _quantile_level(terms)
    for k in range(level):
        pieces.supply[terms[k].node] -= terms[k].down
    pieces.supply[terms[level].node] += h
    for k in range(level + 1, len(terms)):
        pieces.supply[terms[k].node] += terms[k].up
    piece.level, piece.h, piece.rank = level, h, terms[level].rank


def finish(pieces: Any, piece: Record) -> None:
    """Write the h of each row of a piece whose level was right."""
    terms, level = pieces.terms[piece.first_term : piece.last_term], piece.level
    for k in range(len(terms)):
        value = -terms[k].down if k < level else terms[k].up if k > level else piece.h
        pieces.loss.h[pieces.loss.ranked_row[terms[k].rank]] = value


def narrow(pieces: Any, side: Record, rises: bool, size: int) -> None:
    """Narrow the ranks open to one side of a cut, and decide whether its next round bisects.

    `size` is the number of nodes before the cut. A cut is poor if it neither takes a quarter of the piece nor halves
    what the cut before it shed. A large block often needs a few such cuts to lose its fringe, and bisecting would throw
    its flow away, so a few are allowed.
    """
    side.floor, side.ceiling = (side.rank, side.ceiling) if rises else (side.floor, side.rank)
    shed = size - (side.last - side.first)
    poor = 4 * shed < size and 2 * shed > side.shed
    side.bisect = poor and side.poor_cuts == _TRIES and not side.bisect
    side.poor_cuts = 0 if 4 * shed >= size else min(side.poor_cuts + poor, _TRIES)
    side.shed = shed if shed else size
