"""The engine on arrays, against HiGHS and against itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.oracles import QUANTILES, SHAPES, WEIGHTS, highs, random_edges, random_weights, random_y

import iso_graph as iso


def case(seed, shape, n):
    rng = np.random.default_rng([seed, SHAPES.index(shape), n])
    edges, trend = random_edges(rng, shape, n)
    return random_y(rng, trend), edges, random_weights(rng, WEIGHTS[seed % 5], n), QUANTILES[rng.integers(6)]


def assert_same_fits(one, other):
    for name in ("fitted", "fitted_min", "fitted_max"):
        assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("n", "seeds"), [(0, 1), (1, 5), (2, 5), (7, 10), (40, 10), (300, 5), (2500, 1)])
def test_agrees_with_highs_and_the_paper(shape, n, seeds):
    for seed in range(seeds):
        y, edges, weight, quantile = case(seed + SHAPES.index(shape), shape, n)
        solution = iso.solve(y, edges, weight, quantile)
        loss, low, high = highs(y, edges, weight, quantile)
        assert solution.loss == pytest.approx(loss, abs=1e-7)
        assert_allclose(solution.fitted_min, low, atol=1e-6)
        assert_allclose(solution.fitted_max, high, atol=1e-6)
        assert_array_equal(solution.fitted, (solution.fitted_min + solution.fitted_max) / 2)
        assert solution.verify()
        assert abs(solution.gap) <= 1e-9 * (1 + loss)
        if n <= 300:
            by_paper = iso.solve(y, edges, weight, quantile, engine="paper")
            assert_same_fits(by_paper, solution)
            assert by_paper.verify()


@pytest.mark.parametrize("shape", SHAPES)
def test_large_fits_are_certified_on_any_number_of_threads(shape):
    y, edges, weight, quantile = case(SHAPES.index(shape), shape, 90_000)
    one, several = (iso.solve(y, edges, weight, quantile, threads=threads) for threads in (1, 3))
    assert one.verify() and several.verify()
    assert_same_fits(one, several)


@pytest.mark.parametrize("slope", [0, -1])
@pytest.mark.parametrize("seed", range(3))
def test_flow_that_travels_the_length_of_a_thin_graph(seed, slope):
    rng, n = np.random.default_rng(seed), 40_000
    upper = np.repeat(np.arange(1, n), 3)
    edges = np.c_[np.maximum(upper - rng.integers(1, 8, len(upper)), 0), upper]
    assert iso.solve(slope * np.arange(n) / n + rng.normal(0, 0.3, n), edges, rng.integers(1, 10, n)).verify()


@pytest.mark.parametrize("shape", SHAPES)
def test_relations(shape):
    y, edges, weight, _ = case(3, shape, 1500)
    before = y.copy(), edges.copy(), weight.copy()
    solution = iso.solve(y, edges, weight, 0.25)
    for given, kept in zip((y, edges, weight), before, strict=True):
        assert_array_equal(given, kept)

    mirrored = iso.solve(-y, edges[:, ::-1], weight, 0.75)
    assert_array_equal(mirrored.fitted_min, -solution.fitted_max)

    rng = np.random.default_rng(0)
    order = rng.permutation(len(y))
    renamed = iso.solve(y[order], rng.permutation(np.argsort(order)[np.r_[edges, edges]]), weight[order], 0.25)
    assert_array_equal(renamed.fitted, solution.fitted[order])

    again = iso.solve(solution.fitted, edges)
    assert_array_equal(again.fitted, solution.fitted)
    assert again.loss == 0


def test_decimal_weights_tie_exactly():
    solution = iso.solve([5, 5, 1], [(0, 1), (1, 2)], [0.1, 0.2, 0.3])
    assert solution.fitted_min.tolist() == [1, 1, 1] and solution.fitted_max.tolist() == [5, 5, 5]


@pytest.mark.parametrize("scale", [1e-250, 1e-12, np.pi, 1e18, 1e300])
def test_a_common_factor_in_the_weights_changes_nothing(scale):
    y, edges, _, _ = case(0, "dag", 200)
    scaled = iso.solve(y, edges, np.full(200, scale), 0.1)
    assert_same_fits(scaled, iso.solve(y, edges, None, 0.1))
    assert scaled.verify()


def test_a_tiny_weight_still_counts():
    solution = iso.solve([0, 7, 9], [(0, 1), (1, 2)], [1e30, 1e-30, 1e30])
    assert solution.fitted_min.tolist() == solution.fitted_max.tolist() == [0, 7, 9]


def test_the_mean_of_huge_fits_does_not_overflow():
    assert iso.solve([1.7e308, 1.5e308], [(0, 1)]).fitted.tolist() == [1.6e308, 1.6e308]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, np.inf]}, "y must not be infinite"),
        ({"y": [[1, 2]]}, "one-dimensional"),
        ({"y": ["a", "b"]}, "must hold numbers"),
        ({"y": [2**53 + 1, 0]}, "double cannot hold"),
        ({"edges": [(0, 2)]}, r"edges\[0\] = \[0, 2\]"),
        ({"edges": [(-1, 0)]}, "indices from 0 to 1"),
        ({"edges": [(0.5, 1)]}, "must be integers"),
        ({"edges": [0, 1]}, "shape"),
        ({"weight": [1]}, "weight has 1 values"),
        ({"weight": [1, np.nan]}, "must not be missing"),
        ({"quantile": 1}, "strictly between"),
        ({"solution": "best"}, "solution must be one of"),
        ({"engine": "fast"}, "engine must be one of"),
        ({"threads": 0}, "threads must be"),
        ({"y": np.zeros(20_001), "engine": "paper"}, "past the limit"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(iso.InputError, match=message):
        iso.solve(**{"y": [1, 2], "edges": [(0, 1)], **arguments})
