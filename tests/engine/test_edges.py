"""Orders from edge tables: shared, per group, dense, cyclic; and the order by itself."""

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.oracles import SHAPES, column, edge_table, highs, random_edges, random_weights, reduction, same_partition

import iso_graph as iso

ACYCLIC = [shape for shape in SHAPES if shape != "cyclic"]
CHAIN = {"lower": ["a", "b"], "upper": ["b", "c"]}


def oracle(rows, edges, nodes):
    """Each row becomes a node of its own, tied to its id's node by a cycle."""
    own = np.c_[rows["id"].to_numpy(), nodes + np.arange(len(rows))]
    y, weight = np.r_[np.full(nodes, np.nan), column(rows, "y")], np.r_[np.ones(nodes), column(rows, "w")]
    loss, low, high = highs(y, np.r_[edges, own, own[:, ::-1]], weight, 0.25)
    return loss, low[nodes:], high[nodes:]


@pytest.mark.filterwarnings("ignore:no edge")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("shared", [True, False])
def test_groups_with_repeated_and_absent_nodes_agree_with_highs(shape, shared):
    rng = np.random.default_rng(SHAPES.index(shape))
    orders = [random_edges(rng, shape, 60)[0] for _ in range(1 if shared else 4)]
    group = np.repeat(np.arange(len(orders)), [len(order) for order in orders])
    edges = edge_table(np.concatenate(orders), **({} if shared else {"g": group}))
    columns = {"g": rng.integers(0, 4, 300), "id": rng.integers(0, 64, 300), "y": rng.integers(0, 9, 300)}
    rows = pa.table({**columns, "w": random_weights(rng, "zeros", 300)})
    fit = iso.fit(rows, y="y", node="id", edges=edges, by="g", weight="w", quantile=0.25, cycles="merge", detail=True)
    assert fit.verify()
    for line in fit.summary.to_pylist():
        found = fit.table.filter(columns["g"] == line["g"])
        loss, low, high = oracle(found, orders[0 if shared else line["g"]], 64)
        assert line["loss"] == pytest.approx(loss) and line["dual_objective"] == pytest.approx(loss)
        assert line["rows"] == len(found)
        assert_allclose(column(found, "fitted_min"), low, atol=1e-6)
        assert_allclose(column(found, "fitted_max"), high, atol=1e-6)


def test_an_ancestor_table_gives_its_parent_tables_fit():
    rng = np.random.default_rng(0)
    edges, _ = random_edges(rng, "deep", 300)
    ancestors = np.array(nx.transitive_closure_dag(nx.DiGraph(edges.tolist())).edges)
    rows = {"id": np.arange(300), "y": rng.random(300)}
    sparse, dense = (iso.fit(rows, y="y", node="id", edges=edge_table(pairs)) for pairs in (edges, ancestors))
    assert_array_equal(column(dense.table, "fitted"), column(sparse.table, "fitted"))
    assert dense.verify() and dense.summary["edges"].to_pylist() == [len(ancestors)]
    assert set(zip(*dense.flows.select(["lower", "upper"]).to_pydict().values(), strict=True)) <= reduction(edges)


def test_a_node_without_rows_carries_the_order():
    fit = iso.fit({"id": ["a", "c"], "y": [3, 1]}, y="y", node="id", edges=CHAIN)
    assert fit.table.to_pydict() == {"id": ["a", "c"], "y": [3, 1], "fitted": [2, 2]}
    assert fit.flows.to_pydict() == {**CHAIN, "flow": [1, 1]}
    assert fit.summary.select(["rows", "nodes", "edges", "components", "blocks"]).to_pylist() == [
        {"rows": 2, "nodes": 3, "edges": 2, "components": 1, "blocks": 1}
    ]


@pytest.mark.filterwarnings("ignore:.*no place in the order", "ignore:.*differ only in case")
def test_unnamed_nodes_stand_alone_with_a_warning():
    rows = {"id": ["a", "b", "z", "z", "q", None], "y": [2, 1, 5, 7, None, 1]}
    with pytest.warns(iso.IsoGraphWarning, match="names 2 nodes .*'z', 'q'"):
        fit = iso.fit(rows, y="y", node="id", edges=CHAIN)
    assert fit.table["fitted"].to_pylist() == [1.5, 1.5, 6, 6, None, None] and fit.verify()
    with pytest.warns(iso.IsoGraphWarning, match="names 4 nodes"):
        alone = iso.fit(rows, y="y", node="id", edges=pa.table(CHAIN).slice(0, 0))
    assert alone.table["fitted"].to_pylist() == [2, 1, 6, 6, None, None]


