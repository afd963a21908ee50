"""GraphML and GML files. igraph's own readers round long integers, and turn a missing value into false or ''."""

import html
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO, Any
from xml.parsers import expat

import numpy as np

from iso_graph._base.arrays import Array
from iso_graph._base.errors import InputError, shown
from iso_graph._base.limits import SPLIT_ADVICE, require_memory
from iso_graph._io.networks import Network, by_name, undirected, vertex_ids
from iso_graph._io.parts import GRAPH_KINDS, Part, graph_kind

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_BLOCK = 1 << 24
_TYPES: dict[str, Callable[[str], Any]] = {
    "boolean": lambda text: {"true": True, "1": True, "false": False, "0": False}[text.strip().lower()],
    **dict.fromkeys(("int", "long", "integer"), int),
    **dict.fromkeys(("float", "double"), float),
}


@dataclass
class _Listed:
    """A graph as its file lists it."""

    keys: list[Any] = field(default_factory=list)  # what the arcs call the vertices
    vertices: list[dict[str, Any]] = field(default_factory=list)
    ends: list[Any] = field(default_factory=list)  # tail, head, tail, head, ...
    arcs: list[dict[str, Any]] = field(default_factory=list)
    directed: bool = True
    loose: int | None = None  # the first undirected edge
    by_igraph: bool = False


def is_graph_file(path: Any) -> bool:
    """By its content or, if it is compressed, by its name."""
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path := os.path.expanduser(path)):
        return False
    try:
        with open(path, "rb") as file:
            head = file.read(4096)
    except OSError:  # which reading the table will report
        return False
    return graph_kind(head) is not None or bool(re.search(r"(?i)\.(graphml|gml)(z|\.(gz|zst|bz2|xz|zip))$", str(path)))


def read_graph(parts: list[Part], label: str) -> Network:
    if len(parts) > 1:
        raise InputError(f"{label} holds several graph files. Name one")
    if parts[0].kind not in GRAPH_KINDS:
        raise InputError(f"{label} is named as a graph file, but holds neither GraphML nor GML")
    with parts[0].open() as file:
        listed = _GraphML(label).read(file) if parts[0].kind == GRAPH_KINDS[0] else _read_gml(file, label)
    position = {key: k for k, key in enumerate(listed.keys)}
    if None in position or len(position) < len(listed.keys):
        vertex_ids(listed.keys, label)  # which says what is wrong
    try:
        ends: Array = np.fromiter(map(position.__getitem__, listed.ends), np.int64, len(listed.ends))
    except KeyError as error:
        raise InputError(f"an edge of {label} ends at {shown(error.args[0])}, which is not one of its nodes") from None
    attributes = by_name(listed.vertices)
    names = _names(listed, attributes, parts[0].kind)
    if listed.loose is not None or not (listed.directed or listed.arcs):
        edge = [] if listed.loose is None else [names[end] for end in ends[2 * listed.loose :][:2]]
        setting = 'edgedefault="directed"' if parts[0].kind == GRAPH_KINDS[0] else "directed 1"
        raise undirected(label, edge, f"If each edge's source is the lower, save the graph with {setting}")
    arcs = ends[0::2], ends[1::2]
    return Network(vertex_ids(names, label), lambda: attributes, lambda: arcs, lambda: by_name(listed.arcs))


def _names(listed: _Listed, attributes: dict[str, list[Any]], kind: str) -> list[Any]:
    """The ids that the graph had before it was saved. igraph numbers the vertices, and so does networkx in GML."""
    names, labels = listed.keys, attributes.get("label", [None])
    if listed.by_igraph and "name" in attributes:
        names = attributes["name"]
    elif listed.by_igraph and names == [f"n{k}" for k in range(len(names))]:
        names = list(range(len(names)))
    elif kind == "gml" and not listed.by_igraph and None not in labels and len(set(map(str, labels))) == len(names):
        names = labels
    if all(
        _INTEGER.fullmatch(str(name).removesuffix(".0") if isinstance(name, float) else str(name)) for name in names
    ):
        return list(map(int, names))
    return names


def _blocks(file: IO[bytes], label: str) -> Iterator[bytes]:
    while block := file.read(_BLOCK):
        require_memory(16 * len(block), f"reading more of {label}", SPLIT_ADVICE)
        yield block


