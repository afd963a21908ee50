"""Random problems with rules, and their answers by linear programming."""

from types import SimpleNamespace

import numpy as np
import pyarrow as pa
from scipy import sparse
from scipy.optimize import linprog

from support.oracles import comparable_pairs, random_edges, random_weights, random_y

KINDS = ("one x", "falling x", "two x", "three x", "chain", "in_tree", "any_tree", "grid", "dag", "deep", "cyclic")
HEIGHTS = KINDS[:7]  # on these, any least steps are the differences of a height


def some(rng, values, share):
    return np.where(rng.random(len(values)) < share, values, np.nan)


def draw(rng, kind, n, fractions=None, squared=False):
    """A table, its options, and each rule as (row, other row, least difference) or as a bound per row."""
    fractions = rng.choice([1, 0.1, np.pi / 3]) if fractions is None else fractions
    scaled = lambda values: np.round(values * 0.1, 1) if fractions == 0.1 else values * fractions  # noqa: E731
    options, group = {"y": "y", "weight": "w", "by": "g"}, rng.integers(0, rng.choice([1, 3]), n)
    stepped, limited, bounded = rng.random(3) < (0.75 * (not squared or kind in HEIGHTS), 0.4 * (not squared), 0.6)
    bounded &= not (squared and kind == "cyclic")
    low_step = rng.choice([0, -3])

    def steps(size):
        least = some(rng, scaled(rng.integers(low_step, 4, size) * 1.0), 0.8) if stepped else np.full(size, np.nan)
        most = some(rng, scaled(rng.integers(rng.choice([2, 3, 3, 12]), 25, size) * 1.0), 0.7 * limited)
        return least, most

    if kind.endswith(" x"):
        dims = {"two x": 2, "three x": 3}.get(kind, 1)
        x, names = rng.integers(0, n if dims == 1 else 5, (n, dims)), list("abc"[:dims])
        columns, trend, sign = (
            dict(zip(names, x.T, strict=True)),
            x.mean(axis=1) / x.max(initial=1),
            -1 if kind == "falling x" else 1,
        )
        options |= {"x": names, "decreasing": sign < 0}
        rank = np.array(
            [
                [len(set(c[(group == g) & (c < v)])) for c, v in zip(x.T, row, strict=True)]
                for g, row in zip(group, x, strict=True)
            ]
        )
        pairs = comparable_pairs(x)
        pairs = pairs[group[pairs[:, 0]] == group[pairs[:, 1]]]
        passed = rank[pairs[:, 1]] - rank[pairs[:, 0]]
        if dims > 1:
            rises = np.nan_to_num(steps(dims)[0])
            options |= {"min_step": dict(zip(names, rises, strict=True))}
            rules = np.c_[pairs, passed @ rises]
        else:
            columns["least"], columns["most"] = least, most = steps(n)
            options |= {"min_step": "least", "max_step": "most"}
            ties, near = pairs[passed[:, 0] == 0], pairs[passed[:, 0] == 1]
            up, down = (
                np.c_[near[:, ::sign], np.nan_to_num(least[near[:, 1]])],
                np.c_[near[:, ::-sign], -most[near[:, 1]]],
            )
            rules = np.r_[np.c_[ties, np.zeros(len(ties))], up, down]
        rows = np.arange(n)
    else:  # some nodes have no row, and every group has a copy of the graph
        (edges, trend), groups = random_edges(rng, kind, n), group.max() + 1
        least, most = steps(len(edges))
        least = np.minimum(least, 0) if kind == "cyclic" and rng.random() < 0.8 else least
        least = np.where(edges[:, 0] == edges[:, 1], np.nan, least)
        table = {"lower": edges[:, 0], "upper": edges[:, 1], "least": least, "most": most}
        options |= {"node": "id", "edges": pa.table(table), "min_step": "least", "max_step": "most", "cycles": "merge"}
        rules = np.r_[np.c_[edges, np.nan_to_num(least)], np.c_[edges[:, ::-1], -most]]
        rules = np.concatenate([rules + np.array([k * n, k * n, 0]) for k in range(groups)])
        columns = {"id": np.r_[edges[:1, 0], rng.integers(0, n, n - len(edges[:1]))]}
        rows, trend = group * n + columns["id"], trend[columns["id"]]
    y = scaled(np.round(random_y(rng, trend) * rng.choice([1, 10])) % 200)
    floor, ceiling = np.full((2, n), np.nan)
    if bounded:
        share, middle = rng.choice([1 / n, 3 / n, 0.5]), rng.integers(-5, 20, n)
        floor, ceiling = (
            some(rng, scaled(middle + side * rng.integers(0, 6 * n * share + 9, n) * 1.0), share) for side in (-1, 1)
        )
        if rng.random() < 0.3:
            floor[0] = ceiling[0] = scaled(middle[:1] * 1.0)[0]
        floor = y if rng.random() < 0.1 else floor
        options |= {"at_least": "floor", "at_most": "ceiling"}
    weight = random_weights(rng, rng.choice(["unit", "integer", "real", "zeros"]), n)
    data = pa.table({**columns, "g": group, "y": y, "w": weight, "floor": floor, "ceiling": ceiling})
    if squared:
        options = {
            name: value for name, value in options.items() if name != "max_step" and (stepped or name != "min_step")
        }
    rules = rules[~np.isnan(rules[:, 2]) & (rules[:, 0] != rules[:, 1])]
    size = int(max(rows.max(), rules[:, :2].max(initial=0))) + 1
    return SimpleNamespace(
        data=data, options=options, rules=rules, rows=rows, size=size, y=y, weight=weight, floor=floor, ceiling=ceiling
    )