@pytest.mark.parametrize(
    ("ids", "ends"),
    [
        (pa.array([1, 2], pa.int8()), pa.array([1, 2], pa.uint64())),
        (pa.array([1.0, 2.0]), pa.array([1, 2])),
        (pa.array(["1", "2"]), pa.array([1, 2])),
        (pa.array(["a", "b"]).dictionary_encode(), pa.array(["a", "b"], pa.string_view())),
        (pa.array([0, 1], pa.date32()), pa.array([0, 86400], pa.timestamp("s"))),
        (pa.array([b"a" * 16, b"b" * 16], pa.uuid()),) * 2,
        (pa.array([False, True]),) * 2,
        (pa.array([-0.0, 1.0]), pa.array([0.0, 1.0])),
    ],
)
def test_ids_match_across_types(ids, ends):
    fit = iso.fit({"id": ids, "y": [3, 1]}, y="y", node="id", edges={"lower": ends[:1], "upper": ends[1:]})
    assert fit.table["fitted"].to_pylist() == [2, 2] and fit.verify()


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ({"lower": ["a", "b", "c"], "upper": ["b", "c", "a"]}, {}, "cycle: 'a' -> 'b' -> 'c' -> 'a'.*merge"),
        ({"lower": ["A"], "upper": ["B"]}, {}, "no id .* data has 'a', 'b'; the edges have 'A', 'B'"),
        ({"parent": ["a"], "child": ["b"]}, {}, "no column 'lower'.*edge_columns"),
        ({"lower": ["a", None], "upper": ["b", "a"]}, {}, "'lower' must not be NULL.*1 row.*row 2"),
        ({**CHAIN, "g": [1, 1]}, {"by": ["g", "h"]}, "has the group column 'g' but not 'h'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*differ only in case")
def test_bad_edges(edges, options, message):
    with pytest.raises(iso.InputError, match=message):
        iso.fit({"id": ["a", "b"], "y": [1, 2], "g": [1, 1], "h": [1, 1]}, y="y", node="id", edges=edges, **options)


def test_edge_columns_set_the_direction():
    rows, edges = {"id": [1, 2], "y": [1, 3]}, {"parent": [1, 1], "child": [2, 1]}
    for names, loss in ((["parent", "child"], 0), (["child", "parent"], 2)):
        assert iso.fit(rows, y="y", node="id", edges=edges, edge_columns=names).loss == loss


@pytest.mark.parametrize("shape", ACYCLIC)
@pytest.mark.parametrize("n", [0, 9, 600])
def test_cover_and_components_agree_with_networkx(shape, n):
    edges, _ = random_edges(np.random.default_rng(n), shape, n)
    table = edge_table(np.r_[edges, edges[::3]])
    found = list(zip(*iso.cover(table).to_pydict().values(), strict=True))
    assert len(found) == len(set(found)) and set(found) == reduction(edges)
    expected = {node: k for k, nodes in enumerate(nx.connected_components(nx.Graph(edges.tolist()))) for node in nodes}
    node, component = iso.components(table).to_pydict().values()
    assert sorted(node) == sorted(expected) and same_partition(component, [expected[k] for k in node])


def test_cover_of_a_total_order():
    cover = iso.cover(edge_table(np.transpose(np.triu_indices(700, 1))))
    assert cover.to_pydict() == {"lower": list(range(699)), "upper": list(range(1, 700))}


def test_cover_per_group_and_with_cycles():
    edges = {"g": [1, 1, 1, 2], "lower": [1, 2, 1, 1], "upper": [2, 3, 3, 3]}
    assert iso.cover(edges, by="g").to_pydict() == {"g": [1, 1, 2], "lower": [1, 2, 1], "upper": [2, 3, 3]}
    assert len(set(iso.components(edges, by="g")["component"].to_pylist())) == 2
    cyclic = {"lower": [1, 2, 2, 1], "upper": [2, 1, 3, 3]}
    with pytest.raises(iso.InputError, match="cycle: 1 -> 2 -> 1"):
        iso.cover(cyclic)
    assert iso.cover(cyclic, cycles="merge").to_pydict() == {"lower": [1, 2, 2], "upper": [2, 1, 3]}
