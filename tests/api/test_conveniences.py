"""What a newcomer tries first: the fit as an array, bare values, printing, and slips in spelling."""

import datetime as dt
import inspect
import typing

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import iso_graph as iso
from iso_graph._base import keywords
from iso_graph._base.bin_options import NOT_FOR_BINS, BinOptions
from iso_graph._base.options import Options
from iso_graph.integrations import ladybug, neo4j, sklearn
from iso_graph.integrations.polars import _Namespace

SALES = {"shop": ["a", "a", "a", "a"], "size": [1, 2, 3, None], "price": [10, 14, 12, 20]}


def sales(**options):
    with pytest.warns(iso.IsoGraphWarning, match="1 row"):
        return iso.fit(SALES, y="price", x="size", **options)


def test_fitted_is_an_array_of_the_callers_own():
    fit = sales(output="PRICE")
    assert fit.fitted.tolist() == [10, 13, 13, 20]
    fit.fitted[:] = 0
    assert fit.fitted[0] == 10 and fit.verify()
    np.testing.assert_array_equal(sales(confidence=0.9).fitted, [10, 13, 13, np.nan])
    np.testing.assert_array_equal(sales(quantile=[0.9, 0.1]).fitted, [[10, 10], [14, 12], [14, 12], [np.nan, np.nan]])
    assert sales(quantile=[0.5]).fitted.shape == (4, 1)


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (pa.array([5], pa.date32()), np.datetime64("1970-01-06")),
        (pa.array([2**62 + 1], pa.timestamp("ns", "Asia/Tokyo")), np.datetime64(2**62 + 1, "ns")),
        (pa.array([pa.MonthDayNano([0, 1, 0])]), np.timedelta64(1, "D")),
        (pa.array([dt.time(9, 30)], pa.time32("s")), np.timedelta64(570, "m")),
        (pa.array([10**12 + 5], pa.time64("ns")), np.timedelta64(10**12 + 5, "ns")),
    ],
)
def test_fitted_keeps_times(y, expected):
    assert list(iso.fit({"x": [1], "y": y}, y="y", x="x").fitted) == [expected]


@pytest.mark.parametrize("form", [list, tuple, np.array, pd.Series, pd.Index, pl.Series, pa.array])
def test_predict_takes_bare_values(form, here):
    fit = sales()
    fit.save("model.parquet")
    for model in (fit, iso.load("model.parquet")):
        assert model.predict(form([1.5, 2.0])).to_pydict() == {"size": [1.5, 2], "fitted": [11.5, 13]}
    tiers = iso.bins(SALES, y="price", x="size")
    assert tiers.predict(form([1.5, 2.0])) == tiers.predict({"size": [1.5, 2.0]})


def test_bare_values_of_other_kinds():
    assert sales().predict(1.5)["fitted"].to_pylist() == [11.5]
    assert sales().predict(pl.Series([{"size": 1.5}]))["fitted"].to_pylist() == [11.5]  # which is a table
    grades = iso.fit({"x": ["007", "5m"], "y": [1, 2]}, y="y", x="x", levels={"x": ["007", "5m"]})
    assert grades.predict(["5m", "007"])["fitted"].to_pylist() == [2, 1]
    with pytest.raises(iso.InputError, match=r"one x with no groups.*\{'shop': \[...\], 'size': \[...\]\}"):
        sales(by="shop").predict([1.5])


def test_a_printed_fit_shows_its_first_rows():
    assert repr(sales()).splitlines()[2:] == [
        "size  price  fitted",
        "   1     10      10",
        "   2     14      13",
        "   3     12      13",
        "NULL     20    NULL",
    ]
    long = iso.fit({"x": range(1000), "y": range(1000), "unused": range(1000)}, y="y", x="x", confidence=0.9)
    for text in (repr(long), long._repr_html_()):
        assert "fitted_high" in text and "994 more in .table" in text and "unused" not in text


