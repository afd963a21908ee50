"""Dates, times, timestamps and durations as y."""

import datetime as dt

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
