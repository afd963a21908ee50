"""Polars and scikit-learn; and that Python, SQL, the command line, batches and Polars agree."""

import pickle

import numpy as np
import polars as pl
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.isotonic import IsotonicRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted
from support.same_fit import FLIGHTS, SCORES, assert_same_fit, scores

import iso_graph as iso
import iso_graph.integrations.polars
from iso_graph.integrations.sklearn import IsotonicQuantileRegressor, IsotonicRegressor


@pytest.mark.parametrize("job", ["flights", "scores"])
def test_every_path_gives_one_fit(con, cli, here, flights, job):
    rows, edges = scores()
    rows.write_parquet("scores.parquet")
    edges.write_parquet("edges.parquet")
    data, options = (flights, FLIGHTS) if job == "flights" else ("scores.parquet", {**SCORES, "edges": "edges.parquet"})
    expected = pl.DataFrame(iso.fit(data, **options))

    arguments = ", ".join(f"{name} := {value!r}" for name, value in options.items())
    assert_same_fit(con.sql(f"FROM iso_fit('{data}', {arguments})").to_arrow_table(), data, **options)
    flags = [f"--{name}={v}" for name, value in options.items() for v in np.atleast_1d(value)]
    for limit in ([], ["--memory-limit", "20MB" if job == "flights" else "1MB"]):
        assert cli("fit", data, *flags, *limit, "--out", "out.parquet").status == 0
        assert pl.read_parquet("out.parquet").equals(expected)
    expression = pl.col(options["y"]).iso.fit(**{name: value for name, value in options.items() if name != "y"})
    assert pl.read_parquet(data).with_columns(expression).equals(expected)
    for engine in ("in-memory", "streaming"):
        assert pl.scan_parquet(data).with_columns(expression).collect(engine=engine).equals(expected)


def test_polars_fits_all_groups_in_one_call_before_any_filter(monkeypatch):
    calls, fit = [], iso.fit
    monkeypatch.setattr(iso, "fit", lambda *a, **k: calls.append(1) or fit(*a, **k))
    frame = pl.LazyFrame({"g": [1, 1, 2, 2], "x": [1, 2, 1, 2], "y": [3, 1, 5, 6]})
    result = frame.with_columns(pl.col("y").iso.fit(x="x", by="g")).filter(pl.col("x") == 1).collect()
    assert result["fitted"].to_list() == [2, 5] and len(calls) == 1


def test_polars_expressions_structs_and_errors():
    frame = pl.DataFrame({"*": ["b", "a"], "y": [3, 1], "fitted": [1, 2]}, schema_overrides={"*": pl.Enum(["b", "a"])})
    assert frame.select(pl.col("y").iso.fit(x="*")).rows() == [(2,), (2,)]
    assert frame.select((2 * pl.col("y")).iso.fit(x=[-pl.col("y"), "fitted"])).rows() == [(4,), (4,)]
    band = frame.select(pl.col("y").iso.fit(x="*", quantile=[0.1, 0.9], detail=True)).unnest("fitted")
    assert band.select("fitted_p10", "fitted_p90", "component").rows() == [(1, 3, 0)] * 2
    assert frame.clear().select(pl.col("y").iso.fit(x="*")).schema == {"fitted": pl.Float64}
    with pytest.raises(iso.InputError, match=r"no option 'quantle'. Did you mean 'quantile'"):
        pl.col("y").iso.fit(x="x", quantle=0.1)


@parametrize_with_checks([IsotonicQuantileRegressor(), IsotonicRegressor()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_a_grid_search_over_a_pipeline_finds_the_directions():
    rng = np.random.default_rng(0)
    x = rng.random((400, 2))
    y = x[:, 0] - x[:, 1] + rng.normal(0, 0.05, 400)
    grid = {"isotonicquantileregressor__increasing": [True, False, [True, False], [False, True]]}
    search = GridSearchCV(make_pipeline(StandardScaler(), IsotonicQuantileRegressor()), grid, cv=3).fit(x, y)
    assert list(search.best_params_.values()) == [[True, False]] and search.best_score_ > 0.9
    assert np.array_equal(pickle.loads(pickle.dumps(search)).predict(x), search.predict(x))
    with pytest.raises(ValueError, match="one for each of the 2 features"):
        IsotonicQuantileRegressor(increasing=[True]).fit(x, y)


@pytest.mark.filterwarnings("ignore:Confidence interval")
@pytest.mark.parametrize("seed", range(8))
def test_the_direction_is_chosen_as_scikit_learn_chooses_it(seed):
    rng = np.random.default_rng(seed)
    x, weight = rng.random((30, 1)), rng.integers(0, 3, 30)
    y = (seed % 3 - 1) * x[:, 0] + rng.standard_cauchy(30) / 9
    theirs = IsotonicRegression(increasing="auto").fit(x, y, weight)
    ours = IsotonicRegressor(increasing="auto").fit(x, y, weight)
    assert ours.increasing == "auto" and ours.increasing_ is bool(theirs.increasing_)
    assert ours.predict(x[weight > 0]) == pytest.approx(theirs.predict(x[weight > 0]))
    assert IsotonicQuantileRegressor(increasing="auto").fit(x, y).increasing_ is ours.increasing_


def test_auto_is_for_one_feature():
    x, y = [[1, 2], [2, 1]], [1, 2]
    with pytest.raises(iso.InputError, match="'auto' is for one feature"):
        IsotonicRegressor(increasing="auto").fit(x, y)
    model = IsotonicRegressor(increasing=[True, False]).fit(x, y)
    assert model.increasing_.tolist() == [True, False] and model.predict(x).tolist() == y


def test_scikit_learn_pools_close_x_and_we_do_not():
    x, y = [[0], [5e-16], [1]], [0, 10, 20]
    assert IsotonicRegression().fit(x, y).predict(x) == pytest.approx([5, 5, 20])
    assert IsotonicRegressor().fit(x, y).predict(x).tolist() == y
    single = np.array([[0], [5e-7], [1]], np.float32)
    assert IsotonicRegression().fit(single, y).predict(single) == pytest.approx([5, 5, 20], abs=1e-3)
    assert IsotonicRegressor().fit(single, y).predict(single).tolist() == y


@pytest.mark.parametrize("estimator", [IsotonicRegressor, IsotonicQuantileRegressor])
def test_an_estimator_shares_no_array(estimator):
    x, y, weight = np.array([[1.0], [2], [3]]), np.array([10.0, 20, 30]), np.ones(3)
    model = estimator().fit(x, y, weight)
    x *= 10
    y[:] = weight[:] = 0
    predicted = model.predict([[2]])
    predicted += 1
    assert predicted.tolist() == [21] and model.predict([[2]]).tolist() == [20]


@pytest.mark.parametrize("bad", [{"method": "cubic"}, {"at_least": 2, "at_most": 1}, {"increasing": "up"}])
def test_a_failed_fit_leaves_an_estimator_unfitted(bad):
    for model in (IsotonicRegressor(), IsotonicRegressor().fit([[1, 1]], [1])):
        with pytest.raises(iso.InputError):
            model.set_params(**bad).fit([[1], [2]], [1, 2])
        with pytest.raises(NotFittedError):
            check_is_fitted(model)
