"""The best few means on any order, by merging the blocks of the isotonic fit.

Under squared loss with no least share, the best bins hold whole blocks, and neighbouring values of the fit. So this is
k-means on a line. There the best first cut never moves left as the start moves right, which lets divide and conquer
fill a layer of the dynamic programme in about m * log m steps, for m blocks.
"""

import numpy as np

from iso_graph._base.arrays import Floats, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.limits import require_memory
from iso_graph._base.workers import Workers
from iso_graph._engine.bins.pools import TIE, Moments, joined
from iso_graph._engine.bins.search import FALLING, RISING, Binning


def merge_blocks(items: Moments, fit: Floats, most: int, shape: str, workers: Workers) -> Binning:
    """Return the best binning of some rows or nodes, along which their isotonic `fit` is RISING or FALLING."""
    start = np.flatnonzero(np.r_[True, fit[1:] != fit[:-1], True]).astype(np.int32)
    blocks, count = items.pooled(start), len(start) - 1
    most = min(most, count)
    require_memory(count * (64 + 4 * most), f"merging {count:,} blocks into {most:,} bins", "Lower max_bins")
    tree, stack, costs = np.zeros((2 * count, 3)), np.empty(256, np.int64), []
    tree[count:, 0], tree[count:, 1] = blocks.weight, blocks.mean
    before, now, ends = np.zeros(count + 1), np.empty(count + 1), np.empty((most, count), np.int32)
    for layer in range(most):
        if workers.stop[0]:
            raise KeyboardInterrupt
        _merge_layer(tree, layer, blocks.within, before, now, ends[layer], stack)
        costs.append(now[0] + blocks.within)
        before, now = now, before
    last = next(layer for layer, cost in enumerate(costs) if cost <= costs[-1] * (1 + TIE))
    cuts = [0]
    for layer in range(last, 0, -1):
        cuts.append(ends[layer, cuts[-1]])
    return Binning(costs[last], start[cuts[1:]].tolist(), [{RISING: 1, FALLING: -1}[shape]] * last, shape)


@inlined
def _with_entry(pool: tuple[float, float, float], tree: Floats, entry: int) -> tuple[float, float, float]:
    return joined(pool, tree[entry, 0], tree[entry, 1], tree[entry, 2])


@inlined
def _pool_of(tree: Floats, first: int, last: int) -> tuple[float, float, float]:
    """Return the weight, mean and loss of the blocks [first, last)."""
    pool, first, last = (0.0, 0.0, 0.0), first + len(tree) // 2, last + len(tree) // 2
    while first < last:
        if first & 1:
            pool = _with_entry(pool, tree, first)
        if last & 1:
            pool = _with_entry(pool, tree, last - 1)
        first, last = (first + 1) // 2, last // 2
    return pool


@kernel
def _merge_layer(
    tree: Floats, layer: int, floor: float, before: Floats, now: Floats, ends: Indices, stack: Integers
) -> None:
    """Fill `now` with the least loss of `layer + 1` bins from each block on, and `ends` with where the first ends.

    `before` is the last layer's `now`. `tree` is a segment tree of pools with the blocks as its second half, and layer
    0 fills in the first. `stack` holds four numbers for each task: a range of blocks, and the least and greatest end.
    """
    count = len(tree) // 2
    for entry in range(count - 1 if layer == 0 else 0, 0, -1):
        left = tree[2 * entry, 0], tree[2 * entry, 1], tree[2 * entry, 2]
        tree[entry, 0], tree[entry, 1], tree[entry, 2] = _with_entry(left, tree, 2 * entry + 1)
    stack[0], stack[1], stack[2], stack[3], top = 0, count - layer, 1 if layer else count, count - layer, 4
    while top:
        top -= 4
        first, last, least, most = stack[top], stack[top + 1], stack[top + 2], stack[top + 3]
        while first < last:
            block = (first + last) // 2
            pool, now[block] = _pool_of(tree, block, max(least - 1, block)), np.inf
            for end in range(max(least, block + 1), most + 1):
                pool = _with_entry(pool, tree, count + end - 1)
                cost = pool[2] + before[end]
                if cost + TIE * (cost + floor) < now[block]:
                    now[block], ends[block] = cost, end
            stack[top], stack[top + 1], stack[top + 2], stack[top + 3] = block + 1, last, ends[block], most
            last, most, top = block, ends[block], top + 4
