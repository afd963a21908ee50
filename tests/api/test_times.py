"""Dates, times, timestamps and durations as y."""

import datetime as dt

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import iso_graph as iso

NOW = 1_700_000_000_123_456_789
TYPES = {  # each with a start, and the ticks in a unit of the loss
    pa.date32(): (19_000, 1),
    pa.time32("s"): (3600, 1),
    pa.time64("ns"): (10**12, 10**9),
    pa.timestamp("s"): (-(10**9), 1),
    pa.timestamp("us", "Asia/Tokyo"): (NOW // 1000, 10**6),
    pa.timestamp("ns", "UTC"): (NOW, 10**9),
    pa.duration("ms"): (-5, 1000),
}


def ticks(kind, values):
    start = TYPES[kind][0]
    return pa.array([None if v is None else start + v for v in values], f"int{kind.bit_width}").view(kind)


@pytest.mark.parametrize("kind", TYPES, ids=str)
@pytest.mark.parametrize(
    "order", [{"x": "a"}, {"x": ["a", "b"]}, {"node": "a", "edges": {"lower": [1, 2, 3], "upper": [2, 3, 4]}}]
)
def test_the_fit_has_the_type_of_y_and_mid_rounds_down(here, kind, order):
    rows = pa.table({"a": [1, 2, 3, 4], "b": [1, 1, 2, 2], "y": ticks(kind, [0, 8, 3, None])})
    fit = iso.fit(rows, y="y", detail=True, **order)
    for name, right in {"fitted": [0, 5, 5, 5], "fitted_min": [0, 3, 3, 3], "fitted_max": [0, 8, 8, 8]}.items():
        assert fit.table[name].combine_chunks() == ticks(kind, right)
    assert fit.loss == 5 / TYPES[kind][1] and fit.verify() and fit.summary["blocks"].to_pylist() == [2]
    fit.save("model.parquet")
    assert iso.load("model.parquet").predict(rows)["fitted"] == fit.table["fitted"]
    (found,) = iso.violations(rows, y="y", **order).select(["lower_y", "excess"]).to_batches()
    assert found[0] == ticks(kind, [8]) and found[1].to_pylist() == [fit.loss]


def fitted(y, **options):
    fit = iso.fit({"x": range(len(y)), "y": y}, y="y", x="x", **options)
    assert fit.verify()
    return fit.table["fitted"].to_pylist()


NOON = dt.datetime(2024, 1, 1, 12)


@pytest.mark.parametrize(
    "step",
    [300, 300.0, dt.timedelta(minutes=5), pd.Timedelta("5min"), np.timedelta64(5, "m"), "5 min", "PT5M", "00:05:00"],
)
def test_a_step_is_a_duration_or_seconds(step):
    assert fitted([NOON] * 3, min_step=step) == [NOON + dt.timedelta(minutes=k) for k in (-5, 0, 5)]


def test_rules_are_rounded_to_keep_them():
    day = NOON.date()
    assert fitted([day] * 3, min_step=0.5) == [day + dt.timedelta(k) for k in (-1, 0, 1)]
    assert fitted([day], at_least=NOON) == [day + dt.timedelta(1)] and fitted([day], at_most="2023-12-30T23:00") == [
        dt.date(2023, 12, 30)
    ]
    assert fitted([NOON] * 2, min_step=0.1, solution="max")[1] == NOON + dt.timedelta(milliseconds=100)


def test_a_bound_without_a_zone_is_in_that_of_y():
    y = pa.array([pd.Timestamp("2024-01-01", tz="Asia/Tokyo")])
    assert fitted(y, at_least="2024-02-01") == [pd.Timestamp("2024-02-01", tz="Asia/Tokyo")]
    assert fitted(y, at_least=pd.Timestamp("2024-02-01", tz="UTC")) == [pd.Timestamp("2024-02-01", tz="UTC")]


def test_nanoseconds_over_decades():
    y = pa.array([NOW + 1, NOW, NOW + 30 * 365 * 86_400 * 10**9], pa.timestamp("ns"))
    fit = iso.fit({"x": [1, 2, 3], "y": y}, y="y", x="x", min_step=np.timedelta64(1, "ns"), solution="min")
    assert fit.table["fitted"].cast(pa.int64()).to_pylist() == [NOW - 1, NOW, y[2].value] and fit.verify()
    with pytest.raises(iso.InputError, match="Cast y to a coarser unit"):
        fitted(pa.array([-NOW * 4, NOW * 4 + 1], pa.timestamp("ns")), min_step=1)
    assert (
        len(
            fitted(
                pa.array([-NOW * 4, NOW * 4 + 1], pa.timestamp("ns")).cast(pa.timestamp("us"), safe=False), min_step=1
            )
        )
        == 2
    )
    far = pa.array([NOW * 2 + 1, -NOW * 2, NOW], pa.timestamp("ns"))
    assert (
        iso.fit({"x": [1, 2, 3], "y": far}, y="y", x="x", solution="max").table["fitted"].cast(pa.int64()).to_pylist()
        == [NOW] * 3
    )


def test_intervals_and_linear_prediction(con, here):
    rows = con.sql("SELECT x, to_hours(y) AS y FROM (VALUES (0, 0), (2, 49)) v(x, y)")
    iso.fit(rows, y="y", x="x").save("model.parquet")
    new = iso.load("model.parquet").predict({"x": [1]})
    assert con.from_arrow(new).fetchall() == [(1, dt.timedelta(hours=24.5))]


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([NOON], {"at_least": 5}, "must have the type of y"),
        ([NOON], {"at_least": "2024-01-01T00:00Z"}, "must have the type of y"),
        ([NOON], {"min_step": NOON}, "must be a duration or a number"),
        ([dt.time(23, 59)] * 3, {"min_step": 3600}, "Bound it with at_least and at_most"),
        (pa.array([(1, 0, 0)], pa.month_day_nano_interval()), {}, "interval with months"),
        (pa.array([2**31 - 1], pa.int32()).view(pa.date32()), {}, "must not be infinite"),
    ],
)
def test_errors_name_the_cause(y, options, message):
    with pytest.raises(iso.InputError, match=message):
        fitted(y, **options)


