"""What the result of `iso.bins` holds, and that prediction, files, the curve and exported SQL all agree with it."""

import datetime as dt
import math
import pickle
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.databases import agree

import iso_graph as iso

NAN = math.nan
LOANS = {
    "age": [20, 20, 20, 30, 40, 40, 40, 50, -999, -999, None, NAN, 35],
    "bad": [1, 1, 0, 1, 0, 0, 1, 0, 0, 1, 1, 1, None],
}
NASTY = "n/a'; DROP TABLE t; -- $x$"
KINDS = {  # five values in order, a special value, and one that training never sees
    "integer": ([1, 3, 5, 7, 9, 4, -1], pa.int32()),
    "long": ([2**62 + k for k in (1, 3, 5, 7, 9, 4, 6)], pa.int64()),
    "double": ([-math.inf, 0.1, 0.3, 0.7, 9.5, 0.2, -999], pa.float64()),
    "single": ([0.1, 0.3, 0.7, 1.1, 9.5, 0.2, -999], pa.float32()),
    "decimal": ([Decimal(k) / 10 for k in (1, 3, 5, 7, 9, 4, -1)], pa.decimal128(9, 2)),
    "long decimal": ([10**12 + Decimal(k) / 10**8 for k in (-2, -1, 1, 2, 3, 0, 10**8)], pa.decimal128(30, 8)),
    "date": ([dt.date(2020, 1, k) for k in (1, 3, 5, 7, 9, 4, 31)], pa.date32()),
    "timestamp": ([dt.datetime(2020, 1, 1, k) for k in (1, 3, 5, 7, 9, 4, 23)], pa.timestamp("us")),
    "grade": (["e", "d", "c", "b", "a", NASTY, "unseen"], pa.string()),
}


def loans(**options):
    return iso.bins(LOANS, y="bad", x="age", criterion="iv", decreasing=True, special=[-999, -1], **options)


def of_kind(kind):
    """Bins in three groups: one with every sort of bin, one with ordered bins only, and one with none of those."""
    values, arrow = KINDS[kind]
    x = pa.array([*values[:6], None, *values[1:5], values[5]], arrow)
    data = {"g": ["a"] * 7 + [None] * 4 + ["c"], "x": x, "y": [1, 1, 5, 5, 9, 20, 30, 8, 8, 2, 2, 40]}
    levels = {"x": values[:5]} if kind == "grade" else None
    model = iso.bins(data, y="y", x="x", by="g", special=values[5:], levels=levels, decreasing="auto")
    return model, {"g": np.repeat(["a", None, "c", "new"], 8).tolist(), "x": pa.array([*values, None] * 4, arrow)}


EXPECTED_BINS = [0, 0, 1, 1, 2, 3, None, 4, 0, 0, 0, 1, 1, *[None] * 8, 0, *[None] * 10]
EXPECTED_FITS = [1, 1, 5, 5, 9, 20, None, 30, 8, 8, 8, 2, 2, *[None] * 8, 40, *[None] * 10]


def test_the_table_and_the_summary():
    found = loans()
    woe = [math.log((1 / 5) / (3 / 7)), math.log((3 / 5) / (1 / 7)), math.log((1 / 5) / (1 / 7))]
    iv = [(1 / 5 - 3 / 7) * woe[0], (3 / 5 - 1 / 7) * woe[1], (1 / 5 - 1 / 7) * woe[2]]
    expected = {
        "bin": [0, 1, 2, 3],
        "x_from": [None, 40, None, None],
        "x_to": [40, None, None, None],
        "rows": [4, 4, 2, 2],
        "share": pytest.approx([1 / 3, 1 / 3, 1 / 6, 1 / 6]),
        "fitted": [0.75, 0.25, 0.5, 1],
        "events": [3, 1, 1, 2],
        "woe": pytest.approx([*woe, None]),
        "iv": pytest.approx([*iv, None]),
        "special": [None, None, "-999", "missing"],
    }
    assert found.table.to_pydict() == expected and found.table.column_names == list(expected)
    assert found.summary.to_pylist() == [
        {"rows": 12, "bins": 4, "loss": 2, "iv": pytest.approx(sum(iv)), "exact": True}
    ]
    assert isinstance(found, iso.Model) and (found.loss, found.gap) == (2, 0) and not hasattr(found, "verify")
    assert "4 bins; loss 2; exact" in repr(found) and "missing" in repr(found) and pa.table(found) == found.table
    assert "woe" not in iso.bins(LOANS, y="age", x="bad", loss="squared").table.column_names


