"""Graph objects and graph files, as the edges and as the data."""

import gzip
import io
import pickle
import subprocess
import sys

import igraph
import networkx as nx
import numpy as np
import polars as pl
import pytest
from scipy import sparse

import iso_graph as iso
import iso_graph.integrations.polars

SIZE = 60


def dag(text):
    """(ids, y, arcs by position), with parallel arcs, and the last three vertices isolated."""
    rng = np.random.default_rng(2)
    arcs = [(int(rng.integers(head)), head) for head in range(1, SIZE - 3) for _ in range(2)]
    ids = [f"<v{k}> é&" for k in range(SIZE)] if text else list(range(SIZE))
    return ids, (rng.integers(400, size=SIZE) / 4).tolist(), arcs + arcs[:5]


def objects(text):
    ids, y, arcs = dag(text)
    first = igraph.Graph(SIZE, arcs, directed=True, vertex_attrs={"y": y, **({"name": ids} if text else {})})
    second = nx.MultiDiGraph()
    second.add_nodes_from((node, {"y": value}) for node, value in zip(ids, y, strict=True))
    second.add_edges_from((ids[tail], ids[head]) for tail, head in arcs)
    return first, second


def files(text):
    first, second = objects(text)
    first.write_graphml("igraph.graphml")
    first.write_gml("igraph.gml")
    first.write_graphmlz("igraph.graphmlz")
    nx.write_graphml(second, "networkx.graphml")
    nx.write_gml(second, "networkx.gml")
    return ["igraph.graphml", "igraph.gml", "igraph.graphmlz", "networkx.graphml", "networkx.gml"]


def reference(text):
    ids, y, arcs = dag(text)
    rows = pl.DataFrame({"node": ids, "y": y})
    edges = pl.DataFrame([(ids[tail], ids[head]) for tail, head in arcs], ["lower", "upper"], orient="row")
    with pytest.warns(iso.IsoGraphWarning, match="3 nodes"):
        return rows, edges, iso.fit(rows, y="y", node="node", edges=edges)


@pytest.mark.filterwarnings("ignore:no edge names 3 nodes")
@pytest.mark.parametrize("text", [False, True])
def test_every_form_of_edges_gives_one_fit(text, here):
    rows, edges, right = reference(text)
    pairs, (first, second) = edges.rows(), objects(text)
    forms = [first, second, nx.DiGraph(second), nx.DiGraph(second).edges, pairs, np.array(pairs), *files(text)]
    if not text:
        matrix = sparse.coo_array((np.ones(len(pairs)), np.array(pairs).T), shape=(SIZE, SIZE))
        forms += [matrix, sparse.csr_matrix(matrix), matrix.todok(), matrix.tobsr((2, 2))]
    before = pickle.dumps(first), nx.node_link_data(second)
    for form in forms:
        options = {"y": "y", "node": "node", "edges": form}
        fit = iso.fit(rows, **options)
        assert fit.table.equals(right.table) and fit.summary.equals(right.summary) and fit.verify()
        assert iso.violations(rows, **options)["excess"].equals(
            iso.violations(rows, y="y", node="node", edges=edges)["excess"]
        )
        assert set(pl.DataFrame(iso.cover(form)).rows()) == set(pl.DataFrame(iso.cover(edges)).rows())
        lists_vertices = not isinstance(form, list | np.ndarray | nx.reportviews.OutEdgeView)
        assert len(set(iso.components(form)["component"].to_pylist())) == (4 if lists_vertices else 1)
        assert (
            rows.select(pl.col("y").iso.fit(node="node", edges=form))["fitted"].to_list()
            == right.table["fitted"].to_pylist()
        )
    assert iso.fit(rows, y="y", node="node", edges=iter(pairs)).table.equals(right.table)
    iso.fit_batched(rows, "out.parquet", memory_limit="1MB", y="y", node="node", edges=np.array(pairs))
    assert pl.read_parquet("out.parquet").equals(pl.DataFrame(right))
    assert before == (pickle.dumps(first), nx.node_link_data(second))


