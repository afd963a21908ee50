"""Rules, times, means and checks give what Python gives: in SQL, from the command, in batches, Polars and plots."""

import datetime as dt
import io
import json
from functools import cache

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.inputs.typed import NEWER
from support.settings import SETTINGS

import iso_graph as iso
import iso_graph.integrations.polars

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::iso_graph.IsoGraphWarning")]

LINE, GRAPH = {"x": "x", "by": "g"}, {"node": "id", "edges": "edges.parquet", "by": "g"}
CASES = {
    "bounds": {"y": "y", **LINE, "at_least": "floor", "at_most": 45.5, "detail": True},
    "steps": {"y": "y", **LINE, "min_step": -1, "max_step": "most", "decreasing": "auto"},
    "plane": {"y": "y", "x": ["x", "id"], "by": "g", "min_step": {"x": 1, "id": 0.5}},
    "edges": {"y": "y", **GRAPH, "min_step": "GAP", "max_step": "90", "at_least": -1e3, "output": "y"},
    "parent": {"y": "y", "node": "id", "parent": "boss", "by": "g", "min_step": "most", "decreasing": True},
    "paths": {"y": "y", "node": "path", "separator": "/", "by": "g", "min_step": 2},
    "in place": {"y": "y", **LINE, "at_least": "y", "output": "y", "detail": True},
    "times": {"y": "t", **LINE, "min_step": "5 min", "at_least": "2024-01-01T00:10", "quantile": [0.25, 0.5]},
    "means": {"y": "y", **LINE, "loss": "squared", "at_least": "floor", "min_step": 0.5, "detail": True},
    "means on a plane": {"y": "y", "x": ["x", "id"], "by": "g", "loss": "squared", "quantile": [0.5, 0.9]},
    "means on edges": {"y": "y", **GRAPH, "loss": "squared", "at_most": 31, "weight": "id"},
    "times on edges": {"y": "t", **GRAPH, "min_step": "wait", "output": "t"},
}
every_case = pytest.mark.parametrize("options", CASES.values(), ids=CASES)


