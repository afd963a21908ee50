"""A first flow, in one pass along the paths that the layout made consecutive.

On each path, a demand draws on the nearest supply below it, and what is left moves to a later
path. That flow is maximum on grids and ladders, however far it has to travel; elsewhere it is
a start for pseudoflow.
"""

from iso_graph._arrays import NONE, Array, Indices, Integers
from iso_graph._engine.forest import Forest, attach
from iso_graph._jit import helper


@helper
def _continues(forest: Forest, node: int) -> bool:
    this = forest.nodes[node]
    return this.first_arc < this.last_arc and forest.heads[this.first_arc] == node + 1


@helper
def _find_exit(forest: Forest, node: int, last: int) -> int:
    """The neediest upper neighbour on a path after the one that ends at `last`, or NONE."""
    best = NONE
    for arc in range(forest.nodes[node].first_arc, forest.nodes[node].last_arc):
        head = forest.heads[arc]
        if head > last and (best == NONE or forest.nodes[head].excess < forest.nodes[best].excess):
            best = head
    return best


@helper
def _mark_spare(nodes: Array, first: int, last: int) -> None:
    """Leave in `carried` the part of each node's excess that nothing further up the path needs."""
    need = 0
    for node in range(last, first - 1, -1):
        left = nodes[node].excess - need
        nodes[node].carried, need = (left, 0) if left > 0 else (0, -left)


@helper
def _route(forest: Forest, first: int, last: int) -> None:
    """A stretch with flow has one exit, or else one end out of balance: its edges point there."""
    nodes = forest.nodes
    _mark_spare(nodes, first, last)
    flow, spare, past_exit = 0, 0, False
    for node in range(first, last + 1):
        this = nodes[node]
        spare += this.carried
        this.carried = 0
        if past_exit:
            attach(nodes, node, node - 1, -flow)
        flow += this.excess
        this.excess = 0
        head = _find_exit(forest, node, last) if spare else NONE
        if head != NONE:
            attach(nodes, node, head, spare)
            nodes[head].excess += spare
            flow, spare, past_exit = flow - spare, 0, True
        if flow <= 0 or node == last:
            this.excess, flow, past_exit = flow, 0, False
        elif not past_exit:
            attach(nodes, node, node + 1, flow)


@helper
def sweep(forest: Forest, members: Indices, supply: Integers) -> None:
    """Replace the flow on a piece."""
    for node in members:
        this = forest.nodes[node]
        this.excess, this.supply, this.parent, this.child = supply[node], supply[node], NONE, NONE
    position = 0
    while position < len(members):
        first = last = members[position]
        while _continues(forest, last):
            last += 1
        _route(forest, first, last)
        position += last - first + 1
