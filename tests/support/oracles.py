"""Random inputs, and answers worked out without iso-graph."""

import networkx as nx
import numpy as np
import pyarrow as pa
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

SHAPES = ("chain", "out_tree", "in_tree", "any_tree", "grid", "holed_grid", "dag", "deep", "sparse", "cyclic")
WEIGHTS = ("unit", "integer", "decimal", "real", "zeros")
QUANTILES = (0.5, 0.1, 0.75, 1 / 3, 0.9, 0.61803398875)
DIAMOND_LEVELS = {
    "cut": ["Fair", "Good", "Very Good", "Premium", "Ideal"],
    "color": ["J", "I", "H", "G", "F", "E", "D"],
    "clarity": ["I1", "SI2", "SI1", "VS2", "VS1", "VVS2", "VVS1", "IF"],
}


def random_edges(rng, shape, n):
    """Edges on n nodes with shuffled ids, and each node's place along the order."""
    if n < 2:
        return np.empty((0, 2), int), np.zeros(n)
    node = np.arange(1, n)
    earlier = (rng.random(n - 1) * node).astype(int)
    if shape in ("grid", "holed_grid"):
        side = max(2, int(n**0.5))
        edges = np.r_[np.c_[node - 1, node][node % side != 0], np.c_[node - side, node][node >= side]]
        edges = edges[rng.random(len(edges)) < (0.85 if shape == "holed_grid" else 1)]
    elif shape in ("dag", "sparse", "cyclic"):
        edges = rng.integers(0, n, (n // 2 if shape == "sparse" else 2 * n, 2))
        edges = edges if shape == "cyclic" else np.sort(edges)
    elif shape == "deep":
        upper = np.repeat(node, 3)
        edges = np.c_[np.maximum(0, upper - rng.integers(1, 12, len(upper))), upper]
    else:
        edges = np.c_[node - 1 if shape == "chain" else earlier, node]
        flip = {"in_tree": np.ones(n - 1, bool), "any_tree": rng.random(n - 1) < 0.5}.get(shape, np.zeros(n - 1, bool))
        edges[flip] = edges[flip, ::-1]
    name = rng.permutation(n)
    return name[edges].reshape(-1, 2), np.argsort(name) / n


def random_y(rng, trend):
    """Rising, flat or falling, with or without ties and gaps."""
    y = rng.choice([1, 0, -1]) * trend + rng.normal(0, 0.3, len(trend))
    y = np.round(y * rng.choice([1, 4, 1000]))
    y[rng.random(len(y)) < rng.choice([0, 0, 0.3])] = np.nan
    return y


def random_weights(rng, kind, n):
    return {
        "unit": np.ones(n),
        "integer": rng.integers(1, 10, n).astype(float),
        "decimal": rng.integers(1, 8, n) / 10,
        "real": rng.random(n) + 0.05,
        "zeros": rng.integers(0, 3, n).astype(float),
    }[kind]


def comparable_pairs(x):
    """Every (i, j) with x[i] <= x[j] in all columns and i != j."""
    return np.argwhere((x[:, None] <= x[None]).all(axis=2) & ~np.eye(len(x), dtype=bool))


def labels(n, edges):
    return connected_components(sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), (n, n)), directed=False)[1]


def highs(y, edges, weight, quantile):
    """(loss, least fit, greatest fit) by linear programming.

    The optimal fits form a lattice, so the least is the one with the least sum. It is found by
    solving again on the optimal face, which the first solve's reduced costs mark out.
    """
    n = len(y)
    observed = ~np.isnan(y) & (weight > 0)
    if not observed.any():
        return 0.0, np.full(n, np.nan), np.full(n, np.nan)
    component = labels(n, edges)
    floor, ceiling = np.full((2, n), np.nan)
    np.fmin.at(floor, component[observed], y[observed])
    np.fmax.at(ceiling, component[observed], y[observed])
    floor, ceiling, rows = floor[component], ceiling[component], np.flatnonzero(observed)
    k, m = len(rows), len(edges)
    order = sparse.coo_array((np.repeat([1.0, -1.0], m), (np.tile(np.arange(m), 2), edges.T.ravel())), (m, n + 2 * k))
    residual = sparse.hstack([sparse.eye_array(n, format="csr")[rows], sparse.eye_array(k), -sparse.eye_array(k)])
    cost = np.r_[np.zeros(n), 2 * quantile * weight[rows], 2 * (1 - quantile) * weight[rows]]
    bounds = np.r_[np.nan_to_num(np.c_[floor, ceiling]), np.tile([0, np.inf], (2 * k, 1))]
    best = linprog(cost, order, np.zeros(m), residual, y[rows], bounds)
    assert best.success

    at_lower, at_upper = best.lower.marginals > 1e-9, best.upper.marginals < -1e-9
    bounds[at_lower, 1], bounds[at_upper, 0] = bounds[at_lower, 0], bounds[at_upper, 1]
    tight = order.tocsr()[best.ineqlin.marginals < -1e-9]
    equal = sparse.vstack([residual, tight]), np.r_[y[rows], np.zeros(tight.shape[0])]
    total = np.r_[np.ones(n), np.zeros(2 * k)]
    low, high = (linprog(sign * total, order, np.zeros(m), *equal, bounds).x[:n] for sign in (1, -1))
    return best.fun, low + 0 * floor, high + 0 * floor


def reduction(edges):
    graph = nx.DiGraph([(a, b) for a, b in edges if a != b])
    return set(nx.transitive_reduction(graph).edges)


def column(table, name):
    """As floats, with NaN for NULL."""
    return table[name].cast(pa.float64()).to_numpy()


def edge_table(edges, **more):
    return pa.table({"lower": edges[:, 0], "upper": edges[:, 1], **more})


def same_partition(one, other):
    return len(set(zip(one, other, strict=True))) == len(set(one)) == len(set(other))
