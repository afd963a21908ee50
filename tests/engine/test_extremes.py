"""Weights, quantiles and values at the ends of what doubles hold, against exact fractions."""

import itertools
import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from support.oracles import SHAPES, comparable_pairs, random_edges

import iso_graph as iso

SHARE = Fraction(1, 10**9)


def exact_loss(y, weight, quantile, fitted):
    q = Fraction(quantile)
    residuals = (Fraction(value) - Fraction(fit) for value, fit in zip(y, fitted, strict=True))
    return sum(2 * Fraction(w) * max(q * r, (q - 1) * r) for w, r in zip(weight, residuals, strict=True))


def least_loss(y, weight, quantile, edges):
    """Between two neighbouring values of y, the cheapest upward-closed set lies above. Every such set is tried."""
    sets = np.array(list(itertools.product([False, True], repeat=len(y))))
    sets = sets[(sets[:, edges[:, 0]] <= sets[:, edges[:, 1]]).all(axis=1)]
    q, total = Fraction(quantile), 0
    for low, high in itertools.pairwise(np.unique(y)):
        cost = np.array([2 * Fraction(w) * (q if value > low else 1 - q) for value, w in zip(y, weight, strict=True)])
        total += (Fraction(high) - Fraction(low)) * min(cost[wrong].sum() for wrong in sets != (y > low))
    return total


def draw(rng, n):
    powers = rng.choice([3, 12, 25, 300])
    weight = 10.0 ** rng.choice(rng.uniform(-powers, powers, rng.choice([2, 3, n])), n)
    quantile = rng.choice([0.5, 0.1, 10 ** rng.uniform(-12, -1), 1 - 10 ** rng.uniform(-12, -1)])
    return np.round(rng.normal(size=n) * 3, rng.choice([0, 9])), weight, float(quantile)


@pytest.mark.parametrize("seed", range(12))
def test_fits_are_optimal_and_forgeries_fail(seed):
    rng, doubted = np.random.default_rng(seed), 0
    for trial in range(40):
        n = rng.integers(2, 8)
        (y, weight, quantile), edges = draw(rng, n), random_edges(rng, SHAPES[trial % len(SHAPES)], n)[0]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solution = iso.solve(y, edges, weight, quantile)
        least = least_loss(y, weight, quantile, edges)
        loss = exact_loss(y, weight, quantile, solution.fitted)
        assert loss <= least * (1 + SHARE / 10) and (solution.gap > 0 or loss <= least * (1 + Fraction(1, 10**14)))
        assert caught or solution.verify()
        doubted += bool(caught)

        # The optimum of other weights, with a dual that claims all that these weights allow.
        other = iso.solve(y, edges, rng.integers(1, 4, n))
        bound = 2 * weight * np.where(y > other.fitted, quantile, quantile - 1) * (y != other.fitted)
        wrong = exact_loss(y, weight, quantile, other.fitted)
        for dual, flow in ((bound, other.flow), (bound, solution.flow), (solution.dual, solution.flow)):
            fits = dict.fromkeys(("fitted", "fitted_min", "fitted_max"), other.fitted)
            try:
                replace(solution, **fits, dual=dual, flow=flow, loss=float(wrong), gap=0.0).verify()
            except iso.VerificationError:
                continue
            assert wrong * (1 - SHARE) <= least
    assert doubted <= 2


@pytest.mark.filterwarnings("ignore:.*doubles cannot hold its proof")
@pytest.mark.parametrize("dims", [1, 2, 3])
def test_columns_and_groups_with_wide_weights(dims):
    rng = np.random.default_rng(dims)
    x, group, names = rng.integers(0, 3, (160, dims)), np.arange(160) % 20, list("abc"[:dims])
    y, weight = rng.integers(0, 9, 160).astype(float), 10.0 ** rng.integers(-40, 40, 160)
    rows = {**dict(zip(names, x.T, strict=True)), "g": group, "y": y, "w": weight}
    fit = iso.fit(rows, y="y", x=names, by="g", weight="w", detail=True)
    assert fit.verify()
    for mine in group == np.arange(20)[:, None]:
        least = least_loss(y[mine], weight[mine], 0.5, comparable_pairs(x[mine]))
        for name in ("fitted_min", "fitted_max"):
            assert exact_loss(y[mine], weight[mine], 0.5, fit.table[name].to_numpy()[mine]) <= least * (
                1 + SHARE**2 * 10**4
            )


def test_a_light_row_decides_between_heavy_ones():
    for engine in ("auto", "paper"):
        solution = iso.solve([0, 9, 1], [(0, 1), (1, 2)], [1e22, 100, 1], engine=engine)
        assert (solution.fitted.tolist(), solution.loss, solution.gap) == ([0, 9, 9], 8, 0) and solution.verify()


def test_a_long_chain_is_solved_exactly():
    n = 20_000
    y, weight = np.tile([9.0, 1], n // 2) + 10 * (np.arange(n) // 2), np.tile([100.0, 1], n // 2)
    fit = iso.fit({"x": range(n + 1), "y": np.r_[-1, y], "w": np.r_[1e30, weight]}, y="y", x="x", weight="w")
    assert fit.loss == 4 * n and fit.verify()


def test_a_large_graph_is_reported_or_refused():
    rng = np.random.default_rng(0)
    edges, y, weight = random_edges(rng, "deep", 2000)[0], rng.normal(size=2000), rng.random(2000)
    weight[0] = 1e-30
    with pytest.warns(iso.IsoGraphWarning, match=r"62 bits.*light rows may be fitted badly"):
        assert iso.solve(y, edges, weight).gap > 0
    weight[:2] = 1, 1e30
    with pytest.raises(iso.InputError, match=r"62 bits.*Raise the smallest weights"):
        iso.solve(y, edges, weight)
    assert iso.solve(y, edges, np.maximum(weight, 1e24)).verify()


@pytest.mark.parametrize("engine", ["auto", "paper"])
def test_the_largest_and_the_smallest_doubles(engine):
    solution = iso.solve([-1.7e308, 1.7e308], [(0, 1)], engine=engine)
    assert (solution.loss, solution.gap) == (0, 0) and solution.verify()
    with pytest.raises(iso.InputError, match=r"the largest double. Scale y"):
        iso.solve([1.7e308, -1.7e308], [(0, 1)], engine=engine)
    assert iso.solve([1.7e300, -1.7e300], [(0, 1)], engine=engine).verify()
    tiny = iso.solve(np.array([3, 1, 0, 7, 2]) * 5e-324, np.c_[:4, 1:5], [0.3, 0.1, 0.7, 1, 1], 0.3, engine=engine)
    assert tiny.fitted_min.tolist() == [0, 0, 0, 1e-323, 1e-323] and tiny.verify()
