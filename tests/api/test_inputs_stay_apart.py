"""A result shares no memory with what the caller can change, and pandas gets back what it gave."""

import array
import datetime as dt
import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import iso_graph as iso
from iso_graph.integrations import sklearn as estimators

ROWS = 40


class Wrapper:
    """Another library's frame, which hands out the memory of a pandas one."""

    def __init__(self, frame):
        self.frame = frame

    def __arrow_c_stream__(self, requested_schema=None):
        return self.frame.__arrow_c_stream__(requested_schema)


HOLDERS = {
    "arrays": dict,
    "series": lambda columns: {name: pd.Series(values, copy=False) for name, values in columns.items()},
    "frame": lambda columns: pd.DataFrame(columns, copy=False),
    "nullable": lambda columns: pd.DataFrame(
        {
            name: pd.arrays.FloatingArray(values, np.zeros(len(values), bool)) if values.dtype == float else values
            for name, values in columns.items()
        },
        copy=False,
    ),
    "indexed": lambda columns: pd.DataFrame(columns, pd.Index(next(iter(columns.values())), copy=False), copy=False),
    "wrapper": lambda columns: Wrapper(pd.DataFrame(columns, copy=False)),
}
ORDERS = [
    {"x": "a"},
    {"x": "when", "by": "g", "at_least": "floor"},
    {"x": ["a", "id"], "loss": "squared"},
    {"node": "id", "parent": "parent", "min_step": "w"},
    {"node": "id", "edges": True},
]


def random_columns(rng):
    return {
        "a": rng.random(ROWS),
        "y": rng.normal(size=ROWS),
        "w": rng.integers(1, 4, ROWS).astype(float),
        "floor": rng.normal(size=ROWS) - 2,
        "g": rng.integers(0, 2, ROWS),
        "id": np.arange(ROWS),
        "parent": np.arange(ROWS) // 2,
        "when": rng.integers(0, 20, ROWS).astype("datetime64[s]"),
        "unused": rng.integers(0, 9, ROWS).astype(np.int8),
    }


def scramble(*arrays):
    for values in arrays:
        values[:] = values[::-1].copy()
        values[::3] = values[1].copy()


def every_part(fit, new_rows):
    parts = [fit.table, fit.summary, fit.flows, fit.predict(new_rows, output="new")]
    return [*(part.to_pylist() for part in parts), fit.to_pandas().to_csv(), repr(fit), fit.to_sql(), fit.verify()]


@pytest.mark.parametrize("order", ORDERS, ids=lambda order: "-".join(order))
@pytest.mark.parametrize("holder", HOLDERS)
def test_changing_the_input_changes_no_part_of_a_fit(holder, order):
    def fitted():
        rng = np.random.default_rng(len(holder))
        columns, edges = random_columns(rng), {"lower": np.arange(1, ROWS), "upper": rng.integers(0, 2, ROWS - 1) * 0}
        options = {**order, "edges": HOLDERS[holder](edges) if "edges" in order else None}
        return iso.fit(HOLDERS[holder](columns), y="y", weight="w", detail=True, **options), columns, edges

    new_rows = pa.table(random_columns(np.random.default_rng(len(holder))))
    (untouched, *_), (fit, columns, edges) = fitted(), fitted()
    scramble(*columns.values(), *edges.values())
    assert every_part(fit, new_rows) == every_part(untouched, new_rows)


@pytest.mark.parametrize("holder", HOLDERS)
def test_changing_new_rows_changes_no_prediction(holder):
    columns = random_columns(np.random.default_rng(0))
    predicted = iso.fit(pa.table(columns), y="y", x="a").predict(HOLDERS[holder](columns))
    before = predicted.to_pylist()
    scramble(*columns.values())
    assert predicted.to_pylist() == before


def test_edits_as_people_make_them():
    x, frame = np.array([1.0, 2, 3]), pd.DataFrame({"x": [1.0, 2, 3], "y": [10, 20, 30]})
    grades = pd.DataFrame({"x": pd.Categorical([1, 2, 3], ordered=True), "y": [10, 20, 30]})
    plain = array.array("d", [1, 2, 3])
    fits = [iso.fit(data, y="y", x="x") for data in ({"x": x, "y": [10, 20, 30]}, frame, grades)]
    fits.append(iso.fit({"x": np.frombuffer(plain), "y": [10, 20, 30]}, y="y", x="x"))
    x *= 10
    frame.loc[1, "x"], grades.loc[1, "x"], plain[1] = 2.9, 3, 2.9
    for fit in fits:
        assert fit.predict({"x": [2]})["fitted"].to_pylist() == [20] and fit.table["x"].to_pylist() == [1, 2, 3]


