"""Bounds and steps, against HiGHS and against what they must leave alone."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.oracles import QUANTILES, column, random_edges
from support.rule_oracle import KINDS, by_highs, draw

import iso_graph as iso
from iso_graph._engine.rules import chain_steps

pytestmark = pytest.mark.filterwarnings("ignore:no edge", "ignore:.*only 0 and 1")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "trials"), [(2, 6), (6, 25), (30, 15), (200, 2)])
def test_agrees_with_highs(kind, n, trials):
    for trial in range(trials):
        rng = np.random.default_rng([KINDS.index(kind), n, trial])
        case, quantile = draw(rng, kind, n), rng.choice(QUANTILES)
        options = {**case.options, "quantile": quantile}
        if (right := by_highs(case, quantile)) is None:
            with pytest.raises(iso.InputError, match="the rules cannot all hold"):
                iso.fit(case.data, **options)
            continue
        fit, seen = iso.fit(case.data, detail=True, **options), ~np.isnan(case.y) & (case.weight > 0)
        assert fit.loss == pytest.approx(right[0], abs=1e-6), trial
        for name, values in zip(("fitted_min", "fitted_max"), right[1:], strict=True):
            assert_allclose(column(fit.table, name)[seen], values, atol=1e-6, err_msg=str(trial))
        assert fit.verify()

        # Neither the order of the rows, nor the other groups, nor the threads matter, on unobserved rows either.
        mine = rng.permutation(np.flatnonzero(case.data["g"].to_numpy() == case.data["g"][0].as_py()))
        alone = iso.fit(case.data.take(mine), threads=1, **options)
        assert_array_equal(column(alone.table, "fitted"), column(fit.table, "fitted")[mine], err_msg=str(trial))

        assert len(iso.violations(fit.table, **{**case.options, "y": "fitted"})) == 0, trial
        assert (len(iso.violations(case.data, **case.options)) > 0) == (right[0] > 1e-9), trial


def fitted(y, x=None, **options):
    columns = {name: options.pop(name) for name in ("floor", "ceiling", "step", "w") if name in options}
    fit = iso.fit({"x": x or range(len(y)), "y": y, **columns}, y="y", x="x", **options)
    assert fit.verify()
    return fit.table["fitted"].to_pylist()


def test_a_ceiling_on_one_row_frees_another():
    assert fitted([10, 0], w=[2, 1], weight="w", ceiling=[3, None], at_most="ceiling") == [3, 3]


def test_pins_floors_and_rows_without_y():
    assert fitted([5, 1, 7], at_least="y") == [5, 5, 7]
    assert (
        fitted([5, None, 1], floor=[None, 4, None], ceiling=[None, 4, None], at_least="floor", at_most="ceiling")
        == [4] * 3
    )
    assert fitted([None, None], floor=[2, None], at_least="floor", at_most="floor", min_step=1) == [2, 3]
    assert fitted([None, None], at_least=0, at_most=1) == [None, None]
    assert fitted([None, 5, 6, None], min_step=1) == [4, 5, 6, 7]


def test_steps_follow_the_direction_of_the_fit():
    assert fitted([9, 9, 9], step=[50, 1, 3], min_step="step", decreasing=True) == [10, 9, 6]
    assert fitted([0, 0, 90, 90], max_step=10, solution="min") == [0, 10, 20, 30]
    assert fitted([5, 4, 9, 2], min_step=-1, solution="min") == [5, 4, 3, 2]
    assert fitted([0.3, 0.3, 0.3], min_step=0.1, solution="max") == [0.2, 0.3, 0.4]


@pytest.mark.parametrize("kind", ["one x", "two x", "three x", "dag", "any_tree"])
def test_rules_that_ask_nothing_change_nothing(kind):
    case = draw(np.random.default_rng(0), kind, 300, np.pi)
    options = {name: value for name, value in case.options.items() if not name.startswith(("at_", "min_", "max_"))}
    plain = iso.fit(case.data, detail=True, **options).table
    loose = {
        "min_step": 0,
        "at_least": -1e300,
        "at_most": np.inf,
        **({} if len(options.get("x", "")) > 1 else {"max_step": 1e30}),
    }
    for rules in ({"min_step": 0}, {"at_least": -1, "at_most": 1e4}, loose):
        found = iso.fit(case.data, detail=True, **options, **rules).table
        for name in ("fitted_min", "fitted_max"):
            assert found[name] == plain[name], rules


def test_values_that_obey_the_steps_come_back_untouched():
    y = np.cumsum(np.r_[1e-7, np.random.default_rng(0).random(500) + np.e])
    assert fitted(y, min_step=np.e, max_step=4) == fitted(y, min_step=np.e) == y.tolist()


def test_a_chain_too_hard_for_the_heaps_is_solved_as_a_graph(monkeypatch):
    rng = np.random.default_rng(0)
    y, options = rng.integers(0, 500, 300).tolist(), {"min_step": 1, "max_step": 4}
    by_heaps = fitted(y, **options)
    monkeypatch.setattr(chain_steps, "_fit", lambda *_: False)
    assert fitted(y, **options) == by_heaps


@pytest.mark.parametrize("shape", ["deep", "dag", "holed_grid"])
def test_large_graphs_are_proved(shape):
    rng, n = np.random.default_rng(0), 20_000
    edges, trend = random_edges(rng, shape, n)
    edges = edges[edges[:, 0] != edges[:, 1]]
    table = {"lower": edges[:, 0], "upper": edges[:, 1], "step": rng.integers(0, 120, len(edges))}
    rows = {"id": range(n), "y": np.round((trend + rng.normal(0, 0.3, n)) * 1e6)}
    assert iso.fit(
        rows, y="y", node="id", edges=table, min_step="step", at_least=0, quantile=[0.2, 0.5], detail=True
    ).verify()


def test_what_binds_and_what_it_costs():
    rows = {"x": [1, 2, 3, 4], "y": [-5, 1, 50, 60], "w": [2, 1, 1, 3]}
    fit = iso.fit(rows, y="y", x="x", weight="w", at_least=0, min_step=2, max_step=20, detail=True, solution="max")
    assert fit.table["fitted"].to_pylist() == [0, 20, 40, 60]
    assert fit.flows.column_names == ["lower", "upper", "flow", "step"] and fit.table.column_names[7] == "bound_dual"
    fit = iso.fit({"x": [1, 2], "y": [-5, 0]}, y="y", x="x", at_least=0, min_step=2, detail=True)
    assert fit.flows.to_pylist() == [{"lower": 1, "upper": 2, "flow": 1, "step": 2}]
    assert fit.table["bound_dual"].to_pylist() == [2, 0]
    fit = iso.fit({"x": [1, 2], "y": [0, 9]}, y="y", x="x", max_step=2)
    assert fit.flows.to_pylist() == [{"lower": 1, "upper": 2, "flow": -1, "step": 2}]


EDGES = {"lower": ["a", "b", "a"], "upper": ["b", "c", "c"], "gap": [1, 1, 5], "most": [2, 2, None]}
ROWS = {"g": ["north"] * 3, "id": ["c", "b", "a"], "y": [0, 0, 0], "floor": [None, None, 5], "ceiling": [6, None, None]}


def test_every_edge_row_counts_redundant_or_not():
    found = iso.fit({"id": ["a", "c"], "y": [0, 0]}, y="y", node="id", edges=EDGES, min_step="GAP", solution="max")
    assert found.table["fitted"].to_pylist() == [0, 5]


def test_steps_in_a_hierarchy():
    rows = {"id": [1, 2, 3], "boss": [None, 1, 1], "y": [10, 10, 4], "gap": [None, 3, 3], "w": [5, 1, 1]}
    for decreasing, right in ((False, [10, 7, 4]), (True, [10, 13, 13])):
        fit = iso.fit(rows, y="y", weight="w", node="id", parent="boss", min_step="gap", decreasing=decreasing)
        assert fit.table["fitted"].to_pylist() == right and fit.verify()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"at_least": "floor", "at_most": "ceiling", "min_step": 1, "by": "g"},
            "where g = 'north': row 3 must be at least 5.0 and row 1 must be at most 6.0, .* by 'a' -> 'b' -> 'c'",
        ),
        ({"min_step": "gap", "max_step": "most"}, "cannot all hold: going round ('[abc]' -> ){3}'[abc]'"),
        ({"min_step": 3, "max_step": 2}, "going round 'a' -> 'b' -> 'a'"),
        ({"at_least": 2, "at_most": 1}, "at least 2.0 and row 3 must be at most 1.0, but both are at 'a'"),
        ({"edges": {"lower": ["a", "b"], "upper": ["b", "b"]}, "min_step": 1}, "'b' -> 'b' is a loop"),
        ({"min_step": "gapp"}, "no column 'gapp' in the edge table. Did you mean 'gap'"),
        ({"at_least": "flor"}, "no column 'flor' in the data"),
        ({"at_least": np.inf}, "at_least can never hold"),
        ({"at_most": float("nan")}, "at_most must be a number"),
        ({"at_most": "2024-01-01"}, "at_most must be a number, since y holds numbers"),
        ({"at_least": "id"}, "must hold numbers, not text"),
        ({"min_step": {"id": 1}}, "a min_step for each column is for x"),
        ({"decreasing": "auto"}, "'auto' is for one x"),
        ({"node": None, "edges": None, "x": ["y", "floor"], "max_step": 1}, "not for several x"),
        ({"node": None, "edges": None, "x": ["y", "floor"], "min_step": "y"}, "cannot be a column"),
    ],
)
def test_errors_name_the_cause(options, message):
    with pytest.raises(iso.InputError, match=message):
        iso.fit(ROWS, **{"y": "y", "node": "id", "edges": EDGES, **options})


def test_a_step_lost_beside_an_outlier_is_refused():
    with pytest.raises(iso.InputError, match="Set such outliers to NULL"):
        fitted([1e30, np.pi, 1], min_step=0.1)
    assert fitted([None, 3, 1], min_step=0.1, solution="min")[1:] == [0.9, 1]


def test_each_group_takes_its_own_direction():
    rows = {"g": [*"aaabbbccdd"], "x": [1, 2, 3, 1, 2, 3, 1, 2, 1, 2], "y": [1, 2, 4, 9, 5, 6, 3, 3, 9, 1]}
    fit = iso.fit(rows, y="y", x="x", by="g", decreasing="auto")
    assert fit.table["fitted"].to_pylist() == [1, 2, 4, 9, 5.5, 5.5, 3, 3, 9, 1] and fit.verify()
    assert fit.summary["decreasing"].to_pylist() == [False, True, False, True]
    assert fit.predict({"g": ["a", "b"], "x": [1.5, 1.5]})["fitted"].to_pylist() == [1.5, 7.25]
    assert iso.violations(rows, y="y", x="x", by="g", decreasing="auto")["excess"].to_pylist() == [1]
    pins = {**rows, "pin": [None] * 8 + [0, 5]}
    pinned = iso.fit(pins, y="y", x="x", by="g", decreasing="auto", at_least="pin", at_most="pin", min_step=1)
    assert pinned.summary["decreasing"].to_pylist() == [False, True, False, False] and pinned.verify()
    assert iso.fit({"auto": [1, 2], "y": [1, 2]}, y="y", x="auto", decreasing="auto").loss == 1


def test_a_fit_that_is_flat_for_its_direction_says_so():
    counter = {"x": range(8), "run": [0] * 4 + [1] * 4, "y": [100, 110, 120, 130, 2, 12, 22, 32]}
    text = repr(iso.fit(counter, y="y", x="x"))
    assert "one flat level" in text and "with decreasing" in text and "group it by run" in text
    for options in ({"decreasing": True}, {"by": "run"}):
        assert "flat" not in repr(iso.fit(counter, y="y", x="x", **options))
    assert "In 2 groups" in repr(iso.fit(counter, y="y", x="x", by="run", decreasing=True))
    assert "flat" not in repr(iso.fit({"x": range(4), "y": [2, 1, 3, 2]}, y="y", x="x"))


@pytest.mark.filterwarnings("ignore:.*no place in the order")
def test_repair_in_place():
    rows = pa.table({"Y": [1, 5, 3, 7], "x": [1, 2, 3, None]})
    fit = iso.fit(rows, y="y", x="x", output="y")
    assert fit.table.to_pydict() == {"Y": [1, 4, 4, 7], "x": [1, 2, 3, None]} and fit.verify()
    fit = iso.fit(rows, y="y", x="x", output="y", at_least="y", detail=True)
    assert (
        fit.table.column_names[:4] == ["Y", "x", "Y_min", "Y_max"]
        and fit.table["Y"].to_pylist() == [1, 5, 5, 7]
        and fit.verify()
    )
    with pytest.raises(iso.InputError, match="also gives the order"):
        iso.fit(rows, y="y", x="y", output="y")
