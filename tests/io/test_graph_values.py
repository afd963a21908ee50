"""Values that cross from igraph, networkx and SciPy, and back."""

import datetime as dt
from decimal import Decimal

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import iso_graph as iso

ROWS = {"id": [0, 1], "y": [3, 1]}


def with_igraph(**attributes):
    return igraph.Graph([(0, 1)], directed=True, vertex_attrs=attributes)


def with_networkx(**attributes):
    graph = nx.DiGraph([(0, 1)])
    for name, values in attributes.items():
        nx.set_node_attributes(graph, dict(enumerate(values)), name)
    return graph


def values_of(graph, name):
    return graph.vs[name] if isinstance(graph, igraph.Graph) else [value for _, value in graph.nodes(data=name)]


def along(edges, **options):
    return iso.fit(ROWS, y="y", node="id", edges=edges, **options).table["fitted"].to_pylist()


both = pytest.mark.parametrize("build", [with_igraph, with_networkx])
DAY = dt.datetime(2020, 1, 1, 5)


@both
@pytest.mark.parametrize(
    ("given", "right"),
    [
        ([-(2**63), 2**63 - 1], None),
        ([2**64 - 1, 1], None),
        ([-(10**30) - 1, 1], None),
        ([10**50 + 1, -1], None),
        ([2**60, -0.5], None),
        ([2**60 + 1, float("nan")], [2**60 + 1, None]),
        ([np.uint64(2**63), 0.5], [2**63, 0.5]),
        ([np.uint64(2**64 - 1), np.int64(-1)], [2**64 - 1, -1]),
        ([np.int8(-128), np.uint8(255)], [-128, 255]),
        ([np.float16(1.5), 2], [1.5, 2]),
        ([np.float32(-0.5), np.int64(2**24 + 1)], [-0.5, 2**24 + 1]),
        ([np.array(1.5), np.True_], [1.5, 1]),
        ([float("-inf"), None], None),
        ([Decimal("-1.50"), 2], None),
        ([pd.NA, -1], [None, -1]),
        ([pd.NaT, DAY], [None, DAY]),
        ([DAY.date(), float("nan")], [DAY.date(), None]),
        ([np.datetime64("1960-01-01"), None], [dt.date(1960, 1, 1), None]),
        ([pd.Timestamp(-1, tz="UTC"), pd.Timestamp(2, tz="UTC")], None),
        ([pd.Timedelta(-1), dt.timedelta(1)], None),
        (["a", float("nan")], ["a", None]),
    ],
)
def test_values_arrive_unchanged(build, given, right):
    fit = iso.fit(build(y=[3, 1], v=given), y="y")
    assert fit.table["v"].to_pylist() == (right or given)
    rebuilt = iso.fit(fit.table.drop_columns("fitted"), y="y", node="node", edges=[(0, 1)]).to_graph()
    assert rebuilt.vs["v"] == (right or given)


@both
@pytest.mark.parametrize(
    ("given", "right"),
    [([np.float16(2.5), 1], 1.75), ([np.uint64(2**63), 0.0], 2**62), ([np.int8(-1), np.int64(-300)], -150.5)],
)
def test_a_fit_of_mixed_scalars_goes_back_into_the_graph(build, given, right):
    assert values_of(iso.fit(build(y=given), y="y").to_graph(), "fitted") == [right, right]


@both
@pytest.mark.parametrize(
    "given", [[DAY.time(), DAY], [DAY, DAY.replace(tzinfo=dt.UTC)], [DAY, 5], [dt.timedelta(1), 5], [2**60 + 1, 0.5]]
)
def test_values_that_no_type_holds(build, given):
    with pytest.raises(iso.InputError, match="Give them all one type"):
        iso.fit(build(y=given), y="y")
    assert iso.fit(build(y=[3, 1], v=given), y="y").table["v"].to_pylist() == list(map(str, given))


def test_ids_stay_distinct_or_equal_as_they_were():
    assert iso.cover([(np.float16(1.5), 1)]).to_pylist() == [{"lower": 1.5, "upper": 1}]
    assert len(iso.components([("a", 1), (1.0, "b")])) == 3
    assert len(iso.components([("a", b"a")])) == 2
    with pytest.raises(iso.InputError, match="NULL"):
        iso.cover([("a", "b"), ("b", float("nan"))])


@pytest.mark.parametrize("blank", ["", "  ", float("nan")])
def test_a_blank_name_is_refused(blank):
    for graph in (nx.DiGraph([("a", blank)]), with_igraph(name=["a", blank])):
        with pytest.raises(iso.InputError, match="1 node with no name, or a blank one"):
            iso.cover(graph)


