"""Exported SQL equals `predict`, to the last bit, in databases that know nothing of this package."""

import datetime as dt
import functools
import uuid
import warnings
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from support import databases
from support.databases import agree
from support.inputs.random_columns import COLUMNS, GRADES, with_nulls

import iso_graph as iso
from iso_graph._base import limits

NASTY = ["it's", 'a"b', 'A"B', "\\'; DROP TABLE t; --", "%s :x ? $1", "", " ", "é\r\n\x1b[2J\t", "007", "7", "NULL"]


NOT_IN_SQLITE = {"single", "long decimal", "duration"}


def checked(database, kind, *arguments):
    if database[0] == "sqlite" and kind in NOT_IN_SQLITE:
        with pytest.raises(iso.InputError, match=r"SQLite (has no|cannot hold)"):
            agree(database, *arguments)
    else:
        agree(database, *arguments)


@pytest.mark.parametrize("kind", COLUMNS)
def test_each_type_as_x_as_a_group_and_as_a_node(database, kind):
    rng, make = np.random.default_rng(1), COLUMNS[kind]
    k, fresh = rng.integers(-60, 60, 90), np.arange(-80, 80)
    data = {"k": make(k), "j": k % 5, "y": k / 7 + rng.normal(size=90)}
    new = {"k": with_nulls(rng, make(fresh)), "j": fresh % 7}
    for method in ("linear", "step"):
        checked(database, kind, iso.fit(data, y="y", x="k"), new, method)
    checked(database, kind, iso.fit(data, y="y", x=["k", "j"], decreasing="j"), new)
    checked(database, kind, iso.fit({**data, "k": with_nulls(rng, make(k // 9))}, y="y", x="j", by="k"), new)
    edges = {"lower": make(np.arange(-60, 60)), "upper": make(np.arange(-59, 61))}
    checked(database, kind, iso.fit(data, y="y", node="k", edges=edges), new)


@pytest.mark.parametrize("kind", ["date", "timestamp", "seconds", "zoned", "time", "duration", "tiny"])
def test_each_type_as_y(database, kind):
    rng = np.random.default_rng(2)
    x, z = rng.integers(-50, 50, (2, 60))
    data = {"x": x, "z": z, "y": COLUMNS[kind](x + rng.integers(-9, 9, 60))}
    new = {"x": with_nulls(rng, pa.array(np.arange(-60, 60))), "z": rng.integers(-60, 60, 120)}
    for method in ("linear", "step"):
        checked(database, kind, iso.fit(data, y="y", x="x", quantile=[0.7, 0.2]), new, method)
    checked(database, kind, iso.fit(data, y="y", x="x", decreasing=True, min_step=1 if kind != "tiny" else 0), new)
    checked(database, kind, iso.fit(data, y="y", x=["x", "z"]), new)


@pytest.mark.parametrize("seed", range(24))
def test_random_models(database, seed, tmp_path):
    rng = np.random.default_rng(seed)

    def rows(count, reach):
        return {
            "g's": with_nulls(rng, pa.array(rng.choice(NASTY[: 2 + reach // 12], count))),
            "h": with_nulls(rng, pa.array(rng.integers(0, 1 + reach // 50, count))),
            'x "1"': with_nulls(rng, pa.array(np.round(rng.uniform(-reach, reach, count), seed % 3))),
            "grade": with_nulls(rng, pa.array(rng.choice(GRADES[1:5] if reach < 100 else GRADES, count))),
        }

    data, new = rows(int(rng.choice([3, 60, 900])), 90), rows(200, 120)
    trend = np.nan_to_num(data['x "1"'].to_numpy(zero_copy_only=False))
    data["y"] = trend * rng.choice([-1, 1]) + rng.normal(size=len(trend)) * rng.choice([0.1, 40])
    x = [['x "1"'], ['x "1"'], ["grade"], ['x "1"', "grade"]][seed % 4]
    options = {
        "by": [None, "g's", ["h", "g's"]][seed % 3],
        "levels": {"grade": GRADES} if "grade" in x else None,
        "quantile": [0.5, [0.9, 0.1, 0.5]][rng.integers(2)],
        "decreasing": [None, x[0], "auto" if len(x) == 1 else True][rng.integers(3)],
        "loss": ["absolute", "squared"][rng.integers(2)],
        "output": ["fitted", "it's \"; --"][rng.integers(2)],
    }
    with warnings.catch_warnings(action="ignore"):
        iso.fit(data, y="y", x=x, **options).save(tmp_path / "model")
    for method in ["linear", "step"][: 3 - len(x)]:
        agree(database, iso.load(tmp_path / "model"), new, method, 'new "rows"; --')


def test_a_deep_search_tree_and_doubles_of_every_size(database):
    rng = np.random.default_rng(3)
    x, y = (np.sort(rng.normal(size=700) * 10.0 ** rng.integers(-reach, reach, 700)) for reach in (300, 308))
    new = {"x": np.r_[x, np.nextafter(x, np.inf), np.nextafter(x, -np.inf), np.nan]}
    agree(database, iso.fit({"x": x, "y": y}, y="y", x="x"), new, "step")
    ends = {"x": [-np.inf, 0, 1, np.inf], "y": [-1.7e308, 1 / 3, 1e308, 1.7e308]}
    agree(database, iso.fit(ends, y="y", x="x"), {"x": [-np.inf, -5, 0, 0.3, 1, 9, np.inf]})


def test_ids_are_text_and_match_as_written(database):
    with warnings.catch_warnings(action="ignore"):
        fit = iso.fit({"id": NASTY, "y": range(len(NASTY))}, y="y", node="id", edges=[(NASTY[0], "only an edge")])
    # The two blank ids are missing ones.
    assert agree(database, fit, {"id": [*NASTY, "only an edge", "IT'S", None]})["fitted"].null_count == 4
    agree(database, fit, {"id": [7, 8]})
    numbered = iso.fit({"g": [7, 8], "x": [1, 1], "y": [1, 2]}, y="y", x="x", by="g")
    agree(database, numbered, {"g": [7.0, 7.4, 8.0], "x": [1.5, 1, 1]})
    if database[0] != "postgres":  # which refuses to compare text with numbers
        agree(database, numbered, {"g": ["7", "007", "eight"], "x": [1, 1, 1]})
    agree(
        database,
        iso.fit({"g": [b"\0'", b""], "x": [1, 1], "y": [1, 2]}, y="y", x="x", by="g"),
        {"g": [b"\0'", b"a"], "x": [1, 1]},
    )
    if database[0] != "sqlite":
        ids = pa.array([uuid.UUID(int=k << 100).bytes for k in (10, 11)], pa.uuid())
        agree(database, iso.fit({"g": ids, "x": [1, 1], "y": [1, 2]}, y="y", x="x", by="g"), {"g": ids, "x": [0, 1]})


def test_grades_match_as_in_prediction(database):
    fit = iso.fit({"x": GRADES, "y": range(6)}, y="y", x="x", levels={"x": GRADES})
    agree(database, fit, {"x": [" POOR\t", "good", "élite", "ÉLITE", "E\u0301lite", "a", "A", None]})
    for stranger in ("Fine", " a"):
        with pytest.raises(Exception, match="outside its levels"):
            database[1](pa.table({"x": ["Good", stranger]}), fit.to_sql(dialect=database[0]), "new_rows")
    numbered = iso.fit({"x": [3, 0.5, 1], "y": [1, 2, 4]}, y="y", x="x", levels={"x": [3, 0.5, 7, 1]})
    for column in ([1.0, 0.5, 7.0, np.nan], [3, 7], ["1", "0.5"], [Decimal("1.00"), Decimal("0.50")]):
        agree(database, numbered, {"x": column})
    flags = {"x": [True, False], "y": [1, 2]}
    agree(database, iso.fit(flags, y="y", x="x", levels={"x": [True, False]}), flags)


def test_new_rows_of_a_neighbouring_type(database):
    days = iso.fit({"x": [dt.date(2020, 1, 1), dt.date(2020, 1, 4)], "y": [0, 2]}, y="y", x="x")
    agree(database, days, {"x": [dt.datetime(2020, 1, 2, 7), dt.datetime(2020, 1, 3, 23, 59, 59, 999_999)]})
    tenths = iso.fit({"x": [0.1, 0.7, 2], "y": [0, 1, 2]}, y="y", x="x")
    agree(database, tenths, {"x": [1, 2]})
    if database[0] != "sqlite":
        agree(database, tenths, {"x": pa.array([0.7, 0.3], pa.float32())}, "step")


def test_a_model_with_no_points_or_only_the_null_group(database):
    with warnings.catch_warnings(action="ignore"):
        empty = iso.fit({"x": [1.0], "y": [np.nan]}, y="y", x="x")
    agree(database, empty, {"x": [1, 2]})
    alone = iso.fit({"g": pa.array([None], pa.string()), "x": [1], "y": [3]}, y="y", x="x", by="g")
    assert agree(database, alone, {"g": [None, "a"], "x": [1, 2]})["fitted"].to_pylist() == [3, None]


def test_sqlite_reads_an_imported_csv_file_and_refuses_other_dates():
    query = iso.fit({"x": [2, 10], "y": [0, 8]}, y="y", x="x").to_sql(dialect="sqlite")
    rows = databases.in_sqlite(pa.table({"x": ["3", "9.5", "", "n/a"]}), query, "new_rows")[1]
    assert [fitted for _, fitted in rows] == [1, 7.5, None, None]
    query = iso.fit({"x": [dt.date(2020, 1, 1)], "y": [1]}, y="y", x="x").to_sql(dialect="sqlite")
    for value in (1577836800, 2458849.5, "01/02/2020"):
        with pytest.raises(Exception, match="not ISO 8601"):
            databases.in_sqlite(pa.table({"x": [value]}), query, "new_rows")


def test_nanoseconds(con):
    ticks = np.array([1, 1_000_000_007, 3_000_000_001]) + 1_700_000_000 * 10**9
    data = pa.table({"x": ticks.astype("datetime64[ns]"), "y": (ticks + 5).astype("datetime64[ns]")})
    fit, new_rows = iso.fit(data, y="y", x="x"), pa.table({"x": (ticks + 333).astype("datetime64[ns]")})
    wanted = fit.predict(new_rows)["fitted"].cast(pa.int64()).to_pylist()
    con.register("new_rows", new_rows)
    assert [n for (n,) in con.sql(f"SELECT epoch_ns(fitted) FROM ({fit.to_sql()}) ORDER BY x").fetchall()] == wanted
    rows = databases.in_sqlite(
        pa.table({"x": new_rows["x"].cast(pa.string())}), fit.to_sql(dialect="sqlite"), "new_rows"
    )
    assert [int(np.datetime64(text).astype(int)) for _, text in rows[1]] == wanted
    with pytest.raises(iso.InputError, match="PostgreSQL has no nanoseconds"):
        fit.to_sql(dialect="postgres")
    assert iso.fit(data.set_column(1, "y", data["y"].cast("timestamp[us]", safe=False)), y="y", x="x").to_sql(
        "t", "postgres"
    )


def test_refusals():
    many = np.arange(limits.MAX_EXPORT_BOX_POINTS + 1)
    fit = iso.fit({"x": [1], "z": [1], "y": [1]}, y="y", x=["x", "z"])
    for call, message in [
        (lambda: fit.to_sql(dialect="oracle"), "dialect must be one of"),
        (lambda: fit.to_sql(method="step"), "is for one x"),
        (lambda: fit.to_sql(""), "name of a table"),
        (iso.fit({"": [1], "y": [2]}, y="y", x="").to_sql, "name is empty"),
        (lambda: fit.to_sql(output="X"), "clashes"),
        (lambda: fit.to_sql(dialect="postgres", output="f" * 64), "63 bytes"),
        (iso.fit({"x": many, "z": many, "y": many}, y="y", x=["x", "z"]).to_sql, "past the limit of 10,000"),
    ]:
        with pytest.raises(iso.InputError, match=message):
            call()


def test_the_command(cli, here, con):
    (here / "train.csv").write_text("x,y\n0,0\n4,2\n")
    assert cli("fit", "train.csv", "--y", "y", "--x", "x", "--save-model", "m.parquet").status == 0
    con.execute("CREATE SCHEMA s; CREATE TABLE s.t AS SELECT 1 AS x")
    assert con.sql(cli("export", "m.parquet", "--table", "s.t", "--output", "f").out).select("f").fetchall() == [(0.5,)]
    trained = "train.csv", "--y", "y", "--x", "x", "--dialect", "sqlite", "--method", "step"
    assert cli("export", *trained, "--out", "q.sql").status == 0
    assert databases.in_sqlite(pa.table({"x": [3]}), (here / "q.sql").read_text(), "new_rows")[1] == [(3, 0)]
    refused = cli("export", "m.parquet", "--out", "m.parquet")
    assert refused.status == 2 and iso.load("m.parquet").loss == 0


@pytest.mark.slow
def test_padded_text_in_postgres(server):
    groups = iso.fit({"g": ["A  ", "B"], "x": [1, 1], "y": [1, 2]}, y="y", x="x", by="g")
    nodes = iso.fit({"g": ["A  ", "B"], "y": [1, 2]}, y="y", node="g", edges=[("A  ", "B")])
    grades = iso.fit({"g": ["A", "A  ", "B"], "y": [1, 2, 3]}, y="y", x="g", levels={"g": ["A", "A  ", "B"]})
    server.execute_simple("BEGIN; CREATE DOMAIN code AS char(3)")
    try:
        for kind in ("char(3)", "code"):
            rows = f"SELECT CAST(g AS {kind}) AS g, 1 AS x FROM (VALUES ('A'), ('B'), (NULL)) AS v(g)"
            for fit in (groups, nodes, grades):
                query = f"WITH new_rows AS ({rows}) SELECT * FROM ({fit.to_sql(dialect='postgres')}) AS q ORDER BY g"
                g, x, fitted = map(list, zip(*server.execute_simple(query).rows, strict=True))
                with warnings.catch_warnings(action="ignore"):
                    assert fitted == fit.predict({"g": g, "x": x})["fitted"].to_pylist() and fitted[0] is not None
    finally:
        server.execute_simple("ROLLBACK")


@pytest.mark.parametrize("narrow", [np.float32, np.float16])
def test_a_narrow_model_on_doubles(database, narrow):
    if database[0] == "sqlite" and narrow is np.float32:
        return
    data = {"x": np.array([0, 0.1, 0.7], narrow), "z": [0, 0, 0], "y": [0, 10, 100]}
    doubles = [0.69999999, 0.7, 0.70000001, 0.1, 0.0999999999, 0.3, 1e50, -1e50, 1e-60, None, np.nan]
    line = iso.fit(data, y="y", x="x")
    assert agree(database, line, {"x": doubles}, "step")["fitted"].to_pylist()[:2] == [10, 100]
    agree(database, line, {"x": doubles})
    agree(database, line, {"x": [Decimal("0.69999999"), Decimal("0.70000000")]}, "step")
    for x in (doubles, data["x"].astype(np.float64)):
        new = {"x": x, "z": [0] * len(x)}
        agree(database, line, new, "step")
        agree(database, iso.fit(data, y="y", x=["x", "z"]), new)
        agree(database, iso.fit(data, y="y", x="z", by="x"), new)


def test_single_precision_rows_on_a_model_of_the_same_values_as_doubles(database):
    x = np.array([0, 0.1, 0.7], np.float32)
    data, new = {"x": x.astype(np.float64), "z": [0, 0, 0], "y": [0, 10, 100]}, {"x": x, "z": [0, 0, 0]}
    for fit in (iso.fit(data, y="y", x="x"), iso.fit(data, y="y", x="z", by="x")):
        assert agree(database, fit, new, "step")["fitted"].to_pylist() == [0, 10, 100]


def test_doubles_near_zero(database):
    new = {"x": [5e-324, -5e-324, 0, 1e-323, 1e-322, 1e-310, 1e-200, 1e-30, 0.4, 1e300], "z": [0] * 10}
    for x in ([0, 1000], [-1, 1e308], [-5e-324, 5e-324], [0, 1e-321], [0, 2**60]):
        for y in ([0, 3], [0, 5e-324], [-1e-300, 1e-200], [0, 1e300]):
            data = {"x": x, "z": [0, 0], "y": y}
            agree(database, iso.fit(data, y="y", x="x"), {"x": [0, 1, 7]} if x[1] == 2**60 else new)
    agree(database, iso.fit({"x": [0, 1], "z": [0, 0], "y": [0, 5e-324]}, y="y", x=["x", "z"]), new)


def test_a_rise_that_no_double_holds():
    fit = iso.fit({"x": [0, 1], "y": [-1.7e308, 1.7e308]}, y="y", x="x")
    with pytest.raises(iso.InputError, match="method='step'"):
        fit.to_sql(dialect="postgres")
    assert fit.to_sql(dialect="postgres", method="step")


def test_as_many_grades_as_x_may_have(database):
    names = [f"x{k}" for k in range(32)]
    data = {**{name: ["low", "high"] for name in names}, "g": [1, 1], "y": [1, 2]}
    fit = iso.fit(data, y="y", x=names, by="g", levels=dict.fromkeys(names, ("low", "high")))
    new = {**{name: ["low", " HIGH", None] for name in names}, "g": [1, 1, 1]}
    assert agree(database, fit, new)["fitted"].to_pylist() == [1, 2, None]


@pytest.mark.slow
def test_as_many_quantiles_as_postgres_may_be_given(server):
    quantiles = np.linspace(0.005, 0.995, limits.MAX_EXPORT_QUANTILES).round(3).tolist()
    fit = iso.fit({"x": [1, 1, 2], "y": [2, 3, 5]}, y="y", x="x", quantile=quantiles)
    agree(("postgres", functools.partial(databases.in_postgres, server)), fit, {"x": [1.5]})


def test_text_of_many_lines(database):
    ids = ["line\n" * 600, "\r\n" * 1100]
    fit = iso.fit({"g": ids, "y": [1, 2]}, y="y", node="g", edges=[ids])
    assert agree(database, fit, {"g": ids})["fitted"].to_pylist() == [1, 2]
    agree(database, iso.fit({"g": ids, "y": [1, 2]}, y="y", x="g", levels={"g": ids}), {"g": ids})


@pytest.mark.parametrize("method", ["centred", "linear"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_bands_and_centres_on_each_type(database, kind, method):
    if database[0] == "sqlite" and kind in ("single", "long decimal", "duration", "interval"):
        pytest.skip("SQLite has no such type")
    rng, falls = np.random.default_rng(0), len(kind) % 2 == 1
    step, asked = rng.integers(-25, 25, 500), rng.integers(-30, 30, 150)
    rows = {
        "g": rng.integers(0, 2, 500),
        "x": COLUMNS[kind](step),
        "y": step * (-1) ** falls / 9 + rng.normal(size=500),
    }
    options = {"by": "g", "quantile": [0.6, 0.5]} if kind != "double" else {}
    with warnings.catch_warnings(action="ignore"):
        fit = iso.fit(rows, y="y", x="x", decreasing=falls, confidence=0.8, **options)
    agree(database, fit, {"g": rng.integers(0, 3, 150), "x": with_nulls(rng, COLUMNS[kind](asked))}, method)


@pytest.mark.parametrize("method", ["centred", "linear", "step"])
@pytest.mark.parametrize("y", ["date", "timestamp", "rate"])
def test_bands_of_times_and_of_rates(database, y, method):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 6, 400)
    values = rng.random(400) < x / 6 if y == "rate" else COLUMNS[y](x * 5 + rng.integers(-9, 9, 400))
    loss = "squared" if y == "rate" else "absolute"
    fit = iso.fit({"x": x, "y": values}, y="y", x="x", confidence=0.9, loss=loss)
    agree(database, fit, {"x": [*np.arange(-1, 7, 0.25), None]}, method)
    graded = iso.fit(
        {"x": np.take(GRADES, x // 2 * 2), "y": values}, y="y", x="x", levels={"x": GRADES}, confidence=0.9, loss=loss
    )
    agree(database, graded, {"x": [*GRADES, None]}, method)


def test_a_centred_curve_that_leaves_the_band_widens_it(database):
    rows = {"x": [0, 10, 11], "y": [0, 0, 1], "n": [900, 900, 900]}
    found = agree(
        database, iso.fit(rows, y="y", x="x", weight="n", loss="squared", confidence=0.9), {"x": [8]}, "centred"
    )
    assert found["fitted"].to_pylist() == found["fitted_high"].to_pylist() == [0.5]


@pytest.mark.slow
def test_as_many_centred_quantiles_with_bands_as_may_be_exported(database):
    rng, quantiles = np.random.default_rng(0), np.arange(1, limits.MAX_EXPORT_CENTRED_QUANTILES + 1) / 21
    rows = {"x": np.arange(300) // 100, "y": rng.normal(size=300) + np.arange(300) / 100}
    agree(database, iso.fit(rows, y="y", x="x", quantile=quantiles, confidence=0.99), {"x": [-1, 0.5, 2]}, "centred")
    with pytest.raises(iso.InputError, match="21 quantiles in an exported query"):
        iso.fit(rows, y="y", x="x", quantile=[*quantiles, 0.5]).to_sql(method="centred")
