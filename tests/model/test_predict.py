"""Prediction and saved models."""

import datetime as dt
import json

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.oracles import column

import iso_graph as iso


def table(g, x, **more):
    return pa.table({"g": g, **{f"x{k}": values for k, values in enumerate(x.T)}, **more})


@pytest.mark.parametrize("dims", [1, 2, 3, 5])
@pytest.mark.parametrize("seed", range(4))
def test_properties(here, dims, seed):
    rng = np.random.default_rng([dims, seed])
    sign, grain = rng.choice([1, -1], dims), rng.choice([3, 1000], dims)
    g, x = rng.integers(0, 3, 500), np.floor(rng.random((500, dims)) * grain) / grain
    train = table(g, x * sign, y=x.sum(1) + rng.normal(0, 0.4, 500))
    names = train.column_names[1:-1]
    decreasing = [name for name, s in zip(names, sign, strict=True) if s < 0]
    fit = iso.fit(train, y="y", x=names, decreasing=decreasing, by="g", quantile=[0.7, 0.3])
    assert fit.predict(train) == fit.table

    new_g, new_x = rng.integers(0, 3, 400), np.round(rng.uniform(-0.5, 1.5, (400, dims)) * grain * 2) / (grain * 2)
    predicted = fit.predict(table(new_g, new_x * sign))
    values = column(predicted, "fitted_p30")
    assert np.isfinite(values).all() and (values <= column(predicted, "fitted_p70")).all()
    for step in np.eye(dims):
        moved = fit.predict(table(new_g, (new_x + step * rng.random((400, 1)) / 3) * sign))
        assert (column(moved, "fitted_p30") >= values).all()

    for group, place, value in zip(new_g, new_x, values, strict=True):
        points, fitted = x[g == group], column(fit.table, "fitted_p30")[g == group]
        if dims == 1:
            assert_allclose(value, np.interp(place[0], np.sort(points[:, 0]), np.sort(fitted)), atol=1e-12)
        else:
            below = fitted[(points <= place).all(1)].max(initial=fitted.min())
            assert value == (below + fitted[(points >= place).all(1)].min(initial=fitted.max())) / 2

    fit.save("model.parquet")
    assert iso.load("model.parquet").predict(table(new_g, new_x * sign)) == predicted


def predicted(train, new, method="linear", **options):
    return iso.fit(train, y="y", **options).predict(new, method=method)["fitted"].to_pylist()


@pytest.mark.filterwarnings("ignore:there is no prediction")
@pytest.mark.filterwarnings("ignore:.*only 0 and 1")
def test_flat_outside_and_steps_within():
    train, new = {"x": [0, 1, 3], "y": [0, 1, 5]}, {"x": [-9, 0.5, 2, 3, np.inf, None, np.nan]}
    assert predicted(train, new, x="x") == [0, 0.5, 3, 5, 5, None, None]
    assert predicted(train, new, "step", x="x") == [0, 0, 1, 5, 5, None, None]
    assert predicted({**train, "y": [5, 1, 0]}, new, "step", x="x", decreasing=True)[:4] == [5, 5, 1, 0]
    assert predicted({"x": [0, 1], "y": [0, 1]}, {"x": [2]}, x="x") == [1]


def test_distances_are_measured_in_the_columns_own_type():
    assert predicted({"x": [2**62, 2**62 + 4], "y": [0, 4]}, {"x": [2**62 + 1]}, x="x") == [1]
    days = {"x": [dt.date(2024, 1, 1), dt.date(2024, 1, 3)], "y": [0, 4]}
    assert predicted(days, {"x": [dt.datetime(2024, 1, 1, 12)]}, x="x") == [1]
    grades = pl.DataFrame({"x": ["z", "a"], "y": [0, 4]}, schema_overrides={"x": pl.Enum(["z", "m", "a"])})
    assert predicted(grades, {"x": ["m", "a"]}, x="x") == [2, 4]


