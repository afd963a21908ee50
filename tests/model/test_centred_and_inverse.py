"""method='centred', the band between training points, and `inverse`."""

import datetime as dt
import json
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.inputs.random_columns import COLUMNS, GRADES
from support.oracles import column

import iso_graph as iso
from iso_graph.integrations.sklearn import IsotonicRegressor

METHODS = ["linear", "step", "centred"]
DIP = {"x": [1, 2, 3, 4], "y": [1, 3, 2, 4]}


def test_the_centred_curve_has_no_ties(con, cli, here):
    fit = iso.fit(DIP, y="y", x="x")
    fit.save("model.parquet")
    pq.write_table(pa.table(DIP), "rows.parquet")
    for model, method in ((fit, "centred"), (iso.load("model.parquet"), "centered")):
        assert model.predict({"x": [0, 1, 2, 2.5, 3, 4, 9]}, method=method)["fitted"].to_pylist() == [
            1,
            1,
            2,
            2.5,
            3,
            4,
            4,
        ]
    for source in ("'model.parquet', 'rows.parquet'", "'rows.parquet', 'rows.parquet', y := 'y', x := 'x'"):
        assert con.sql(f"SELECT list(fitted) FROM iso_predict({source}, method := 'centered')").fetchall() == [
            ([1, 2, 3, 4],)
        ]
    assert cli("predict", "model.parquet", "rows.parquet", "--method=centred").out.split()[2] == "2,3,2.0"
    features = np.c_[DIP["x"]]
    assert list(IsotonicRegressor(method="centred").fit(features, DIP["y"]).predict(features)) == [1, 2, 3, 4]


@pytest.mark.parametrize("seed", range(12))
def test_centres_are_the_weighted_means_of_observed_rows(seed):
    rng, size = np.random.default_rng(seed), 200
    x, group, weight = rng.integers(-40, 40, size) * [1, 0.37][seed % 2], rng.integers(0, 3, size), rng.random(size)
    y = np.where(rng.random(size) < 0.3, np.nan, x * (-1) ** group / 20 + rng.normal(size=size))
    rows = {"g": group, "x": x, "y": y, "w": weight}
    fit = iso.fit(rows, y="y", x="x", by="g", weight="w", decreasing="auto", loss=["absolute", "squared"][seed % 3 % 2])
    observed, asked = fit.to_pandas().dropna(), np.linspace(-50, 50, 77)
    for g, part in observed.groupby("g"):
        centres = (
            part.groupby("fitted").apply(lambda s: np.average(s.x, weights=s.w), include_groups=False).sort_values()
        )
        found = column(fit.predict({"g": [g] * 77, "x": asked}, method="centred"), "fitted")
        assert found == pytest.approx(np.interp(asked, centres, centres.index))


def test_centres_do_not_depend_on_the_unit_of_the_new_rows(here):
    days = pa.array([dt.date(2024, 1, day) for day in DIP["x"]])
    iso.fit({"x": days.cast(pa.date64()), "y": DIP["y"]}, y="y", x="x").save("model.parquet")
    for model in (iso.fit({"x": days, "y": DIP["y"]}, y="y", x="x"), iso.load("model.parquet")):
        for kind in (pa.date32(), pa.date64(), pa.timestamp("s"), pa.timestamp("ns")):
            assert model.predict({"x": days.cast(kind)}, method="centred")["fitted"].to_pylist() == [1, 2, 3, 4]


def test_centres_beside_infinities_and_in_a_group_that_only_bounds_fix():
    rows = {"x": [-np.inf, 0, 2, 4, np.inf], "y": [1, 1, 3, 3, 9]}
    found = iso.fit(rows, y="y", x="x").predict({"x": [-np.inf, 1.5, 99, np.inf]}, method="centred")
    assert found["fitted"].to_pylist() == [1, 2, 3, 9]
    pinned = iso.fit({"x": [0, 2], "y": [np.nan] * 2, "pin": [1, 3]}, y="y", x="x", at_least="pin", at_most="pin")
    assert pinned.predict({"x": [1]}, method="centred")["fitted"].to_pylist() == [2]