@cache
def tables():
    rng, n = np.random.default_rng(0), 1200
    node, y, g, x = rng.integers(0, 12, n), rng.integers(0, 60, n), rng.integers(0, 20, n), rng.integers(0, 15, n)

    def gaps(values, share=0.1):
        return pa.array(values, mask=rng.random(n) < share)

    data = {"g": g, "x": gaps(x), "id": node, "boss": gaps(node // 2), "y": gaps(y + x * (g % 3 - 1))}
    data |= {"floor": gaps(rng.integers(0, 40, n), 0.9), "most": gaps(rng.integers(1, 5, n))}
    data |= {"t": gaps(np.datetime64("2024-01-01", "us") + y * 61_000_001), "path": ["/".join(f"{k:b}") for k in node]}
    lower, upper = np.r_[0:11, 0:9], np.r_[1:12, 3:12]
    wait = [dt.timedelta(seconds=int(k)) for k in rng.integers(0, 300, 20)]
    edges = {"lower": lower, "upper": upper, "gap": rng.integers(-2, 9, 20), "wait": [str(each) for each in wait]}
    return pa.table(data), pa.table(edges)


@pytest.fixture
def files(here):
    with duckdb.connect() as con:
        con.from_arrow(tables()[0]).write_parquet("data.parquet")
        con.from_arrow(tables()[0]).write_csv("data.csv")
        con.from_arrow(tables()[1]).write_csv("edges.csv")
        con.from_arrow(tables()[1]).project("* REPLACE (wait::INTERVAL AS wait)").write_parquet("edges.parquet")


def in_sql(options):
    return ", ".join(f"{name} := {value!r}" for name, value in options.items())


def flags(options):
    for name, value in options.items():
        values = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
        for each in values if isinstance(values, list) else [values]:
            yield from ["--" + name.replace("_", "-"), *([] if each is True else [each])]


def rows(table, ordered=True):
    """Labels and duals may differ between runs."""
    kept = [name for name in table.column_names if name not in ("component", "block", "dual", "bound_dual")]
    found = table.select(kept).to_pylist()
    return table.column_names, found if ordered else sorted(found, key=str)


@every_case
def test_sql(files, con, options):
    fit, arguments = iso.fit("data.parquet", **options), in_sql(options)
    assert fit.verify()
    for function, table in {"fit": fit.table, "summary": fit.summary, "flows": fit.flows}.items():
        assert rows(con.sql(f"FROM iso_{function}('data.parquet', {arguments})").to_arrow_table()) == rows(table)
    one = {name: value for name, value in options.items() if name != "quantile"}
    for check in ({"tolerance": 3}, {"tolerance": 3, "blame": True}):
        found = con.sql(f"FROM iso_violations('data.parquet', {in_sql(one | check)})").to_arrow_table()
        assert len(found) and rows(found) == rows(iso.violations("data.parquet", **one, **check))
    con.register("new", new := tables()[0].select(["g", "x", "id", "path"]))
    fit.save("model.parquet")
    for query in (f"'data.parquet', 'new', {arguments}", "'model.parquet', 'new'"):
        assert rows(con.sql(f"FROM iso_predict({query})").to_arrow_table()) == rows(fit.predict(new))


CONSTANTS = {
    "DATE": ("1969-12-30", "INTERVAL 2 DAY", "1970-01-01"),
    "TIME": ("12:00:00.000001", "0.5", "12:00:00.500001"),
    "TIME_NS": ("12:00:00.000000001", "'2 ns'", "12:00:00.000000003"),
    "TIMESTAMP_S": ("1960-01-01 00:00:01", "INTERVAL 5 MINUTE", "1960-01-01 00:05:01"),
    "TIMESTAMP_MS": ("2024-01-01 00:00:00.001", "1", "2024-01-01 00:00:01.001"),
    "TIMESTAMP": ("9000-01-01 00:00:00.000001", "1", "9000-01-01 00:00:01.000001"),
    "TIMESTAMP_NS": ("1950-01-01 00:00:00.123456789", "'1 ns'", "1950-01-01 00:00:00.12345679"),
    "TIMESTAMPTZ": ("2024-11-03 05:30:00.000001+00", "INTERVAL 1 HOUR", "2024-11-03 06:30:00.000001+00"),
    "TIMESTAMPTZ_NS": ("2024-11-03 05:30:00.000000001+00", "3600", "2024-11-03 06:30:00.000000001+00"),
    "INTERVAL": ("-1 day -00:00:01", "INTERVAL 2 DAY", "23:59:59"),
}
CONSTANTS = {kind: case for kind, case in CONSTANTS.items() if kind not in NEWER}


@pytest.mark.parametrize("con", SETTINGS.values(), ids=SETTINGS, indirect=True)
def test_sql_keeps_the_type_of_y(con, here):
    for kind, (first, step, second) in CONSTANTS.items():
        con.execute(
            f"CREATE OR REPLACE TABLE t AS SELECT x, '{first}'::{kind} AS y FROM (VALUES (1), (2), (NULL)) v(x)"
        )
        iso.fit("t", con=con, y="y", x="x", at_least="y").save("model.parquet")
        fit = f"iso_fit('t', y := 'y', x := 'x', min_step := {step}, at_least := '{first}'::{kind})"
        for source, last in ((fit, second), ("iso_predict('model.parquet', 't')", first)):
            found = con.sql(f"SELECT fitted FROM {source} ORDER BY x ASC NULLS LAST")
            right = con.sql(f"SELECT unnest(['{first}', '{last}', NULL]::{kind}[])")
            assert found.types == right.types, kind
            assert found.project("#1::VARCHAR").fetchall() == right.project("#1::VARCHAR").fetchall()


def test_sql_maps_and_refusals(con):
    con.execute("""CREATE TABLE t AS SELECT k a, k b, 0 y, DATE '2024-01-01' " y" FROM range(2) r(k)""")
    query = "SELECT fitted FROM iso_fit('t', y := 'a', x := ['a', 'b'], min_step := MAP {'a': 2.5}, solution := 'max')"
    assert con.sql(query).fetchall() == [(0,), (2.5,)]
    for query, message in {
        'SELECT iso_median(a, " y") FROM t': "For times, use iso_fit",
        "FROM iso_fit('t', y := ' y', x := 'a')": "matches several columns",
        "FROM iso_fit('t', y := 'a', x := 'a', min_step := INTERVAL 1 MONTH)": "duration of fixed length",
        "FROM iso_fit('t', y := 'a', x := 'a', at_most := 'infinity'::DATE)": "infinite.*For no bound, give NULL",
        "FROM iso_violations('t', y := 'a', x := 'a', tolerance := -1)": "tolerance must be",
    }.items():
        with pytest.raises(duckdb.Error, match=message):
            con.sql(query).fetchall()


@every_case
@pytest.mark.parametrize(
    ("kind", "more"), [("csv", []), ("parquet", ["--memory-limit", "300kB"])], ids=["csv", "batches"]
)
def test_the_command_and_its_certificate(files, here, cli, options, kind, more):
    fit, given = (
        iso.fit("data.parquet", **options),
        options | ({"edges": f"edges.{kind}"} if "edges" in options else {}),
    )
    outputs = "--out", f"out.{kind}", "--certificate", "proof.parquet", "--summary", "summary.json"
    run = cli("fit", f"data.{kind}", *flags(given), *outputs, *more)
    assert run.status == 0, run.err
    assert rows(duckdb.sql(f"FROM 'out.{kind}'").to_arrow_table()) == rows(fit.table)
    record = json.loads((here / "summary.json").read_text())
    assert sorted(record["summary"], key=str) == list(map(pytest.approx, rows(fit.summary, ordered=False)[1]))
    edges = {"edges": "edges.parquet"} if "edges" in options else {}
    assert iso.fit("data.parquet", **record["options"], **edges).loss == fit.loss

    verify = "verify", f"out.{kind}", "--certificate", "proof.parquet", *flags(edges), *more
    run = cli(*verify)
    assert run.status == 0, run.err
    name, one = fit._options.fitted_names[0], "INTERVAL 1 SECOND" if options["y"] == "t" else 1
    duckdb.sql(f"CREATE OR REPLACE TABLE forged AS SELECT * REPLACE ({name} + {one} AS {name}) FROM 'out.{kind}'")
    duckdb.sql(f"COPY forged TO 'out.{kind}'")
    assert cli(*verify).status == 1


@pytest.mark.parametrize("kind", CONSTANTS)
def test_certificates_of_every_time(here, cli, kind):
    first, _, second = CONSTANTS[kind]
    with duckdb.connect("in.duckdb") as con:
        con.execute(f"CREATE TABLE t AS SELECT unnest([1, 2, 3]) x, unnest(['{second}', '{first}', NULL]::{kind}[]) y")
    typed = "out.arrow" if kind == "INTERVAL" else "out.parquet"
    for out, more in (("out.csv", []), (typed, []), (typed, ["--output", "y", "--detail"])):
        fit = "fit", "t", "--database", "in.duckdb", "--y", "y", "--x", "x", "--min-step", 0.5, *more
        assert cli(*fit, "--out", out, "--certificate", "proof.parquet").status == 0
        run = cli("verify", out, "--certificate", "proof.parquet")
        assert run.status == 0, (out, run.err)


def test_verify_notices_other_steps(files, cli):
    assert cli("fit", "data.parquet", *flags(CASES["edges"]), "--out", "o.parquet", "--certificate", "p").status == 0
    for change, message in (
        ("gap + 1", "a step is too small"),
        ("if(gap < 0 AND upper > lower + 1, -99, gap)", "not those"),
    ):
        duckdb.sql(f"COPY (SELECT * REPLACE ({change} AS gap) FROM 'edges.parquet') TO 'other.parquet'")
        run = cli("verify", "o.parquet", "--certificate", "p", "--edges", "other.parquet")
        assert run.status == 1 and message in run.err


@pytest.mark.parametrize(
    "more", [{"y": "t"}, {"min_step": 1}, {"at_most": 9}, {"output": "y"}, {"loss": "squared"}], ids=str
)
def test_the_recipes_refuse_what_they_do_not_check(files, cli, root, more):
    for recipe, order in (("one_x", LINE), ("edges", GRAPH)):
        options = flags({"y": "y", **order, **more})
        assert (
            cli("fit", "data.parquet", *options, "--out", "fitted.parquet", "--certificate", "proof.parquet").status
            == 0
        )
        with duckdb.connect() as con, pytest.raises(duckdb.Error, match="not checked"):
            con.sql((root / f"sql/verify_{recipe}.sql").read_text()).fetchall()


def test_batches_name_the_rows_of_the_input(here):
    n = 40_000
    data = pl.DataFrame({"g": np.arange(n) % 500, "x": np.arange(n), "y": 0.0})
    at = lambda row, value: pl.when(pl.col("x") == row).then(value)  # noqa: E731
    for floor, message in ((9.0, "row 1,008 must be at least 9.0 and row 39,008 must"), (np.inf, "inf in row 1,008")):
        ruled = data.with_columns(floor=at(1007, floor), ceiling=at(39_007, 1.0))
        with pytest.raises(iso.InputError, match=message):
            iso.fit_batched(
                ruled, "o.parquet", memory_limit="4MB", y="y", x="x", by="g", at_least="floor", at_most="ceiling"
            )


def test_batches_deal_the_steps_with_their_edges(here):
    rng, lower = np.random.default_rng(0), np.flatnonzero(np.arange(6000) % 6 < 5)
    data = {"id": np.arange(6000), "y": rng.integers(0, 9, 6000)}
    options = {"y": "y", "node": "id", "edges": {"lower": lower, "upper": lower + 1, "s": lower % 7}, "min_step": "s"}
    iso.fit_batched(data, "out.parquet", memory_limit="1MB", **options)
    assert pq.read_table("out.parquet")["fitted"] == iso.fit(data, **options).table["fitted"]


@every_case
def test_polars(files, options):
    fit, frame = iso.fit("data.parquet", **options), pl.scan_parquet("data.parquet")
    rest = {name: value for name, value in options.items() if name != "y"}
    query = frame.select(pl.col(options["y"]).iso.fit(**rest))
    found, right = query.collect(), pl.DataFrame(fit.table.select(fit._options.new_names))
    assert query.collect_schema() == found.schema
    found = found.unnest(found.columns[0]) if right.width > 1 else found
    assert found.schema == right.schema and found.equals(right)


def test_polars_expressions_as_rules():
    frame = pl.DataFrame({"x": [1, 2], "y": [5, 1], "7": [2, 2]})
    for rule, right in ((pl.col("y") * 2, [10, 10]), ("7", [3.5, 3.5]), ("8", [8, 8])):
        assert frame.select(pl.col("y").iso.fit(x="x", at_least=rule))["fitted"].to_list() == right
    with pytest.raises(iso.InputError, match="column of the edge table"):
        pl.col("y").iso.fit(node="x", edges=[(1, 2)], min_step=pl.col("7"))


MORE_PLOTS = [{"y": "t", "x": ["x", "id"]}, {"y": "t", "x": ["x", "id"], "min_step": -1}]


@pytest.mark.parametrize("options", [*CASES.values(), *MORE_PLOTS])
def test_plots(files, options):
    figure = iso.fit("data.parquet", **options).plot(max_groups=1)
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    if options["y"] == "t" and options.get("x") == "x":
        assert 19_722.9 < figure.axes[0].get_ylim()[0] < 19_723.1  # days from 1970 to 2024


def test_check_as_a_gate(here, cli):
    (here / "t.csv").write_text("x,y\n" + "".join(f"{k},{1000 if k == 5 else k}\n" for k in range(100)))
    for more, status, lines, verdict in [
        ([], 1, 94, "the order is broken at 94 rows"),
        (["--blame"], 1, 1, "an optimal fit moves 1 row"),
        (["--tolerance", "994"], 0, 0, "the order holds to within 994"),
        (["--tolerance", "993"], 1, 1, "the order is broken by more than 993 at 1 row"),
        (["--min-step", "-1e3"], 0, 0, "the order and the rules hold"),
        (["--min-step", "-1e3", "--at-most", "99"], 1, 1, "a rule is broken in 1 place"),
    ]:
        run = cli("check", "t.csv", "--y", "y", "--x", "x", *more)
        assert (run.status, len(run.out.splitlines()) - 1, run.err.splitlines()[-1]) == (status, lines, verdict)
    assert cli("check", "t.csv", "--y", "y", "--x", "x", "--min-step", 1, "--min-step", 2).status == 2
    for query, status in (("FROM range(1)", 1), ("FROM range(0)", 0), ("SET threads = 1", 2)):
        assert cli("sql", query, "--fail-if-rows").status == status


@pytest.mark.parametrize("more", [["fit"], ["fit", "--memory-limit", "10MB"], ["plot", "--out", "a.png"]], ids=str)
def test_the_command_says_when_the_direction_is_wrong(here, cli, more):
    (here / "t.csv").write_text("x,y\n1,9\n2,5\n3,1\n")
    assert "Try it with decreasing" in cli(*more, "t.csv", "--y", "y", "--x", "x").err
    assert "flat" not in cli(*more, "t.csv", "--y", "y", "--x", "x", "--decreasing").err


SPELLINGS = [
    (["31/01/2024", "1/2/2024"], [dt.date(2024, 1, 31), dt.date(2024, 2, 1)]),
    (["2024-01-01 00:00:00"], [dt.datetime(2024, 1, 1)]),
    (["2024-01-01T01:00:00+01:00"], [dt.datetime(2024, 1, 1, tzinfo=dt.UTC)]),
    (["9:30", "10:00:01"], [dt.time(9, 30), dt.time(10, 0, 1)]),
    (["23:00:00", "36:00:00"], [dt.timedelta(hours=23), dt.timedelta(hours=36)]),
    (["-1 days +23:55:00", "5min", "1.5 h", '"1 day, 2:00:00"'], [dt.timedelta(minutes=k) for k in (-5, 5, 90, 1560)]),
    (["-PT5M", "PT1H0.5S", "P1DT1M"], [dt.timedelta(seconds=k) for k in (-300, 3600.5, 86460)]),
    (["1.2024", "2.2024"], [1.2024, 2.2024]),
    (["01012024", "20240101"], [1012024, 20240101]),
]


@pytest.mark.parametrize(("cells", "right"), SPELLINGS, ids=lambda value: str(value[0]))
def test_times_in_text_files(here, con, cells, right):
    (here / "t.csv").write_text("x,y\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells)))
    table = iso.fit("t.csv", y="y", x="x", at_least="y").table
    assert table["fitted"].to_pylist() == right
    same = "epoch(fitted) = epoch(y)" if isinstance(right[0], dt.timedelta) else "fitted = y"
    assert con.sql(f"SELECT bool_and({same}) FROM iso_fit('t.csv', y := 'y', x := 'x')").fetchall() == [(True,)]


def test_times_in_worksheets_and_graphs(here, cli):
    import networkx as nx
    import openpyxl

    noon, book = dt.datetime(2024, 1, 1, 12), openpyxl.Workbook()
    right = [noon, noon + dt.timedelta(minutes=5)]
    for row in (["x", "y", "step"], [1, noon, None], [2, "2024-01-01 12:00", dt.time(0, 5)]):
        book.active.append(row)
    book.save("t.xlsx")
    assert iso.fit("t.xlsx", y="y", x="x", min_step="step", solution="max").table["fitted"].to_pylist() == right
    for when, wait in ((noon, dt.timedelta(minutes=5)), (noon.isoformat(), "PT5M")):
        graph = nx.DiGraph([("a", "b", {"wait": wait})])
        nx.set_node_attributes(graph, when, "t")
        fitted = iso.fit(graph, y="t", min_step="wait", solution="max", output="t").to_graph()
        assert [value for _, value in fitted.nodes(data="t")] == right
    nx.write_graphml(graph, "g.graphml")
    assert (
        cli("fit", "g.graphml", "--y", "t", "--min-step", "wait", "--solution", "max", "--out", "o.graphml").status == 0
    )
    assert iso.fit("o.graphml", y="fitted", min_step="wait", output="again").table["again"].to_pylist() == right


def test_a_fit_describes_its_rules():
    fit = iso.fit({"x": [1], "y": [dt.date(2024, 1, 1)]}, y="y", x="x", at_least=dt.date(2020, 1, 1), min_step="P1D")
    assert "with at_least '2020-01-01', min_step '86400 s'" in repr(fit)


def test_a_replaced_y_may_also_be_the_weight_and_the_step(here, cli):
    (here / "t.csv").write_text("id,boss,y\n1,,2\n2,1,5\n")
    options = flags({"y": "y", "node": "id", "parent": "boss", "weight": "y", "min_step": "y", "output": "y"})
    assert "loss 16," in cli("fit", "t.csv", *options, "--out", "o.csv", "--certificate", "p").err
    assert cli("verify", "o.csv", "--certificate", "p").status == 0


def test_a_cover_has_no_direction_to_choose():
    with pytest.raises(iso.InputError, match="needs a y"):
        iso.cover({"x": [1, 2]}, x="x", decreasing="auto")
