"""Reads and copies graphs that are already in the process. No library is imported here to recognise its objects."""

import contextlib
import copy
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array
from iso_graph._base.arrow import from_numpy, python_values, take
from iso_graph._base.errors import InputError, counted, shown, warn
from iso_graph._base.names import matches
from iso_graph._io.graphs.attributes import by_name
from iso_graph._io.graphs.networks import ENDS, NODE, Network, edge_table, id_column, positions, undirected, vertex_ids
from iso_graph._io.read_options import Reading
from iso_graph._io.typed.ladybug_results import result_table
from iso_graph._io.typed.objects import is_from

_DIRECT = "Build it as {}, with each arc from the lower node to the upper"
_CONTAINERS = (list, dict, set, tuple, bytearray, np.ndarray)


def is_graph_object(source: Any) -> bool:
    return is_from(source, "igraph", "Graph") or is_from(source, "networkx", "Graph")


def graph_table(source: Any, reading: Reading) -> pa.Table | None:
    """Return the table that a graph, a graph database's result, a matrix or a list of pairs stands for.

    A matrix or pairs count only when an edge table is being read. Any other source gives None.
    """
    if is_graph_object(source):
        return network_of(source).table(reading)
    if any(is_from(source, package, "QueryResult") for package in ("ladybug", "real_ladybug", "kuzu")):
        return _from_query(source, reading)
    if is_from(source, "neo4j", "Result") or is_from(source, "neo4j", "EagerResult"):
        return _from_records(source, reading)
    if not reading.ends or hasattr(source, "__arrow_c_stream__"):
        return None
    if is_from(source, "scipy", "sparray") or is_from(source, "scipy", "spmatrix"):
        return _from_matrix(source).table(reading)
    if isinstance(source, np.ndarray):
        return _from_array(source)
    if type(source).__module__.startswith("networkx."):
        return _from_view(source, reading)
    if isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        return _from_pairs(list(source))
    return None


def network_of(graph: Any) -> Network:
    """Read an igraph or networkx graph as a Network."""
    return _from_igraph(graph) if is_from(graph, "igraph", "Graph") else _from_networkx(graph)


def _ends(flat: Iterable[int], count: int) -> tuple[Array, Array]:
    """Split the sequence tail, head, tail, head, ... of `count` arcs into their tails and their heads."""
    ends = np.fromiter(flat, np.int64, 2 * count)
    return ends[0::2], ends[1::2]


def _from_igraph(graph: Any) -> Network:
    named = "name" in graph.vs.attributes()
    ids = vertex_ids(graph.vs["name"], "the graph") if named else positions(graph.vcount())
    if not graph.is_directed():
        edge = python_values(take(ids, np.array(graph.es[0].tuple))) if graph.ecount() else ()
        raise undirected("the graph", edge, _DIRECT.format("Graph(..., directed=True)"))
    return Network(
        ids,
        lambda: {name: ids if name == "name" else graph.vs[name] for name in graph.vs.attributes()},
        lambda: _ends(itertools.chain.from_iterable(graph.get_edgelist()), graph.ecount()),
        lambda: {name: graph.es[name] for name in graph.es.attributes()},
    )


def _from_networkx(graph: Any) -> Network:
    if not graph.is_directed():
        raise undirected("the graph", next(iter(graph.edges), ()), _DIRECT.format("a DiGraph"))

    def arcs() -> tuple[Array, Array]:
        position = {node: k for k, node in enumerate(graph)}
        return _ends(map(position.__getitem__, itertools.chain.from_iterable(graph.edges())), graph.number_of_edges())

    return Network(
        vertex_ids(list(graph), "the graph"),
        lambda: by_name(record for _, record in graph.nodes(data=True)),
        arcs,
        lambda: by_name(record for _, _, record in graph.edges(data=True)),
    )


def _from_view(view: Any, reading: Reading) -> pa.Table:
    """Read G.edges, G.in_edges or G.out_edges. After its two ends an item may have a key, and then data."""
    kind = type(view).__name__
    if not kind.endswith(("EdgeView", "EdgeDataView")):
        raise InputError(f"a networkx {kind} does not list edges. Give the graph, or its edges")
    items = list(view)
    if not kind.startswith(("In", "Out")):
        raise undirected("the graph", items[0] if items else (), _DIRECT.format("a DiGraph"))
    data = getattr(view, "_data", False)  # True for all the attributes, or the name of one
    records = [] if data is False else [item[-1] if data is True else {data: item[-1]} for item in items]
    lower, upper = _from_pairs([item[:2] for item in items]).columns
    return edge_table(lower, upper, by_name(records), reading)


def _from_matrix(matrix: Any) -> Network:
    """Read a SciPy sparse matrix as a graph, with an arc from i to j for each entry (i, j) that is not zero.

    The entries become the arcs' attribute `weight`.
    """
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"a sparse matrix of edges must be square, not of shape {matrix.shape}")
    entries = matrix.tocoo(copy=True)
    if not getattr(matrix, "has_canonical_format", True):  # an entry is the sum of all that is stored for its place
        summed = entries.copy()
        summed.sum_duplicates()
        entries = summed if summed.nnz < entries.nnz else entries
    kept = entries.data != 0
    if matrix.format not in ("bsr", "dia") and not kept.all():  # those two pad with zeros
        warn(
            f"the matrix stores {counted(int(np.count_nonzero(~kept)), 'zero')}, and a zero is no edge. "
            "Call its sum_duplicates() and eliminate_zeros() to confirm that, or give the edges as pairs"
        )
    weights = entries.data[kept].astype(np.float64 if entries.dtype == np.longdouble else entries.dtype)
    return Network(
        positions(matrix.shape[0]),
        dict,
        lambda: (entries.row[kept], entries.col[kept]),
        lambda: {"weight": pa.array(weights)} if entries.dtype.kind in "biuf" else {},
    )


