"""What a message about an output, an export or a plot advises is done, and works."""

import datetime as dt
import os

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import databases

import iso_graph as iso

XY = {"y": "y", "x": "x"}


def exported(fit, new, dialect):
    return [row[-1] for row in getattr(databases, f"in_{dialect}")(pa.table(new), fit.to_sql("t", dialect), "t")[1]]


def test_a_table_in_place_of_a_graph_file(cli, here):
    (here / "in.csv").write_text("id,up,y\na,,1\nb,a,3\n")
    command = "fit", "in.csv", "--y", "y", "--node", "id", "--parent", "up"
    for more, advice in [(("--memory-limit", "50MB"), "a .parquet file"), (("--certificate", "p"), "Write to Parquet")]:
        assert advice in cli(*command, *more, "--out", "o.graphml").err
        assert cli(*command, *more, "--out", "o.parquet").status == 0
        assert pq.read_table("o.parquet")["fitted"].to_pylist() == [2, 2]


def test_another_temporary_folder(cli, here, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(here))
    literal = iso._io.duck.literal  # DuckDB is sent to a folder that is not there, in place of one that is full
    monkeypatch.setattr("iso_graph._io.duck.literal", lambda text: literal(text.replace(f"{here}/iso-", f"{here}/no/")))
    assert "point TMPDIR elsewhere" in cli("sql", "SELECT 1 AS a", "--out", "o.csv").err
    os.mkdir("roomy")
    monkeypatch.setenv("TMPDIR", str(here / "roomy"))
    monkeypatch.setattr("tempfile.tempdir", None)
    assert cli("sql", "SELECT 1 AS a", "--out", "o.csv").status == 0 and (here / "o.csv").read_text() == "a\n1\n"


def test_long_intervals_in_days():
    with duckdb.connect() as con:
        with pytest.raises(Exception, match="Write them as days"):
            iso.fit(con.sql("SELECT 1 x, 2 y, [INTERVAL 3000000 HOURS] v"), **XY)
        table = iso.fit(con.sql("SELECT 1 x, 2 y, [INTERVAL 125000 DAYS] v"), **XY).table
        assert con.from_arrow(table).project("v = [INTERVAL 3000000 HOURS]").fetchall() == [(True,)]


def test_what_sqlite_lacks():
    singles = np.array([0.1, 0.7], np.float32)
    with pytest.raises(iso.InputError, match="Cast it to a double"):
        iso.fit({"x": singles, "y": [2, 3]}, **XY).to_sql(dialect="sqlite")
    doubles = {"x": singles.astype(np.float64), "y": [2, 3]}
    assert exported(iso.fit(doubles, **XY), doubles, "sqlite") == [2, 3]
    for x in ([dt.timedelta(1), dt.timedelta(2)], pa.array([1, 2**64 - 1], pa.uint64())):
        fit = iso.fit({"x": x, "y": [2, 3]}, **XY)
        with pytest.raises(iso.InputError, match="Export to duckdb"):
            fit.to_sql(dialect="sqlite")
        assert exported(fit, {"x": x}, "duckdb") == [2, 3]


def test_periods_as_dates():
    frame = pd.DataFrame({"x": pd.period_range("2024-01", periods=2, freq="M"), "y": [2, 3]})
    with pytest.raises(iso.InputError, match="Cast it to a number, a date or text"):
        iso.fit(frame, **XY).to_sql()
    frame["x"] = frame["x"].dt.to_timestamp()
    assert exported(iso.fit(frame, **XY), frame, "duckdb") == [2, 3]


def test_fewer_points_to_export():
    x = np.arange(10_001) / 10_000
    fit = iso.fit({"x": x, "z": x, "y": x}, y="y", x=["x", "z"])
    with pytest.raises(iso.InputError, match="Use predict, or round x"):
        fit.to_sql()
    rounded, new = iso.fit({"x": x.round(1), "z": x.round(1), "y": x}, y="y", x=["x", "z"]), {"x": [0.5], "z": [0.5]}
    assert exported(rounded, new, "duckdb") == pytest.approx(fit.predict(new)["fitted"].to_pylist(), abs=1e-3)


def test_a_plot_without_the_setting():
    fit = iso.fit({"x": [1, 2], "y": [-2, 3]}, **XY)
    for setting in ({"log": True}, {"label": "x"}):
        with pytest.raises(iso.InputError, match=r"Leave (it )?out"):
            fit.plot(**setting)
    assert fit.plot().axes[0].lines[0].get_ydata().tolist() == [-2, 3]
