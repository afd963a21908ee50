"""Squared loss, against SciPy's isotonic regression and against non-negative least squares."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression, nnls
from support.forgeries import ORDERS, ROWS, forged, refused
from support.oracles import SHAPES, column, random_edges
from support.rule_oracle import KINDS, by_highs, constraints, draw

import iso_graph as iso

pytestmark = pytest.mark.filterwarnings("ignore:no edge")


def least_distance(matrix, limits):
    """The shortest z with matrix @ z <= limits. NNLS can stall where opposed rows are both tight, so they are eased."""
    target = np.r_[np.zeros(matrix.shape[1]), 1]
    for ease in (0, 1e-9, 1e-8, 1e-7):
        system = np.r_[-matrix.T, [-limits - np.linspace(ease, 2 * ease, len(limits))]]
        rest = system @ nnls(system, target, maxiter=10**5)[0] - target
        if (
            rest[-1]
            and (matrix @ (z := -rest[:-1] / rest[-1]) <= limits + 1e-6).all()
            and (system.T @ rest > -1e-9).all()
        ):
            return z
    raise AssertionError("NNLS found no answer")


def by_nnls(case, quantile):
    """The observed rows' values, as the point of a polyhedron nearest to y (Lawson and Hanson's least distance).

    A node without y gets a vanishing weight. An expectile is the mean under the weights that its own residuals give.
    """
    order, limits, bounds = constraints(case)
    real = np.abs(bounds) < 1e6
    eye = np.eye(case.size)
    matrix = np.r_[order.toarray(), -eye[real[:, 0]], eye[real[:, 1]]]
    limits, seen = np.r_[limits, -bounds[real[:, 0], 0], bounds[real[:, 1], 1]], ~np.isnan(case.y) & (case.weight > 0)
    rows, y, fit = case.rows[seen], case.y[seen], np.full(case.size, np.nanmean(np.r_[case.y, 0]))
    for _ in range(60 if len(limits) else 20):
        weight = case.weight[seen] * np.where(y > fit[rows], quantile, 1 - quantile)
        total = np.bincount(rows, weight, case.size)
        empty = 1e-4 * (total == 0)  # pulls towards the last answer, and so in the end towards nothing
        centre = (np.bincount(rows, weight * y, case.size) + empty * fit) / (total + empty)
        previous, fit = fit, centre
        if len(limits):
            fit = centre + least_distance(matrix / np.sqrt(total + empty), limits - matrix @ centre) / np.sqrt(
                total + empty
            )
        if np.abs(fit - previous)[rows].max(initial=0) < 1e-10:
            break
    return fit[rows]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "trials"), [(2, 5), (7, 20), (30, 8)])
def test_agrees_with_least_squares(kind, n, trials):
    for trial in range(trials):
        rng = np.random.default_rng([KINDS.index(kind), n, trial])
        case, quantile = draw(rng, kind, n, squared=True), rng.choice([0.5, 0.5, 0.2, 0.9])
        options = {**case.options, "quantile": quantile, "loss": "squared"}
        if by_highs(case, 0.5) is None:
            with pytest.raises(iso.InputError, match="the rules cannot all hold"):
                iso.fit(case.data, **options)
            continue
        fit, seen = iso.fit(case.data, detail=True, **options), ~np.isnan(case.y) & (case.weight > 0)
        found = column(fit.table, "fitted")
        assert_allclose(found[seen], by_nnls(case, quantile), atol=1e-5, err_msg=str(trial))
        assert_array_equal(column(fit.table, "fitted_min")[seen], column(fit.table, "fitted_max")[seen])
        assert fit.verify()
        shuffle = rng.permutation(n)
        assert_array_equal(
            column(iso.fit(case.data.take(shuffle), **options).table, "fitted"), found[shuffle], str(trial)
        )


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("ties", [1, 50])
def test_chains_agree_with_scipy(offset, ties):
    rng, n = np.random.default_rng(ties), 100_000
    x, weight = rng.permutation(n) // ties, rng.random(n) + 0.01
    y = (x * ties / n + rng.normal(0, 0.3, n) + offset) - offset
    total = np.bincount(x, weight)
    right = isotonic_regression(np.bincount(x, weight * y) / total, weights=total).x[x]
    fit = iso.fit({"x": x, "y": y + offset, "w": weight}, y="y", x="x", weight="w", loss="squared")
    assert_allclose(column(fit.table, "fitted") - offset, right, rtol=0, atol=1e-11 + np.spacing(offset) * 0.51)
    assert fit.verify() and fit.loss == pytest.approx(weight @ (y - right) ** 2)


@pytest.mark.parametrize("shape", SHAPES)
def test_graphs_ignore_offsets_numbering_and_threads(shape):
    rng, n = np.random.default_rng(SHAPES.index(shape)), 30_000
    edges, trend = random_edges(rng, shape, n)
    y, weight = np.round((trend + rng.normal(0, 0.3, n)) * 64) / 64, rng.integers(0, 9, n) / 10
    solution = iso.solve(y, edges, weight, loss="squared", threads=3)
    assert solution.verify()
    shifted = iso.solve(y + 1e9, edges, weight, loss="squared")
    assert shifted.verify()
    assert_allclose(shifted.fitted - 1e9, solution.fitted, rtol=0, atol=np.spacing(1e9))
    order = rng.permutation(n)
    renamed = iso.solve(y[order], np.argsort(order)[edges], weight[order], loss="squared", threads=1)
    assert_array_equal(renamed.fitted, solution.fitted[order])


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_large_fits_with_bounds_are_proved(dims):
    rng, n, names = np.random.default_rng(dims), 20_000, list("abc"[:dims])
    x = rng.random((n, dims))
    trend = x.mean(axis=1)
    rows = {
        **dict(zip(names, x.T, strict=True)),
        "y": trend + rng.normal(0, 0.3, n),
        "floor": np.round(trend - 0.06, 1),
    }
    options = {"y": "y", "x": names, "loss": "squared", "quantile": [0.5, 0.8]}
    assert iso.fit(rows, at_least="floor", at_most=0.97, **options).verify()
    free, clipped = (iso.fit(rows, **options, **bounds) for bounds in ({}, {"at_least": 0.3, "at_most": 0.7}))
    assert (
        clipped.verify()
        and clipped.table["fitted_p80"].to_pylist() == np.clip(free.table["fitted_p80"], 0.3, 0.7).tolist()
    )


def test_a_rate_needs_squared_loss():
    rows = {"grade": [1] * 25 + [2] * 25, "default": [True] * 3 + [False] * 42 + [True] * 5}
    with pytest.warns(iso.IsoGraphWarning, match="only 0 and 1.*loss='squared'"):
        iso.fit(rows, y="default", x="grade")
    assert iso.fit(rows, y="default", x="grade", loss="absolute").table["fitted"].unique().to_pylist() == [0]
    fit = iso.fit(rows, y="default", x="grade", loss="squared", detail=True)
    assert fit.table["fitted"].unique().to_pylist() == [0.12, 0.2] and fit.table["dual"][0].as_py() == pytest.approx(
        2 * 0.88
    )


def test_rows_without_y_lie_between_their_neighbours():
    fit = iso.fit({"x": range(6), "y": [None, 4, 2, None, 9, None]}, y="y", x="x", loss="squared", detail=True)
    assert (fit.table["fitted_min"].to_pylist(), fit.table["fitted_max"].to_pylist()) == (
        [3, 3, 3, 3, 9, 9],
        [3, 3, 3, 9, 9, 9],
    )


@pytest.mark.parametrize("order", ORDERS)
def test_forgeries(order):
    order = {**ORDERS[order], "loss": "squared"}
    refused(forged(order, fitted=[1, 4.00001, 4.00001, 8], loss=2 + 2e-10), "is not the slope")
    refused(forged(order, fitted=[1, 4.5, 4.5, 8], dual=[0, 1, -3, 0], loss=2.5), r"\(D-3\)")
    refused(forged(order, {**ROWS, "y": [None, 5, 3, 8]}, dual=[1, 2, -2, 0]), r"\(D-1\)")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_step": 1}, "no max_step"),
        ({"x": None, "node": "a", "edges": [(1, 2), (2, 3), (1, 3)], "min_step": 1}, "along every route"),
        ({"y": "day"}, "needs numbers"),
        ({"y": "huge"}, "Scale y down"),
        ({"loss": "huber"}, "loss must be one of"),
        (
            {"x": None, "node": "a", "edges": {"lower": [1, 2], "upper": [2, 1]}, "cycles": "merge", "at_least": "y"},
            "with cycles",
        ),
    ],
)
def test_what_is_not_built_is_refused(options, message):
    rows = {"a": [1, 2], "y": [3, 2], "huge": [1e200, 0], "day": pa.array([1, 2], pa.date32())}
    with pytest.raises(iso.InputError, match=message):
        iso.fit(rows, **{"y": "y", "x": "a", "loss": "squared", **options})


def test_weights_too_far_apart_are_reported():
    with pytest.warns(iso.IsoGraphWarning, match="62 bits"):
        iso.solve([0, 9, 1, 20], [(0, 1), (1, 2), (0, 2), (2, 3)], [1e22, 1, 1, 1e22], loss="squared")


@pytest.mark.parametrize("ties", [False, True])
def test_trees_beside_a_tangle_ignore_their_numbering(ties):
    """Trees of both directions are pooled, and the component beside them takes rounds."""
    rng, n = np.random.default_rng(int(ties)), 3000
    tree = np.c_[np.arange(1, n), rng.integers(0, np.arange(1, n))]
    edges = np.r_[tree, tree[:, ::-1] + n, tree + 2 * n, [[3 * n - 1, 2 * n + 1], [3 * n - 2, 2 * n + 1]]]
    y = rng.integers(0, 3, 3 * n) / 10 if ties else rng.normal(size=3 * n)
    weight, order = rng.integers(0, 4, 3 * n) / 10, rng.permutation(3 * n)
    solution = iso.solve(y, edges, weight, loss="squared")
    in_rounds = iso.solve(y, edges, weight, quantile=0.5 + 1e-13, loss="squared")
    assert solution.verify() and np.allclose(solution.fitted, in_rounds.fitted, rtol=0, atol=1e-10)
    renamed = iso.solve(y[order], rng.permutation(np.argsort(order)[edges]), weight[order], loss="squared")
    assert_array_equal(renamed.fitted, solution.fitted[order])


def test_steps_on_a_tree_or_a_graded_graph(con):
    con.execute("CREATE TABLE t AS FROM (VALUES (1, NULL, 1), (2, 1, 3)) v(id, parent, y)")
    fit = iso.fit("t", con=con, y="y", node="id", parent="parent", min_step=1, loss="squared")
    assert fit.table["fitted"].to_pylist() == [2.5, 1.5] and fit.verify()
    call = "iso_fit('t', y := 'y', node := 'id', parent := 'parent', min_step := 1, loss := 'squared')"
    assert con.sql(f"SELECT fitted FROM {call} ORDER BY id").fetchall() == [(2.5,), (1.5,)]
    diamond = {"node": "id", "edges": [(0, 1), (0, 2), (1, 3), (2, 3)], "min_step": 1, "loss": "squared"}
    fit = iso.fit({"id": range(4), "y": [5] * 4}, y="y", **diamond)
    assert fit.table["fitted"].to_pylist() == [4, 5, 5, 6] and fit.verify()


def test_rounding_does_not_make_a_fit_with_steps_fall():
    rows = {"x": [1, 2, 3], "y": [-0.5, -0.6, -0.9], "step": [0, 0.2, 0]}
    fitted = column(iso.fit(rows, y="y", x="x", min_step="step", loss="squared").table, "fitted")
    assert_allclose(fitted, [-0.8, -0.6, -0.6])
    assert fitted[1] <= fitted[2]


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize("order", ["one x", "two x", "three x", "tree"])
def test_the_order_holds_exactly_wherever_no_step_is_negative(order, loss):
    rng, groups, size = np.random.default_rng(len(order)), 1500, 5
    x = rng.integers(0, 3, (groups * size, {"two x": 2, "three x": 3}.get(order, 1)))
    place, group = np.tile(np.arange(size), groups), np.repeat(np.arange(groups), size)
    tenths = lambda *limits: rng.integers(*limits, len(x)) / 10  # noqa: E731
    rows = {"g": group, "y": tenths(-9, 9), "id": place, "parent": place // 2}
    rows |= {"step": tenths(-1, 3) * rng.integers(0, 2, len(x)), "floor": tenths(-15, 1) + tenths(0, 3)}
    rows |= dict(zip("abc", x.T, strict=False))
    options = {"y": "y", "by": "g", "loss": loss, "at_least": "floor", "detail": True}
    if x.shape[1] > 1:
        options |= {"x": list("abc"[: x.shape[1]]), "min_step": {"a": 0.2}}
        at = x.reshape(groups, size, -1)
        within, lower, upper = np.nonzero((at[:, :, None] <= at[:, None]).all(axis=3))
        lower, upper = within * size + lower, within * size + upper
    else:
        options |= {"min_step": "step", **({"x": "id"} if order == "one x" else {"node": "id", "parent": "parent"})}
        linked = np.flatnonzero((place > 0) & (rows["step"] >= 0))
        lower, upper = (linked - 1, linked) if order == "one x" else (linked, (group * size + place // 2)[linked])
    fit = iso.fit(rows, **options)
    for fitted in (column(fit.table, name) for name in ("fitted", "fitted_min", "fitted_max")):
        assert (fitted[lower] <= fitted[upper]).all() and (fitted >= rows["floor"]).all()
    assert fit.verify()


@pytest.mark.parametrize("order", [{"x": "a", "min_step": "step"}, {"x": ["a", "b"], "min_step": {"b": 0.2}}])
def test_verify_sees_a_fall_in_the_last_digit(order):
    rows = {"a": [1, 2, 3], "b": [1, 2, 2], "y": [-0.8, -0.6, -0.6], "step": [0, 0.2, 0]}
    fit = forged({**order, "loss": "squared"}, rows, fitted=[-0.8, -0.6, -0.6000000000000001])
    refused(fit, "the order is broken")