@pytest.mark.filterwarnings("ignore:there is no prediction")
def test_unseen_groups_and_nodes_get_null():
    train = {"g": ["a", "a", None, "e"], "id": [1, 3, 1, 1], "y": [2, 6, 1, None]}
    new = {"g": ["a", "a", None, "b", "e", "a"], "id": [2, 9, 1, 1, 1, None]}
    edges = {"lower": [1, 2], "upper": [2, 3]}
    with pytest.warns(iso.IsoGraphWarning, match=r"for 4 new rows .* such as row 2, where 'g', 'id' is 'a', 9"):
        assert predicted(train, new, node="id", edges=edges, by="g") == [4, None, 1, None, None, None]
    assert predicted(train, new, x="id", by="g") == [4, 6, 1, None, None, None]
    assert predicted({**train, "c": [0] * 4}, {**new, "c": [0] * 6}, x=["id", "c"], by="g") == [
        4,
        6,
        1,
        None,
        None,
        None,
    ]


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        ({"z": [1]}, {}, "no column 'x' in the new rows"),
        ({"x": ["1"]}, {}, "numbers in one table and text in the other"),
        ({"x": [dt.date(2024, 1, 1)]}, {}, "cannot be compared"),
        ({"x": [1], "fitted": [1]}, {}, "clashes"),
        ({"x": [1]}, {"method": "cubic"}, "method must be one of"),
    ],
)
def test_bad_new_rows(new, options, message):
    with pytest.raises(iso.InputError, match=message):
        iso.fit({"x": [1], "y": [1]}, y="y", x="x").predict(new, **options)


@pytest.mark.filterwarnings("ignore:there is no prediction")
def test_a_version_1_file_opens(root, con):
    path = root / "tests/fixtures/model_v1.parquet"
    new = pa.table({"shop": ["a", "a", "b", "c"], "size": [1.0, 9.0, 2.0, 2.0], "wear": ["worn", "new", "new", "new"]})
    model = iso.load(path)
    assert model.predict(new)["price_p50"].to_pylist() == [10, 30, 7, None] and model.loss == 9
    assert con.sql(f"SELECT price_p50 FROM iso_predict('{path}', 'new') ORDER BY shop, size").fetchall()[:2] == [
        (10,),
        (30,),
    ]
    assert duckdb.sql(f"FROM '{path}'").columns == ["shop", "size", "wear", "price_p25", "price_p50"]


def test_a_loaded_model_saves_again(here):
    edges = {"lower": ["a", "b"], "upper": ["b", "c"]}
    iso.fit({"id": ["a", "c"], "y": [1, 3]}, y="y", node="id", edges=edges).save("one.parquet")
    iso.load("one.parquet").save("two.parquet")
    assert iso.load("two.parquet").predict({"id": ["b"]}, output="p")["p"].to_pylist() == [2]


def test_a_damaged_file_is_refused_or_unharmed(here):
    rows = {"g": [1, 1, 2, 2], "x": [1.0, 2, 3, 4], "y": [1, 2, 3, 4]}
    fit = iso.fit(rows, y="y", x="x", by="g")
    fit.save("model.parquet")
    good, refused = (here / "model.parquet").read_bytes(), 0
    flipped = [good[:at] + bytes([good[at] ^ 1 << at % 8]) + good[at + 1 :] for at in range(len(good))]
    for content in [b"", good[:-9], good[50:], *flipped]:
        (here / "damaged.parquet").write_bytes(content)
        try:
            predicted = iso.load("damaged.parquet").predict(rows)  # a column whose type has changed is refused here
        except iso.InputError:
            refused += 1
        else:
            assert_array_equal(column(predicted, "fitted"), [1, 2, 3, 4])
    assert refused > len(good) / 4


def test_other_files_are_refused(here):
    iso.fit({"x": [1], "y": [1]}, y="y", x="x").save("model.parquet")
    points = pq.read_table("model.parquet")
    header = {**json.loads(points.schema.metadata[b"iso_graph_model"]), "format_version": 4}
    pq.write_table(points.replace_schema_metadata({"iso_graph_model": json.dumps(header)}), "newer.parquet")
    pq.write_table(points.replace_schema_metadata(), "plain.parquet")
    for name, message in (("newer", "version 4, from a newer"), ("plain", "not a model"), ("absent", "no model file")):
        with pytest.raises(iso.InputError, match=message):
            iso.load(f"{name}.parquet")


def test_a_model_of_version_2_opens(root):
    model = iso.load(root / "tests/fixtures/model_v2.parquet")
    found = model.predict({"device": ["a", "a", "b"], "seq": [1, 2.5, 2]})["fitted"].cast(pa.string()).to_pylist()
    assert found == ["2024-01-01 12:00:00", "2024-01-01 12:01:30", "2024-01-01 12:05:00"]
    assert model.loss == 120 and "min_step '60 s'" in repr(model)


def test_an_output_that_looks_like_a_file_is_a_column():
    fit = iso.fit({"x": [1, 2], "y": [1, 2]}, y="y", x="x")
    with pytest.warns(iso.IsoGraphWarning, match="will be a column and not a file"):
        assert fit.predict({"x": [1]}, output="a.csv").column_names == ["x", "a.csv"]
