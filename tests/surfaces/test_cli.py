"""The commands, and what they write."""

import gzip
import json

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest

FIT = ("fit", "in.csv", "--y", "y", "--x", "x")
OUT = "x,y,code,fitted\n1,1,007,1.0\n2,5,1.50,4.0\n3,3,2,4.0\n"


@pytest.fixture(autouse=True)
def _input(here):
    (here / "in.csv").write_text("x,y,code\n1,1,007\n2,5,1.50\n3,3,2\n")


def test_rows_go_to_a_pipe_and_the_summary_to_standard_error(cli):
    run = cli(*FIT)
    assert (run.status, run.out) == (0, OUT)
    assert run.err.endswith("3 rows, 3 nodes, 1 component; loss 2, gap 0\n") and "\r" not in run.err
    assert cli(*FIT, "--quiet").err == ""


def test_every_output_format(cli, here):
    for name in ("a.parquet", "a.arrow", "a.csv", "a.tsv.gz"):
        assert cli(*FIT, "--out", name).status == 0
    assert (here / "a.csv").read_text() == OUT
    assert gzip.decompress((here / "a.tsv.gz").read_bytes()).decode() == OUT.replace(",", "\t")
    for frame in (pl.read_parquet("a.parquet"), pl.read_ipc("a.arrow")):
        assert frame.rows() == [(1, 1, "007", 1), (2, 5, "1.50", 4), (3, 3, "2", 4)]
    record = json.loads(pq.read_metadata("a.parquet").metadata[b"iso_graph"])
    assert (record["loss"], record["options"]["x"], record["options"]["quantile"]) == (2, ["x"], 0.5)


def test_summary_file(cli, here):
    cli(*FIT, "--by", "code", "--quantile", "0.1,0.9", "--summary", "s.json")
    record = json.loads((here / "s.json").read_text())
    assert (record["rows"], record["groups"], record["loss"], len(record["summary"])) == (3, 3, 0, 6)
    assert record["summary"][0]["code"] == "007"


@pytest.mark.parametrize("limit", [(), ("--memory-limit", "50MB")])
def test_into_a_database_that_is_also_the_source(cli, limit):
    with duckdb.connect("db.duckdb") as con:
        con.execute("CREATE SCHEMA s; CREATE TABLE t AS SELECT *, uuid() u, 'b'::ENUM('b', 'a') e FROM 'in.csv'")
    command = ("fit", "t", "--database", "db.duckdb", "--y", "y", "--x", "x", *limit)
    for name in ('my "table"; --', "s.t"):
        assert cli(*command, "--into", name).status == 0
    refused = cli(*command, "--out", "db.duckdb", "--into", "T")
    assert refused.status == 2 and "--replace" in refused.err
    assert cli(*command, "--into", "t", "--replace").status == 0
    with duckdb.connect("db.duckdb") as con:
        for name in ("t", "s.t", '"my ""table""; --"'):
            assert con.sql(f"SELECT fitted, typeof(u), typeof(e) FROM {name}").fetchall()[1] == (
                4,
                "UUID",
                "ENUM('b', 'a')",
            )


def test_formulas_stay_text(cli, here):
    cells = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "\tx", " =1", "-5", "+1.5e3", "-", "plain"]
    pl.DataFrame({"x": range(10), "y": -1, "=name": cells}).write_parquet("in.parquet")
    command = ("fit", "in.parquet", "--y", "y", "--x", "x")
    written = pl.read_csv(cli(*command).out.encode())
    assert written["'=name"].to_list() == ["'" + cell for cell in cells[:6]] + cells[6:] and written["y"][0] == -1
    assert pl.read_csv(cli(*command, "--raw-csv").out.encode())["=name"].to_list() == cells


def test_sql(cli, here):
    query = "SELECT sum(fitted) AS total FROM iso_fit('in.csv', y := 'y', x := ['x'])"
    (here / "q.sql").write_text(f"CREATE TABLE t AS {query};\nFROM t; -- the end", encoding="utf-8-sig")
    assert cli("sql", query).out == cli("sql", "-", stdin=query.encode()).out == "total\n9.0\n"
    assert cli("sql", "--file", "q.sql", "--database", "db.duckdb").out == "total\n9.0\n"
    assert cli("sql", "FROM t", "--database", "db.duckdb", "--read-only", "--out", "t.parquet").status == 0
    assert cli("sql", "FROM t", "--database", "db.duckdb", "--into", "copy").status == 0
    assert pl.read_parquet("t.parquet").rows() == [(9,)] and cli("sql", "FROM copy", "--database", "db.duckdb").out