@pytest.mark.parametrize("kind", KINDS)
def test_prediction_a_saved_model_and_the_curve_agree(kind, here):
    model, new = of_kind(kind)
    model.save("bins.parquet")
    for each in (model, iso.load("bins.parquet"), pickle.loads(pickle.dumps(model))):
        with pytest.warns(iso.IsoGraphWarning, match="no prediction for 19 new rows"):
            predicted = each.predict(new)
        assert predicted.select(["fitted", "bin"]).to_pydict() == {"fitted": EXPECTED_FITS, "bin": EXPECTED_BINS}
        assert each.curve == model.curve
    names = dict(zip([*new["x"][5:7].to_pylist(), None], model._options.outside_names, strict=True))

    def holds(step, g, x):
        if (step["g"], step["special"]) != (g, names.get(x)):
            return False
        if kind == "grade":
            return step["x_from"] in (None, x)
        return (step["x_from"] is None or x >= step["x_from"]) and (step["x_to"] is None or x < step["x_to"])

    for row in predicted.to_pylist():
        joined = [(step["fitted"], step["bin"]) for step in model.curve.to_pylist() if holds(step, row["g"], row["x"])]
        assert joined == [(row["fitted"], row["bin"])] * (row["bin"] is not None)
    assert kind == "grade" or model.curve == model.table.select(model.curve.column_names)


@pytest.mark.parametrize("kind", KINDS)
def test_exported_sql_agrees(database, kind):
    model, new = of_kind(kind)
    if database[0] == "sqlite" and kind in ("single", "long decimal"):
        with pytest.raises(iso.InputError, match=r"SQLite (has no|cannot hold)"):
            model.to_sql(dialect="sqlite")
    else:
        assert agree(database, model, new, None)["bin"].to_pylist() == EXPECTED_BINS


def test_exported_sql_on_other_orders_and_types(database):
    assert agree(database, loans(), {"age": [NAN, None, -999, -1, 39.5, 40]}, None)["bin"].to_pylist() == [
        *(3, 3, 2, None, 0, 1)
    ]
    grid = {"a": [0, 0, 1, 1, None], "b": [0, 1, 0, 1, 0], "y": [0, 1, 8, 9, 5]}
    model = iso.bins(grid, y="y", x=["a", "b"], loss="squared", max_bins=2)
    found = agree(database, model, {"a": [-1, 0.5, 1, 7, 0, None], "b": [-1, 5, 0.5, -1, None, 1]}, None)
    assert found.select(["fitted", "bin"]).to_pydict() == {
        "fitted": [0.5, 0.5, 8.5, 0.5, 5, 5],
        "bin": [0, 0, 1, 0, 2, 2],
    }
    tree = {"id": ["top", "a", "b", "c"], "up": [None, "top", "top", "a"], "y": [9, None, 2, 1]}
    model = iso.bins(tree, y="y", node="id", parent="up", loss="squared", max_bins=2)
    assert agree(database, model, {"id": ["top", "a", "c", "?"]}, None)["bin"].to_pylist() == [1, 0, 0, None]
    days = {"x": [1, 2, 3, None], "y": [dt.date(2020, 1, k) for k in (1, 3, 20, 9)]}
    found = agree(database, iso.bins(days, y="y", x="x", max_bins=2), {"x": [0, 3, None]}, None)
    assert [day.day for day in found["fitted"].to_pylist()] == [2, 20, 9]
    only_missing = iso.bins({"x": pa.array([None], pa.int8()), "y": [4]}, y="y", x="x")
    assert agree(database, only_missing, {"x": [1, None]}, None)["fitted"].to_pylist() == [None, 4]


def test_the_model_file_of_bins_opens(root, here):
    loans().save("new.parquet")
    for path in ("new.parquet", root / "tests/fixtures/model_v3_bins.parquet"):
        assert iso.load(path).predict({"age": [0, 99, -999, None]})["bin"].to_pylist() == [0, 1, 2, 3]
    assert b'"format_version": 3' in pq.read_metadata("new.parquet").metadata[b"iso_graph_model"]
    points = pq.read_table("new.parquet")
    pq.write_table(points.set_column(2, "__iso_bin", pa.array([0, 1, None, 3])), "bad.parquet")
    with pytest.raises(iso.InputError, match="number of a bin is missing"):
        iso.load("bad.parquet")


def test_output_renames_both_new_columns():
    assert loans().predict({"age": [1], "bin": [7]}, output="risk").column_names == ["age", "bin", "risk", "risk_bin"]
    assert "risk" in loans(output="risk").table.column_names
    with pytest.raises(iso.InputError, match="'bin' clashes"):
        loans().predict({"age": [1], "bin": [7]})
    grouped = iso.bins({"bin": [1], "x": [1], "y": [2]}, y="y", x="x", by="bin")
    assert grouped.table.column_names[:2] == ["by_bin", "bin"]


def test_inverse_passes_over_the_bins_outside_the_order():
    assert loans().inverse([0.9, 0.5, 0.1])["age"].to_pylist() == [20, 40, None]


@pytest.mark.parametrize("data", [{"x": [], "y": []}, {"x": [1, None], "y": [None, None]}])
@pytest.mark.parametrize("options", [{}, {"loss": "squared"}, {"criterion": "iv", "special": [1]}])
def test_no_observation_gives_no_bin(data, options):
    found = iso.bins(data, y="y", x="x", **options)
    assert (len(found.table), len(found.curve), found.loss) == (0, 0, 0)
    with pytest.warns(iso.IsoGraphWarning, match="no prediction"):
        assert found.predict({"x": [1, None]})["bin"].to_pylist() == [None, None]