def test_changing_what_came_out_changes_no_fit():
    data = pd.DataFrame({"x": [1, 2], "y": [1.0, 2], "c": pd.Categorical(["a", "b"]), "n": pd.array([1, 2])})
    fit = iso.fit(data, y="y", x="x")
    frame, before = fit.to_pandas(), fit.table.to_pylist()
    frame.iloc[0] = frame.iloc[1]
    assert fit.table.to_pylist() == before


def test_arrow_input_is_not_copied():
    table = pa.table({"x": [1.0, 2], "y": [1.0, 2]})
    for data in (table, table.to_batches()[0], {name: table[name] for name in table.column_names}):
        kept = iso.fit(data, y="y", x="x").table["x"]
        assert kept.chunk(0).buffers()[1].address == table["x"].chunk(0).buffers()[1].address


@pytest.mark.parametrize("engine", ["auto", "paper"])
@pytest.mark.parametrize("wrap", [np.asarray, lambda values: pd.Series(values, copy=False)])
def test_changing_the_arrays_changes_no_solution(wrap, engine):
    rng = np.random.default_rng(0)
    y, weight, edges = rng.normal(size=ROWS), rng.random(ROWS), rng.integers(0, ROWS, (ROWS, 2), np.int32)
    solution = iso.solve(wrap(y), edges, wrap(weight), engine=engine)
    parts = ("fitted", "fitted_min", "fitted_max", "dual", "flow")
    before = [getattr(solution, name).copy() for name in parts]
    scramble(y, weight, edges)
    assert solution.verify()
    for name, values in zip(parts, before, strict=True):
        assert_array_equal(getattr(solution, name), values)


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("wrap", [np.asarray, lambda values: pd.DataFrame(values, copy=False)])
@pytest.mark.parametrize("name", estimators.__all__)
def test_changing_the_arrays_changes_no_estimator(name, wrap, columns):
    rng = np.random.default_rng(0)
    x, y, weight = np.asfortranarray(rng.random((ROWS, columns))), rng.normal(size=ROWS), rng.random(ROWS)
    new, kind = x.copy(), getattr(estimators, name)
    if kind is estimators.MonotoneBinner:
        y, apply = (y > 0).astype(float), kind.transform
    else:
        apply = kind.predict
    expected = apply(kind().fit(x.copy(), y.copy(), weight.copy()), new)
    estimator = kind().fit(wrap(x), y, weight)
    scramble(x, y, weight)
    assert_array_equal(apply(estimator, new), expected)


@pytest.mark.parametrize("holder", HOLDERS)
def test_changing_the_input_changes_no_bins(holder):
    columns = random_columns(np.random.default_rng(0))
    bins = iso.bins(HOLDERS[holder](columns), y="y", x="a", by="g", weight="w", max_bins=3)
    new_rows = pa.table(random_columns(np.random.default_rng(1)))
    before = bins.table.to_pylist(), bins.predict(new_rows).to_pylist()
    scramble(*columns.values())
    assert (bins.table.to_pylist(), bins.predict(new_rows).to_pylist()) == before


_MONTHS = pd.date_range("2020-01-01", periods=4, freq="MS", tz="Europe/Paris")
DTYPES = {
    "cut": pd.cut([1, 5, 9, np.nan], [0, 4, 8, 12, 16]),
    "qcut": pd.qcut([1.0, 2, 3, 4], 2),
    "cut dates": pd.cut(_MONTHS.tz_localize(None), 2),
    "intervals": pd.arrays.IntervalArray.from_breaks(range(5)),
    "periods": pd.period_range("2020", periods=4, freq="M"),
    "categorical periods": pd.Categorical(pd.period_range("2020", periods=4, freq="M")),
    "categorical zoned": pd.Categorical(_MONTHS),
    "categorical nullable": pd.Categorical(pd.array([1, 2, None, 1])),
    "unused category": pd.Categorical(list("abab"), pd.Index(list("cba"), dtype=object)),
    "object text": pd.Series(list("abcd"), dtype=object),
    "object integers": pd.Series([1, 2, None, 2**60 + 1], dtype=object),
    "object times": pd.Series([dt.datetime(2020, 1, 1)] * 4, dtype=object),
    "decimals": [decimal.Decimal("-1.5")] * 4,
    "python text": pd.array(list("abcd"), dtype="string[python]"),
    "nullable": pd.array([1, None, 3, 4]),
    "nullable single": pd.array([1.5, None, 2, 3], dtype="Float32"),
    "nullable flags": pd.array([True, None, False, True]),
    "zoned": _MONTHS,
    "seconds": pd.to_timedelta([1, 2, None, 4], unit="s").as_unit("s"),
    "arrow": pd.array([1, None, 3, 4], dtype="int32[pyarrow]"),
    "arrow lists": pd.array([[1], None, [3], [4]], dtype=pd.ArrowDtype(pa.list_(pa.int8()))),
}