def test_check(cli):
    broken = cli("check", *FIT[1:])
    assert (broken.status, broken.out) == (1, "lower,upper,lower_y,upper_y,excess\n2,3,5.0,3.0,2.0\n")
    assert cli("check", "in.csv", "--y", "x", "--x", "x").status == 0


def test_cover(cli, here):
    (here / "e.csv").write_text("p,c\n01,1\n1,2\n01,2\n")
    for columns in (["p", "c"], ["p,c"]):
        assert cli("cover", "e.csv", "--edge-columns", *columns).out == "lower,upper\n01,1\n1,2\n"
    assert cli("cover", "in.csv", "--x", "y", "--decreasing", "y").out == "lower,upper\n5,3\n3,1\n"


def test_predict(cli, here):
    (here / "new.csv").write_text("X;name\n1,5;a\n9;b\n")
    cli(*FIT, "--save-model", "model.parquet")
    expected = "X,name,fitted\n1.5,a,2.5\n9.0,b,4.0\n"
    assert (
        cli("predict", "model.parquet", "new.csv").out == cli("predict", "in.csv", "new.csv", *FIT[2:]).out == expected
    )
    assert "1.5,a,1.0" in cli("predict", "model.parquet", "new.csv", "--method", "step").out


@pytest.mark.parametrize("command", ["fit", "sql", "predict", "check", "cover", "plot"])
def test_help_has_examples(cli, command):
    run = cli(command, "--help")
    assert run.status == 0 and f"examples:\n  iso-graph {command}" in run.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "COMMAND"),
        (("fit", "absent.csv", *FIT[2:]), "there is no file 'absent.csv'"),
        (("fit", "in.csv", "--x", "x"), "y is required"),
        (("fit", "in.csv", "--y", "yy", "--x", "x"), "Did you mean 'y'"),
        ((*FIT, "--quantile", "half"), "strictly between"),
        ((*FIT, "--levels", "x"), "--levels must look like"),
        ((*FIT, "--out", "a.doc"), "cannot tell a format"),
        ((*FIT, "--out", "no/a.csv"), "there is no folder"),
        ((*FIT, "--out", "a.duckdb"), "--into"),
        ((*FIT, "--out", "in.csv", "--into", "t"), "not a DuckDB database"),
        ((*FIT, "--summary", "in.csv"), "would be overwritten"),
        ((*FIT, "--database", "no.duckdb"), "there is no database"),
        ((*FIT, "--memory-limit", "lots"), "such as '500MB'"),
        ((*FIT, "--decimal", ";"), "decimal must be one of"),
        ((*FIT, "--threads", "0"), "threads must be"),
        ((*FIT, "--by", "x,y"), "repeat --by"),
        ((*FIT, "--by", "x", "y"), "Repeat a flag"),
        (("sql",), "either a query or --file"),
        (("sql", "SELEKT 1"), "syntax error"),
        (("sql", "--file", "absent.sql"), "absent.sql"),
        (("sql", "FROM iso_fit('in.csv', y := 'z', x := 'x')"), "error: y: there is no column 'z'"),
        (("predict", "in.csv", "in.csv"), "not a saved model"),
        (("plot", *FIT[1:], "--out", "a.doc"), "--out must end in"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(cli, here, arguments, message):
    run = cli(*arguments)
    assert (run.status, run.out) == (2, "") and message in run.err and "Traceback" not in run.err
    assert [path.name for path in here.iterdir()] == ["in.csv"]


def test_running_out_of_memory_in_sql_points_to_batches(cli, here):
    query = """SET memory_limit = '150MB'; SET threads = 2;
        WITH t AS (SELECT i % 999 g, i x, i y, i + 1 w FROM range(4000000) r(i))
        SELECT count(fitted) FROM iso_fit('t', y := 'y', x := 'x', by := 'g', weight := 'w'{})"""
    run = cli("sql", query.format(""))
    assert run.status == 2 and "give it batches := 16" in run.err
    assert cli("sql", query.format(", batches := 16")).out.split()[-1] == "4000000"
