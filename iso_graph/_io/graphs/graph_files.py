"""Recognises and reads GraphML and GML files.

igraph's own readers are not used, since they round long integers, and turn a missing value into false or ''.
"""

import os
import re
from typing import Any

import numpy as np

from iso_graph._base.arrays import Array
from iso_graph._base.errors import InputError, shown
from iso_graph._io.graph_kinds import graph_kind
from iso_graph._io.graphs.attributes import integer_ids
from iso_graph._io.graphs.gml import read_gml
from iso_graph._io.graphs.graphml import read_graphml
from iso_graph._io.graphs.networks import Network, undirected, vertex_ids
from iso_graph._io.parts import Part


def is_graph_file(path: Any) -> bool:
    """Say whether a path names a graph file, by its content or, if it is compressed, by its name."""
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path := os.path.expanduser(path)):
        return False
    try:
        kind = graph_kind(lambda: open(path, "rb"))  # noqa: SIM115, since graph_kind closes it
    except OSError:  # reading the table will report it
        return False
    return kind is not None or bool(re.search(r"(?i)\.(graphml|gml)(z|\.(gz|zst|bz2|xz|zip))$", str(path)))


def read_graph(parts: list[Part], label: str) -> Network:
    """Read one graph file as a Network. Refuse an undirected edge, and ids that are missing, repeated or unknown."""
    if len(parts) > 1:
        raise InputError(f"{label} holds several graph files. Name one")
    if (kind := graph_kind(parts[0].open)) is None:
        raise InputError(f"{label} is named as a graph file, but holds neither GraphML nor GML")
    listed = (read_graphml if kind == "graphml" else read_gml)(parts[0].open, label)
    position = {key: k for k, key in enumerate(listed.keys)}
    if None in position or len(position) < len(listed.keys):
        vertex_ids(listed.keys, label)  # raises an error that says what is wrong
    try:
        ends: Array = np.fromiter(map(position.__getitem__, listed.ends), np.int64, len(listed.ends))
    except KeyError as error:
        raise InputError(f"an edge of {label} ends at {shown(error.args[0])}, which is not one of its nodes") from None
    names = integer_ids(listed.keys if listed.names is None else listed.names)
    if listed.loose is not None:
        edge = [names[end] for end in ends[2 * listed.loose :][:2]]
        raise undirected(label, edge, f"If each edge's source is the lower, {listed.remedy}")
    arcs = ends[0::2], ends[1::2]
    return Network(
        vertex_ids(names, label), lambda: listed.of_vertices, lambda: arcs, lambda: listed.of_arcs, from_file=True
    )
