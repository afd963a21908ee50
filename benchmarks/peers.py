"""Exact fits that a user could assemble from other packages. Each returns the optimal loss unless it says otherwise."""

import numpy as np

from benchmarks.workloads import Floats, Graph, Integers


def min_cuts(graph: Graph) -> float:
    """Bisection on the values of y, one compiled Boykov-Kolmogorov cut per round (PyMaxflow)."""
    import maxflow

    values, rank = np.unique(graph.y, return_inverse=True)
    nodes, (lower, upper) = np.arange(len(rank)), graph.edges.T
    floor, ceiling = np.zeros(len(rank), int), np.full(len(rank), len(values) - 1)
    while (is_open := floor < ceiling).any():
        level = (floor + ceiling) // 2
        inside = is_open[lower] & (floor[lower] == floor[upper])
        lower, upper = lower[inside], upper[inside]
        network = maxflow.Graph[float](len(nodes), len(lower))
        network.add_nodes(len(nodes))
        if len(lower):
            network.add_edges(lower, upper, np.full(len(lower), graph.weight.sum() + 1), np.zeros(len(lower)))
        pull = graph.weight * is_open
        network.add_grid_tedges(nodes, pull * (rank > level), pull * (rank <= level))
        network.maxflow()
        stays = network.get_grid_segments(nodes)
        ceiling, floor = np.where(is_open & stays, level, ceiling), np.where(is_open & ~stays, level + 1, floor)
    return float(graph.weight @ np.abs(graph.y - values[floor]))


def highs(graph: Graph, steps: Integers | None = None) -> float:
    """The paper's dual (D) as a linear programme. A flow earns the least step of its edge."""
    from scipy import sparse
    from scipy.optimize import linprog

    n, m = len(graph.y), len(graph.edges)
    incidence = sparse.coo_array((np.repeat([1.0, -1.0], m), (graph.edges.T.ravel(), np.tile(np.arange(m), 2))), (n, m))
    bounds = np.r_[np.c_[-graph.weight, graph.weight], np.tile([0, np.inf], (m, 1))]
    equations = sparse.hstack([-sparse.eye_array(n), incidence])
    gains = np.r_[graph.y, np.zeros(m) if steps is None else steps]
    return float(-linprog(-gains, A_eq=equations, b_eq=np.zeros(n), bounds=bounds).fun)


def min_cost_flow(graph: Graph) -> float:
    """The paper's dual (D) as a circulation through the augmented node (OR-Tools)."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    n, y, weight = len(graph.y), graph.y.astype(np.int64), graph.weight.astype(np.int64)
    nodes, hub, (lower, upper) = np.arange(n), np.full(n, n), graph.edges.T
    network = SimpleMinCostFlow()
    network.add_arcs_with_capacity_and_unit_cost(
        np.r_[hub, nodes, lower],
        np.r_[nodes, hub, upper],
        np.r_[weight, weight, np.full(len(lower), weight.sum())],
        np.r_[-y, y, 0 * lower],
    )
    if network.solve() != network.OPTIMAL:
        raise RuntimeError("OR-Tools found no optimum")
    return float(-network.optimal_cost())


def sklearn_mean(line: dict[str, Floats]) -> Floats:
    """The fitted values under squared loss, on one column."""
    from sklearn.isotonic import IsotonicRegression

    return np.asarray(IsotonicRegression().fit_transform(line["x0"], line["y"], sample_weight=line["w"]))


def scipy_mean(line: dict[str, Floats]) -> Floats:
    """The same, by sorting and SciPy's pool-adjacent-violators. It would not pool rows that tie in x."""
    from scipy.optimize import isotonic_regression

    order, fitted = np.argsort(line["x0"]), np.empty(len(line["y"]))
    fitted[order] = isotonic_regression(line["y"][order], weights=line["w"][order]).x
    return fitted


def clarabel_mean(graph: Graph) -> float:
    """Squared loss as a quadratic programme, by an interior-point method."""
    import clarabel
    from scipy import sparse

    (y, edges, weight), m = graph, len(graph.edges)
    falls = sparse.csc_matrix((np.repeat([1.0, -1.0], m), (np.tile(np.arange(m), 2), edges.T.ravel())), (m, len(y)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    problem = (
        sparse.diags(2 * weight, format="csc"),
        -2 * weight * y,
        falls,
        np.zeros(m),
        [clarabel.NonnegativeConeT(m)],
    )
    return float(weight @ (y - clarabel.DefaultSolver(*problem, settings).solve().x) ** 2)
