"""Real local Spark, and a real dbt build."""

import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest
from support.inputs.forests import forests
from support.oracles import same_partition
from support.same_fit import FLIGHTS, SCORES, assert_same_fit, scores
from support.snippets import PAGES, blocks, platform_of, run_blocks

import iso_graph as iso

pytestmark = pytest.mark.platform


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    settings = {
        "spark.ui.enabled": "false",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.sql.shuffle.partitions": "4",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as session:
            yield session


@pytest.fixture
def fit():
    from iso_graph.integrations.spark import fit

    return fit


def to_spark(spark, frame):
    return spark.createDataFrame(frame.to_arrow(compat_level=pl.CompatLevel.oldest()))


def test_spark_on_flights(spark, fit, flights):
    assert_same_fit(fit(spark.read.parquet(flights), **FLIGHTS).toArrow(), flights, **FLIGHTS)


@pytest.mark.filterwarnings("ignore:no edge of the same group")
@pytest.mark.parametrize("order", ["shared", "per group", "single"])
def test_spark_on_edges(spark, fit, order):
    rows, edges = scores()
    options = {**SCORES, "by": None} if order == "single" else SCORES
    if order == "per group":
        edges = pl.concat([edges.with_columns(site=pl.lit(s)).gather_every(2, k % 2) for k, s in enumerate("abc")])
    found = fit(to_spark(spark, rows), edges=to_spark(spark, edges), buckets=5, **options).toArrow()
    assert_same_fit(found, rows, edges=edges, **options)


@pytest.mark.filterwarnings("ignore:.*no place in the order")
def test_spark_names_nulls_and_labels(spark, fit):
    rows = pl.DataFrame({"a.b": [1, 2, 1, 2, None], "y`": [3, 1, 5, 6, 7], "g h": ["a", "a", None, None, None]})
    options = {"y": "Y`", "x": "a.b", "by": "g h", "quantile": [0.1, 0.9], "detail": True}
    found = pl.DataFrame(fit(to_spark(spark, rows), **options).toArrow()).sort("y`")
    expected = pl.DataFrame(iso.fit(rows, **options)).sort("y`")
    assert found.drop("^(component|block).*$").equals(expected.drop("^(component|block).*$"))
    assert same_partition(found["block_p10"], expected["block_p10"])


def test_spark_gives_bands(spark, fit):
    rng = np.random.default_rng(0)
    rows = pl.DataFrame({"g": rng.integers(0, 3, 600), "x": range(600), "y": rng.normal(range(600), 50)})
    rows, options = rows.with_columns(pl.when(pl.col("x") % 5 > 0).then("y")), {"confidence": 0.9, "fill": "linear"}
    found = fit(to_spark(spark, rows), y="y", x="x", by="g", **options).toArrow()
    assert_same_fit(found, rows, y="y", x="x", by="g", **options)


def test_spark_checks_ids_as_a_whole(spark, fit):
    rows = to_spark(spark, pl.DataFrame({"id": ["007", "7", "8"], "y": [9, 3, 1]}))
    with pytest.warns(iso.IsoGraphWarning, match="names 1 node .*'007'"):
        found = fit(rows, y="y", node="id", edges={"lower": [7], "upper": [8]})
    assert sorted(row.fitted for row in found.collect()) == [2, 2, 9]
    with pytest.raises(iso.InputError, match="no id"):
        fit(rows, y="y", node="id", edges={"lower": [1], "upper": [2]})


def test_spark_contracts_a_graph_too_large_for_one_task(spark, fit, monkeypatch):
    from pyspark.sql.classic.dataframe import DataFrame

    from iso_graph.integrations import _spark_components

    monkeypatch.setattr(_spark_components, "ONE_TASK", 400)
    ids, to_arrow, sizes = np.random.default_rng(0).permutation(3000), DataFrame.toArrow, []
    linked = np.flatnonzero((np.arange(2999) < 1500) | (np.arange(2999) % 3 > 0))  # a long chain, and short ones
    edges = pl.DataFrame({"lower": ids[linked], "upper": ids[linked + 1]})
    found = _spark_components.components(to_spark(spark, edges)).toArrow()
    right = pl.DataFrame(iso.components(edges)).sort("node")
    assert same_partition(pl.DataFrame(found).sort("node")["label"], right["component"])

    def counting(frame):
        sizes.append(len(table := to_arrow(frame)))
        return table

    monkeypatch.setattr(DataFrame, "toArrow", counting)
    rows, options = right.select("node", y=pl.col("node") % 17), {"y": "y", "node": "node", "decreasing": True}
    found = to_arrow(fit(to_spark(spark, rows), edges=to_spark(spark, edges), **options))
    assert_same_fit(found, rows, edges=edges, **options)
    assert max(sizes) <= 1000 < len(edges)


@pytest.mark.filterwarnings("ignore:.*parents? with no row")
@pytest.mark.parametrize("order", [{"node": "id", "parent": "boss"}, {"node": "path", "separator": "/"}])
def test_spark_on_hierarchies(spark, fit, order):
    rows, options = forests()[0].cast({"boss": float}), {"y": "y", "by": "g", "weight": "w", **order}
    assert_same_fit(fit(to_spark(spark, rows), **options).toArrow(), rows, **options)
    with pytest.warns(iso.IsoGraphWarning, match="no row is above another"):
        fit(to_spark(spark, rows.filter(pl.col("boss").is_null())), **options)


def test_spark_refuses_an_edge_with_one_end(spark, fit):
    rows = to_spark(spark, pl.DataFrame({"lower": [1, 2], "upper": [2, None]}))
    with pytest.raises(iso.InputError, match="'upper' must not be NULL or blank: found 1 row"):
        fit(rows, y="lower", node="lower", edges=rows)


def test_the_dbt_project_builds(root, here, flights):
    shutil.copytree(root / "examples", here / "examples")
    project = here / "examples/dbt"
    command = [Path(sys.executable).with_name("dbt"), "build"]
    run = subprocess.run(command, cwd=project, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    with duckdb.connect(project / "example.duckdb") as con:
        assert_same_fit(con.table("fitted_flights").to_arrow_table(), flights, **FLIGHTS)
        options = {"y": "pay", "node": "role", "edges": "reports_to", "edge_columns": ["role", "manager"], "con": con}
        assert_same_fit(con.table("fitted_pay").to_arrow_table(), "pay", **options)
        staff = con.sql("SELECT role, pay, fitted FROM fitted_staff WHERE pay IS NOT NULL").to_arrow_table()
        assert_same_fit(staff, "pay", **options)


def test_the_dbt_project_builds_empty(root, here):
    shutil.copytree(root / "examples", here / "examples")
    command = [Path(sys.executable).with_name("dbt"), "build", "--empty"]
    run = subprocess.run(command, cwd=here / "examples/dbt", capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    with duckdb.connect(here / "examples/dbt/example.duckdb") as con:
        assert con.table("fitted_pay").columns[-1] == con.table("fitted_flights").columns[-1] == "fitted"


def test_the_spark_snippet(spark, here):
    (snippet,) = [block for page in PAGES for block in blocks(page) if platform_of(block[1]) == "spark"]
    run_blocks([(snippet[0], snippet[1].replace('"examples/', f'"{here}/examples/'))])  # Spark has its own folder


@pytest.mark.parametrize("zone", ["Etc/UTC", "Europe/Berlin"])
def test_spark_types_in_every_role(spark, fit, zone):
    """The second value is the least, the first the greatest; each is the only one in its group."""
    stamps = [f"TIMESTAMP '2024-10-27 0{hour}:30:00'" for hour in (4, 1, 3)]
    ordered = {
        "stamp": stamps,
        "local": [stamp.replace("TIMESTAMP", "TIMESTAMP_NTZ") for stamp in stamps],
        "day": [f"DATE '{year}-01-01'" for year in (9999, 1600, 2024)],
        "span": [f"INTERVAL '{days}' DAY" for days in (9, -1, 5)],
        "money": ["9.5BD", "1.5BD", "5.5BD"],
        "short": ["0.7F", "0.1F", "0.3F"],
    }
    nested = {"list": "array({})", "pair": "struct({} AS at)", "lookup": "map('k', array({}))"}
    columns = {**ordered, **{name: [form.format(stamp) for stamp in stamps] for name, form in nested.items()}}
    rows = ", ".join(f"({', '.join(row)})" for row in zip(("4", "1", "6"), ("0",) * 3, *columns.values(), strict=True))
    spark.conf.set("spark.sql.session.timeZone", zone)
    try:
        frame = spark.sql(f"SELECT * FROM VALUES {rows} AS t(y, same, {', '.join(columns)})")
        cases = [({"x": "y"}, [1, 4, 6]), ({"x": "list"}, None)]
        for name in ordered if zone != "Etc/UTC" else ():
            cases += [({"x": name}, [1, 5, 5]), ({"x": "same", "by": name}, [1, 4, 6])]
        edges = (
            frame.where("y = 6")
            .selectExpr("stamp AS lower")
            .crossJoin(frame.where("y < 6").selectExpr("stamp AS upper"))
        )
        for options, right in [*cases, ({"node": "stamp", "edges": edges}, [2.5, 4, 2.5])]:
            if right is None:
                with pytest.raises(iso.InputError, match="no order"):
                    fit(frame, y="y", **options)
                continue
            found = fit(frame, y="y", buckets=2, **options)
            collected = sorted(found.collect())
            assert [row.fitted for row in collected] == right, options
            assert found.dtypes[:-1] == frame.dtypes and [row[:-1] for row in collected] == list(
                map(tuple, sorted(frame.collect()))
            )
    finally:
        spark.conf.unset("spark.sql.session.timeZone")


@pytest.mark.parametrize("middle", ["5", "unobserved"])
def test_spark_matches_doubles_to_text_as_fit_does(spark, fit, middle):
    rows = pl.DataFrame({"id": [1.0, 2.0, 3.0], "y": [9, 5, 1]})
    edges = {"lower": ["1", "2.0", middle], "upper": ["2", middle, "3"]}
    assert [row.fitted for row in fit(to_spark(spark, rows), y="y", node="id", edges=edges).collect()] == [5, 5, 5]


def test_spark_counts_what_it_leaves_out(spark, fit):
    rows = to_spark(spark, pl.DataFrame({"g": ["a", "A", "a"], "x": [1.0, None, float("nan")], "y": [1, 2, 3]}))
    with pytest.warns(iso.IsoGraphWarning) as caught:
        fit(rows, y="y", x="x", by="g")
    said = " ".join(str(warning.message) for warning in caught)
    assert "2 rows with a missing value in 'x'" in said and "such as 'A', 'a'" in said


def test_spark_with_rules_and_times(spark, fit):
    rows, edges = scores()
    start = pl.datetime(2024, 1, 1, time_zone="UTC")
    rows = rows.with_columns(at=start + pl.duration(seconds=pl.col("score") * 100), cap=pl.col("n") + 40)
    edges = edges.with_columns(gap=pl.int_range(pl.len()) % 3)
    timed = {"y": "at", "x": "n", "by": "site", "min_step": "1 s", "decreasing": "auto", "output": "at"}
    for options in (timed, {**SCORES, "edges": edges, "min_step": "gap", "max_step": "500", "at_most": "cap"}):
        given = {"edges": to_spark(spark, edges)} if "edges" in options else {}
        found = pl.DataFrame(fit(to_spark(spark, rows), **options | given).toArrow())
        assert_same_fit(found.with_columns(pl.col("at").dt.convert_time_zone("UTC")), rows, **options)


def test_spark_with_means(spark, fit):
    rows, edges = scores()
    rows = rows.with_columns(hit=pl.col("score") > 0)
    for options in ({"y": "hit", "x": "n", "by": "site"}, {**SCORES, "edges": edges, "at_least": 0}):
        assert_same_fit(
            fit(to_spark(spark, rows), loss="squared", **options).toArrow(), rows, loss="squared", **options
        )
    for y in (pl.col("hit"), pl.when(pl.col("n") > 0.1).then("hit").cast(float).fill_null(float("nan"))):
        with pytest.warns(iso.IsoGraphWarning, match="only 0 and 1"):
            fit(to_spark(spark, rows.with_columns(y=y)), y="y", x="n")
    fit(to_spark(spark, rows.with_columns(y=pl.col("hit") + (pl.int_range(pl.len()) == 1999) / 2)), y="y", x="n")
