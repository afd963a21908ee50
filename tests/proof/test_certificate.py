"""`fit --certificate` and `verify`, as commands."""

import datetime as dt
import os
from decimal import Decimal

import duckdb
import igraph
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.certificates import GRAPH, LINE, ORDERS, changed, fit, rewrite

import iso_graph as iso
from iso_graph._certificate import verify

pytestmark = pytest.mark.filterwarnings("ignore::iso_graph.IsoGraphWarning")


def check(cli, order=(), *more, out="out.parquet"):
    edges = order[order.index("--edges") :][:2] if "--edges" in order else ()
    return cli("verify", out, "--certificate", "proof.parquet", *edges, *more)


def fails(run, status, words):
    assert (run.status, run.out) == (status, "") and words in run.err, run.err


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize(("out", "limit"), [("out.parquet", []), ("out.csv", ["--memory-limit", "400kB"])])
def test_every_order_is_proved(files, cli, order, out, limit):
    loss = fit(cli, order, *limit, out=out).err.partition("loss ")[2].partition(",")[0]
    run = check(cli, order, *limit, out=out)
    assert run.status == 0, run.err
    assert run.out.startswith("proved optimal: 600 rows") and f'loss {loss}, for {{"y": "y"' in run.out


@pytest.mark.parametrize("out", ["out.arrow", "out.tsv", "out.csv.gz", "raw.csv", "out.duckdb"])
def test_every_format_is_proved(files, cli, out):
    order, database = ORDERS["own"], out.endswith("duckdb")
    fit(cli, order, *["--raw-csv"] * out.startswith("raw"), *["--into", "t"] * database, out=out)
    run = check(cli, order, *["--database", out] * database, out="t" if database else out)
    assert run.status == 0, run.err


def test_a_pipe_and_edges_in_the_database(files, cli):
    piped = cli("fit", "data.parquet", "--y", "y", *GRAPH, "--certificate", "proof.parquet").out
    run = cli("verify", "-", "--certificate", "proof.parquet", *GRAPH[2:], "--quiet", stdin=piped.encode())
    assert (run.status, run.out, run.err) == (0, "", "")
    fit(cli, GRAPH, "--into", "t", out="all.duckdb")
    with duckdb.connect("all.duckdb") as con:
        con.execute("CREATE TABLE e AS FROM 'edges.parquet' ORDER BY upper")
    assert check(cli, ["--edges", "e"], "--database", "all.duckdb", out="t").status == 0


def test_a_graph_file_as_the_data(here, cli):
    graph = igraph.Graph([(0, 1), (1, 2)], True, vertex_attrs={"name": ["007", "7", "c"], "y": [3, 1, 2]})
    graph.write_graphml("data.graphml")
    refused = cli("fit", "data.graphml", "--y", "y", "--out", "out.graphml", "--certificate", "proof.parquet")
    fails(refused, 2, "Write to Parquet, CSV or a database")
    for limit in ([], ["--memory-limit", "1MB"]):
        fit(cli, [], *limit, data="data.graphml", out="out.csv")
        assert "3 rows and 2 edges, loss 2," in check(cli, ["--edges", "data.graphml"], out="out.csv").out


VALUES = {
    "date": [dt.date(2020, 1, k) for k in (1, 2, 3)],
    "zoned": pa.array([1, 2, 10**18], pa.timestamp("ns", "Asia/Tokyo")),
    "seconds": pa.array([1, 2, 3], pa.timestamp("s")),
    "duration": pa.array([1, 2, 10**9], pa.duration("ms")),
    "interval": pa.array([(0, 1, 0), (0, 29, 1000), (1, 0, 0)], pa.month_day_nano_interval()),
    "decimal": [Decimal("0.10"), Decimal("1.000000000000000000001"), Decimal("1.000000000000000000002")],
    "single": pa.array([-np.inf, 0.3, np.nan], pa.float32()),
    "unsigned": pa.array([0, 2**64 - 2, 2**64 - 1], pa.uint64()),
    "flag": [False, True, None],
    "enum": pa.DictionaryArray.from_arrays(pa.array([0, 1, 2]), ["z", "a", "m"], ordered=True),
}


