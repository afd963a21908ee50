"""The paper's Steps 4 and 5 in bulk, apart from the flow itself.

A piece is a set of nodes that no flow enters or leaves; at first, a component. One round:

1. Try a level for the whole piece. Condition A then fixes h: rows above the level supply `up`,
   rows below it demand `down`. The level is the piece's weighted quantile, where h sums to 0.
2. Step 4 in bulk: a maximum flow from supply to demand along the order.
3. If that meets every demand, h and F are final for the piece. Otherwise Step 5 in bulk: a
   minimum cut parts the nodes that must rise from the rest, and each side is a new piece.

Equal y are ranked by position, so that exactly one row sits at the level. A dual that is optimal
under that ranking is optimal for the y themselves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Flags, Floats, Indices, Integers, batches, indices, owners, starts
from iso_graph._base.jit import inlined, kernel, routine
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._engine.method import Costs
from iso_graph._order.shapes import Order

Record = Any  # one element of a structured array

_TERM = np.dtype([("up", "i8"), ("down", "i8"), ("node", "i4"), ("rank", "i4")])
_PIECE = np.dtype(
    [
        *[("first", "i4"), ("last", "i4")],  # its slice of Pieces.members
        *[("first_term", "i4"), ("last_term", "i4")],  # its slice of Pieces.terms
        *[("floor", "i4"), ("ceiling", "i4")],  # the ranks between which earlier cuts hold its fit
        ("shed", "i4"),  # how many nodes the cut that made it took away
        ("tries", "i1"),  # how many more poor cuts it may take before it bisects
        ("bisect", "?"),  # whether to halve [floor, ceiling] next, as quantile levels are not converging
        ("joined", "?"),  # whether it is known to be connected
        ("warm", "?"),  # whether to go on from the flow that it holds
    ],
    align=True,
)
_TRIES = 4
_SHARED = 1 << 12  # pieces with more nodes than this are worth offering to other threads


class Ranking(NamedTuple):
    """The rows of each component in order of y."""

    row: Indices
    node: Indices


class Pieces(NamedTuple):
    members: Indices  # nodes, piece by piece, rising within each
    terms: Array  # _TERM: rows, piece by piece, by rank within each
    supply: Integers  # per node: the sum of h at the level being tried
    rises: Flags  # per node: its side of the last cut
    ranked_row: Indices
    h: Integers  # per row; written when a piece is final
    spare_members: Indices
    spare_terms: Array
    stop: Array


def rank_rows(order: Order, y: Floats, workers: Workers) -> Ranking:
    row = indices(len(y))
    sort_segments(float_keys(y), row, order.row_start[order.node_start], workers)
    return Ranking(row, owners(order.row_start)[row])


def solve_pieces(
    order: Order,
    chosen: Flags,
    ranking: Ranking,
    costs: Costs,
    h: Integers,
    workers: Workers,
    rounds: Callable[[Pieces, Array, Array, int], int],
) -> None:
    """Cut the chosen components until every piece is final.

    `rounds(pieces, queue, stack, limit)` works through the queue. If it divides a piece of more than
    `limit` nodes it returns at once, with the number of pieces on the stack; otherwise 0.
    """
    nodes, rows = order.nodes, len(h)
    pieces = Pieces(
        members=indices(nodes),
        terms=np.empty(rows, _TERM),
        supply=np.empty(nodes, np.int64),
        rises=np.empty(nodes, np.bool_),
        ranked_row=ranking.row,
        h=h,
        spare_members=np.empty(nodes, np.int32),
        spare_terms=np.empty(rows, _TERM),
        stop=workers.stop,
    )
    _fill_terms(ranking, costs, pieces.terms)
    queue = np.zeros(order.components, _PIECE)
    term_start = order.row_start[order.node_start]
    queue["first"], queue["last"] = order.node_start[:-1], order.node_start[1:]
    queue["first_term"] = queue["floor"] = term_start[:-1]
    queue["last_term"] = queue["ceiling"] = term_start[1:]
    queue["shed"], queue["tries"], queue["joined"] = nodes, _TRIES, True
    limit = max(_SHARED, nodes // (8 * workers.threads)) if workers.threads > 1 else nodes

    def run(waiting: Array) -> list[Array]:
        stack = np.empty(largest(waiting) + 1, _PIECE)
        return share(stack[: rounds(pieces, waiting, stack, limit)].copy())

    def share(waiting: Array) -> list[Array]:
        return [waiting[a:b] for a, b in batches(starts(waiting["last"] - waiting["first"]), limit // 2 + 1)]

    workers.expand(run, share(queue[chosen]))


def largest(queue: Array) -> int:
    """The most nodes in any of these pieces."""
    return int((queue["last"] - queue["first"]).max(initial=0))


@kernel
def _fill_terms(ranking: Ranking, costs: Costs, terms: Array) -> None:
    for rank in range(len(terms)):
        term, row = terms[rank], ranking.row[rank]
        term.up, term.down, term.node, term.rank = costs.up[row], costs.down[row], ranking.node[rank], rank


@inlined
def _quantile_level(terms: Array) -> tuple[int, int]:
    """The term at which h can sum to 0, and its h."""
    total, level = 0, 0
    for k in range(len(terms)):
        total += terms[k].up
    while total > terms[level].up + terms[level].down:
        total -= terms[level].up + terms[level].down
        level += 1
    return level, terms[level].up - total


@inlined
def _middle_level(terms: Array, floor: int, ceiling: int) -> tuple[int, int]:
    """The median of the terms strictly between two ranks, and an h for it; -1 if there are none."""
    under, within = 0, 0
    for k in range(len(terms)):
        under += terms[k].rank <= floor
        within += (terms[k].rank > floor) & (terms[k].rank < ceiling)
    return under + within // 2 if within else -1, 0


@routine
def try_level(pieces: Pieces, piece: Record) -> tuple[int, int]:
    """Set `supply` by Condition A. Returns the position of the term at the level, and its h."""
    for node in pieces.members[piece.first : piece.last]:
        pieces.supply[node] = 0
    terms = pieces.terms[piece.first_term : piece.last_term]
    if len(terms) == 0:
        piece.bisect = False
        return 0, 0
    level, h = _middle_level(terms, piece.floor, piece.ceiling) if piece.bisect else (-1, 0)
    if level < 0:
        piece.bisect = False
        level, h = _quantile_level(terms)
    for k in range(level):
        pieces.supply[terms[k].node] -= terms[k].down
    pieces.supply[terms[level].node] += h
    for k in range(level + 1, len(terms)):
        pieces.supply[terms[k].node] += terms[k].up
    return level, h


@inlined
def _finish(pieces: Pieces, piece: Record, level: int, h: int) -> None:
    terms = pieces.terms[piece.first_term : piece.last_term]
    for k in range(len(terms)):
        value = -terms[k].down if k < level else terms[k].up if k > level else h
        pieces.h[pieces.ranked_row[terms[k].rank]] = value


@inlined
def _partition(pieces: Pieces, piece: Record) -> tuple[int, int]:
    """Move the rising nodes and their terms to the end, keeping their order. Returns where they start."""
    kept, moved = piece.first, piece.first
    for k in range(piece.first, piece.last):
        node = pieces.members[k]
        pieces.members[kept], pieces.spare_members[moved] = node, node
        moved += pieces.rises[node]
        kept += not pieces.rises[node]
    for k in range(kept, piece.last):
        pieces.members[k] = pieces.spare_members[k - kept + piece.first]
    kept_terms, moved = piece.first_term, piece.first_term
    for k in range(piece.first_term, piece.last_term):
        rises = pieces.rises[pieces.terms[k].node]
        pieces.spare_terms[moved] = pieces.terms[k]
        pieces.terms[kept_terms] = pieces.spare_terms[moved]
        moved += rises
        kept_terms += not rises
    for k in range(kept_terms, piece.last_term):
        pieces.terms[k] = pieces.spare_terms[k - kept_terms + piece.first_term]
    return kept, kept_terms


@inlined
def _note_progress(side: Record, size: int) -> None:
    """A cut is poor if it neither takes a quarter of the piece nor halves what is shed.

    A large block often needs a few such cuts to lose its fringe, and bisecting would throw its flow away.
    """
    shed = size - (side.last - side.first)
    poor = 4 * shed < size and 2 * shed > side.shed
    side.bisect = poor and side.tries == 0 and not side.bisect
    side.tries = _TRIES if 4 * shed >= size else max(side.tries - poor, 0)
    side.shed = shed if shed else size


@routine
def settle(pieces: Pieces, stack: Array, top: int, level: int, h: int, rising: int) -> int:
    """Finish the top piece, or replace it by the sides of its cut. Returns the new height of the stack."""
    piece = stack[top - 1]
    size = piece.last - piece.first
    whole = rising == 0 or rising == size
    if whole and not piece.bisect:
        _finish(pieces, piece, level, h)
        return top - 1
    rank = pieces.terms[piece.first_term + level].rank
    if whole:
        piece.floor, piece.ceiling = (rank, piece.ceiling) if rising else (piece.floor, rank)
        _note_progress(piece, size)
        return top
    middle, middle_term = _partition(pieces, piece)
    piece.joined = False
    stack[top] = piece
    lower, upper = stack[top - 1], stack[top]
    lower.last, lower.last_term, lower.ceiling = middle, middle_term, rank
    upper.first, upper.first_term, upper.floor = middle, middle_term, rank
    _note_progress(lower, size)
    _note_progress(upper, size)
    return top + 1


@routine
def separate(pieces: Pieces, stack: Array, top: int, part: Indices, parts: int) -> int:
    """Replace the top piece by its connected parts, numbered in `part`. Returns the new height of the stack."""
    new = stack[top - 1 : top - 1 + parts]
    first, last, first_term, last_term = new[0].first, new[0].last, new[0].first_term, new[0].last_term
    new[0].last, new[0].last_term, new[0].joined = 0, 0, True
    for k in range(1, parts):
        new[k] = new[0]
    for k in range(first, last):
        pieces.spare_members[k] = pieces.members[k]
        new[part[pieces.members[k]]].last += 1
    for k in range(first_term, last_term):
        pieces.spare_terms[k] = pieces.terms[k]
        new[part[pieces.terms[k].node]].last_term += 1
    member, term = first, first_term
    for piece in new:
        piece.first, piece.last, member = member, member, member + piece.last
        piece.first_term, piece.last_term, term = term, term, term + piece.last_term
    for node in pieces.spare_members[first:last]:
        piece = new[part[node]]
        pieces.members[piece.last] = node
        piece.last += 1
    for k in range(first_term, last_term):
        piece = new[part[pieces.spare_terms[k].node]]
        pieces.terms[piece.last_term] = pieces.spare_terms[k]
        piece.last_term += 1
    return top - 1 + parts
