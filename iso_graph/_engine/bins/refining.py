"""Good bins on a chain that has too many cuts to search them all.

A first search takes cuts from all along the chain. Each later one keeps the best cuts so far, so that it can only
improve on them, and adds their neighbours on a finer scale, with a new sample of the rest.
"""

import numpy as np

from iso_graph._base.arrays import Array, Indices
from iso_graph._base.workers import Workers
from iso_graph._engine.bins.objectives import Objective
from iso_graph._engine.bins.search import Binning

_FIRST = 700  # evenly spread cuts in the first search
_LATER = 150  # and in each later one
_NEAR = 300  # neighbours of the best cuts, in all
_FAR = 30  # nodes whose values lie furthest out, which may deserve bins of their own
_STRETCHES = 300  # of the chain, each of which may give one of those
_PATIENCE = 2  # searches on the finest scale that change nothing, after which it stops
_MOST_SEARCHES = 30
_GOLDEN = 0.6180339887498949  # its multiples spread evenly between 0 and 1


def refined(chain: Objective, shape: str, most: int, workers: Workers) -> Binning:
    """Return a good binning with this shape."""
    nodes = len(chain.nodes.weight)

    def search(*cuts: Array) -> Binning:
        chosen = np.unique(np.concatenate([[0, nodes], *cuts]).clip(0, nodes).astype(np.int32))
        return chain.search(chosen, [shape], most, workers)

    likely = _likely_cuts(chain)
    best, reach, calm = search(likely, _spread(chain, _FIRST, 0)), 4 * nodes / _FIRST, 0
    for turn in range(1, _MOST_SEARCHES):
        cuts = np.array([0, *best.cuts, nodes])
        side = max(_NEAR // (2 * len(cuts)), 1)
        near = cuts[:, None] + np.rint(np.arange(-side, side + 1) * max(reach / side, 1))
        found = search(near.ravel(), _tightest(chain, cuts), _spread(chain, _LATER, turn * _GOLDEN % 1))
        calm = calm + 1 if found.cuts == best.cuts and reach <= side else 0
        best, reach = found, reach / max(side / 2, 2)
        if calm == _PATIENCE:
            break
    return best


def _spread(chain: Objective, count: int, shift: float) -> Array:
    """Return cuts that are evenly spread: half of them by weight, and half by position."""
    shares = (np.arange(count) + shift) / count
    return np.r_[np.searchsorted(chain.before, shares[::2] * chain.before[-1]), shares[1::2] * len(chain.before)]


def _tightest(chain: Objective, cuts: Array) -> Array:
    """Return the cuts that would make the smallest bin allowed, on either side of each of `cuts`."""
    found = []
    for before, least in chain.limits:
        found += [
            np.searchsorted(before, before[cuts] + least),
            np.searchsorted(before, before[cuts] - least, "right") - 1,
        ]
    return np.concatenate(found)


def _likely_cuts(chain: Objective) -> Indices:
    """Return the cuts around far values, and close to the chain's ends."""
    weight, mean, _ = chain.nodes
    distance, width = weight * (mean - mean.mean()) ** 2, -(-len(mean) // _STRETCHES)
    far = np.array([first + distance[first : first + width].argmax() for first in range(0, len(mean), width)])
    far = far[np.argsort(distance[far], kind="stable")[-_FAR:]]
    ends = np.geomspace(1, len(mean) / 100, 20).astype(int)
    found = [far, far + 1, ends, len(mean) - ends, _tightest(chain, np.array([0, len(mean)]))]
    return np.concatenate(found)