def hours(*values):
    return [None if value is None else dt.timedelta(hours=value) for value in values]


def bounded(y, option, bound, con):
    """The fit with a column of bounds, on which Python and SQL must agree."""
    rows = pa.table({"x": range(len(y)), "y": y, "b": bound})
    fit = iso.fit(rows, y="y", x="x", **{option: "b"})
    con.register("rows", rows)
    in_sql = con.sql(f"SELECT fitted FROM iso_fit('rows', y := 'y', x := 'x', {option} := 'b') ORDER BY x").fetchall()
    assert fit.verify() and [value for (value,) in in_sql] == fit.table["fitted"].to_pylist()
    return fit.table["fitted"].to_pylist()


def test_a_time_of_day_meets_a_duration_as_the_time_since_midnight(con):
    assert bounded(hours(4, 25), "at_least", [dt.time(5), dt.time(23)], con) == hours(5, 25)
    assert bounded([dt.time(6), dt.time(23), None], "at_most", hours(5, 27, 28), con) == [
        dt.time(hour) for hour in (5, 23, 23)
    ]
    assert fitted(hours(4, 25), at_least=dt.time(5), at_most="1 day, 0:30:00") == hours(5, 24.5)
    assert fitted([dt.time(4)], at_least=dt.timedelta(hours=5), at_most="27:00:00") == [dt.time(5)]
    query = "SELECT fitted FROM iso_fit('rows', y := 'y', x := 'x', at_most := INTERVAL 2 HOUR)"
    assert con.sql(query).fetchall() == [(dt.time(2),)] * 3


def test_a_fit_past_midnight_needs_durations():
    with pytest.raises(iso.InputError, match="cast y to a duration"):
        fitted([dt.time(23)], at_least="25:00:00")
    assert fitted(hours(23), at_least="25:00:00") == hours(25)