@both
def test_a_later_change_to_the_graph_reaches_no_result(build):
    graph = build(y=[3, 1], tags=[["a"], ["b"]])
    fit = iso.fit(graph, y="y")
    values_of(graph, "tags")[0].append("later")
    values_of(fit.to_graph(), "tags")[1].append("later")
    if build is with_igraph:
        graph.vs["y"] = 0
    graph.add_edge(1, 0)
    graph.clear()
    kept = fit.to_graph()
    assert [values_of(kept, name) for name in ("y", "tags", "fitted")] == [[3, 1], [["a"], ["b"]], [2, 2]]
    assert len(iso.cover(kept)) == 1 and fit.verify()


def test_a_subclass_that_cannot_be_copied():
    class Named(nx.DiGraph):
        def __init__(self, name):
            super().__init__(with_networkx(y=[3, 1]), name=name)

    assert iso.fit(Named("terms"), y="y").to_graph().vs["fitted"] == [2, 2]


def test_a_later_change_to_the_edges_reaches_no_result():
    array, pairs, matrix = np.array([[0, 1]]), [[0, 1]], sparse.coo_array(([5], ([0], [1])), shape=(2, 2))
    fits = [iso.fit(ROWS, y="y", node="id", edges=edges) for edges in (array, pairs, matrix)]
    covered = iso.cover(array)
    array[0], pairs[0][:], matrix.row[0], matrix.col[0], matrix.data[0] = (1, 0), (1, 0), 1, 0, 7
    for fit in fits:
        assert fit.verify() and fit.to_graph().get_edgelist() == [(0, 1)]
    assert fits[2].to_graph().es["weight"] == [5] and covered.to_pylist() == [{"lower": 0, "upper": 1}]


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_every_view_of_edges(kind):
    graph = kind([(0, 1, {"gap": 2})])
    views = [graph.edges, graph.in_edges, graph.edges(), graph.out_edges([0]), graph.edges.data()]
    with_gap = [graph.edges(data=True), graph.in_edges(data="gap"), graph.edges.data("gap")]
    if kind is nx.MultiDiGraph:
        views.append(graph.edges(keys=True))
        with_gap.append(graph.in_edges(keys=True, data=True))
    assert all(along(view) == [2, 2] for view in views)
    assert all(along(view, min_step="gap") == [1, 3] for view in with_gap)
    for view, message in [
        (graph.degree, "does not list edges"),
        (graph.nodes(data="y"), "does not list edges"),
        (graph.edges.items(), "holds a dict"),
        (graph.to_undirected().edges(data=True), "undirected"),
    ]:
        with pytest.raises(iso.InputError, match=message):
            iso.cover(view)


def test_a_matrix_entry_is_the_sum_of_what_is_stored():
    twice = sparse.coo_array(([1, 1], ([0, 0], [1, 1])), shape=(2, 2))
    assert along(twice, min_step="weight") == along(twice.tocsr(), min_step="weight") == [1, 3] and twice.nnz == 2
    cancelled = sparse.coo_array(([1, 1, -1], ([0, 1, 1], [1, 0, 0])), shape=(2, 2))
    with pytest.warns(iso.IsoGraphWarning, match=r"sum_duplicates\(\) and eliminate_zeros\(\)"):
        assert along(cancelled) == [2, 2]
    cancelled.sum_duplicates()
    cancelled.eliminate_zeros()
    assert along(cancelled) == [2, 2]


@pytest.mark.parametrize(
    "entry", [np.int8(-128), np.uint64(2**64 - 1), np.float32(-0.1), np.longdouble(-1.5), np.True_]
)
def test_matrix_entries_arrive_unchanged(entry):
    matrix = sparse.csr_array((np.array([entry]), ([0], [1])), shape=(2, 2))
    assert iso.fit(ROWS, y="y", node="id", edges=matrix).to_graph().es["weight"] == [entry]


def test_advice_on_graphs_can_be_followed():
    dense = np.triu(np.ones((3, 3)), 1)
    with pytest.raises(iso.InputError, match=r"scipy.sparse.csr_array\(matrix\)"):
        iso.cover(dense)
    assert iso.cover(sparse.csr_array(dense)).to_pydict() == {"lower": [0, 1], "upper": [1, 2]}
    graph = with_igraph(y=[3, 1], k=[1, 0])
    with pytest.raises(iso.InputError, match="Leave out node"):
        iso.fit(graph, y="y", node="k")
    assert iso.fit(graph, y="y").table["fitted"].to_pylist() == [2, 2]