@pytest.mark.parametrize("name", ["model_v1_ranges.parquet", "model_v2.parquet"])
def test_an_older_model_says_to_fit_again_and_is_saved_as_it_was(root, here, name):
    model, points = iso.load(root / "tests/fixtures" / name), pq.read_table(root / "tests/fixtures" / name)
    new = points.drop_columns([name for name in points.column_names if name.startswith("fitted")])
    for ask in (lambda: model.predict(new, method="centred"), lambda: model.to_sql(method="centred")):
        with pytest.raises(iso.InputError, match="Fit it again"):
            ask()
    model.save("again.parquet")
    assert json.loads(pq.read_metadata("again.parquet").metadata[b"iso_graph_model"])["format_version"] == int(name[7])


def test_version_3_opens(root):
    model = iso.load(root / "tests/fixtures/model_v3.parquet")
    found = model.predict({"site": ["a"] * 3, "dose": [0, 2, 9]}, method="centred").drop_columns(["site", "dose"])
    assert column(found, "fitted") == pytest.approx([0.1, 0.3, 0.9])
    assert (
        column(found, "fitted_low")[0] == 0 < column(found, "fitted_low")[1] < 0.3 < column(found, "fitted_high")[1] < 1
    )


def test_centred_needs_one_x():
    for order in ({"x": ["x", "y"]}, {"node": "x", "edges": [(1, 2), (2, 3), (3, 4)]}):
        fit = iso.fit(DIP, y="y", **order)
        with pytest.raises(iso.InputError, match="method='centred' is for one x"):
            fit.predict(DIP, method="centred")
        with pytest.raises(iso.InputError, match="inverse is for a fit on one x"):
            fit.inverse(2)


DOSES = {"dose": [1, 2, 3, 4], "cured": [0.1, 0.4, 0.6, 0.9], "n": [100] * 4}


@pytest.mark.parametrize("sign", [1, -1])
def test_between_points_each_edge_takes_the_safer_neighbour(sign):
    rows = {**DOSES, "dose": np.multiply(sign, DOSES["dose"])}
    fit = iso.fit(rows, y="cured", x="dose", weight="n", loss="squared", confidence=0.95, decreasing=sign < 0)
    low, high = (fit.table[f"fitted_{edge}"].to_pylist() for edge in ("low", "high"))
    for method in METHODS:
        found = fit.predict({"dose": np.multiply(sign, [0, 1, 2.5, 4, 5])}, method=method)
        assert found["fitted_low"].to_pylist() == [0, low[0], low[1], low[3], low[3]]
        assert found["fitted_high"].to_pylist() == [high[0], high[0], high[2], high[3], 1]


def test_the_dose_at_which_half_respond(con, cli, here):
    pq.write_table(pa.table(DOSES), "doses.parquet")
    fit = iso.fit(DOSES, y="cured", x="dose", weight="n", loss="squared", confidence=0.95)
    fit.save("model.parquet")
    right = fit.inverse([0.5, 0.05, 0.99])
    assert right.column_names == ["cured", "dose", "dose_low", "dose_high"]
    assert [list(row.values()) for row in right.to_pylist()] == [
        [0.5, pytest.approx(2.5), pytest.approx(1), 4],
        [0.05, 1, None, 2],
        [0.99, None, pytest.approx(4), None],
    ]
    (here / "targets.csv").write_text("cured\n0.5\n0.05\n0.99\n")
    fitted = "y := 'cured', x := 'dose', weight := 'n', loss := 'squared', confidence := 0.95"
    for targets in ("[0.5, 0.05, 0.99]", "'targets.csv'"):
        for call in (f"'model.parquet', {targets}", f"'doses.parquet', {targets}, {fitted}"):
            assert con.sql(f"FROM iso_inverse({call})").to_arrow_table().to_pydict() == right.to_pydict()
    flags = "--y=cured", "--x=dose", "--weight=n", "--loss=squared", "--confidence=0.95"
    for arguments in (
        ["model.parquet", "0.5,0.05,0.99"],
        ["model.parquet", "targets.csv"],
        ["doses.parquet", "targets.csv", *flags],
    ):
        assert cli("inverse", *arguments, "--out=out.parquet").status == 0
        assert pq.read_table("out.parquet").to_pydict() == right.to_pydict()
    assert cli("inverse", "model.parquet", "0.5", "--output=ed").out.startswith("cured,ed,ed_low,ed_high")
    assert con.sql("FROM iso_inverse('model.parquet', 0.5, output := 'ed')").columns == [
        "cured",
        "ed",
        "ed_low",
        "ed_high",
    ]
    assert cli("inverse", "model.parquet", "targets.csv", "--out=targets.csv").status == 2


