"""The paper's Steps 4 and 5 in bulk, apart from the flow itself and from the choice of a level.

A piece is a set of nodes that no flow enters or leaves; at first, a component. Its terms are its rows. One round:

1. Try one level for the whole piece. That fixes each row's h, its supply: rows above the level have flow to give, and
   rows below it demand some. The level is chosen so that the two are equal, by ranks.py or means.py.
2. Step 4 in bulk: a maximum flow from supply to demand, upwards along the order.
3. If that meets every demand, h and F are final for the piece. Otherwise Step 5 in bulk: a minimum cut parts the nodes
   that must rise from the rest, and each side is a new piece.

A round may also bisect: cut at a level that is chosen only to narrow the range of the fit, and so is never final.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from iso_graph._base.arrays import Array, Flags, Floats, Indices, Integers, batches, indices, starts
from iso_graph._base.compiler.jit import by_loss, inlined, routine
from iso_graph._base.workers import Workers
from iso_graph._engine.method import Costs, Dual, Ranking
from iso_graph._engine.rounds import means, ranks
from iso_graph._order.shapes import Order

Record = Any  # one element of a structured array
Loss = ranks.Ranks | means.Means
Form = TypeVar("Form", bound=Order)

_PIECE_FIELDS = (
    *[("first", "i4"), ("last", "i4")],  # its slice of Pieces.members
    *[("first_term", "i4"), ("last_term", "i4")],  # its slice of Pieces.terms
    *[
        ("floor", "i4"),
        ("ceiling", "i4"),
    ],  # the ranks of rows, or keys of bounds, between which earlier cuts hold its fit
    ("bisect", "?"),  # whether this round bisects
    ("joined", "?"),  # whether it is known to be connected
    ("warm", "?"),  # whether to go on from the flow that it holds
)
_SHARED = 1 << 12  # pieces with more nodes than this are worth offering to other threads

# What the rounds ask of a loss. Each calls the function of that name in ranks.py or means.py.
_try_level = by_loss({ranks.Ranks: ranks.try_level, means.Means: means.try_level})  # add the terms' h to `supply`
_finish = by_loss({ranks.Ranks: ranks.finish, means.Means: means.finish})  # record a piece whose level was right
_narrow = by_loss({ranks.Ranks: ranks.narrow, means.Means: means.narrow})  # note on which side of it a piece lies


class Pieces(NamedTuple):
    """The state of the rounds on one order. Threads share it, and each changes only the entries of its own pieces."""

    loss: Loss  # chooses the levels, and receives the results
    members: Indices  # all nodes, piece by piece, by rising number within each. A cut reorders them
    terms: Array  # the rows, piece by piece, in order of y within each. A cut reorders them too
    supply: Integers  # per node: the sum of h at the level being tried
    rises: Flags  # per node: whether it is on the upper side of the last cut
    spare_members: Indices  # scratch, as long as `members`
    spare_terms: Array  # scratch, as long as `terms`
    splits_early: bool  # whether to look for a piece's connected parts even while sweeps solve it
    stop: Array  # stop[0] is set when the fit is to be abandoned


Rounds = Callable[[Pieces, Array, Array, int], int]


class RoundsMethod(ABC, Generic[Form]):
    """The base of a `Method` that solves every component in rounds. It ranks y once, for all quantiles."""

    def __init__(self, order: Form, y: Floats, workers: Workers) -> None:
        self.order, self.y, self.workers = order, y, workers
        self.ranking = Ranking.of(order, y, workers)

    def find_dual(self, costs: Costs) -> Dual:
        loss = ranks.Ranks(self.ranking.row, np.zeros(len(self.y), np.int64))
        return Dual(loss.h, *self.flows_in_rounds(loss, ranks.rank_terms(self.ranking, costs)))

    @abstractmethod
    def flows_in_rounds(self, loss: Loss, terms: Array) -> tuple[Indices, Integers]:
        """Solve the order in rounds. Returns `parent` and `carried`, as in Dual."""


def solve_pieces(order: Order, chosen: Flags, loss: Loss, terms: Array, workers: Workers, rounds: Rounds) -> None:
    """Cut the chosen components until every piece is final. `terms` come component by component.

    `rounds(pieces, queue, stack, limit)` works through a queue of pieces, and returns how many it has left on the
    stack. It leaves some only when it has just divided a piece of more than `limit` nodes, so that threads can share.
    """
    nodes = order.nodes
    scratch = np.empty(nodes, np.int64), np.empty(nodes, np.bool_), np.empty(nodes, np.int32), np.empty_like(terms)
    pieces = Pieces(loss, indices(nodes), terms, *scratch, loss.splits_early, workers.stop)
    queue = np.zeros(order.components, np.dtype([*loss.piece_fields, *_PIECE_FIELDS], align=True))
    term_start = order.row_start[order.node_start]
    if len(terms) < term_start[-1]:  # the unobserved rows are left out
        term_start = starts(np.bincount(order.components_of(terms["node"]), minlength=order.components))
    queue["first"], queue["last"], queue["joined"] = order.node_start[:-1], order.node_start[1:], True
    queue["first_term"], queue["last_term"] = term_start[:-1], term_start[1:]
    loss.start(queue)
    limit = max(_SHARED, nodes // (8 * workers.threads)) if workers.threads > 1 else nodes

    def run(waiting: Array) -> list[Array]:
        stack = np.empty(largest(waiting) + 1, queue.dtype)
        return share(stack[: rounds(pieces, waiting, stack, limit)].copy())

    def share(waiting: Array) -> list[Array]:
        return [waiting[a:b] for a, b in batches(starts(waiting["last"] - waiting["first"]), limit // 2 + 1)]

    workers.expand(run, share(queue[chosen]))


def largest(queue: Array) -> int:
    """Return the number of nodes in the largest of these pieces."""
    return int((queue["last"] - queue["first"]).max(initial=0))


@routine
def try_level(pieces: Pieces, piece: Record) -> None:
    """Choose the next level to try for a piece, and set its nodes' `supply` at that level."""
    for node in pieces.members[piece.first : piece.last]:
        pieces.supply[node] = 0
    if piece.first_term == piece.last_term:
        piece.bisect = False
    else:
        _try_level(pieces, piece)