class _GraphML:
    def __init__(self, label: str) -> None:
        self.label, self.listed, self.graphs = label, _Listed(), 0
        self.keys: dict[str, dict[str, str]] = {}
        self.defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self.records: list[dict[str, Any]] = [{}]  # of the elements that are open
        self.directed: list[bool] = []  # of the graphs that are open, since a node may hold one
        self.key: dict[str, str] = {}
        self.text: list[str] | None = None  # within a value
        self.foreign = 0  # how deep in a value's own elements, such as a drawing

    def read(self, file: IO[bytes]) -> _Listed:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler, parser.CommentHandler = self.characters, self.comment
        parser.EntityDeclHandler = lambda *_: self.refuse("declares XML entities. Save it without them")
        try:
            for block in _blocks(file, self.label):
                parser.Parse(block)
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise InputError(f"cannot read {self.label} as GraphML: {error}") from None
        if self.graphs != 1:
            self.refuse(f"holds {self.graphs} graphs. Save one to a file")
        return self.listed

    def refuse(self, complaint: str) -> None:
        raise InputError(f"{self.label} {complaint}")

    def comment(self, text: str) -> None:
        self.listed.by_igraph |= text.strip() == "Created by igraph"

    def characters(self, text: str) -> None:
        if self.text is not None and not self.foreign:
            self.text.append(text)

    def start(self, name: str, given: dict[str, str]) -> None:
        tag, listed = name.rpartition(" ")[2], self.listed
        if self.text is not None:
            self.foreign += 1
        elif tag == "data":
            if given.get("key") not in self.keys:
                self.refuse(f"has a value for the key {shown(given.get('key'))}, which it does not declare")
            self.key, self.text = self.keys[given["key"]], []
        elif tag == "node":
            self.records.append(dict(self.defaults[tag]))
            listed.keys.append(given.get("id"))
            listed.vertices.append(self.records[-1])
        elif tag == "edge":
            directed = given["directed"] in ("true", "1") if "directed" in given else self.directed[-1:] == [True]
            if not directed and listed.loose is None:
                listed.loose = len(listed.arcs)
            self.records.append(dict(self.defaults[tag]))
            listed.ends += given.get("source"), given.get("target")
            listed.arcs.append(self.records[-1])
        elif tag == "key":
            self.key = self.keys[given.get("id", "")] = given
        elif tag == "default":
            self.text = []
        elif tag == "graph":
            self.graphs += not self.directed
            self.directed.append(given.get("edgedefault") == "directed")
            self.records.append({})
            listed.directed = self.directed[0]
        elif tag == "port":
            self.records.append({})
        elif tag == "hyperedge":
            self.refuse("has a hyperedge, which has no lower and upper end. Replace it with edges")

    def end(self, name: str) -> None:
        tag = name.rpartition(" ")[2]
        if self.foreign:
            self.foreign -= 1
        elif self.text is not None:
            text, self.text = "".join(self.text), None
            if "yfiles.type" not in self.key:
                owners = [
                    record for kind, record in self.defaults.items() if self.key.get("for", "all") in (kind, "all")
                ]
                for record in owners if tag == "default" else self.records[-1:]:
                    record[self.key.get("attr.name", self.key.get("id", ""))] = self.value(text)
        elif tag in ("node", "edge", "graph", "port"):
            self.records.pop()
            if tag == "graph":
                self.directed.pop()

    def value(self, text: str) -> Any:
        if (kind := self.key.get("attr.type")) not in _TYPES:
            return text
        try:
            return _TYPES[kind](text) if text.strip() else None
        except (KeyError, ValueError):
            self.refuse(f"declares {shown(self.key.get('attr.name'))} as {kind}, but has the value {shown(text)}")


_GML_TOKEN = re.compile(r'#[^\n]*|("[^"]*"|[\[\]]|[^\s\[\]"]+|")')


def _gml_value(token: str) -> Any:
    if token[0] == '"' and len(token) > 1:
        return re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), token[1:-1])
    return int(token) if token.lstrip("+-").isdecimal() else float(token)


def _parse_gml(text: str, label: str) -> list[tuple[str, Any]]:
    """Pairs of key and value, where a value may be a list of such pairs."""
    open_lists: list[list[tuple[str, Any]]] = [[]]
    tokens = (found[1] for found in _GML_TOKEN.finditer(text) if found[1])
    for key in tokens:
        if key == "]" and len(open_lists) > 1:
            open_lists.pop()
            continue
        token = next(tokens, "]")
        try:
            value = [] if token == "[" else _gml_value(token)
            if not key.isidentifier():
                raise ValueError(key)
        except ValueError:
            raise InputError(
                f"cannot read {label} as GML: {shown(f'{key} {token}')} is not a key and a value"
            ) from None
        open_lists[-1].append((key, value))
        if token == "[":
            open_lists.append(value)
    if len(open_lists) > 1:
        raise InputError(f"cannot read {label} as GML: it ends before its last ']'")
    return open_lists[0]


def _read_gml(file: IO[bytes], label: str) -> _Listed:
    content = b"".join(_blocks(file, label))
    require_memory(20 * len(content), f"reading {label}", SPLIT_ADVICE)
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # which the format prescribes
    top = _parse_gml(text, label)
    graphs = [value for key, value in top if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise InputError(f"{label} holds {len(graphs)} graphs. Save one to a file")
    listed = _Listed(
        directed=("directed", 1) in graphs[0], by_igraph=str(dict(top).get("Creator")).startswith("igraph")
    )
    for key, entries in graphs[0]:
        if key in ("node", "edge") and isinstance(entries, list):
            record = {name: value for name, value in entries if not isinstance(value, list)}
            if key == "node":
                listed.keys.append(record.pop("id", None))
                listed.vertices.append(record)
            else:
                listed.ends += record.pop("source", None), record.pop("target", None)
                listed.arcs.append(record)
    listed.loose = 0 if listed.arcs and not listed.directed else None
    return listed