@pytest.mark.parametrize("text", [False, True])
def test_a_graph_as_the_data(text, here, con, cli):
    right = pl.DataFrame(reference(text)[2])
    values, (first, second) = right["fitted"].to_list(), objects(text)
    for graph in (first, second, *files(text)):
        fit = iso.fit(graph, y="y")
        assert pl.DataFrame(fit).select(right.columns).equals(right) and fit.verify()
        copy = fit.to_graph()
        if graph is second:
            assert type(copy) is nx.MultiDiGraph and [value for _, value in copy.nodes(data="fitted")] == values
        else:
            assert copy.vs["fitted"] == values and sorted(copy.get_edgelist()) == sorted(first.get_edgelist())
    assert "fitted" not in first.vs.attributes() and not nx.get_node_attributes(second, "fitted")
    assert len(iso.violations(first, y="y")) > 0 == len(iso.violations(iso.fit(first, y="y").to_graph(), y="fitted"))
    assert iso.fit(first, y="y", decreasing=True).loss == iso.fit(second.reverse(), y="y").loss != fit.loss
    iso.fit_batched(first, "out.parquet", memory_limit="1MB", y="y")
    assert pl.read_parquet("out.parquet")["fitted"].to_list() == values

    assert (
        con.sql("SELECT node, y, fitted FROM iso_fit('networkx.gml', y := 'y')")
        .pl()
        .sort("node")
        .equals(right.sort("node"))
    )
    assert len(con.sql("FROM iso_flows('igraph.graphml', y := 'y')").fetchall()) > 0
    assert len(con.sql("FROM iso_components('igraph.graphml')").fetchall()) == SIZE
    run = cli("fit", "networkx.graphml", "--y", "y", "--out", "fitted.graphml")
    assert run.status == 0 and "warning" not in run.err.lower()
    saved = nx.read_graphml("fitted.graphml")
    assert list(saved.nodes(data="fitted")) == list(zip(map(str, right["node"]), values, strict=True))
    assert saved.number_of_edges() == second.number_of_edges()
    assert igraph.Graph.Read_GraphML("fitted.graphml").vs["fitted"] == values
    assert [cli("check", "fitted.graphml", "--y", y).status for y in ("y", "fitted")] == [1, 0]


def test_graphml_from_a_table_loses_nothing(cli, here):
    rows = {
        "id": ['a"<\n', "b"],
        "up": ["b", "top"],
        "y": [0.1 + 0.2, 1],
        "long": [2**60 + 1, None],
        "ok": [None, True],
    }
    pl.DataFrame(rows).write_parquet("rows.parquet")
    assert cli("fit", "rows.parquet", "--y=y", "--node=id", "--parent=up", "--out=out.graphml").status == 0
    back = iso.fit("out.graphml", y="y", output="again").table.to_pydict()
    assert {name: back[name.replace("id", "node")] for name in rows} == {
        name: [*values, "top" if name == "id" else None] for name, values in rows.items()
    }
    saved = (here / "out.graphml").read_bytes()
    for arguments, message in [
        (["fit", "out.graphml", "--y=y", "--output=z", "--out=out.graphml"], "out.graphml"),
        (["fit", "rows.parquet", "--y=y", "--x=y", "--out=x.graphml"], "order on nodes"),
        (["fit", "out.graphml", "--y=y", "--memory-limit=1GB", "--out=x.graphml"], "--memory-limit"),
        (["check", "out.graphml", "--y=y", "--out=x.graphml"], "only by the command iso-graph fit"),
    ]:
        run = cli(*arguments)
        assert run.status == 2 and message in run.err
    assert (here / "out.graphml").read_bytes() == saved and not (here / "x.graphml").exists()


