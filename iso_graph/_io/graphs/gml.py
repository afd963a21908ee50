"""Reads GML."""

import re
import sys
from collections.abc import Callable
from html.entities import html5
from typing import IO, Any

from iso_graph._base.errors import InputError, shown
from iso_graph._base.limits import SPLIT_ADVICE, require_memory
from iso_graph._io.graphs.attributes import INTEGER, Ambiguous, by_name, number
from iso_graph._io.graphs.graph_listing import Listed, blocks

Entries = list[tuple[str, Any]]  # keys with their values, where a value may be such a list itself

_TOKEN = re.compile(r'#[^\n]*|("[^"]*"|[\[\]]|[^\s\[\]"]+|")')
_REFERENCE = re.compile(r"&(?:#0*([0-9]{1,7})|#[xX]0*([0-9a-fA-F]{1,6})|(\w+));")
_NAMING = ("id", "source", "target", "label", "name")  # where a bare nan or inf is a word
_TRUE = (1, "1", "true")
_LIST_START = "_networkx_list_start"  # what networkx writes before the only item of a list


class _Repeated(list[Any]):
    """The values of a key that one node or edge has several times."""


def read_gml(opener: Callable[[], IO[bytes]], label: str) -> Listed:
    """Parse a GML file, which must hold one graph, into its nodes, edges and attributes."""
    with opener() as file:
        content = b"".join(blocks(file, label))
    require_memory(20 * len(content), f"reading {label}", SPLIT_ADVICE)
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # which the format prescribes
    top = _parse(text, label)
    graphs = [value for key, value in top if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"{label} holds {len(graphs)} graphs. Save one to a file")
    nodes, edges = (
        [_record(entries) for key, entries in graphs[0] if key == kind and isinstance(entries, list)]
        for kind in ("node", "edge")
    )
    listed = Listed(
        keys=[_pop_id(node, "id", label) for node in nodes],
        ends=[_pop_id(edge, end, label) for edge in edges for end in ("source", "target")],
        of_vertices=_attributes(nodes, "node", label),
        of_arcs=_attributes(edges, "edge", label),
    )
    directed = {value in _TRUE for key, value in graphs[0] if key == "directed"} == {True}
    for position, edge in enumerate(edges or [{}]):
        if edge.get("directed", int(directed)) not in _TRUE:
            listed.loose = position
            listed.remedy = f"{'give every edge' if 'directed' in edge else 'save the graph with'} directed 1"
            break
    _restore_names(listed, by_igraph=str(dict(top).get("Creator")).startswith("igraph"))
    return listed


def _restore_names(listed: Listed, by_igraph: bool) -> None:
    """Find the ids that the graph had before it was saved.

    igraph knows a vertex by its name or else its position, and writes an attribute `id` in place of that position.
    networkx numbers the nodes, and writes their ids as labels.
    """
    positions, labels = list(range(len(listed.keys))), listed.of_vertices.get("label", [])
    if by_igraph:
        listed.names = listed.of_vertices.get("name", positions)
        if listed.keys != positions:
            listed.of_vertices = {"id": listed.keys, **listed.of_vertices}
    elif len({str(label) for label in labels if label is not None and str(label).strip()}) == len(positions):
        listed.names = None if isinstance(labels, Ambiguous) else labels


def _record(entries: Entries) -> dict[str, Any]:
    """Turn the entries of a node or an edge into a dict. A key that comes several times keeps all its values."""
    record = dict(entries)
    if len(record) < len(entries):
        every: dict[str, _Repeated] = {key: _Repeated() for key in record}
        for key, value in entries:
            every[key].append(value)
        record |= {key: values for key, values in every.items() if len(values) > 1}
    return record


def _pop_id(record: dict[str, Any], key: str, label: str) -> Any:
    """Take a node's id or an edge's end out of its record. An integer is the same id with or without quotes."""
    value = record.pop(key, None)
    if isinstance(value, list):
        raise InputError(f"{label} has a node or edge with several values for {shown(key)}: {shown(value)}. Keep one")
    return int(value) if isinstance(value, str) and INTEGER.fullmatch(value) else value


def _attributes(records: list[dict[str, Any]], owner: str, label: str) -> dict[str, list[Any]]:
    """Return a list of values for each attribute, except those that only hold further keys, as a drawing does."""
    attributes: dict[str, list[Any]] = {}
    for name, values in by_name(records).items():
        if not any(isinstance(value, list) for value in values):
            attributes[name] = values
            continue
        every = [value if isinstance(value, _Repeated) else [] if value is None else [value] for value in values]
        if not all(isinstance(item, list) for items in every for item in items):
            attributes[name] = Ambiguous(
                [[item for item in items if item != _LIST_START] if items else None for items in every],
                f"{label} has a list of values for {shown(name)} in one {owner}. Give each {owner} a single value",
            )
    return attributes


def _parse(text: str, label: str) -> Entries:
    """Parse GML text into its top-level keys and values. A value in brackets becomes a list of the same form."""
    open_lists: list[Entries] = [[]]
    tokens = (found[1] for found in _TOKEN.finditer(text) if found[1])
    for key in tokens:
        if key == "]" and len(open_lists) > 1:
            open_lists.pop()
            continue
        token = next(tokens, "]")
        if not key.isidentifier() or token in ("]", '"'):
            raise InputError(f"cannot read {label} as GML: {shown(f'{key} {token}')} is not a key and a value")
        value = [] if token == "[" else _value(key, token)
        open_lists[-1].append((key, value))
        if token == "[":
            open_lists.append(value)
    if len(open_lists) > 1:
        raise InputError(f"cannot read {label} as GML: it ends before its last ']'")
    return open_lists[0]


def _value(key: str, token: str) -> Any:
    """Read a quoted text, a number, or a bare word such as Gephi writes for an id."""
    if token[0] != '"':
        found = None if key in _NAMING and token.isalpha() else number(token)
        return token if found is None else found
    if "&" not in token:
        return token[1:-1]
    text = _REFERENCE.sub(_character, token[1:-1])
    return text.encode("utf-16", "surrogatepass").decode("utf-16")  # Java writes an emoji as two references


def _character(reference: re.Match[str]) -> str:
    """Return the character that a reference such as &amp; or &#233; stands for, or the reference if it is unknown."""
    decimal, hexadecimal, name = reference.groups()
    if name:
        return html5.get(name + ";", reference[0])
    point = int(decimal) if decimal else int(hexadecimal, 16)
    return chr(point) if point <= sys.maxunicode else reference[0]