def test_a_certificate_proves_bounds_of_the_other_kind(cli, here):
    (here / "stops.csv").write_text("x,arr,dep\n1,05:00:00,05:00:00\n2,23:50:00,24:10:00\n3,23:55:00,24:05:00\n")
    for rule in (("--y", "dep", "--at-least", "arr"), ("--y", "arr", "--at-most", "dep")):
        assert cli("fit", "stops.csv", "--x", "x", *rule, "-o", "out.csv", "--certificate", "proof.parquet").status == 0
        assert cli("verify", "out.csv", "--certificate", "proof.parquet").status == 0


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("5m", 300), ("5 minutes", 300), ("1h30m", 5400), ("1 hour, 5 min", 3900), ("01:02.5", 62.5), ("25:00", 90_000)],
)
def test_every_option_reads_a_duration(con, text, seconds):
    span = dt.timedelta(seconds=seconds)
    assert fitted([NOON] * 2, min_step=text, solution="max") == [NOON, NOON + span]
    assert fitted([NOON, NOON + 2 * span], max_step=text, solution="min") == [NOON, NOON + span]
    assert fitted([0 * span, 2 * span], at_least=text, at_most=text) == [span, span]
    con.register("rows", rows := pa.table({"x": [1, 2, 3], "z": [1, 1, 1], "y": [NOON, NOON - span, NOON - 2 * span]}))
    assert iso.violations(rows, y="y", x="x", tolerance=text)["upper"].to_pylist() == [3]
    assert con.sql(
        f"SELECT upper FROM iso_violations('rows', y := 'y', x := 'x', tolerance := '{text}')"
    ).fetchall() == [(3,)]
    steps = iso.fit(rows, y="y", x=["x", "z"], min_step={"x": text}).table["fitted"].to_pylist()
    assert steps[1] - steps[0] == span


def test_m_is_not_taken_for_minutes_in_silence_where_it_could_be_months():
    with pytest.raises(iso.InputError, match="there is no column '3M'"):
        fitted([NOON] * 2, min_step="3M")
    with pytest.warns(iso.IsoGraphWarning, match="3 min, but y holds dates.*a number of days"):
        fitted([NOON.date()] * 2, min_step="3m")
    assert fitted([NOON.date()] * 2, min_step=90, solution="max")[1] == NOON.date() + dt.timedelta(90)


def test_integers_too_large_for_a_double_can_be_cast_to_a_timestamp(con):
    y = pa.array([1_700_000_000_000_000_003, 1_700_000_000_000_000_001])
    with pytest.raises(iso.InputError, match=r"subtract an offset.*cast it to a timestamp.*make_timestamp_ns.*double"):
        fitted(y)
    assert [stamp.value for stamp in fitted(y.cast(pa.timestamp("ns")))] == [1_700_000_000_000_000_002] * 2
    con.register("rows", pa.table({"x": [1, 2], "y": y}))
    con.execute("CREATE VIEW stamps AS SELECT x, make_timestamp_ns(y) AS y FROM rows")
    found = con.sql("SELECT epoch_ns(fitted) FROM iso_fit('stamps', y := 'y', x := 'x')").fetchall()
    assert found == [(1_700_000_000_000_000_002,)] * 2
    assert fitted(y.to_numpy() - 1_700_000_000_000_000_000) == [2, 2]
    assert fitted(y.cast(pa.float64(), safe=False)) == [1.7e18] * 2


def test_advice_to_give_null_or_to_cast(con):
    con.execute("CREATE TABLE t AS FROM (VALUES (1, DATE '2024-01-01'), (2, DATE 'infinity')) v(x, y)")
    query = "SELECT fitted FROM iso_fit('t', y := 'y', x := 'x', at_most := {}::DATE)"
    with pytest.raises(duckdb.Error, match="Use NULL instead"):
        con.sql(query.format("NULL")).fetchall()
    con.execute("UPDATE t SET y = NULL WHERE x = 2")
    with pytest.raises(duckdb.Error, match="For no bound, give NULL"):
        con.sql(query.format("DATE '10000-01-01'")).fetchall()
    assert con.sql(query.format("NULL")).fetchall() == [(dt.date(2024, 1, 1),)] * 2
    with pytest.raises(iso.InputError, match="cast it first"):
        fitted(text := pa.array(["5", "3"]))
    assert fitted(text.cast(pa.int64())) == [4, 4]


def test_a_step_one_day_past_the_last_date_is_refused():
    rows = {"x": [1, 2], "y": pa.array([2**31 - 3, None], pa.date32())}
    with pytest.raises(iso.InputError, match="outside what a date32"):
        iso.fit(rows, y="y", x="x", min_step=3)