def just_before(values):
    """The greatest values of the same type that are less than these."""
    kind = values.type
    if pa.types.is_floating(kind):
        return pa.array(np.nextafter(values.to_numpy(), np.array(-np.inf, kind.to_pandas_dtype())))
    if pa.types.is_string(kind):
        return pa.array([GRADES[max(GRADES.index(grade) - 1, 0)] for grade in values.to_pylist()])
    if pa.types.is_interval(kind):
        return pa.array([(0, v.days, v.nanoseconds - 1000) for v in values.to_pylist()], kind)
    if pa.types.is_boolean(kind):
        return pa.array([False] * len(values))
    whole = values.combine_chunks().view(f"int{kind.bit_width}")
    return pa.array(whole.to_numpy() - (86_400_000 if kind == pa.date64() else 1)).view(kind)


X_TYPES = {
    **{kind: make for kind, make in COLUMNS.items() if kind != "long decimal"},
    "half": lambda k: pa.array((k / 8).astype(np.float16)),
    "uint64": lambda k: pa.array(k.astype(np.uint64) * np.uint64(5) + np.uint64(2**63)),
    "date64": lambda k: pa.array(k.astype("datetime64[D]")).cast(pa.date64()),
    "nanoseconds": lambda k: pa.array((k * 10**16 + 1).astype("datetime64[ns]")),
    "an interval": lambda k: pa.array([(0, int(i) * 11, 7000) for i in k], pa.month_day_nano_interval()),
    "zoned": lambda k: COLUMNS["zoned"](k).cast(pa.timestamp("us", "Asia/Tokyo")),  # DuckDB has no other unit
    "grades": lambda k: pa.array([GRADES[(i + 30) // 10] for i in k]),
}


@pytest.mark.parametrize("falls", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", X_TYPES)
def test_the_prediction_reaches_the_target_there_and_nowhere_before(kind, method, falls):
    rng, size, sign = np.random.default_rng(0), 600, -1 if falls else 1
    step = rng.integers(-30, 30, size)
    x = X_TYPES[kind](step)
    rows = {"g": rng.integers(0, 2, size), "x": x, "y": sign * step / 10 + rng.normal(size=size)}
    levels = {"x": GRADES} if pa.types.is_string(x.type) else None
    with warnings.catch_warnings(action="ignore"):
        fit = iso.fit(rows, y="y", x="x", by="g", decreasing=falls, levels=levels, quantile=[0.6, 0.5], confidence=0.8)
    values = np.r_[np.linspace(-4, 4, 41), column(fit.table, "fitted_p50")[:20]]
    found, ends = (
        fit.inverse(values, method),
        fit.predict({"g": [0, 1] * 2, "x": X_TYPES[kind](np.repeat([-30, 29], 2))}, method=method),
    )
    leads, lags = ("low", "high") if falls else ("high", "low")
    for q in ("p50", "p60"):
        for answer, curve in (
            (f"x_{q}", f"fitted_{q}"),
            (f"x_{q}_low", f"fitted_{q}_{leads}"),
            (f"x_{q}_high", f"fitted_{q}_{lags}"),
        ):
            group, target = found["g"].to_numpy(), sign * found["y"].to_numpy()
            at_first, at_last = (sign * column(ends, curve)[group + shift] >= target for shift in (0, 2))
            has = found[answer].is_valid().to_numpy()
            assert (
                (has == at_last).all()
                if not answer.endswith("low")
                else (has >= (at_last & ~at_first)).all() and not (has & at_first).any()
            )
            for rows, places, reaches in ((has, lambda x: x, True), (has & ~at_first, just_before, False)):
                asked = {"g": group[rows], "x": places(found[answer].filter(rows))} if rows.any() else None
                if asked:
                    assert ((sign * column(fit.predict(asked, method=method), curve) >= target[rows]) == reaches).all()


@pytest.mark.parametrize(
    "kind", ["double", "int32", "decimal", "date", "timestamp", "zoned", "time", "duration", "grades"]
)
@pytest.mark.parametrize("y", ["double", "date"])
def test_sql_answers_in_the_same_types(con, here, kind, y):
    step = np.arange(-30, 30)
    rows = pa.table({"g": step % 2, "x": X_TYPES[kind](step), "y": COLUMNS[y](step)})
    levels = {"levels": {"x": GRADES}} if kind == "grades" else {}
    fit = iso.fit(rows, y="y", x="x", by="g", confidence=0.5, **levels)
    fit.save("model.parquet")
    con.execute("SET TimeZone = 'UTC'")
    con.register("t", rows)
    con.register("asked", asked := rows.select(["g", "y"]))
    grades = (
        ", levels := {'x': [" + ", ".join("'" + g.replace("'", "''") + "'" for g in GRADES) + "]}" if levels else ""
    )
    value = rows["y"][31].as_py()
    for targets, right in (("'asked'", fit.inverse(asked)), (f"'{value}'::{y}", fit.inverse(value))):
        con.register("right_rows", right)
        for call in (
            f"'model.parquet', {targets}",
            f"'t', {targets}, y := 'y', x := 'x', by := 'g', confidence := 0.5{grades}",
        ):
            found = con.sql(f"FROM iso_inverse({call})")
            assert found.columns == right.column_names and found.types == con.sql("FROM right_rows").types
            assert con.sql(f"FROM iso_inverse({call}) EXCEPT ALL FROM right_rows").fetchall() == [] and len(
                found
            ) == len(right)


def test_targets_in_many_forms_and_each_groups_own_direction():
    rows = {"g": [1, 1, 2, 2], "x": [0, 8, 0, 8], "y": [0, 8, 8, 0]}
    fit = iso.fit(rows, y="y", x="x", by="g", decreasing="auto")
    for targets in (
        2,
        [2],
        (2.0,),
        np.float32(2),
        np.array([2]),
        pd.Series([2]),
        pa.array([2]),
        "2",
        {"g": [1, 2], "Y": [2, 2]},
    ):
        assert fit.inverse(targets)["x"].to_pylist() == [2, 6]
    assert len(fit.inverse([])) == 0
    with pytest.warns(iso.IsoGraphWarning, match="no curve for the group of 1 target, such as that in row 2"):
        assert fit.inverse({"g": [1, 3, 1], "y": [2, 2, None]})["x"].to_pylist() == [2, None, None]
    with pytest.raises(iso.InputError, match=r"'x' clashes.*output"):
        fit.inverse(rows)
    assert fit.inverse(rows, output="at")["at"].to_pylist() == [0, 8, 0, 8]
    for targets, message in (
        ({"y": [2]}, "no column 'g' in the targets"),
        (["high"], "must hold numbers"),
        (dt.date.min, "date32"),
    ):
        with pytest.raises(iso.InputError, match=message):
            fit.inverse(targets)


def test_a_time_is_reached_on_the_first_day_that_is_not_before_it():
    days = [dt.date(2024, 1, 1), dt.date(2024, 1, 5)]
    noon = dt.datetime(2024, 1, 2, 12)
    for y, falls, right in ((days, False, 4), (days[::-1], True, 4.0)):
        found = iso.fit({"x": [0, 8], "y": y}, y="y", x="x", decreasing=falls).inverse([noon])
        assert found["x"].to_pylist() == [pytest.approx(right, abs=1e-4)]


def test_what_inverse_cannot_answer(con):
    with pytest.raises(iso.InputError, match="only rises or only falls"):
        iso.fit(DIP, y="y", x="x", min_step=-1).inverse(2)
    with pytest.raises(iso.InputError, match="doubles, which cannot hold 'x'"):
        iso.fit({"x": COLUMNS["long decimal"](np.arange(4)), "y": DIP["y"]}, y="y", x="x").inverse(2)
    for x, message in (
        ("i + (1::BIGINT << 60)", "Use Model.inverse"),
        ("['lo', 'hi'][i + 1]::ENUM('lo', 'hi')", "with levels"),
    ):
        con.execute(f"CREATE OR REPLACE TABLE t AS SELECT {x} AS x, i + 5 AS y FROM range(2) r(i)")
        with pytest.raises(Exception, match=message):
            con.sql("FROM iso_inverse('t', 5.5, y := 'y', x := 'x')").fetchall()
    with pytest.warns(iso.IsoGraphWarning, match="no curve"):
        assert iso.fit({"x": [1], "y": [np.nan]}, y="y", x="x").inverse(1)["x"].to_pylist() == [None]
