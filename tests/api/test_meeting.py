"""Training rows and new rows, or rows and edges, whose types differ."""

import datetime as dt
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import iso_graph as iso


def predicted(x, new, method="linear"):
    fit = iso.fit({"x": x, "y": [10.0 * k for k in range(len(x))]}, y="y", x="x")
    return fit.predict({"x": new}, method=method)["fitted"].to_pylist()


@pytest.mark.parametrize("narrow", [np.float32, np.float16])
def test_a_short_float_stands_for_the_number_that_was_typed(narrow):
    typed = [0.1, 0.3, 0.7]
    short = np.array(typed, narrow)
    assert predicted(short, typed, "step") == predicted(typed, short, "step") == [0, 10, 20]
    assert predicted(short, short.astype(float), "step") == predicted(short.astype(float), short, "step") == [0, 10, 20]
    assert predicted(short, [Decimal("0.3")], "step") == [10]


def test_periods_meet_only_periods_of_their_own_length(here):
    months, days = pd.period_range("2024-01", periods=3, freq="M"), pd.period_range("2024-02-01", periods=1, freq="D")
    assert predicted(pa.array(months[::2]), pa.array(months)) == [0, 5, 10]
    with pytest.raises(iso.InputError, match=r'cannot be compared: pandas.period .*"M".* and pandas.period .*"D"'):
        predicted(pa.array(months), pa.array(days))
    assert predicted(pa.array(months), pa.array(days.asfreq("M"))) == [10]

    pd.DataFrame({"x": months, "y": [1, 2, 3]}).to_parquet("months.parquet")
    pd.DataFrame({"x": days}).to_parquet("days.parquet")
    command = [sys.executable, "-m", "iso_graph"]  # which never loads pandas
    subprocess.run([*command, "fit", "months.parquet", "--y=y", "--x=x", "--save-model=m.parquet"], check=True)
    run = subprocess.run([*command, "predict", "m.parquet", "days.parquet"], capture_output=True, text=True)
    assert run.returncode == 2 and "cannot be compared: pandas.period" in run.stderr
    assert iso.load("m.parquet").predict({"x": pa.array(months[1:2])})["fitted"].to_pylist() == [2]


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP"])
def test_sql_reads_a_time_without_a_zone_as_duckdb_does(con, here, kind):
    con.execute("CREATE TABLE t AS SELECT TIMESTAMPTZ '2024-01-01 00:00:00+00' + to_hours(y) x, y FROM range(48) r(y)")
    iso.fit("t", con=con, y="y", x="x").save("model.parquet")
    con.execute(f"SET TimeZone = 'America/New_York'; CREATE TABLE new AS SELECT {kind} '2024-01-02' x")
    assert con.sql("SELECT y FROM t JOIN new ON t.x = new.x::TIMESTAMP::TIMESTAMPTZ").fetchall() == [(29,)]
    for call in ("'t', 'new', y := 'y', x := 'x'", "'model.parquet', 'new'"):
        assert con.sql(f"SELECT fitted FROM iso_predict({call})").fetchall() == [(29,)]


def test_python_has_no_session_zone():
    hours = pd.date_range("2024-01-01 23:00", periods=3, freq="h", tz="Asia/Tokyo")
    assert predicted(pa.array(hours), [dt.date(2024, 1, 2)]) == [10]
    with pytest.raises(iso.InputError, match="Give both a zone, or neither"):
        predicted(pa.array(hours), pa.array(hours.tz_localize(None)))
    assert predicted(pa.array(hours), pa.array(hours.tz_convert("UTC"))) == [0, 10, 20]
    assert predicted(pa.array(hours.tz_convert("UTC")), pa.array(hours.tz_convert(None))) == [0, 10, 20]


def test_intervals_meet_durations():
    months = pa.array([(0, 0, 0), (1, 0, 0)], pa.month_day_nano_interval())
    assert predicted(months, [dt.timedelta(days=15)]) == [5]


@pytest.mark.parametrize("new", [[True], [dt.time(1)], [dt.timedelta(1)], [b"1"]])
def test_other_families_do_not_meet(new):
    with pytest.raises(iso.InputError, match="cannot be compared"):
        predicted([0, 1], new)


@pytest.mark.parametrize("ids", [pa.array([1.0, 0.3, 7]), pa.array([1.0, 0.3, 7], pa.float32())])
@pytest.mark.parametrize("middle", ["5", "unobserved"])
def test_numbers_match_text_however_it_spells_them(here, ids, middle):
    rows, edges = {"id": ids, "y": [9, 5, 1]}, {"lower": ["1.0", "0.30", middle], "upper": ["0.3", middle, "7"]}
    assert iso.fit(rows, y="y", node="id", edges=edges).table["fitted"].to_pylist() == [5, 5, 5]
    assert iso.fit_batched(rows, "o.parquet", memory_limit="9MB", y="y", node="id", edges=edges)["loss"][0].as_py() == 8


def test_a_regressor_pickled_by_the_first_release_still_predicts(root):
    model = pickle.loads((root / "tests/fixtures/regressor_0_1.pickle").read_bytes())
    assert model.predict([[1.5], [9]]).tolist() == [2.5, 4]
    assert model.get_params()["at_least"] is None and model.fit([[1]], [7]).predict([[1]]).tolist() == [7]
