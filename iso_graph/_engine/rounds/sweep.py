"""Finds a first flow in one pass along a graph's paths, whose nodes `_order/graph/renumbering.py` made consecutive.

On each path, a demand draws on the nearest supply below it, and what is left moves to a later
path. That flow is maximum on grids and ladders, however far it has to travel; elsewhere it is
a start for pseudoflow.
"""

from iso_graph._base.arrays import NONE, Indices, Integers
from iso_graph._base.compiler.jit import inlined, routine
from iso_graph._engine.rounds.forest import Forest, attach, clear


@inlined
def _continues(forest: Forest, node: int) -> bool:
    """Say whether a path goes on from this node to the next one."""
    this = forest.nodes[node]
    return this.first_arc < this.last_arc and forest.heads[this.first_arc] == node + 1


@inlined
def _plan(forest: Forest, first: int, last: int) -> None:
    """Go down the path from `last` to `first`, noting in each node what it can spare and where that can leave.

    `carried` gets the excess that nothing further up the path needs, and `scan` gets the exit or NONE. An exit is an
    upper neighbour on a later path. To avoid dead ends, excess takes the exit within its reach that has the longest
    path above it.
    """
    need, tallest = 0, 0
    for node in range(last, first - 1, -1):
        this = forest.nodes[node]
        left = this.excess - need
        this.carried, need = (left, 0) if left > 0 else (0, -left)
        this.scan = NONE
        for arc in range(this.first_arc + (node < last), this.last_arc):
            head = forest.heads[arc]
            if head > last and forest.label[head] >= tallest:
                this.scan, tallest = head, forest.label[head]


@inlined
def _route(forest: Forest, first: int, last: int) -> None:
    """Send flow up the path from `first` to `last` and out through its exits, and record it in the forest.

    Each stretch of the path that has flow has one exit, or else one end that is out of balance. The parents of its
    nodes point that way.
    """
    nodes = forest.nodes
    _plan(forest, first, last)
    flow, spare, past_exit = 0, 0, False
    for node in range(first, last + 1):
        this = nodes[node]
        spare += this.carried
        this.carried = 0
        if past_exit:
            attach(nodes, node, node - 1, -flow)
        flow += this.excess
        this.excess = 0
        if spare and this.scan != NONE:
            attach(nodes, node, this.scan, spare)
            nodes[this.scan].excess += spare
            flow, spare, past_exit = flow - spare, 0, True
        if flow <= 0 or node == last:
            this.excess, flow, past_exit = flow, 0, False
        elif not past_exit:
            attach(nodes, node, node + 1, flow)


@inlined
def measure_heights(forest: Forest, members: Indices) -> int:
    """Raise each label from 0 to the length of the longest path up from its node, and return the greatest."""
    tallest = 0
    for position in range(len(members) - 1, -1, -1):
        node = members[position]
        for head in forest.heads[forest.nodes[node].first_arc : forest.nodes[node].last_arc]:
            forest.label[node] = max(forest.label[node], forest.label[head] + 1)
        tallest = max(tallest, forest.label[node])
    return tallest


@routine
def sweep(forest: Forest, members: Indices, supply: Integers, avoid_dead_ends: bool) -> None:
    """Replace the flow on a piece by a greedy one. `avoid_dead_ends` spends another pass on choosing the exits."""
    clear(forest, members, supply)
    if avoid_dead_ends:
        measure_heights(forest, members)
    position = 0
    while position < len(members):
        first = last = members[position]
        while _continues(forest, last):
            last += 1
        _route(forest, first, last)
        position += last - first + 1