SMALL = {"x": [1, 2, 3, None], "z": [1, 2, 3, 4], "y": [0, 0, 2, 1], "g": [1, 1, 2, 2], "rate": [0, 1, 1, 0]}
SMALL["wild"] = [1e-320, 1, 1, 1]
MEANS = {"x": ["x", "z"], "loss": "squared"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({name: 1}, f"{name} is not built for bins") for name in ("at_least", "at_most", "min_step", "max_step")),
        ({"confidence": 0.9}, "confidence is not built for bins"),
        ({"fill": "linear"}, "fill is not built for bins"),
        ({"detail": True}, "detail is not built for bins"),
        ({"solution": "min"}, "solution is not built for bins"),
        ({"maxbins": 3}, "no option 'maxbins'. Did you mean 'max_bins'"),
        ({"quantile": [0.1, 0.9]}, "one quantile, not a list"),
        ({"quantile": 0.1, "loss": "squared"}, "not built for expectiles"),
        *(({"max_bins": bad}, "max_bins must be a whole number") for bad in (0, 2.5, True, "3")),
        ({"max_bins": 1001}, "past the limit of 1,000"),
        *(({"min_share": bad}, "min_share must be a number from 0 to 1") for bad in (-0.1, 5, NAN)),
        ({"min_share": 0.6, "by": "g"}, "min_share=0.6 cannot be met where g = 2"),
        ({"criterion": "gini"}, "criterion must be one of"),
        ({"criterion": "iv"}, "must be 0 or 1 for criterion='iv'"),
        ({"criterion": "iv", "loss": "absolute"}, "cannot go with loss='absolute'"),
        ({"criterion": "iv", "y": "rate", "by": "g"}, "'iv' cannot be met where g = 2.* no non-event"),
        ({"criterion": "iv", "y": "rate", "weight": "wild"}, "weights within a factor of 1e200"),
        ({"shape": "peak", "decreasing": True}, "cannot go with decreasing"),
        ({"decreasing": "z"}, "decreasing: there is no column 'z'"),
        ({"special": [0.5]}, "values that the x column 'x' can hold"),
        ({"special": [1, 1.0]}, "no value twice"),
        ({"special": [None]}, "cannot list NULL"),
        ({"special": ["missing"]}, "names the bin of a missing x"),
        ({"special": {1, 2}}, "not a set"),
        ({"special": range(101)}, "past the limit of 100"),
        ({"output": "rows"}, "'rows' clashes"),
        ({"x": ["x", "z"]}, "several x are built for means only"),
        ({**MEANS, "min_share": 0.1}, "min_share is for bins on one x, and is not built for several x"),
        ({**MEANS, "shape": "valley"}, "shape is for bins on one x"),
        ({**MEANS, "special": 1}, "special is for bins on one x"),
        ({"x": None, "node": "z", "edges": [(1, 2)], "criterion": "iv"}, "criterion .* not built for a graph"),
    ],
)
def test_what_is_not_built_or_cannot_be_met_is_refused(options, message):
    with pytest.raises(iso.InputError, match=message):
        iso.bins(SMALL, **{"y": "y", "x": "x", **options})


def test_what_a_model_of_bins_cannot_do_is_refused():
    for method in ("linear", "centred"):
        for call, given in ((loans().predict, LOANS), (loans().inverse, 0.5)):
            with pytest.raises(iso.InputError, match=f"method='{method}' is not built for bins"):
                call(given, method=method)
        with pytest.raises(iso.InputError, match=f"method='{method}' is not built for bins"):
            loans().to_sql(method=method)
    with pytest.raises(iso.InputError, match="inverse is not built for bins with shape='peak'"):
        iso.bins(SMALL, y="y", x="x", shape="peak").inverse(1)
    with pytest.warns(iso.IsoGraphWarning, match="only 0 and 1"):
        iso.bins(SMALL, y="rate", x="x")


def test_the_plot_has_a_bar_for_each_share_and_a_line_for_the_values():
    bars, line = loans().plot().axes
    assert [bar.get_height() for bar in bars.patches] == loans().table["share"].to_pylist()
    assert [list(each.get_ydata()) for each in line.lines] == [[0.75, 0.25], [0.5, 1]]
    assert [label.get_text() for label in bars.get_xticklabels()] == ["< 40", "≥ 40", "-999", "missing"]
    figure = of_kind("grade")[0].plot(max_groups=2)
    assert [axes.get_title() for axes in figure.axes[:2]] == ["g = a", "g = NULL"]
    assert figure.get_supxlabel() == "The 2 largest of 3 groups." and figure._repr_png_()
    times = iso.bins({"x": [1, 2], "y": [dt.timedelta(seconds=k) for k in (3, 5)]}, y="y", x="x")
    assert list(times.plot(ax=figure.axes[0]).axes[-1].lines[0].get_ydata()) == [3, 5]
