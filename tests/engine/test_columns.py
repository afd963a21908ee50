"""Orders from one to ten columns, against HiGHS and the explicit-edge path."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.oracles import (
    QUANTILES,
    WEIGHTS,
    column,
    comparable_pairs,
    edge_table,
    highs,
    labels,
    random_weights,
    random_y,
    reduction,
    same_partition,
)

import iso_graph as iso

pytestmark = pytest.mark.filterwarnings(
    "ignore:no edge names", "ignore:.*no place in the order", "ignore:.*only 0 and 1"
)


def case(seed, dims, n):
    """A table, its x options, and the coordinates as they rise with the fit."""
    rng = np.random.default_rng([seed, dims, n])
    shared = rng.choice([0, 2, -2]) * rng.random((n, 1)) * rng.choice([1, -1], dims) ** rng.integers(2)
    x = np.floor((rng.random((n, dims)) + shared) * rng.choice([2, 4, 1000], dims))
    if seed % 3 == 1:
        x[:, rng.integers(dims)] = 7
    if seed % 3 == 2:
        x[:, rng.integers(dims)] = x[:, 0]
    y = random_y(rng, (x / (1 + np.abs(x).max(axis=0))).mean(axis=1))
    x[rng.random((n, dims)) < 0.01 * (seed % 2)] = np.nan
    names, sign = [f"x{k}" for k in range(dims)], rng.choice([1, -1], dims)
    columns = {name: pa.array(values, from_pandas=True) for name, values in zip(names, (x * sign).T, strict=True)}
    table = pa.table({**columns, "y": y, "w": random_weights(rng, WEIGHTS[seed % 5], n), "id": np.arange(n)})
    return table, {"x": names, "decreasing": [name for name, s in zip(names, sign, strict=True) if s < 0]}, x


@pytest.mark.parametrize("dims", range(1, 11))
@pytest.mark.parametrize(("n", "seeds"), [(1, 2), (12, 6), (90, 6), (700, 3)])
def test_agrees_with_highs_and_explicit_edges(dims, n, seeds):
    for seed in range(seeds):
        table, order, x = case(seed, dims, n)
        options = {"y": "y", "weight": "w", "quantile": QUANTILES[(seed + dims) % 6], "detail": True}
        fit = iso.fit(table, **order, **options)
        assert fit.verify()
        placed = ~np.isnan(x).any(axis=1)
        assert np.isnan(column(fit.table, "fitted")[~placed]).all()
        found, pairs = fit.table.filter(placed), comparable_pairs(x[placed])

        rows = table.filter(placed).set_column(dims + 2, "id", [np.arange(placed.sum())])
        explicit = iso.fit(rows, node="id", edges=edge_table(pairs), cycles="merge", **options)
        for name in ("fitted", "fitted_min", "fitted_max"):
            assert_array_equal(column(found, name), column(explicit.table, name))
        for name in ("component", "block"):
            assert same_partition(found[name].to_pylist(), explicit.table[name].to_pylist())
        for name in ("components", "blocks"):
            assert fit.summary[name] == explicit.summary[name]

        if n < 100:
            loss, low, high = highs(column(found, "y"), pairs, column(found, "w"), options["quantile"])
            assert fit.loss == pytest.approx(loss, abs=1e-7)
            assert_allclose(column(found, "fitted_min"), low, atol=1e-6)
            assert_allclose(column(found, "fitted_max"), high, atol=1e-6)
            assert same_partition(found["component"].to_pylist(), labels(len(found), pairs))


@pytest.mark.parametrize("dims", [1, 2, 3, 5])
def test_groups_and_quantile_lists_equal_separate_fits(dims):
    table, order, _ = case(5, dims, 3000)
    group = np.minimum(np.random.default_rng(0).geometric(0.3, len(table)), 12)
    table = table.append_column("g", [group])
    together = iso.fit(table, y="y", weight="w", by="g", quantile=[0.9, 0.1, 0.5], **order)
    assert together.verify()
    p10, p50, p90 = (column(together.table, f"fitted_p{p}") for p in (10, 50, 90))
    assert not (p10 > p50).any() and not (p50 > p90).any()
    for g in (1, 4, 12):
        alone = iso.fit(table.filter(group == g), y="y", weight="w", quantile=0.9, **order)
        assert_array_equal(column(alone.table, "fitted"), p90[group == g])


@pytest.mark.parametrize(("dims", "n"), [(1, 400_000), (2, 150_000), (3, 12_000), (6, 3000)])
def test_large_fits_are_certified_whatever_the_row_order(dims, n):
    rng = np.random.default_rng(dims)
    x = rng.normal(size=(n, dims))
    names = [f"x{k}" for k in range(dims)]
    table = pa.table({**dict(zip(names, x.T, strict=True)), "y": x.sum(1) + rng.normal(size=n), "w": rng.random(n)})
    fit = iso.fit(table, y="y", x=names, weight="w")
    assert fit.verify()
    order = rng.permutation(n)
    shuffled = iso.fit(table.take(order), y="y", x=names[::-1], weight="w", threads=1)
    assert_array_equal(column(shuffled.table, "fitted"), column(fit.table, "fitted")[order])


def hard_points(rng, kind, n, dims):
    """(x, y, weight) on which a sparse graph needs many searches, or more arcs than a node has room for."""
    x, weight = rng.random((n, dims)), rng.integers(1, 4, n).astype(float)
    y = rng.normal(size=n)
    if kind == "one heavy supply":  # under every demand
        x[0], y[0], weight[0] = -1, 9, n
    elif kind == "one heavy demand":
        x[0], y[0], weight[0] = 2, -9, n
    elif kind == "layers":
        x = rng.dirichlet(np.ones(dims), n) + (layer := rng.integers(0, 4, (n, 1)))
        y -= layer[:, 0]
    elif kind == "far flow":
        y -= 9 * x.sum(axis=1)
    elif kind == "a thin tube":
        x = rng.random((n, 1)) + x / 50
    elif kind == "mostly unobserved":
        y[rng.random(n) < 0.9] = np.nan
    return x, y, weight


@pytest.mark.parametrize(
    "kind", ["one heavy supply", "one heavy demand", "layers", "far flow", "a thin tube", "mostly unobserved"]
)
@pytest.mark.parametrize("dims", [3, 12])
@pytest.mark.parametrize("swept_from", [8, 20_000])
@pytest.mark.slow
def test_inputs_that_need_many_searches(monkeypatch, kind, dims, swept_from):
    monkeypatch.setattr("iso_graph._engine.rounds.greedy.LARGE", swept_from)
    names = [f"x{k}" for k in range(dims)]
    for n in (120, 8000):
        x, y, weight = hard_points(np.random.default_rng(n), kind, n, dims)
        table = {**dict(zip(names, x.T, strict=True)), "y": y, "w": weight}
        fit = iso.fit(table, y="y", x=names, weight="w", detail=True)
        assert fit.verify() and iso.fit(table, y="y", x=names, weight="w", loss="squared").verify()
        if n < 200:
            _, low, high = highs(y, comparable_pairs(x), weight, 0.5)
            assert_allclose(column(fit.table, "fitted_min"), low, atol=1e-6)
            assert_allclose(column(fit.table, "fitted_max"), high, atol=1e-6)


OTHER_WAYS = {
    "a greedy start": {"_engine.rounds.greedy.LARGE": 8},
    "a graph with helpers": {"_order.points.columns._LARGE": 0, "_order.points.columns._FEW": 1000},
}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rules", [{}, {"loss": "squared"}, {"at_least": "floor", "min_step": 1}, {"weight": "wide"}])
@pytest.mark.filterwarnings("ignore:.*62 bits")
@pytest.mark.parametrize("way", OTHER_WAYS)
def test_each_way_to_solve_three_columns_gives_the_same(monkeypatch, seed, rules, way):
    table, order, _ = case(seed, 3 + seed % 2, 300)
    rng = np.random.default_rng(seed)
    table = table.append_column("floor", [np.where(rng.random(300) < 0.05, 1.0, np.nan)])
    table = table.append_column("wide", [np.where(rng.random(300) < 0.01, 1e-25, 1)])
    options = {"y": "y", "weight": "w", "detail": True, **order, **rules}
    plain = iso.fit(table, **options)
    for name, value in OTHER_WAYS[way].items():
        monkeypatch.setattr(f"iso_graph.{name}", value)
    other = iso.fit(table, **options)
    assert other.verify() and plain.verify()
    for name in ("fitted_min", "fitted_max"):
        assert_allclose(column(plain.table, name), column(other.table, name), rtol=1e-13, atol=1e-13)
    for name in ("component", "block")[: 1 if "loss" in rules else 2]:
        assert same_partition(plain.table[name].to_pylist(), other.table[name].to_pylist())


def antichains(n, dims):
    """Every point of the first is below every point of the second, and has the greater y."""
    along = np.tile(np.arange(n), 2)
    shift = np.repeat([0, n], n)
    columns = {"a": along + shift, "b": shift - along, "c": along * 7919 % n + shift}
    return pa.table({**dict(list(columns.items())[:dims]), "y": 1 - shift / n}), list("abc"[:dims])


@pytest.mark.parametrize("dims", [2, 3])
def test_opposed_antichains_fit_without_their_pairs(dims):
    table, x = antichains(50_000, dims)
    fit = iso.fit(table, y="y", x=x)
    assert fit.loss == 50_000 and fit.summary["blocks"].to_pylist() == [1]
    assert len(fit.flows) < 100_000 and fit.verify()


@pytest.mark.parametrize("dims", [1, 2, 3, 6])
@pytest.mark.parametrize("seed", range(3))
def test_cover_of_points_agrees_with_networkx(dims, seed):
    table, order, x = case(seed, dims, 250)
    sign = [-1 if name in order["decreasing"] else 1 for name in order["x"]]
    points = np.unique(x[~np.isnan(x).any(axis=1)], axis=0)
    expected = {(tuple(points[a] * sign), tuple(points[b] * sign)) for a, b in reduction(comparable_pairs(points))}
    found = [
        tuple(tuple(end.values()) if dims > 1 else (end,) for end in row.values())
        for row in iso.cover(table, **order).to_pylist()
    ]
    assert len(found) == len(expected) and set(found) == expected


def test_cover_of_points_with_many_covers_each():
    table, x = antichains(300, 3)
    above = pa.table({"a": [999], "b": [999], "c": [999], "y": [0.0]})
    assert len(iso.cover(pa.concat_tables([table, above]), x=x)) == 300 * 300 + 300


def test_a_quadratic_cover_is_refused():
    table, x = antichains(50_000, 2)
    with pytest.raises(iso.InputError, match=r"covering relation.*Round a column"):
        iso.cover(table, x=x)


def test_limits_are_refused_before_memory_is_taken(monkeypatch):
    with pytest.raises(iso.InputError, match="33 columns in x are past the limit of 32"):
        iso.fit({"y": [1]}, y="y", x=[f"x{k}" for k in range(33)])
    monkeypatch.setattr("iso_graph._base.limits.free_memory", lambda: 100 << 20)
    x = np.random.default_rng(0).random((6, 300_000))
    with pytest.raises(iso.InputError, match=r"order of 5 columns needs about .* Round a column"):
        iso.fit(
            {**dict(zip("abcdey", x, strict=True)), "g": np.arange(300_000) // 1000}, y="y", x=list("abcde"), by="g"
        )
    assert iso.fit(
        {**dict(zip("abcdey", x.round(), strict=True)), "g": np.zeros(300_000)}, y="y", x=list("abcde"), by="g"
    ).verify()
    with pytest.raises(iso.InputError, match=r"needs about .* --memory-limit"):
        iso.fit({"x": np.zeros(3_000_000), "y": np.zeros(3_000_000)}, y="y", x="x")


@pytest.mark.parametrize("loss", ["absolute", "squared"])
@pytest.mark.parametrize("rules", [{}, {"at_least": "floor", "min_step": 0.01}], ids=str)
def test_many_tiny_groups_equal_a_few_of_them(loss, rules):
    """So many points are fitted on a graph of the whole order, and a few on one that grows."""
    rng, n = np.random.default_rng(0), 24_000
    rows = {name: rng.integers(0, 30, n) for name in "abc"} | {"g": np.arange(n) // 40, "floor": rng.normal(-3, 1, n)}
    rows = pa.table(rows | {"y": pa.array(rng.normal(size=n), mask=rng.random(n) < 0.1)})
    many, few = (
        iso.fit(part, y="y", x=list("abc"), by="g", loss=loss, detail=True, **rules) for part in (rows, rows[:2000])
    )
    assert type(many._problem.order) is not type(few._problem.order) and many.verify()
    for name in ("fitted_min", "fitted_max"):
        assert many.table[name][:2000].to_pylist() == pytest.approx(few.table[name].to_pylist(), abs=1e-12)
    counts = ["nodes", "components", *["blocks"] * (not rules)]
    assert many.summary.select(counts)[:50] == few.summary.select(counts)