@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
def test_types_of_x_and_groups(here, cli, values):
    values = pa.array(values)
    rows = pa.table({"x": values.take([0, 1, 2] * 3), "g": values.take(np.arange(9) // 3), "y": range(9, 0, -1)})
    with pa.ipc.new_file("data.arrow", rows.append_column("z", rows["y"]).schema) as writer:
        writer.write_table(rows.append_column("z", pa.array([1] * 9)))
    for out, more in (("out.csv", []), ("out.arrow", ["--x", "z", "--memory-limit", "1MB"])):
        fit(cli, [*LINE, "--by", "g"], *more, out=out, data="data.arrow")
        run = check(cli, (), *more[2:], out=out)
        assert run.status == 0, run.err


def test_types_that_only_duckdb_has(here, cli):
    with duckdb.connect("all.duckdb") as con:
        con.execute(
            """CREATE TABLE t AS SELECT (i % 5)::HUGEINT << 100 AS x, md5((i % 2)::VARCHAR)::UUID AS g,
            TIMETZ '01:00:00+02' + to_hours(i % 3) AS h, -i AS y FROM range(40) r(i)"""
        )
    order = [*LINE, "--by", "g", "--by", "h", "--database", "all.duckdb"]
    for out, more, name in (("out.csv", [], "out.csv"), ("all.duckdb", ["--into", "fitted"], "fitted")):
        fit(cli, order, *more, out=out, data="t")
        run = check(cli, (), *order[-2:], "--memory-limit", "20kB", out=name)
        assert run.status == 0, run.err


@pytest.mark.parametrize("order", [{"x": "x", "by": "g"}, {"x": ["x", "g"]}], ids=str)
def test_periods_and_bins(here, cli, order):
    months = pd.period_range("2020-01", periods=40, freq="M")
    rows = pd.DataFrame({"x": months, "g": pd.cut(np.arange(40) % 7, 3), "y": np.arange(40) % 3})
    iso.fit_batched(rows, "out.csv", y="y", **order, memory_limit="1MB", certificate="proof.parquet")
    run = check(cli, (), "--memory-limit", "20kB", out="out.csv")
    assert run.status == 0, run.err


def test_no_rows(here, cli):
    pq.write_table(pa.table({"x": [1.0], "y": [1.0]}).slice(0, 0), "data.parquet")
    for limit in ([], ["--memory-limit", "1MB"]):
        fit(cli, LINE, *limit)
        assert check(cli, (), *limit).out.startswith("proved optimal: 0 rows, loss 0,")


@pytest.mark.parametrize("out", ["out.parquet", "out.csv"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.slice(1), "has 5 rows, but 6 were fitted"),
        (lambda t: t.slice(0, 5), "has 5 rows, but 6 were fitted"),
        (lambda t: pa.concat_tables([t, t.slice(5)]), "has 7 rows, but 6 were fitted"),
        (lambda t: t.take([0, 1, 2, 3, 5, 4]), "'x' is not the one that was fitted, from row 5"),
        (lambda t: changed(t, "x", 5, 7), "'x' is not the one that was fitted, from row 6"),
        (lambda t: t.set_column(0, "x", pa.array([1, 2, 3, 4, 5, 6.4])), "'x' is not the one that was fitted"),
        (lambda t: changed(t, "y", 0, None), "'y' is not the one that was fitted, from row 1"),
        (lambda t: changed(t, "fitted", 0, 5.0), "the order is broken"),
        (lambda t: changed(t, "fitted", 0, 0.0), "Condition A fails"),
        (lambda t: changed(t, "fitted", 1, 3.0), "Condition B' fails"),
        (lambda t: changed(changed(t, "fitted", 1, 3.5), "fitted", 2, 3.5), "a column has changed"),
        (lambda t: t.drop_columns("fitted"), "a column is missing from the output, or is there twice: 'fitted'"),
    ],
)
def test_a_changed_output_fails(here, cli, out, change, words):
    pq.write_table(pa.table({"x": range(1, 7), "y": [1.0, 5, 3, 8, 9, 10]}), "data.parquet")
    fit(cli, LINE)
    table = change(pq.read_table("out.parquet"))
    duckdb.from_arrow(table).write_csv(out) if out.endswith("csv") else pq.write_table(table, out)
    fails(check(cli, out=out), 1, words)


@pytest.mark.parametrize("limit", [[], ["--memory-limit", "150kB"]])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda e: e.slice(0, 20), "a flow is not on an edge"),
        (lambda e: pa.concat_tables([e, e.select([1, 0, 2]).rename_columns(e.column_names)]), "the order is broken"),
        (lambda e: pa.concat_tables([e, changed(e[:1], "upper", 0, e["lower"][0].as_py())]), "edges are not those"),
    ],
)
def test_wrong_edges_fail(files, cli, limit, change, words):
    fit(cli, ORDERS["own"])
    pq.write_table(change(pq.read_table("own.parquet")), "own.parquet")
    fails(check(cli, ORDERS["own"], *limit), 1, words)


