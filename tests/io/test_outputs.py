"""What an output may replace, the types that it keeps, and the advice that the command gives."""

import os
import sys
from datetime import timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import iso_graph as iso

XY = ("--y", "y", "--x", "x")
GRAPH = ("--y", "y", "--node", "x", "--edges")
FIT = ("fit", "in.csv", *XY)
DATA = "x,y\n1,3\n2,1\n"
BATCHED = {"y": "y", "x": "x", "memory_limit": "50MB"}


@pytest.fixture(autouse=True)
def _input(here):
    (here / "in.csv").write_text(DATA)


def save(name="in.arrow", **columns):
    table = pa.table({"x": [1], "y": [1], **columns})
    with pa.ipc.new_file(name, table.schema) as writer:
        writer.write_table(table)
    return table


def table_in(path, query="FROM t"):
    with duckdb.connect(path) as con:
        return con.sql(query).fetchall()


@pytest.mark.parametrize(
    "arguments",
    [
        ("check", "in.csv", *XY, "--out", "in.csv"),
        ("check", "in.csv", *XY, "--out", "soft.csv"),
        ("check", "in.csv", *XY, "--out", "hard.csv"),
        ("check", "i*.csv", *XY, "--out", "in.csv"),
        ("cover", "e.csv", "--out", "./e.csv"),
        ("fit", "in.csv", *GRAPH, "e.csv", "--out", "e.csv"),
        ("fit", "parts", *XY, "--out", "parts/a.csv"),
        ("fit", "parts/*.csv", *XY, "--summary", "parts/b.csv"),
        (*FIT, "--save-model", "hard.csv"),
        (*FIT, "--out", "a.parquet", "--save-model", "a.parquet"),
        (*FIT, "--out", "new.duckdb", "--into", "t", "--summary", "new.duckdb"),
        ("predict", "m.parquet", "in.csv", "--out", "m.parquet"),
        ("predict", "m.parquet", "in.csv", "--out", "in.csv"),
        ("plot", "in.csv", *XY, "--out", "soft.png"),
        ("sql", "--file", "q.csv", "--out", "q.csv"),
        ("sql", "SELECT x -- it's\nFROM 'in.csv'", "--out", "in.csv"),
        ("sql", "SELECT 1", "--database", "db.csv", "--out", "db.csv"),
    ],
)
def test_no_output_replaces_an_input(cli, here, arguments):
    os.mkdir("parts")
    texts = {"e.csv": "lower,upper\n1,2\n", "parts/a.csv": DATA, "parts/b.csv": DATA, "q.csv": "SELECT 1"}
    for name, text in texts.items():
        (here / name).write_text(text)
    os.symlink("in.csv", "soft.csv"), os.symlink("in.csv", "soft.png"), os.link("in.csv", "hard.csv")
    iso.fit({"x": [1], "y": [1]}, y="y", x="x").save("m.parquet")
    before = {path: path.read_bytes() for path in here.rglob("*.*")}
    run = cli(*arguments)
    assert run.status == 2 and "would be overwritten" in run.err and "another name" in run.err
    assert {path: path.read_bytes() for path in here.rglob("*.*")} == before
    assert cli(*arguments[:-1], "other" + os.path.splitext(arguments[-1])[1]).status in (0, 1)


