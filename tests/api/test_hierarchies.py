"""Orders that a table holds itself, and reversed orders, on every surface."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.inputs.forests import forests

import iso_graph as iso
import iso_graph.integrations.polars

pytestmark = pytest.mark.filterwarnings("ignore:no edge of the same group names", "ignore:.*parents? with no row")


def fitted(data, **options):
    fit = iso.fit(data, y="y", **options)
    assert fit.verify()
    return fit.table["fitted"].to_pylist()


@pytest.mark.parametrize("decreasing", [False, True])
@pytest.mark.parametrize("form", ["parent", "separator"])
def test_every_surface_agrees_with_an_edge_table(form, decreasing, con, cli, here):
    rows, edges = forests()
    order = {"node": "path", "separator": "/"}
    if form == "parent":
        order, edges = {"node": "id", "parent": "boss"}, rows.select("g", lower="id", upper="boss").drop_nulls()
    shared = {"y": "y", "by": "g", "weight": "w", "quantile": [0.25, 0.5]}
    ends = ["upper", "lower"] if decreasing else ["lower", "upper"]
    expected = iso.fit(rows, node=order["node"], edges=edges, edge_columns=ends, **shared)
    options, right = {**order, **shared, "decreasing": decreasing}, pl.DataFrame(expected)
    fit = iso.fit(rows, **options)
    assert fit.verify() and pl.DataFrame(fit).equals(right) and fit.loss == expected.loss > 0
    pairs = set(edges.select("g", *ends).rows())
    assert set(pl.DataFrame(fit.flows).select("g", "lower", "upper").rows()) <= pairs
    broken = iso.violations(rows, node=order["node"], edges=edges, edge_columns=ends, **shared)
    assert iso.violations(rows, **options)["excess"].equals(broken["excess"])

    con.register("t", rows.to_arrow())
    named = ", ".join(f"{name} := {value!r}" for name, value in options.items())
    assert con.sql(f"FROM iso_fit('t', {named})").pl().sort("g", "id").equals(right.sort("g", "id"))
    for function, table in (
        ("flows", fit.flows),
        ("summary", fit.summary),
        ("violations", iso.violations(rows, **options)),
    ):
        assert sorted(con.sql(f"FROM iso_{function}('t', {named})").fetchall()) == sorted(pl.DataFrame(table).rows())

    expression = pl.col("y").iso.fit(**{name: value for name, value in options.items() if name != "y"})
    assert rows.with_columns(expression).unnest("fitted").equals(right)

    iso.fit_batched(rows, "batched.parquet", memory_limit="150KB", **options)
    assert pl.read_parquet("batched.parquet").equals(right)

    rows.to_pandas().to_csv("rows.csv", index=False)  # which writes the parent 7 as 7.0
    flags = [f"--{name}={value}" for name, value in order.items()] + ["--decreasing"] * decreasing
    run = cli(
        "fit", "rows.csv", "--y=y", "--by=g", "--weight=w", "--quantile=0.25,0.5", "--save-model=m.parquet", *flags
    )
    assert pl.read_csv(io.StringIO(run.out))["fitted_p25"].to_list() == right["fitted_p25"].to_list()
    assert pl.DataFrame(iso.load("m.parquet").predict(rows)).equals(right)
    saved = json.loads(pq.read_metadata("m.parquet").metadata[b"iso_graph_model"])
    assert saved["format_version"] == 1 and not {"parent", "separator"} & set(saved["options"])


def test_the_direction():
    rows = {"id": ["boss", "clerk"], "up": [None, "boss"], "path": ["boss", "boss/clerk"], "y": [1, 3]}
    for order in ({"parent": "up"}, {"node": "path", "separator": "/"}, {"edges": [("clerk", "boss")]}):
        assert fitted(rows, **{"node": "id", **order}) == [2, 2]
        assert fitted(rows, **{"node": "id", **order}, decreasing=True) == [1, 3]
    assert iso.cover([(1, 2), (2, 3), (1, 3)], decreasing=True).to_pydict() == {"lower": [2, 3], "upper": [1, 2]}


@pytest.mark.parametrize("ids", [[1, 2, 3], ["1", "2", "3"], [1.0, 2.0, 3.0]])
@pytest.mark.parametrize("parents", [[np.nan, 1, 2], [None, "1", "2"], [1, 1, 2]])
def test_parents_match_across_types(ids, parents, here):
    frame = pd.DataFrame({"id": ids, "boss": parents, "y": [1, 5, 9]})
    assert fitted(frame, node="id", parent="boss") == [5, 5, 5]
    iso.fit_batched(frame, "out.parquet", memory_limit="1MB", y="y", node="id", parent="boss")
    assert pl.read_parquet("out.parquet")["fitted"].to_list() == [5, 5, 5]


def test_float_parents_keep_the_type_of_the_ids_unless_they_are_rounded():
    fit = iso.fit(pd.DataFrame({"id": [1, 2], "boss": [None, 1], "y": [1, 5]}), y="y", node="id", parent="boss")
    assert fit.flows["upper"].type == pa.int64()
    frame = pd.DataFrame({"id": [2**53 + 1, 2], "boss": [None, 2**53 + 1], "y": [1, 5]})
    with pytest.raises(iso.InputError, match=r"'boss' has ids too long for a float.*Int64"):
        fitted(frame, node="id", parent="boss")
    assert fitted(frame.assign(boss=pd.array([None, 2**53 + 1], dtype="Int64")), node="id", parent="boss") == [3, 3]


def test_two_parents_and_a_parent_with_no_row():
    rows = {"id": ["c", "c", "a", "b", "lone"], "up": ["a", "b", "top", None, None], "y": [9, 9, 1, 2, 7]}
    fit = iso.fit(rows, y="y", node="id", parent="up", solution="max")
    assert fit.loss == 15 and fit.predict({"id": ["top"]})["fitted"].to_pylist() == [9]


@pytest.mark.parametrize("separator", ["/", "::", ".", " → ", "\\"])
@pytest.mark.parametrize(
    ("paths", "right"),
    [
        (["a", "a/b/c/d"], [2, 2]),
        (["a/", "a/b/c"], [2, 2]),
        (["a/b/", "a/b/c/"], [2, 2]),
        (["a", "a/"], [2, 2]),
        (["/", "/a/b"], [2, 2]),
        (["a", "a//b"], [2, 2]),
        (["a/b", "a/bc"], [1, 3]),
        (["a/b/c", "a"], [1, 3]),
    ],
)
def test_prefixes(paths, right, separator, con):
    rows = pa.table({"p": [path.replace("/", separator) for path in paths], "y": [1, 3]})
    assert fitted(rows, node="p", separator=separator) == right
    con.register("t", rows)
    flows = con.sql(f"FROM iso_flows('t', y := 'y', node := 'p', separator := '{separator}')").to_arrow_table()
    assert flows.to_pylist() == iso.fit(rows, y="y", node="p", separator=separator).flows.to_pylist()


def test_section_numbers_in_a_file_stay_text(here):
    (here / "in.csv").write_text("s,y\n1.1,1\n1.10,9\n1.1.2,3\n")
    assert fitted("in.csv", node="s", separator=".") == [2, 9, 2]


@pytest.mark.parametrize("order", [{"parent": "boss"}, {"separator": "/"}])
def test_an_order_that_relates_no_rows_is_remarked_on(order, here):
    rows = {"id": ["e1", "e2"], "boss": [None, "Ann"], "y": [1, 2]}
    with pytest.warns(iso.IsoGraphWarning, match="'e1', 'e2'.*no row is above another"):
        fitted(rows, node="id", **order)
    with pytest.warns(iso.IsoGraphWarning, match="'e1', 'e2'.*no row is above another"):
        iso.fit_batched(rows, "out.csv", memory_limit="1MB", y="y", node="id", **order)
    assert fitted(pa.table(rows).slice(0, 0), node="id", **order) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"node": "id", "parent": "up"}, "cycle: 'ann' -> 'bob' -> 'cy' -> 'ann'"),
        ({"node": "id", "parent": "up", "decreasing": True}, "cycle: 'ann' -> 'bob' -> 'cy' -> 'ann'"),
        ({"node": "id", "parent": "upp"}, "parent: there is no column 'upp'"),
        ({"node": "id", "parent": "id"}, "different columns"),
        ({"parent": "up"}, "node with parent"),
        ({"x": "y", "parent": "up"}, "not both"),
        ({"node": "id", "parent": "up", "separator": "/"}, "only one of"),
        ({"node": "id", "parent": "up", "edges": []}, "only one of"),
        ({"node": "id", "parent": "up", "edge_columns": ["up", "id"]}, "use decreasing"),
        ({"node": "id", "parent": "up", "decreasing": "y"}, "decreasing: there is no column 'y' in node"),
        ({"node": "id", "separator": ""}, "one or more characters"),
        ({"node": "y", "separator": "."}, "must hold text"),
        ({"node": "deep", "separator": "/"}, "1,001 parts in a path"),
    ],
)
def test_refusals(options, message):
    rows = {"id": ["ann", "bob", "cy"], "up": ["bob", "cy", "ann"], "y": [1.0, 2, 3], "deep": ["a/" * 1000] * 3}
    with pytest.raises(iso.InputError, match=message):
        iso.fit(rows, y="y", **options)