@inlined
def supply_comes_first(members: Indices, supply: Integers) -> bool:
    """Say whether most of the supply comes before any demand can take it, as when y falls along the order."""
    total, waiting, peak = 0, 0, 0
    for node in members:
        total += max(supply[node], 0)
        waiting += supply[node]
        peak = max(peak, waiting)
    return peak > total // 2


@inlined
def move_rising_to_end(nodes: Indices, rises: Flags, spare: Indices) -> int:
    """Move the rising nodes of a list to its end, keeping their order. Returns where they start."""
    kept, moved = 0, 0
    for k in range(len(nodes)):
        node = nodes[k]
        nodes[kept], spare[moved] = node, node
        moved += rises[node]
        kept += not rises[node]
    for k in range(moved):
        nodes[kept + k] = spare[k]
    return kept


@inlined
def _partition(pieces: Pieces, piece: Record) -> tuple[int, int]:
    """Move the rising nodes and their terms to the end, keeping their order. Returns where they start."""
    members, spare = pieces.members[piece.first : piece.last], pieces.spare_members[piece.first : piece.last]
    kept = piece.first + move_rising_to_end(members, pieces.rises, spare)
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


@routine
def settle(pieces: Pieces, stack: Array, top: int, rising: int) -> int:
    """Finish the top piece, or replace it by the sides of its cut. Returns the new height of the stack.

    `rising` counts the nodes on the upper side. If a round that bisects leaves them all on one side, the piece stays on
    the stack with a narrower range.
    """
    piece = stack[top - 1]
    size = piece.last - piece.first
    if rising == 0 or rising == size:
        if piece.bisect:
            _narrow(pieces, piece, rising > 0, size)
            return top
        if piece.first_term < piece.last_term:
            _finish(pieces, piece)
        return top - 1
    middle, middle_term = _partition(pieces, piece)
    piece.joined = False
    stack[top] = piece
    lower, upper = stack[top - 1], stack[top]
    lower.last, lower.last_term = middle, middle_term
    upper.first, upper.first_term = middle, middle_term
    for side in range(2):
        _narrow(pieces, stack[top - 1 + side], side > 0, size)
    return top + 1


@routine
def separate(pieces: Pieces, stack: Array, top: int, part: Indices, parts: int) -> int:
    """Replace the top piece by a piece for each of its connected parts. Returns the new height of the stack.

    `part` gives each node the number of its connected part, from 0 to `parts` - 1.
    """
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