@pytest.mark.parametrize("as_index", [False, True])
@pytest.mark.parametrize("kind", DTYPES)
def test_a_frame_comes_back_with_its_dtypes(kind, as_index):
    if kind == "categorical periods" and pd.__version__ < "3":
        pytest.skip("Arrow cannot convert this column with the oldest libraries, so it is refused")
    frame = pd.DataFrame({"other": DTYPES[kind], "x": range(4), "y": [1, 3, 2, 4]})
    frame = frame.set_index("other") if as_index else frame
    pd.testing.assert_frame_equal(iso.fit(frame, y="y", x="x").to_pandas(), frame.assign(fitted=[1, 2.5, 2.5, 4]))


def test_ranges_come_back_from_an_arrow_table():
    frame = pd.DataFrame({"x": DTYPES["qcut"], "y": [1.0, 1, 3, 3]})
    fit = iso.fit(pa.Table.from_pandas(frame), y="y", x="x")
    pd.testing.assert_frame_equal(fit.to_pandas(), frame.assign(fitted=frame["y"]))


@pytest.mark.parametrize(("right", "grades"), [(True, ["(0, 4]", "(4, 8]"]), (False, ["[0, 4)", "[4, 8)"])])
def test_ranges_are_spelled_as_pandas_prints_them(right, grades, here):
    frame = pd.DataFrame({"x": pd.cut([1, 5, 6], [0, 4, 8], right=right), "z": [1, 2, 3], "y": [3, 1, 1]})
    fit = iso.fit(frame, y="y", x="x")
    assert fit.curve["x_from"].to_pylist() == grades and fit.verify()
    assert iso.fit(frame, y="y", x=["x", "z"], levels={"x": frame["x"].cat.categories}).verify()
    fit.save("model.parquet")
    for new_rows in (frame, {"x": [grades[0], grades[1], grades[1]]}):
        assert iso.load("model.parquet").predict(new_rows)["fitted"].to_pylist() == [1, 1, 1]


def test_a_model_of_ranges_from_release_0_1_still_predicts(root):
    model = iso.load(root / "tests/fixtures/model_v1_ranges.parquet")
    assert model.predict(pd.DataFrame({"x": pd.cut([1, 5], [0, 4, 8])}))["fitted"].to_pylist() == [1, 3]


def test_numpy_and_pandas_values_serve_as_options():
    frame = pd.DataFrame({"a": [1, 2, 3], "b": [True, False, True], "y": [3, 1, 2]})

    def fitted(**options):
        return iso.fit(frame, y="y", **options).table.to_pydict()

    falling = fitted(x="a", decreasing=True)
    assert falling["fitted"] == [3, 1.5, 1.5]
    for names in (frame.columns[:1], np.array(["a"]), pd.Series(["a"]), pa.array(["a"]), iter("a"), np.array("a")):
        assert fitted(x=names, decreasing=np.True_) == falling
    assert fitted(x="a", decreasing=np.False_, detail=np.True_, threads=np.int8(1)) == fitted(x="a", detail=True)
    assert fitted(x="a", quantile=np.float32([0.1, 0.7])) == fitted(x="a", quantile=[0.1, 0.7])
    assert fitted(x="a", quantile=np.array(0.25), at_least=np.array(2)) == fitted(x="a", quantile=0.25, at_least=2)
    assert fitted(x=["a", "b"], min_step=pd.Series({"a": 1})) == fitted(x=["a", "b"], min_step={"a": 1})
    assert fitted(x="b", levels={"b": np.array([True, False])}) == fitted(x="b", decreasing=True)
    assert len(iso.violations(frame, y="y", x="a", blame=np.True_, tolerance=np.array(0.5))) == 1
    edges = pd.DataFrame({"from": [1, 2], "to": [2, 3]})
    assert fitted(node="a", edges=edges, edge_columns=edges.columns, decreasing=True) == falling