def constraints(case):
    """(A, b, bounds) for A @ fit <= b. Only the components that hold a row count."""
    lower, upper = case.rules[:, :2].T.astype(int)
    part = sparse.csgraph.connected_components(
        sparse.coo_array((np.ones(len(lower)), (lower, upper)), (case.size,) * 2)
    )[1]
    kept = np.isin(part[lower], part[case.rows])
    m, bounds = kept.sum(), np.tile([-1e6, 1e6], (case.size, 1))
    np.fmax.at(bounds[:, 0], case.rows, case.floor)
    np.fmin.at(bounds[:, 1], case.rows, case.ceiling)
    entries = np.repeat([1.0, -1.0], m), (np.tile(np.arange(m), 2), np.r_[lower[kept], upper[kept]])
    return sparse.coo_array(entries, (m, case.size)), -case.rules[kept, 2], bounds


def by_highs(case, quantile):
    """(loss, least, greatest), the last two on the observed rows; or None if the rules cannot all hold."""
    order, limits, bounds = constraints(case)
    seen = ~np.isnan(case.y) & (case.weight > 0)
    if (bounds[:, 0] > bounds[:, 1]).any():
        return None
    k, weight = seen.sum(), case.weight[seen]
    order = sparse.hstack([order, sparse.coo_array((order.shape[0], 2 * k))])
    picks = sparse.eye_array(case.size, format="csr")[case.rows[seen]]
    residual = sparse.hstack([picks, sparse.eye_array(k), -sparse.eye_array(k)])
    cost = np.r_[np.zeros(case.size), 2 * quantile * weight, 2 * (1 - quantile) * weight]
    bounds = np.r_[bounds, np.tile([0, np.inf], (2 * k, 1))]
    best = linprog(cost, order, limits, residual, case.y[seen], bounds)
    if best.status == 2:
        return None
    at_lower, at_upper, tight = (
        best.lower.marginals > 1e-9,
        best.upper.marginals < -1e-9,
        best.ineqlin.marginals < -1e-9,
    )
    bounds[at_lower, 1], bounds[at_upper, 0] = bounds[at_lower, 0], bounds[at_upper, 1]
    equal = sparse.vstack([residual, order.tocsr()[tight]]), np.r_[case.y[seen], limits[tight]]
    total = np.r_[picks.sum(axis=0), np.zeros(2 * k)]
    return best.fun, *(linprog(sign * total, order, limits, *equal, bounds).x[case.rows[seen]] for sign in (1, -1))