def test_standard_input_from_a_file_is_an_input(monkeypatch, here):
    from iso_graph._cli.main import main

    with open("in.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert main(["check", "-", *XY, "--out", "in.csv"]) == 2
    assert (here / "in.csv").read_text() == DATA


def test_fit_may_replace_its_data_but_not_its_edges(cli, here):
    (here / "e.csv").write_text("lower,upper\n1,2\n")
    with pytest.raises(iso.InputError, match="would be overwritten"):
        iso.fit_batched("in.csv", "e.csv", y="y", node="x", edges=here / "e.csv", memory_limit="50MB")
    iso.fit_batched("in.csv", "in.csv", **BATCHED)
    assert cli(*FIT, "--output", "again", "--out", "in.csv").status == 0
    assert (here / "in.csv").read_text() == "x,y,fitted,again\n1,3,2.0,2.0\n2,1,2.0,2.0\n"


def test_no_table_replaces_an_input_table(cli):
    with duckdb.connect("db.duckdb") as con:
        con.execute("CREATE TABLE t AS FROM 'in.csv'; CREATE TABLE e AS SELECT 1 AS lower, 2 AS upper")
        with pytest.raises(iso.InputError, match="would be overwritten"):
            iso.fit_batched(
                "t", "db.duckdb", into="e", replace=True, y="y", node="x", edges="e", con=con, memory_limit="50MB"
            )
    for arguments in (("check", "main.T", *XY, "--into", "t"), ("fit", "t", *GRAPH, "e", "--into", "main.e")):
        run = cli(*arguments, "--database", "db.duckdb", "--replace")
        assert run.status == 2 and "would be overwritten" in run.err
    assert table_in("db.duckdb", "FROM t, e") == [(1, 3, 1, 2), (2, 1, 1, 2)]


def test_apostrophes_are_counted(cli, here):
    (here / "in.csv").write_text("x,y,=g\n1,3,@ann\n2,1,-5\n3,4,\n4,5,@ann\n")
    run = cli(*FIT, "--by", "=g")
    assert "before 3 cells" in run.err and "--raw-csv" in run.err and "3,4,,4.0\n4,5,'@ann" in run.out
    run = cli(*FIT, "--by", "=g", "--raw-csv")
    assert "apostrophe" not in run.err and "'" not in run.out
    with pytest.warns(iso.IsoGraphWarning, match="3 cells.*raw_csv=True"):
        iso.fit_batched("in.csv", "out.csv", **BATCHED)
    iso.fit_batched("in.csv", "out.csv", raw_csv=True, **BATCHED)
    assert "'" not in (here / "out.csv").read_text()


def test_apostrophes_in_a_wide_table(cli):
    save(**{f"k{k}": ["=" if k % 50 == 0 else "a"] for k in range(200)})
    run = cli("fit", "in.arrow", *XY)
    assert "before 4 cells" in run.err and run.out.split()[1].split(",")[2::50] == ["'="] * 4 + ["1.0"]


HALF, WIDE = pa.array(np.array([1.5], "f2")), "-" + "1234567890" * 5 + ".25"


def periods(frequency):
    return pa.table(pd.DataFrame({"a": pd.period_range("2024-03-05", periods=1, freq=frequency)}))["a"]


@pytest.mark.parametrize(
    ("column", "text", "kind"),
    [
        (HALF, "1.5", "FLOAT"),
        (pa.ListArray.from_arrays([0, 1], HALF), "[1.5]", "FLOAT[]"),
        (pa.StructArray.from_arrays([HALF], ["h"]), "{'h': 1.5}", "STRUCT(h FLOAT)"),
        (pa.DictionaryArray.from_arrays([0], HALF), "1.5", "FLOAT"),
        (pa.array([Decimal("1.50")], pa.decimal256(20, 2)), "1.50", "DECIMAL(20,2)"),
        (pa.array([Decimal(1500)], pa.decimal128(5, -2)), "1500", "DECIMAL(7,0)"),
        (pa.array([Decimal(WIDE)], pa.decimal256(60, 2)), WIDE, None),
        (pc.run_end_encode(pa.array(["a"])), "a", "VARCHAR"),
        (pa.array([1000], pa.duration("ns")), "00:00:00.000001", "INTERVAL"),
        (pa.array([1001], pa.duration("ns")), None, None),
        (pa.array([[(1, 2, 1001)]], pa.list_(pa.month_day_nano_interval())), None, None),
        (pa.UnionArray.from_dense(pa.array([0], "i1"), pa.array([0], "i4"), [pa.array([1])]), None, None),
        (periods("M"), "2024-03", "VARCHAR"),
        (periods("Q"), "2024Q1", "VARCHAR"),
        (periods("W"), "2024-03-04/2024-03-10", "VARCHAR"),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_types_that_duckdb_lacks(cli, column, text, kind):
    table, command = save(c=column), ("fit", "in.arrow", *XY)
    as_csv, as_table = cli(*command), cli(*command, "--out", "db.duckdb", "--into", "t")
    assert as_csv.out == f"x,y,c,fitted\n1,1,{text},1.0\n" if text else as_csv.status == 2
    if kind:
        assert table_in("db.duckdb", "SELECT c::VARCHAR, typeof(c) FROM t") == [(text, kind)]
    else:
        assert as_table.status == 2 and "Write to an .arrow file" in as_table.err and not os.path.exists("db.duckdb")
        assert cli(*command, "--out", "out.arrow").status == 0
        assert pa.ipc.open_file("out.arrow").read_all()["c"].equals(table["c"])


def test_pandas_bins_pass_through_batches(here):
    for name in ("out.csv", "out.parquet", "out.arrow"):
        iso.fit_batched(pd.DataFrame({"x": [1], "y": [1], "c": pd.cut([1], [0, 2])}), name, **BATCHED)
    assert "{'left': 0, 'right': 2}" in (here / "out.csv").read_text()
    for table in (pq.read_table("out.parquet"), pa.ipc.open_file("out.arrow").read_all()):
        assert table["c"].to_pylist() == [{"left": 0, "right": 2}]


@pytest.mark.parametrize(
    "value",
    ["'12:00:00+05'::TIMETZ", "'0101'::BIT", "uuid()", "170141183460469231731687303715884105727::HUGEINT"],
)
def test_duckdbs_own_types_pass_through(cli, value):
    with duckdb.connect("db.duckdb") as con:
        con.execute(f"CREATE TABLE t AS SELECT 1 AS x, 1 AS y, {value} AS c")
        iso.fit_batched("t", "db.duckdb", into="a", con=con, **BATCHED)
    (expected,) = table_in("db.duckdb", "SELECT c::VARCHAR, typeof(c) FROM t")
    for name, command in (("b", ("fit", "t", *XY)), ("c", ("sql", "FROM t"))):
        assert f"1,1,{expected[0]}" in cli(*command, "--database", "db.duckdb").out
        assert cli(*command, "--database", "db.duckdb", "--into", name).status == 0
    for name in "abc":
        assert table_in("db.duckdb", f"SELECT {name}.c::VARCHAR, typeof({name}.c) FROM {name}") == [expected]


def test_a_terminal_is_shown_controls_and_does_not_get_them(cli, monkeypatch):
    text = "\x1b\x9b\u202e"
    save(**{"a" + text: [text], "s": [{text: [text]}], "h": HALF})
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "200")
    shown = cli("fit", "in.arrow", *XY).out
    assert r"│ \x1b\x9b\u202e " in shown and r"a\x1b\x9b\u202e" in shown and "1.5" in shown
    errors = cli("sql", f"SELECT error('{text}')").err + cli(*FIT, text).err
    assert errors.count(r"\x1b\x9b\u202e") >= 2 and not set(text) & set(shown + errors)


@pytest.mark.parametrize("flag", ["--y", "--weight", "--out", "--edges", "--database", "--decimal", "--threads"])
def test_a_flag_that_takes_one_value_is_refused_twice(cli, flag):
    run = cli("check", "in.csv", flag, "1", f"{flag}=2")
    assert run.status == 2 and f"{flag} takes one value, but was given twice" in run.err


@pytest.mark.parametrize(
    ("rows", "status", "verdict"),
    [
        ("1,1\n2,2\n", 0, "the order holds"),
        ("", 0, "nothing was checked: there are no rows"),
        (",2\n,1\n", 0, "nothing was checked; 2 of 2 rows could not be checked (2 with no place in the order)"),
        ("1,1\n2,\n", 0, "no violation in 1 row; 1 of 2 rows could not be checked (1 with no y)"),
        (
            "1,2\n2,1\n,1\n3,\n",
            1,
            "1 row; 2 of 4 rows could not be checked (1 with no place in the order, 1 with no y)",
        ),
    ],
)
def test_check_counts_what_it_could_not_check(cli, rows, status, verdict):
    run = cli("check", "-", *XY, stdin=f"x,y\n{rows}".encode())
    assert run.status == status and run.err.endswith(verdict + "\n")


@pytest.mark.parametrize(
    ("refused", "advice", "followed"),
    [
        (("--out", "a.doc"), "End it in '.parquet'", ("--out", "a.parquet")),
        (("--out", "a.duckdb"), "(--into)", ("--out", "a.duckdb", "--into", "t")),
        (("--into", "t"), "(--out)", ("--out", "a.duckdb", "--into", "t")),
        (("--memory-limit", "lots"), "'500MB'", ("--memory-limit", "500MB")),
        (("--by", "x", "y"), "--by a --by b", ("--by", "x", "--by", "y")),
        (("--levels", "x"), "cut=Fair,Good", ("--levels", "x=1,2")),
        (("--levels", "x=1", "--levels", "X=2"), "all of its grades at once", ("--levels", "x=1,2")),
    ],
)
def test_advice_on_flags(cli, refused, advice, followed):
    run = cli(*FIT, *refused)
    assert run.status == 2 and advice in run.err and cli(*FIT, *followed).status == 0


def test_advice_on_columns_that_a_format_cannot_hold(cli):
    command, table = ("fit", "in.arrow", *XY, "--out"), ("db.duckdb", "--into", "t")
    save(c=pa.array([(1, 2, 3000)], pa.month_day_nano_interval()))
    assert "Write to Arrow or to a table" in cli(*command, "a.parquet").err
    assert cli(*command, "a.arrow").status == cli(*command, *table).status == 0
    assert "give --replace" in cli(*command, *table).err and cli(*command, *table, "--replace").status == 0
    save(c=[1], C=[2])
    assert "Write to Parquet or CSV" in cli(*command, *table, "--replace").err
    assert cli(*command, "a.csv").status == cli(*command, "a.parquet").status == 0
    assert pq.read_table("a.parquet").column_names == ["x", "y", "c", "C", "fitted"]


def test_advice_on_databases(cli, here):
    (here / "db.duckdb.wal").write_text("left over")
    assert "Move or delete it" in cli(*FIT, "--out", "db.duckdb", "--into", "t").err
    os.remove("db.duckdb.wal")
    assert cli(*FIT, "--out", "db.duckdb", "--into", "t").status == 0
    command = ("sql", "FROM t", "--database", "db.duckdb", "--read-only", "--into", "u")
    assert "Give another with --out" in cli(*command).err and cli(*command, "--out", "other.duckdb").status == 0


def test_changes_left_in_the_log_are_named(cli):
    run = cli("sql", "PRAGMA disable_checkpoint_on_shutdown; CREATE TABLE t AS SELECT 1", "--database", "db.duckdb")
    assert run.status == 0 and "db.duckdb.wal" in run.err and table_in("db.duckdb") == [(1,)]


def test_advice_on_scratch_space_and_memory(cli, here, monkeypatch):
    def full(spill, table, put=iso._io.write.spill.Spill.put):
        if "roomy" not in spill._path:
            raise OSError(28, "No space left on device")
        return put(spill, table)

    def out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr("iso_graph._io.write.spill.Spill.put", full)
    monkeypatch.setattr("iso_graph._cli.commands.fit_tables", out_of_memory)
    assert "Try --memory-limit" in cli(*FIT).err
    assert "point TMPDIR elsewhere" in cli(*FIT, "--memory-limit", "50MB").err
    os.mkdir("roomy")
    monkeypatch.setenv("TMPDIR", str(here / "roomy"))
    monkeypatch.setattr("tempfile.tempdir", None)
    assert cli(*FIT, "--memory-limit", "50MB").status == 0


@pytest.mark.parametrize("more", [[], ["--memory-limit", "50MB"]])
def test_intervals_go_to_parquet_as_durations(cli, more):
    with duckdb.connect("db.duckdb") as con:
        spans = "['-1 day -00:00:01', '2 days 00:00:00.000003', '2 days 00:00:00.000001', NULL]::INTERVAL[]"
        con.execute(f"CREATE TABLE t AS SELECT unnest([1, 2, 3, 4]) AS x, unnest({spans}) AS y")
    run = cli("fit", "t", "--database", "db.duckdb", *XY, *more, "--out", "o.parquet", "--certificate", "proof.parquet")
    assert run.status == 0
    assert cli("verify", "o.parquet", "--certificate", "proof.parquet").status == 0
    y, fitted = [y for _, y in table_in("db.duckdb")], [timedelta(-1, -1), *[timedelta(2, 0, 2)] * 3]
    again = iso.fit("o.parquet", y="y", x="x", output="again").table
    assert again.to_pydict() == {"x": [1, 2, 3, 4], "y": y, "fitted": fitted, "again": fitted}
    query = "SELECT to_microseconds(y), to_microseconds(fitted) FROM 'o.parquet'"
    assert table_in("db.duckdb", query) == list(zip(y, fitted, strict=True))
