"""Each forgery here breaks one condition only, so that its test fails if that one check is taken out."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from support.forgeries import ORDERS, ROWS, changed, forged, refused

import iso_graph as iso
from iso_graph._base.workers import Workers
from iso_graph._columns import codes, keys
from iso_graph._verify.audit import verify_table


@pytest.fixture(params=ORDERS)
def order(request):
    return ORDERS[request.param]


FORGERIES = {
    "the order is broken": {"fitted": [1, 5, 3, 8], "dual": [0] * 4, "flow": 0, "loss": 0},
    r"\(D-1\)": {"dual": [0, 2, -2, 0]},
    r"\(D-3\)": {"flow": 0.5},
    "Condition A fails: the dual falls short": {"dual": [0, 0.9, -0.9, 0], "flow": 0.9},
    "Condition B'": {"fitted": [1, 2, 6, 8], "loss": 6},
    "an observed row has no fitted value": {"fitted": [None] * 4},
    "the loss is 2.0, not 1": {"loss": 1},
    "not between the least and the greatest": {"fitted_min": [1, 5, 5, 8], "fitted_max": [1, 3, 3, 8]},
}


@pytest.mark.parametrize("complaint", FORGERIES)
def test_each_condition(order, complaint):
    refused(forged(order, **FORGERIES[complaint]), complaint)


@pytest.mark.parametrize("name", ["fitted_min", "fitted_max"])
def test_the_extreme_fits_are_checked(order, name):
    sign = 1 if name == "fitted_max" else -1
    refused(forged(order, **{name: [1 + sign, 4, 4, 8 + sign]}), "Condition A")
    refused(forged(order, **{name: [9, 4, 4, 0]}), "the order is broken")


def test_a_negative_flow_proves_nothing(order):
    """It would hold 3 and 5, which are in order, at one value."""
    fit = forged(order, {**ROWS, "y": [1, 3, 5, 8]}, fitted=[1, 4, 4, 8], dual=[0, -1, 1, 0], loss=2)
    fit.flows = forged(order, flow=-1).flows
    refused(fit, r"\(D-2\)")


def test_a_flow_must_follow_the_order(order):
    fit = forged(order, {**ROWS, "y": [1, 3, 5, 8]}, fitted=[1, 4, 4, 8], dual=[0, -1, 1, 0], loss=2)
    fit.flows = forged(order).flows.rename_columns(["upper", "lower", "flow"])
    refused(fit, "a flow is not on an edge" if "node" in order else "a flow runs against the order")


def test_a_flow_must_end_at_points_of_the_data():
    fit = forged({"x": "a"})
    fit.flows = pa.concat_tables([fit.flows, pa.table({"lower": [1], "upper": [9], "flow": [0.0]})])
    refused(fit, "a flow ends at a point that has no row")


def test_rows_of_one_node_share_a_value(order):
    rows = {name: [*values, values[-1]] for name, values in ROWS.items()} | {"y": [1, 2, 3, 7, 9]}
    refused(forged(order, rows, fitted=[1, 2, 3, 7, 9], dual=[0] * 5, loss=0), "rows of one node differ")


@pytest.mark.filterwarnings("ignore:.*no place in the order")
def test_rows_outside_the_order_or_without_y(order):
    refused(forged(order, {**ROWS, "a": [1, 2, 3, None]}, fitted=[1, 4, 4, 8]), "a row with no place")
    refused(forged(order, {**ROWS, "y": [1, 5, 3, None]}, fitted=[1, 4, 4, None]), "the order is broken")
    refused(forged(order, {**ROWS, "y": [None, 5, 3, 8]}, fitted=[None, 4, 4, 8]), "the order is broken")


def test_the_table_must_be_the_one_that_was_fitted(order):
    fit = forged(order)
    whole = fit.table
    for table, complaint in (
        (whole.slice(0, 3), "the table has 3 rows"),
        (whole.drop_columns("fitted"), "a column is missing"),
        (whole.drop_columns("dual"), "lost its dual"),
        (forged(order, fitted=[0, 4, 4, 8], y=[0, 5, 3, 8]).table, "'y' is not the one that was fitted"),
    ):
        fit.table = table
        refused(fit, complaint)
    fit.table = whole.take([0, 1, 2, 3])
    assert fit.verify()
    fit.gap = 1.0
    refused(fit, "states a gap")


def test_a_heavy_row_hides_no_forgery(order):
    order, rows = {**order, "weight": "w"}, {**ROWS, "y": [0, 9, 1, 9], "w": [1e22, 100, 1, 1]}
    fit = forged(order, rows)
    assert fit.table["fitted"].to_pylist() == [0, 9, 9, 9] and (fit.loss, fit.gap) == (8, 0)
    refused(forged(order, rows, fitted=[0, 5, 5, 9], dual=[0, 100, -1, 0], loss=404), r"\(D-3\)")


def test_a_heavy_loss_hides_no_misfit_of_a_light_row(order):
    order, rows = {**order, "weight": "w"}, {**ROWS, "w": [1, 1e12, 1e12, 1]}
    refused(forged(order, rows, fitted=[1, 4, 4, 9]), "the dual does not oppose a residual")


def test_a_loss_that_overflows_proves_nothing():
    fit = forged({"x": "a"}, {**ROWS, "y": [-1e308, 5, 3, 8]}, fitted=[1e308] * 4, dual=[-1, 1, -1, 1], loss=np.inf)
    refused(fit, "not a finite number")


def test_a_fault_in_the_solvers_reading_does_not_pass_the_checker(monkeypatch):
    rows = {"g": [1, 1, 2, 2], "x": [1.0, 2, 3, 4], "y": [1, 9, 2, 3]}
    with monkeypatch.context() as patch:
        patch.setattr(keys, "float_keys", lambda values: -values.astype(np.int64))
        refused(iso.fit(rows, y="y", x="x"), "against the order")
    monkeypatch.setattr(codes, "encode", lambda column, *_: codes.encode_integers(np.zeros(len(column), np.int64)))
    refused(iso.fit(rows, y="y", x="x", by="g"), "a flow ends at a point that has no row")


def test_solutions_on_arrays():
    solution = iso.solve([1, 5, 3, 8], [(0, 1), (1, 2), (2, 3)])
    zero = {"dual": np.zeros(4), "flow": np.zeros(3), "loss": 0}
    for complaint, change in {
        "the order is broken": {
            **dict.fromkeys(("fitted", "fitted_min", "fitted_max"), np.array([1.0, 5, 3, 8])),
            **zero,
        },
        "Condition A": {"fitted_max": np.array([2.0, 5, 5, 8])},
        "D-3": {"flow": solution.flow / 2},
        "the wrong length": {"flow": solution.flow[:2]},
    }.items():
        refused(replace(solution, **change), complaint)


@pytest.mark.parametrize("dims", [2, 3, 5])
def test_one_broken_pair_among_thousands_of_points(dims):
    rng = np.random.default_rng(dims)
    x, names, group = rng.integers(0, 40, (3000, dims)), list("abcde"[:dims]), rng.integers(0, 3, 3000)
    y = x.sum(axis=1) + 1000.0 * (group == 1)
    fit = iso.fit({**dict(zip(names, x.T, strict=True)), "g": group, "y": y}, y="y", x=names, by="g", weight=None)
    assert fit.verify()
    for row in rng.integers(0, 3000, 10):
        alike = (x == x[row]).all(axis=1) & (group == group[row])
        lowered = np.where(alike, y - 9, y)
        broken = ((x <= x[row]).all(axis=1) & (group == group[row]) & (lowered > lowered[row])).any()
        fit.table = changed(fit.table, fitted=lowered)
        refused(fit, "the order is broken" if broken else "Condition A")


@pytest.mark.parametrize("quantile", [0.5, 0.618034])
def test_real_weights_beside_a_huge_outlier_are_proved(quantile):
    rng, n = np.random.default_rng(0), 200_000
    y = rng.normal(size=n) - np.arange(n) / n
    y[[n // 2, -1]] = 1e9, 1e15
    assert iso.fit(
        {"x": np.arange(n), "y": y, "w": rng.random(n)}, y="y", x="x", weight="w", quantile=quantile
    ).verify()


def test_a_fit_that_breaks_a_rule(order):
    free = {"fitted": [1, 4, 4, 8], "dual": [0, 1, -1, 0], "loss": 2}
    refused(forged({**order, "at_least": 2}, **free, bound_dual=[0] * 4), "breaks at_least")
    refused(forged({**order, "at_most": 7}, **free, bound_dual=[0] * 4), "breaks at_most")
    rising = {**ROWS, "y": [1, 2, 3, 9]}
    untouched = {"fitted": [1, 2, 3, 9], "dual": [0] * 4, "flow": 0, "loss": 0}
    refused(forged({**order, "min_step": 2}, rising, **untouched), "a step is too small")
    if isinstance(order.get("x", ""), str):
        refused(forged({**order, "max_step": 2}, rising, **untouched), "a step is too large")


def test_a_fit_that_obeys_the_rules_but_is_not_optimal(order):
    rising = {**ROWS, "y": [1, 2, 3, 9]}
    for rule, sign, values in (("at_least", 1, [1, 2, 3, 10]), ("at_most", -1, [1, 2, 3, 8])):
        claims = {"dual": [0, 0, 0, -sign], "bound_dual": [0, 0, 0, sign], "loss": 1}
        refused(
            forged({**order, rule: -sign * 50}, rising, fitted=values, **claims),
            f"leans on an {rule} that does not bind",
        )
    step = {"a": 1} if isinstance(order.get("x"), list) else 1
    refused(forged({**order, "min_step": step}, fitted=[1, 2, 6, 8], loss=6), "a step that does not bind")
    if step == 1:
        steep = {**ROWS, "y": [0, 0, 9, 9]}
        fit = iso.fit(steep, y="y", detail=True, max_step=5, solution="min", **order)
        refused(
            forged({**order, "max_step": 5}, steep, fitted=[0, 2, 6, 9], loss=5, dual=fit.table["dual"].to_pylist()),
            "a step that does not bind",
        )


def test_steps_leave_no_node_without_a_value():
    refused(
        forged({"x": "a", "min_step": 1}, {**ROWS, "y": [1, 2, 3, None]}, fitted=[1, 2, 3, None]), "one end of an edge"
    )


@pytest.mark.parametrize(
    ("columns", "fields", "complaint"),
    [
        ({}, {"held": [np.zeros(4)]}, "does not hold what its options need"),
        ({}, {"duals": [np.zeros(3)]}, "its dual has 3"),
        ({}, {"falls": np.array([True, False, False, False])}, "differ in their direction"),
        ({"w": pa.array([-1, 1, 1, 1])}, {}, "a weight is negative"),
        ({"fitted": pa.array([1, 4, 4, 8], pa.duration("s"))}, {}, "not of the type of y"),
    ],
)
def test_a_certificate_that_does_not_belong_to_its_table(columns, fields, complaint):
    fit = iso.fit({**ROWS, "w": [1] * 4}, y="y", x="a", weight="w", decreasing="auto")
    table = pa.table({**fit.table.to_pydict(), **columns})
    with Workers() as workers, pytest.raises(iso.VerificationError, match=complaint):
        verify_table(table, None, fit._certificate()._replace(**fields), workers)
