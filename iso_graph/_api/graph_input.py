"""Lets a graph be the data: its vertices are the rows, and its arcs the edges."""

from collections.abc import Mapping
from typing import Any

from iso_graph._base.errors import InputError, shown
from iso_graph._base.options import Options
from iso_graph._io.graphs.graph_files import is_graph_file
from iso_graph._io.graphs.graph_objects import is_graph_object
from iso_graph._io.graphs.networks import NODE
from iso_graph._io.sources import Source
from iso_graph._io.typed.objects import is_from


def is_graph(source: Source) -> bool:
    return is_graph_object(source) or is_graph_file(source)


def with_own_arcs(data: Source, edges: Source, given: Mapping[str, Any]) -> tuple[Source, Mapping[str, Any]]:
    """Return the edges and the options of a call, completed from the data if that is a graph.

    A graph supplies `node` if none was given, and stands as its own `edges` if no other order was given.
    """
    ordered = edges is not None or any(given.get(name) is not None for name in ("parent", "separator"))
    node = given.get("node")
    if given.get("x") is not None or (ordered and node is not None) or not is_graph(data):
        return edges, given
    named = is_from(data, "igraph", "Graph") and "name" in data.vs.attributes()
    if node not in (None, NODE, *["name"] * named):
        raise InputError(f"a graph's arcs join its own vertex ids, not the values of {shown(node)}. Leave out node")
    return edges if ordered else data, {**given, "node": node or NODE}


def checked_order(data: Source, edges: Source, given: Mapping[str, Any]) -> tuple[Source, Options]:
    """Return the edges of a call and its validated options, once a graph has supplied what the call left out."""
    edges, given = with_own_arcs(data, edges, given)
    return edges, Options.for_fit(given, edges is not None)


def has_own_arcs(data: Source, edges: Source) -> bool:
    """Return whether the data is a graph that also serves as the edges."""
    return edges is data and is_graph(data)
