"""Confidence bands as docs/algorithm.md describes them, worked out plainly with SciPy."""

import numpy as np
from scipy import stats


def runs_by_length(sizes):
    """For each length, the runs (first node, last node) of a chain whose nodes have these weights."""
    before = np.r_[0, np.cumsum(sizes)]
    total, found = before[-1], []
    length = min(8, total)
    while 0 < length <= total:
        ends = {int(np.searchsorted(before, mark)) - 1 for mark in range(total, 0, -max(length // 4, 1))}
        runs = []
        for last in sorted(ends):
            firsts = [first for first in range(last + 1) if before[last + 1] - before[first] >= length]
            if firsts and before[last + 1] - before[firsts[-1]] < 2 * length:
                runs.append((firsts[-1], last))
        found += [runs] * bool(runs)
        length *= 2
    return found


def lower_edge(samples, risk, quantile):
    """`samples` has a list of values for each node. A quantile of None stands for a rate."""
    lengths = runs_by_length([len(sample) for sample in samples])
    pooled = [[(last, np.sort(np.concatenate(samples[first : last + 1]))) for first, last in runs] for runs in lengths]
    if quantile is not None:
        pooled = [runs for runs in pooled if (1 - quantile) ** max(len(y) for _, y in runs) <= risk / len(runs)]
    edge = np.full(len(samples), 0.0 if quantile is None else -np.inf)
    for runs in pooled:
        own = risk / len(pooled) / len(runs)
        for last, y in runs:
            if quantile is None:
                bound = stats.beta.ppf(own, y.sum(), len(y) - y.sum() + 1) if y.sum() else 0
            else:
                rank = np.count_nonzero(stats.binom.cdf(np.arange(len(y)), len(y), quantile) <= own)
                bound = y[rank - 1] if rank else -np.inf
            edge[last:] = np.maximum(edge[last:], bound)
    return edge


def band(x, y, weight, confidence, quantile):
    """(low, high) for each row of a rising curve, before they are widened to hold the fit."""
    points, node = np.unique(x, return_inverse=True)
    weight = np.where(np.isnan(y), 0, weight)
    if quantile is None:  # a share stands for its trials
        events = np.rint(np.nan_to_num(y) * weight).astype(int)
        rows = [np.repeat([1.0, 0.0], [k, n - k]) for k, n in zip(events, weight, strict=True)]
    else:
        rows = [np.repeat(value, n) for value, n in zip(y, weight, strict=True)]
    samples = [np.concatenate([rows[k] for k in np.flatnonzero(node == point)]) for point in range(len(points))]
    risk, top = (1 - confidence) / 2, 1 if quantile is None else 0
    mirrored = lower_edge([top - sample for sample in samples[::-1]], risk, quantile and 1 - quantile)
    return lower_edge(samples, risk, quantile)[node], (top - mirrored[::-1])[node]