def _from_array(array: Array) -> pa.Table:
    """Read a NumPy array of shape (m, 2) as an edge table."""
    if array.size and (array.ndim != 2 or array.shape[1] != 2):
        raise InputError(
            f"an array of edges must have shape (m, 2), not {array.shape}. "
            "Give an adjacency matrix as scipy.sparse.csr_array(matrix)"
        )
    if array.dtype.kind not in "iuf" or not array.dtype.isnative or not array.size or np.ma.is_masked(array):
        return _from_pairs(array.tolist() if array.size else [])
    return pa.Table.from_arrays([from_numpy(end.copy()) for end in np.asarray(array).T], list(ENDS))


def _from_pairs(pairs: list[Any]) -> pa.Table:
    """Read a list of pairs (lower, upper) as an edge table."""
    ordered = {kind for kind in set(map(type, pairs)) if issubclass(kind, tuple | list | np.ndarray)}
    for position, pair in enumerate(pairs):
        if type(pair) not in ordered or len(pair) != 2:
            raise InputError(f"edges must be pairs (lower, upper), but edges[{position}] is {shown(pair)}")
    ends = [pair[end] for end in (0, 1) for pair in pairs]
    if dict in set(map(type, ends)):  # as in G.edges.items()
        raise InputError("edges must be pairs (lower, upper) of node ids, but one of them holds a dict")
    ids = id_column(ends, "the list of edges")
    return pa.Table.from_arrays([ids[: len(pairs)], ids[len(pairs) :]], list(ENDS))


def _from_query(result: Any, reading: Reading) -> pa.Table:
    """Read Ladybug's result as a table."""
    try:
        table = result_table(result)
    except RuntimeError as error:
        raise InputError(f"this query result cannot be read: {error}") from None
    return table.rename_columns(_result_names(table.column_names, reading))


def _from_records(result: Any, reading: Reading) -> pa.Table:
    """Read the neo4j driver's result as a table."""
    from iso_graph._io.typed.neo4j_values import column_names, records_table  # which imports the driver

    return records_table(result, _result_names(column_names(result), reading), reading.roles)


def _result_names(names: list[str], reading: Reading) -> list[str]:
    """Return the names under which to read the columns of a graph database's result.

    If edges are wanted under the default names, and the result has just two columns with other names, they are taken as
    the lower and the upper end. That suits MATCH (a)-[]->(b) RETURN a.id, b.id.
    """
    unnamed = reading.ends == ENDS and not any(matches(end, names) for end in ENDS)
    return list(ENDS) if unnamed and len(names) == 2 else names


def snapshot(source: Any, table: pa.Table) -> Any:
    """Return a copy of a graph object that no later change to it can reach, or None for any other source.

    `table` has a row for each vertex. Its columns of numbers tell which attributes need no search for containers.
    """
    if not is_graph_object(source):
        return None
    numeric = [f.name for f in table.schema if pa.types.is_floating(f.type) or pa.types.is_integer(f.type)]
    try:
        return _copy_graph(source, [name for name in numeric if name != NODE])
    except TypeError:  # a subclass that its own library cannot copy
        return None


def _copy_graph(graph: Any, numeric: Collection[str] = ()) -> Any:
    """Copy a graph along with the containers among its attributes, which the libraries' own copies share."""
    copied = graph.copy()
    if is_from(graph, "igraph", "Graph"):
        for name in copied.attributes():
            copied[name] = _copy_value(copied[name])
        for sequence, skipped in ((copied.vs, numeric), (copied.es, ())):
            for name in set(sequence.attributes()).difference(skipped):
                if any(issubclass(kind, _CONTAINERS) for kind in set(map(type, sequence[name]))):
                    sequence[name] = list(map(_copy_value, sequence[name]))
        return copied
    records = (item[-1] for item in itertools.chain(copied.nodes(data=True), copied.edges(data=True)))
    for record in itertools.chain([copied.graph], records):
        for name, value in record.items():
            record[name] = _copy_value(value)
    return copied


def _copy_value(value: Any) -> Any:
    """Copy a container. Any other object is kept, since its identity may be all that it means."""
    if isinstance(value, _CONTAINERS):
        with contextlib.suppress(TypeError, copy.Error):  # it holds something that cannot be copied
            return copy.deepcopy(value)
    return value


def with_attributes(graph: Any, columns: Mapping[str, Sequence[Any]]) -> Any:
    """Return a copy of an igraph or networkx graph, with a value of each column on each vertex."""
    copied = _copy_graph(graph)
    for name, values in columns.items():
        if is_from(graph, "igraph", "Graph"):
            copied.vs[name] = values
            continue
        for (_, record), value in zip(copied.nodes(data=True), values, strict=True):
            record[name] = value
            if value is None:  # networkx marks a missing value by leaving it out
                del record[name]
    return copied
