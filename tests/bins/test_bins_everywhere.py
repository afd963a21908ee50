"""SQL, the command and scikit-learn give the bins that Python does."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sklearn
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

import iso_graph as iso
from iso_graph.integrations.sklearn import MonotoneBinner

GRADES = ["low", "mid", "high"]


def rows():
    rng = np.random.default_rng(0)
    x = rng.integers(-1, 12, 240)
    return pa.table(
        {
            "g": np.arange(240) % 3,
            "x": pa.array(x, mask=x == 11),
            "z": rng.integers(3, size=240),
            "grade": [[*GRADES, "it's"][k] for k in x // 4],
            "y": x + rng.integers(9, size=240),
            "bad": rng.random(240) < 0.2 + x / 20,
            "day": [dt.date(2020, 1, 2 + int(k)) for k in x + rng.integers(9, size=240)],
            "w": rng.integers(1, 9, 240) / 4,
        }
    )


CALLS = {
    "medians": {"y": "y", "x": "x", "by": "g", "max_bins": 3, "min_share": 0.1, "special": [-1], "quantile": 0.4},
    "rates": {"y": "bad", "x": "x", "criterion": "iv", "shape": "peak", "special": [-1, 3]},
    "weighted": {"y": "bad", "x": "x", "loss": "squared", "weight": "w", "decreasing": "auto", "output": "rate"},
    "grades": {"y": "day", "x": "grade", "levels": {"grade": GRADES}, "special": ["it's"], "by": "g"},
    "two x": {"y": "bad", "x": ["x", "z"], "loss": "squared", "max_bins": 3},
}


def in_sql(options):
    return ", ".join(f"{name} := {value!r}" for name, value in options.items()).replace('"it\'s"', "'it''s'")


def same(relation, table):
    return relation.columns == table.column_names and relation.fetchall() == [
        tuple(row.values()) for row in table.to_pylist()
    ]


@pytest.mark.parametrize("call", CALLS)
def test_sql_gives_the_same_bins_predictions_and_curve(call, con, here):
    data, options = rows(), CALLS[call]
    con.register("t", data)
    model = iso.bins(data, **options)
    model.save("model.parquet")
    listed = con.sql(f"FROM iso_bins('t', {in_sql(options)})")
    assert same(listed, model.table) and dict(zip(listed.columns, listed.types, strict=True))["bin"] == "BIGINT"
    assert same(con.sql("FROM iso_predict('model.parquet', 't')"), model.predict(data))
    assert same(con.sql("FROM iso_predict('model.parquet', 't', output := 'p')"), model.predict(data, output="p"))
    assert call == "two x" or same(con.sql("FROM iso_curve('model.parquet')"), model.curve)


def test_sql_takes_batches_graphs_enums_and_inverse(con, here):
    con.register("t", rows())
    options = in_sql(CALLS["medians"])
    whole = con.sql(f"FROM iso_bins('t', {options}) ORDER BY g, bin").fetchall()
    assert con.sql(f"FROM iso_bins('t', {options}, batches := 2) ORDER BY g, bin").fetchall() == whole
    con.execute("CREATE TABLE n AS FROM (VALUES (1, 1), (2, 2), (3, 9)) v(id, y)")
    con.execute("CREATE TABLE e AS FROM (VALUES (1, 2), (1, 3)) v(lower, upper)")
    graph = con.sql("FROM iso_bins('n', y := 'y', node := 'id', edges := 'e', loss := 'squared', max_bins := 2)")
    assert graph.fetchall() == [(0, 2, 2 / 3, 1.5, None, None, None), (1, 1, 1 / 3, 9, None, None, None)]
    con.execute("CREATE TABLE s AS SELECT ['s', 'm', '?'][id]::ENUM('s', 'm', '?') AS size, y FROM n")
    sizes = con.sql("SELECT x_from, special FROM iso_bins('s', y := 'y', x := 'size', special := '?')")
    assert sizes.fetchall() == [(None, None), ("m", None), (None, "?")]
    (model := iso.bins(rows(), **CALLS["medians"])).save("model.parquet")
    assert same(con.sql("FROM iso_inverse('model.parquet', [9.5])"), model.inverse([9.5]))
    for query, message in (
        ("iso_bins('t', y := 'y', x := 'x', confidence := 0.9)", "confidence is not built for bins"),
        ("iso_bins('s', y := 'y', x := 'size', special := 'xl')", "'xl' is not among the grades"),
        ("iso_predict('model.parquet', 't', method := 'linear')", "method='linear' is not built for bins"),
    ):
        with pytest.raises(Exception, match=message):
            con.sql(f"FROM {query}").fetchall()


def test_the_command_lists_saves_and_draws_bins(cli, here):
    pq.write_table(rows(), "t.parquet")
    model = iso.bins(rows(), y="bad", x="x", criterion="iv", special=[-1, 3], max_bins=3, min_share=0.1)
    flags = ["t.parquet", "--y", "bad", "--x", "x", "--criterion", "iv", "--special", "-1,3", "--max-bins", 3]
    run = cli("bins", *flags, "--min-share", 0.1, "-o", "b.parquet", "--save-model", "m.parquet", "--plot", "b.svg")
    assert run.status == 0 and "6 bins" in run.err and "; exact" in run.err and "<svg" in (here / "b.svg").read_text()
    assert pq.read_table("b.parquet").to_pylist() == model.table.to_pylist()
    assert cli("predict", "m.parquet", "t.parquet", "-o", "p.parquet").status == 0
    assert pq.read_table("p.parquet").to_pylist() == model.predict(rows()).to_pylist()
    assert cli("export", "m.parquet").out == model.to_sql() + "\n"
    for more, message in (
        (["--at-least", 0], "at_least is not built for bins"),
        (["--plot", "b.txt"], "--plot must end in"),
        (["--save-model", "t.parquet"], "input"),
    ):
        run = cli("bins", *flags, *more)
        assert run.status == 2 and message in run.err


@pytest.mark.parametrize("binner", [MonotoneBinner(), MonotoneBinner(encode="fitted", criterion="loss")], ids=str)
@pytest.mark.slow
def test_the_binner_passes_the_estimator_checks(binner):
    faulty = {}
    if sklearn.__version__.startswith("1.6.") and binner.encode == "woe":
        faulty = {"check_sample_weight_equivalence_on_dense_data": "it gives the two fits different classes"}
    checks = check_estimator(binner, on_skip=None, expected_failed_checks=faulty)
    assert {check["check_name"] for check in checks if check["status"] not in ("passed", "skipped")} == set(faulty)


@pytest.mark.parametrize("encode", ["woe", "bin", "fitted"])
def test_the_binner_bins_each_feature_alone(encode):
    data = rows()
    features = np.c_[data["x"].to_numpy(), -data["y"].to_numpy()]
    binner = MonotoneBinner(encode=encode, max_bins=3, special=[-1])
    found = binner.fit_transform(features, np.where(data["bad"], "yes", "no"))
    for feature, column in zip(features.T, found.T, strict=True):
        alone = {"x": feature, "y": data["bad"]}
        model = iso.bins(alone, y="y", x="x", criterion="iv", max_bins=3, special=[-1], decreasing="auto")
        np.testing.assert_array_equal(column, model.table[encode].take(model.predict(alone)["bin"]).to_numpy())
    with pytest.warns(iso.IsoGraphWarning, match="no prediction"):
        assert np.isnan(binner.transform([[1, np.nan]])).tolist() == [[False, True]]
    with pytest.raises(iso.InputError, match="two classes, not"):
        binner.fit(features, data["y"])
    with pytest.raises(NotFittedError):
        binner.transform(features)