@pytest.mark.parametrize(
    ("column", "change", "words"),
    [
        ("duals", lambda h: [9.0], "(D-1) fails"),
        ("flows", lambda flow: flow | {"flow": -1.0}, "(D-2) fails"),
        ("flows", lambda flow: flow | {"flow": 99.0}, "(D-3) fails"),
        ("scores", lambda score: score | {"loss": 0.0}, "the loss is"),
    ],
)
def test_a_changed_certificate_fails(files, cli, column, change, words):
    fit(cli, ORDERS["line"])
    row, value = next(pair for pair in enumerate(pq.read_table("proof.parquet")[column].to_pylist()) if pair[1])
    rewrite(lambda table: changed(table, column, row, change(value)))
    fails(check(cli), 1, words)
    fails(check(cli, (), "--memory-limit", "100kB"), 1, words)


def test_passes_hold_each_group_once(files, cli, monkeypatch):
    seen, real = [], verify.verify_table
    monkeypatch.setattr(verify, "verify_table", lambda rows, *rest: seen.append(rows["g"]) or real(rows, *rest))
    fit(cli, ORDERS["own"])
    assert check(cli, ORDERS["own"], "--memory-limit", "150kB").status == 0
    assert len(seen) > 3 and sum(map(len, seen)) == 600 and sum(len(g.unique()) for g in seen) == 20


