"""The Dual Algorithm, step by step, to be read beside section 3 of the paper.

S. Chung, "Dual algorithm for L1 isotonic optimization with weights on a partially ordered set".

The names f, g, h, F, UN, S, alpha and beta are the paper's. Departures:

- The bounds -w <= h <= w become -down <= h <= up, for quantiles. Both are 0 at an unobserved node.
- f is the rank of y, from 1. The algorithm only compares f and g, and needs f > 0.
"""

from collections import deque
from enum import Enum

X0 = -1  # the augmented node

Arc = tuple[int, int]  # an original arc's number, and +1 or -1 for the way that a path traverses it


class Colour(Enum):
    """The ways in which an arc may be traversed."""

    GREEN = (+1, -1)
    WHITE = (+1,)
    BLACK = (-1,)
    RED = ()


class DualAlgorithm:
    """The paper's algorithm on one problem. `run` leaves the fit in `g`, and the dual in `h` and `F`.

    `F` has one entry for each of the `arcs`, which are pairs (lower, upper). The other lists have one for each node.
    """

    def __init__(self, f: list[int], up: list[int], down: list[int], arcs: list[tuple[int, int]]) -> None:
        self.f, self.up, self.down, self.arcs = f, up, down, arcs
        self.g, self.h, self.F = [0] * len(f), [0] * len(f), [0] * len(arcs)
        self.incident: list[list[tuple[int, Arc]]] = [[] for _ in f]
        for number, (x, y) in enumerate(arcs):
            self.incident[x].append((y, (number, +1)))
            self.incident[y].append((x, (number, -1)))

    def run(self) -> "DualAlgorithm":
        """Repeat Steps 1 to 5 until no node violates Condition A, and return self.

        A node never returns to UN (Proposition 5), so one pass over the nodes is enough.
        """
        for x_star in range(len(self.f)):
            while self.in_un(x_star):
                came_from, y_star = self.painted_network_algorithm(x_star)
                if y_star is None:
                    self.raise_cut(set(came_from))
                else:
                    self.push_round_circuit(x_star, y_star, came_from)
        return self

    def in_un(self, x: int) -> bool:
        """Step 1: say whether x is in UN, the set of nodes that still violate Condition A."""
        return self.g[x] < self.f[x] and self.h[x] < self.up[x]

    def original_colour(self, number: int) -> Colour:
        """Step 2, part 1: paint an arc of the order."""
        x, y = self.arcs[number]
        if self.g[x] < self.g[y]:
            return Colour.RED
        return Colour.GREEN if self.F[number] > 0 else Colour.WHITE

    def augmented_colour(self, x: int) -> Colour:
        """Step 2, part 2: paint the arc (x0, x)."""
        if self.g[x] != self.f[x] or self.up[x] == 0:
            return Colour.WHITE if self.in_un(x) else Colour.RED
        if self.h[x] == self.up[x]:
            return Colour.BLACK
        return Colour.WHITE if self.h[x] == -self.down[x] else Colour.GREEN

    def painted_network_algorithm(self, x_star: int) -> tuple[dict[int, tuple[int, Arc]], int | None]:
        """Step 3: search from x* for x0. Returns the nodes reached, and the node y* next to x0 if there is one."""
        came_from = {x_star: (X0, (0, 0))}
        queue = deque([x_star])
        while queue:
            x = queue.popleft()
            if -1 in self.augmented_colour(x).value:
                return came_from, x
            for y, (number, way) in self.incident[x]:
                if y not in came_from and way in self.original_colour(number).value:
                    came_from[y] = x, (number, way)
                    queue.append(y)
        return came_from, None

    def push_round_circuit(self, x_star: int, y_star: int, came_from: dict[int, tuple[int, Arc]]) -> None:
        """Step 4: push as much flow as the bounds allow along the path from x* to y*, and back through x0."""
        path, x = [], y_star
        while x != x_star:
            x, arc = came_from[x]
            path.append(arc)
        alpha = min(
            self.up[x_star] - self.h[x_star],
            self.down[y_star] + self.h[y_star],
            *(self.F[number] for number, way in path if way < 0),
        )
        self.h[x_star] += alpha
        self.h[y_star] -= alpha
        for number, way in path:
            self.F[number] += way * alpha

    def raise_cut(self, S: set[int]) -> None:
        """Step 5: raise g on the nodes S that the search reached, until one meets an upper neighbour or its own f."""
        to_next_node = [self.g[y] - self.g[x] for x in S for y, (_, way) in self.incident[x] if way > 0 and y not in S]
        to_own_value = [self.f[x] - self.g[x] for x in S if -self.down[x] < self.h[x]]
        beta = min(to_next_node + to_own_value)
        for x in S:
            self.g[x] += beta
