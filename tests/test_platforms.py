"""Real local Spark, and a real dbt build."""

import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import polars as pl
import pytest
from oracles import same_partition
from paths import FLIGHTS, SCORES, assert_same_fit, scores
from snippets import PAGES, blocks, needs_spark, run_blocks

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


def test_spark_names_nulls_and_labels(spark, fit):
    rows = pl.DataFrame({"a.b": [1, 2, 1, 2, None], "y`": [3, 1, 5, 6, 7], "g h": ["a", "a", None, None, None]})
    options = {"y": "Y`", "x": "a.b", "by": "g h", "quantile": [0.1, 0.9], "detail": True}
    found = pl.DataFrame(fit(to_spark(spark, rows), **options).toArrow()).sort("y`")
    expected = pl.DataFrame(iso.fit(rows, **options)).sort("y`")
    assert found.drop("^(component|block).*$").equals(expected.drop("^(component|block).*$"))
    assert same_partition(found["block_p10"], expected["block_p10"])


def test_spark_checks_ids_as_a_whole(spark, fit):
    rows = to_spark(spark, pl.DataFrame({"id": ["007", "7", "8"], "y": [9, 3, 1]}))
    with pytest.warns(iso.IsoGraphWarning, match="names 1 node .*'007'"):
        found = fit(rows, y="y", node="id", edges={"lower": [7], "upper": [8]})
    assert sorted(row.fitted for row in found.collect()) == [2, 2, 9]
    with pytest.raises(iso.InputError, match="no id"):
        fit(rows, y="y", node="id", edges={"lower": [1], "upper": [2]})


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


def test_the_dbt_project_builds_empty(root, here):
    shutil.copytree(root / "examples", here / "examples")
    command = [Path(sys.executable).with_name("dbt"), "build", "--empty"]
    run = subprocess.run(command, cwd=here / "examples/dbt", capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    with duckdb.connect(here / "examples/dbt/example.duckdb") as con:
        assert con.table("fitted_pay").columns[-1] == con.table("fitted_flights").columns[-1] == "fitted"


def test_the_spark_snippet(spark, here):
    (snippet,) = [block for page in PAGES for block in blocks(page) if needs_spark(block[1])]
    run_blocks([(snippet[0], snippet[1].replace('"examples/', f'"{here}/examples/'))])  # Spark has its own folder