def test_what_cannot_be_split_says_so(files, cli):
    fit(cli, LINE)
    fails(check(cli, (), "--memory-limit", "20kB"), 2, "Raise the limit: only groups are checked in passes")
    assert check(cli, (), "--memory-limit", "1MB").status == 0
    rows = pa.table({"g": np.arange(400) // 2, "id": [0, 1] * 200, "y": [1, 0] * 200})
    pq.write_table(rows, "data.parquet")
    for kind, status in ((float, 2), (str, 0), (np.int16, 0)):
        edges = {"lower": [0] * 200, "upper": [1] * 200, "g": np.arange(200).astype(kind)}
        pq.write_table(pa.table(edges), "edges.parquet")
        fit(cli, [*GRAPH, "--by", "g"])
        run = check(cli, GRAPH, "--memory-limit", "40kB")
        assert run.status == status and ("give 'g' one type" in run.err) == bool(status), run.err


def test_batches_whose_ids_take_different_types(here, cli):
    ids = [str(k) for k in range(2000)]
    pq.write_table(pa.table({"id": [*ids, "word"], "y": range(2001, 0, -1)}), "data.parquet")
    pq.write_table(pa.table({"lower": np.arange(0.0, 2000, 2), "upper": np.arange(1.0, 2000, 2)}), "edges.parquet")
    fit(cli, GRAPH, "--memory-limit", "400kB")
    run = check(cli, GRAPH)
    assert run.status == 0, run.err


def test_bad_usage_and_unreadable_files(files, cli):
    fails(check(cli), 2, "there is no certificate file")
    fit(cli, GRAPH)
    fails(check(cli), 2, "Give it with --edges")
    fit(cli, LINE)
    fails(check(cli, GRAPH), 2, "Leave out --edges")
    fails(check(cli, out="absent.csv"), 2, "there is no file")
    fails(cli("verify", "out.parquet"), 2, "--certificate")
    fails(cli("verify", "out.parquet", "--certificate", "out.parquet"), 2, "is Parquet, but not a certificate")
    for change, words in [
        ({"format_version": 2}, "from a newer iso-graph"),
        ({"options": {"y": "y", "x": ["x"], "shape": "convex"}}, "holds 'shape', which only a newer"),
        ({"change": lambda t: t.append_column("other", t["row"])}, "holds 'other', which only a newer"),
        ({"change": lambda t: t.slice(1)}, "its rows are not in order"),
        ({"change": lambda t: t.drop_columns("duals")}, "is damaged"),
        ({"change": lambda t: changed(t, "duals", 0, [])}, "one dual for each quantile"),
    ]:
        fit(cli, LINE)
        rewrite(**change)
        fails(check(cli), 2, words)
    fit(cli, LINE)
    with open("proof.parquet", "r+b") as file:
        file.seek(2000)
        file.write(b"damage")
    fails(check(cli), 2, "is damaged")


def test_it_is_written_with_the_output_or_not_at_all(files, cli):
    before = sorted(os.listdir())
    for name, words in (("data.parquet", "overwritten"), ("out.parquet", "overwritten"), ("no/p", "no folder")):
        fails(cli("fit", "data.parquet", "--y", "y", *LINE, "--out", "out.parquet", "--certificate", name), 2, words)
        with pytest.raises(iso.InputError, match=words):
            iso.fit_batched("data.parquet", "out.parquet", y="y", x="x", memory_limit="1MB", certificate=name)
    rows = pa.table({"x": [1], "y": [1], "span": pa.array([(0, 0, 1)], pa.month_day_nano_interval())})
    with pytest.raises(iso.InputError, match="cannot be stored as Parquet"):
        iso.fit_batched(rows, "out.parquet", y="y", x="x", memory_limit="1MB", certificate="proof.parquet")
    assert sorted(os.listdir()) == before


def test_batches_list_the_duals_in_input_order(files, here, cli):
    options = {"y": "y", "x": "x", "by": "g", "detail": True, "quantile": [0.3, 0.6]}
    iso.fit_batched("data.parquet", "out.parquet", memory_limit="100kB", certificate=here / "proof.parquet", **options)
    duals = duckdb.sql("SELECT duals[1], duals[2] FROM 'proof.parquet' WHERE part = 'rows' ORDER BY row").fetchall()
    assert duals == duckdb.sql("SELECT dual_p30, dual_p60 FROM 'out.parquet'").fetchall()
    assert check(cli).status == 0


def test_version_1_still_opens(root, cli):
    output, edges, proof = (root / "tests/fixtures/certificate_v1" / name for name in ("out.csv", "edges.csv", "proof"))
    run = cli("verify", output, "--certificate", f"{proof}.parquet", "--edges", edges)
    assert run.status == 0 and run.out.startswith("proved optimal: 6 rows and 3 edges, loss 9.5,"), run.err


def test_an_old_fit_that_joined_trees_at_a_blank_parent_is_not_proved(root, cli):
    folder = root / "tests/fixtures/blank_parent_v1"
    fails(cli("verify", folder / "out.parquet", "--certificate", folder / "proof.parquet"), 1, "fit again")