GRAPHML = """<?xml version="1.0" encoding="{}"?><!-- a <note> -->
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="urn:y">
<key id="a" for="node" attr.name="y" attr.type="int"><default>3</default></key>
<key id="b" for="node" yfiles.type="nodegraphics"/><key id="c" for="edge" attr.name="gap" attr.type="double"/>
<graph edgedefault="directed"><edge source="007" target="7"><data key="c">2.5</data></edge>
<node id="007"><data key="b"><y:node id="drawn"/></data>
<graph edgedefault="directed"><node id="7"><data key="a">1</data></node></graph></node></graph></graphml>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_graphml_from_an_editor(encoding, here, cli):
    (here / "g.xml").write_text(GRAPHML.format(encoding), encoding)
    fit = iso.fit("g.xml", y="y")
    assert fit.table.to_pydict() == {"node": ["007", "7"], "y": [3, 1], "fitted": [2, 2]}
    assert fit.to_graph().es["gap"] == [2.5]
    run = cli("cover", "-", stdin=gzip.compress((here / "g.xml").read_bytes()))
    assert pl.read_csv(io.StringIO(run.out), infer_schema=False).rows() == [("007", "7")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GRAPHML.replace('"directed"', '"undirected"'), "undirected.*which of '007' and '7'"),
        (GRAPHML.replace("<edge ", '<edge directed="false" '), "undirected"),
        (GRAPHML.replace('target="7"', 'target="8"'), "ends at '8'"),
        (GRAPHML.replace('<node id="7"', '<node id="007"'), "several vertices named '007'"),
        (GRAPHML.replace(">1<", ">one<"), "'y' as int, but has the value 'one'"),
        (GRAPHML.replace("</graphml>", "<graph/></graphml>"), "2 graphs"),
        (GRAPHML.replace("<edge ", "<hyperedge/><edge "), "hyperedge"),
        (GRAPHML.replace("<!-- a <note> -->", '<!DOCTYPE graphml [<!ENTITY a "b">]>'), "entities"),
        (GRAPHML[:-20], "as GraphML"),
        (
            'graph [ node [ id 1 label "a" ] node [ id 2 label "b" ] edge [ source 1 target 2 ] ]',
            "'a' and 'b'.*directed 1",
        ),
        ("graph [ directed 1 node [ id 1 ]", "ends before"),
        ("graph [ directed 1 node [ id ] ]", "'id ]' is not"),
    ],
    ids=range(12),
)
def test_bad_files(content, message, here):
    (here / "g.graphml").write_text(content.replace("{}", "utf-8"))
    with pytest.raises(iso.InputError, match=message):
        iso.fit("g.graphml", y="y")


def test_errors_use_the_users_names():
    arcs = [("ann", "bob"), ("bob", "cy"), ("cy", "ann")]
    for build in (
        lambda directed: igraph.Graph.TupleList(arcs, directed),
        lambda d: (nx.DiGraph if d else nx.Graph)(arcs),
    ):
        with pytest.raises(iso.InputError, match="undirected, so it does not say which of 'ann' and 'bob'"):
            iso.cover(build(False))
        with pytest.raises(iso.InputError, match="cycle: 'ann' -> 'bob' -> 'cy' -> 'ann'"):
            iso.cover(build(True))
    graph = igraph.Graph.TupleList(arcs[:2], directed=True)
    graph.vs["score"], graph.vs["mixed"] = [3, 2, 1], [1, "a", object()]
    for options, message in [
        ({"y": "scor"}, "'scor'.*Did you mean 'score'"),
        ({"y": "mixed"}, "vertex attribute 'mixed'"),
        ({"y": "score", "node": "score"}, "Leave out node"),
    ]:
        with pytest.raises(iso.InputError, match=message):
            iso.fit(graph, **options)
    fit = iso.fit(graph, y="score")
    assert fit.to_graph().vs["mixed"] == graph.vs["mixed"]


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (igraph.Graph([(0, 1)], directed=True, vertex_attrs={"name": ["a", "a"]}), "several vertices named 'a'"),
        (igraph.Graph([(0, 1)], directed=True, vertex_attrs={"name": ["a", None]}), "no name"),
        (nx.DiGraph([(1, "1")]), "spelled alike"),
        (nx.Graph([(1, 2)]).edges, "undirected"),
        (sparse.csr_array(np.ones((2, 3))), "square"),
        (np.eye(3), "csr_array"),
        ([(1, 2), (1, 2, 3)], r"edges\[1\]"),
        (["ab"], r"edges\[0\]"),
        ([{1, 2}], r"edges\[0\]"),
        ([(1, None)], "NULL"),
    ],
)
def test_bad_edges(edges, message):
    with pytest.raises(iso.InputError, match=message):
        iso.cover(edges)


def test_a_stored_zero_is_no_edge():
    matrix = sparse.csr_array(([1, 0], ([0, 1], [1, 2])), shape=(3, 3))
    with pytest.warns(iso.IsoGraphWarning, match="1 zero"):
        assert len(iso.cover(matrix)) == 1
    matrix.eliminate_zeros()
    assert len(iso.cover(matrix)) == 1


def test_tuples_as_ids_gaps_and_names_that_clash():
    graph = nx.DiGraph([((0, 0), (0, 1), {"upper": 9})])
    graph.add_nodes_from([((0, 0), {"y": 3, "node": "x"}), ((0, 1), {"y": 1}), "unobserved"])
    fit = iso.fit(graph, y="y")
    assert fit.table.column_names == ["node", "y", "vertex_node", "fitted"]
    assert nx.get_node_attributes(fit.to_graph(), "fitted") == {(0, 0): 2, (0, 1): 2}
    assert iso.fit(nx.DiGraph(graph.subgraph([(0, 0)])), y="y").loss == 0


def test_a_table_that_is_no_graph():
    rows = {"id": [1, 1, 2], "y": [1, 2, 3]}
    with pytest.raises(iso.InputError, match="the node 1 has several"):
        iso.fit(rows, y="y", node="id", edges=[(1, 2)]).to_graph()
    with pytest.raises(iso.InputError, match="not by x"):
        iso.fit(rows, y="y", x="id").to_graph()


def test_optional_libraries_are_not_imported():
    program = (
        "import sys, iso_graph as iso; iso.cover([(1, 2)]);"
        "assert not {'networkx', 'ladybug', 'scipy.sparse'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