@pytest.mark.parametrize("option", ["y", "x", "by", "weight", "at_least", "min_step"])
@pytest.mark.parametrize("column", [pd.DataFrame(SALES).get, pl.DataFrame(SALES).get_column, pl.col])
def test_a_column_in_place_of_its_name(option, column):
    name = "shop" if option == "by" else "size"
    for function in (iso.fit, iso.violations, iso.bins):
        with pytest.raises(iso.InputError, match=f"not the column itself. Write {option}='{name}'$"):
            function(SALES, **{"y": "price", "x": "size", option: column(name)})


@pytest.mark.parametrize("form", [np.array, pd.Series, pl.Series, pa.array])
def test_values_with_no_name_and_names_in_an_array(form):
    data = {"a": [1, 2], "b": [2, 1], "y": [2, 1]}
    with pytest.raises(iso.InputError, match=r"\{'x': values, ...\}, and write x='x'"):
        iso.fit(data, y="y", x=form([1, 2]))
    assert iso.fit(data, y="y", x=form(["a", "b"])).loss == 0


@pytest.mark.parametrize(
    "call",
    [
        "iso_fit('t', y = 'price', x = 'size')",
        "iso_fit('t', y = 'price', x = ['size'], quantile = 0.9)",
        "iso_bins('t', y = 'price', x := 'size')",
        "iso_predict('t', 't', y = 'price', x = 'size')",
        "iso_cover('t', x = ['size'])",
    ],
)
def test_equals_in_sql(con, call):
    con.execute("CREATE TABLE t AS SELECT 1 AS size, 2 AS price")
    with pytest.raises(duckdb.Error, match="with := and not =, as in y := 'price'"):
        con.sql(f"FROM {call}").fetchall()


def public_functions():
    classes = [iso.Fit, iso.Bins, iso.Model, iso.Solution, _Namespace, *map(vars(sklearn).get, sklearn.__all__)]
    members = [member for owner in classes for name, member in inspect.getmembers(owner) if name[0] != "_"]
    members = [getattr(member, "fget", getattr(member, "func", member)) for member in members]
    found = [*map(vars(iso).get, iso.__all__), *members, ladybug.fit, neo4j.fit]
    return [each for each in found if inspect.isfunction(each) and each.__module__.startswith("iso_graph")]


def keywords_of(function):
    """The type of each parameter, with those behind `**options` spelled out."""
    named = {name: parameter.annotation for name, parameter in inspect.signature(function).parameters.items()}
    if "options" in named:
        named |= typing.get_type_hints(typing.get_args(named.pop("options"))[0])
    return named


def literals(kind):
    parts = typing.get_args(kind)
    return set(parts) if typing.get_origin(kind) is typing.Literal else set().union(*map(literals, parts))


def test_no_public_function_returns_any_or_hides_its_choices():
    functions = public_functions()
    assert len(functions) > 30
    choices = {name: set(option.metadata["choices"]) for name, option in BinOptions.__dataclass_fields__.items()}
    choices |= {"method": {"linear", "step", "centred", "centered"}, "dialect": {"duckdb", "postgres", "sqlite"}}
    for function in functions:
        assert function.__annotations__["return"] is not typing.Any, function
        for name, kind in keywords_of(function).items():
            assert not choices.get(name) or literals(kind) == choices[name], (function, name)


def test_type_checkers_see_each_option_by_name():
    every = set(Options.__dataclass_fields__)
    assert set(typing.get_type_hints(keywords.FitKeywords)) == every
    for function in (iso.fit, iso.violations, iso.fit_batched):
        assert set(keywords_of(function)) > every
    assert set(keywords_of(_Namespace.fit)) > every - {"y"}
    assert set(keywords_of(iso.bins)) > set(BinOptions.__dataclass_fields__) - set(NOT_FOR_BINS)
    for function in (ladybug.fit, neo4j.fit):
        assert every - set(keywords_of(function)) == {"x", "node", "parent", "separator", "edge_columns"}


@pytest.mark.parametrize("function", [iso.fit, iso.bins, iso.cover])
def test_the_defaults_in_signatures_are_those_of_the_options(function):
    for name, parameter in inspect.signature(function).parameters.items():
        if name in BinOptions.__dataclass_fields__ and parameter.default not in (None, parameter.empty):
            assert parameter.default == getattr(BinOptions, name), name
