"""One chain under each criterion: which bins it allows, and what they cost."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from iso_graph._base.arrays import Array, Floats, Indices, indices, owners
from iso_graph._base.limits import require_memory
from iso_graph._base.workers import Workers
from iso_graph._engine.bins.pools import Moments
from iso_graph._engine.bins.search import Binning, best_binning
from iso_graph._engine.bins.spans import ByValue, Spans, fill_information, fill_means, fill_quantiles
from iso_graph._engine.squared.chain_pooling import in_canonical_order

_BYTES_PER_SPAN = 40


def _before(amounts: Array) -> Floats:
    total = np.zeros(len(amounts) + 1)
    np.cumsum(amounts, out=total[1:])
    return total


class Objective(ABC):
    """The nodes of one chain, each with an observation. A cut is the number of the node that follows it."""

    floor = 0.0  # see `preferred`

    def __init__(self, nodes: Moments, least_weight: float) -> None:
        self.nodes = nodes
        self.before = _before(nodes.weight)  # per cut: the weight to its left
        self.limits = [(self.before, least_weight)]  # running totals, each with the least of it that a bin must hold

    @abstractmethod
    def fill(self, spans: Spans, cuts: Indices) -> None:
        """Fill in the spans of the atoms that lie between these cuts."""

    def search(self, cuts: Indices, shapes: Sequence[str], most: int, workers: Workers) -> Binning:
        """Return the best binning that uses only these cuts, which are sorted and include both ends of the chain."""
        usable = np.ones(len(cuts), np.bool_)
        for before, least in self.limits:
            usable[1:-1] &= (before[cuts[1:-1]] >= least) & (before[cuts[1:-1]] + least <= before[-1])
        cuts = cuts[usable]
        first_end = indices(len(cuts)) + 1
        for before, least in self.limits:
            np.maximum(first_end, np.searchsorted(before[cuts], before[cuts] + least), out=first_end, casting="unsafe")
        first_end[0] = min(first_end[0], len(cuts) - 1)  # the caller has seen that one bin meets the limits
        most = min(most, len(cuts) - 1, *(int(total[-1] / least) + 1 for total, least in self.limits if least > 1e-9))
        require_memory(len(cuts) ** 2 / 2 * _BYTES_PER_SPAN, f"searching {len(cuts):,} cuts", "Round x")
        self.fill(spans := Spans.blank(first_end), cuts)
        found = best_binning(spans, shapes, most, self.floor, workers)
        return found._replace(cuts=cuts[found.cuts].tolist())


class LeastSquares(Objective):
    def fill(self, spans: Spans, cuts: Indices) -> None:
        atoms = self.nodes.pooled(cuts)
        fill_means(spans, atoms)
        spans.cost[: spans.start[1]] += atoms.within  # on the first bin, so that costs compare between sets of cuts
        self.floor = atoms.within


class Information(Objective):
    floor = 1.0

    def __init__(self, nodes: Moments, least_weight: float, events: Floats, others: Floats) -> None:
        """`events` and `others` have each node's shares of the group's events and non-events."""
        super().__init__(nodes, least_weight)
        self.shares = events, others
        self.limits += [(_before(share > 0), 1) for share in self.shares]

    def fill(self, spans: Spans, cuts: Indices) -> None:
        fill_information(spans, *(np.add.reduceat(share, cuts[:-1]) for share in self.shares))


class LeastAbsolute(Objective):
    def __init__(
        self, nodes: Moments, least_weight: float, rows: Moments, row_start: Indices, quantile: float, workers: Workers
    ) -> None:
        super().__init__(nodes, least_weight)
        ranked = in_canonical_order(rows.mean, rows.weight, row_start[[0, -1]], workers)
        y, weight = rows.mean[ranked], rows.weight[ranked]
        y -= y[np.searchsorted(np.cumsum(weight), self.before[-1] / 2)]
        self.rows, self.quantile = ByValue(y, weight, owners(row_start)[ranked]), quantile  # each node is an atom
        self.floor = float((weight * np.abs(y)).sum())

    def fill(self, spans: Spans, cuts: Indices) -> None:
        rows = self.rows._replace(atom=owners(cuts)[self.rows.atom])
        fill_quantiles(spans, rows, np.add.reduceat(self.nodes.weight, cuts[:-1]), self.quantile)
