"""Reads GraphML."""

import codecs
import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import IO, Any, NoReturn
from xml.parsers import expat

from iso_graph._base.errors import InputError, shown
from iso_graph._io.graphs.attributes import Ambiguous
from iso_graph._io.graphs.graph_listing import Listed, blocks

_TYPES: dict[str, Callable[[str], Any]] = {
    "boolean": lambda text: {"true": True, "1": True, "false": False, "0": False}[text.strip().lower()],
    **dict.fromkeys(("int", "long", "integer"), int),
    **dict.fromkeys(("float", "double"), float),
}
_DECLARATION = re.compile(rb"""<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)""")
_ALIASES = {"windows-31j": "cp932", "x-sjis": "shift_jis", "utf-16": "utf-8"}  # real UTF-16 has no ASCII declaration
_WIDER = {"shift_jis": "cp932", "gb2312": "gb18030", "gbk": "gb18030", "euc_kr": "cp949"}  # as Windows writes them
_UNDECLARED = ("label", "labels")  # Neo4j's APOC may use these keys without declaring them


def read_graphml(opener: Callable[[], IO[bytes]], label: str) -> Listed:
    """Parse a file in the encoding that it declares. Python decodes it, since expat knows few encodings."""
    with opener() as file:
        declaration = _DECLARATION.match(file.read(4096))
    if declaration is None:
        with opener() as file:
            return _GraphmlParser(label).read(blocks(file, label))
    declared = declaration[1].decode()
    try:
        name = codecs.lookup(_ALIASES.get(declared.lower(), declared)).name
        for encoding in dict.fromkeys((name, _WIDER.get(name, name))):
            try:
                with io.TextIOWrapper(opener(), encoding) as text:
                    return _GraphmlParser(label).read(blocks(text, label))
            except UnicodeError:
                continue
    except LookupError:
        raise InputError(f"{label} declares the unknown encoding {shown(declared)}. Save it as UTF-8") from None
    raise InputError(f"{label} is not text in {shown(declared)}. Name its true encoding in its first line")


@dataclass
class _Attribute:
    """An attribute of the nodes or of the edges."""

    name: str
    kind: str | None = None  # its declared type
    is_drawing: bool = False
    owner: str = ""  # 'node' or 'edge'
    default: Any = None
    values: dict[int, Any] = field(default_factory=dict)  # by the position of the node or edge
    repeats: list[tuple[int, Any]] = field(default_factory=list)  # further values for a position


class _GraphmlParser:
    """Gathers the nodes, edges and attributes of one GraphML file from the events of an expat parser.

    In GraphML, a <key> declares an attribute, and a <data> element gives its value for one node or edge.
    """

    def __init__(self, label: str) -> None:
        self.label, self.listed, self.graphs = label, Listed(), 0
        self.keys: dict[str, dict[str, _Attribute]] = {
            "node": {},
            "edge": {},
        }  # by id, which a node and an edge may share
        self.declared: dict[str, _Attribute] = {
            name: _Attribute(name) for name in _UNDECLARED
        }  # by id, whatever they are for
        self.used: dict[tuple[str, str], None] = {}  # each owner and name that has a value, in order of appearance
        self.open: list[tuple[str, int]] = [("graphml", 0)]  # the tag and the position of each open element
        self.directed: list[bool] = []  # of the graphs that are open, since a node may hold one
        self.targets: list[_Attribute] = []  # the keys that the value being read belongs to
        self.text: list[str] | None = None  # within a value
        self.foreign = 0  # how deep in a value's own elements, such as a drawing
        self.by_igraph = False

    def read(self, pieces: Iterable[bytes | str]) -> Listed:
        """Parse the whole file, which must hold one graph, and return that graph."""
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler, parser.CommentHandler = self.characters, self.comment
        parser.EntityDeclHandler = lambda *_: self.refuse("declares XML entities. Save it without them")
        try:
            for piece in pieces:
                parser.Parse(piece)
            parser.Parse(b"", True)
        except (InputError, UnicodeError):
            raise
        except (expat.ExpatError, ValueError) as error:
            raise InputError(f"cannot read {self.label} as GraphML: {error}") from None
        if self.graphs != 1:
            self.refuse(f"holds {self.graphs} graphs. Save one to a file")
        listed, count = self.listed, len(self.listed.keys)
        listed.of_vertices = self.attributes("node", count)
        listed.of_arcs = self.attributes("edge", len(listed.ends) // 2)
        if self.by_igraph:  # igraph writes n0, n1, ... as ids, and any names as an attribute
            numbered = listed.keys == [f"n{k}" for k in range(count)]
            listed.names = listed.of_vertices.get("name", list(range(count)) if numbered else None)
        return listed

    def refuse(self, complaint: str) -> NoReturn:
        raise InputError(f"{self.label} {complaint}")

    def comment(self, text: str) -> None:
        self.by_igraph |= text.strip() == "Created by igraph"

    def characters(self, text: str) -> None:
        if self.text is not None and not self.foreign:
            self.text.append(text)

    def start(self, name: str, given: dict[str, str]) -> None:
        """Handle an opening tag: record a node, an edge or a key, or begin to collect the text of a value."""
        tag, listed = name.rpartition(" ")[2], self.listed
        if self.text is not None:
            self.foreign += 1
        elif tag == "data":
            self.targets, self.text = self.find_key(given.get("key", "")), []
        elif tag == "node":
            self.open.append((tag, len(listed.keys)))
            listed.keys.append(given.get("id"))
        elif tag == "edge":
            if "directed" in given and given["directed"].lower() not in ("true", "1"):
                self.note_undirected('give every edge directed="true"')
            elif "directed" not in given and self.directed[-1:] != [True]:
                self.note_undirected('save the graph with edgedefault="directed"')
            self.open.append((tag, len(listed.ends) // 2))
            listed.ends += given.get("source"), given.get("target")
        elif tag == "key":
            self.declare(given)
        elif tag == "default":
            self.text = []
        elif tag == "graph":
            self.graphs += not self.directed
            self.directed.append(given.get("edgedefault") == "directed")
            self.open.append((tag, 0))
        elif tag == "port":
            self.open.append((tag, 0))
        elif tag == "hyperedge":
            self.refuse("has a hyperedge, which has no lower and upper end. Replace it with edges")

    def end(self, name: str) -> None:
        """Handle a closing tag: store the value that it ends, or leave the open element."""
        tag = name.rpartition(" ")[2]
        if self.foreign:
            self.foreign -= 1
        elif self.text is not None:
            text, self.text, position = "".join(self.text), None, self.open[-1][1]
            for key in (target for target in self.targets if not target.is_drawing):
                self.used[key.owner, key.name] = None
                if tag == "default":
                    key.default = self.value(key, text)
                elif position in key.values:
                    key.repeats.append((position, self.value(key, text)))
                else:
                    key.values[position] = self.value(key, text)
        elif tag in ("node", "edge", "graph", "port"):
            self.open.pop()
            if tag == "graph" and not (self.directed.pop() or self.directed or self.listed.ends):
                self.note_undirected('save the graph with edgedefault="directed"')

    def note_undirected(self, remedy: str) -> None:
        """Remember the first undirected edge, and how to make it directed."""
        if self.listed.loose is None:
            self.listed.loose, self.listed.remedy = len(self.listed.ends) // 2, remedy

    def declare(self, given: dict[str, str]) -> None:
        """Record a key. One whose id is declared again with another type is read as text."""
        key_id, kind = given.get("id", ""), None if "attr.list" in given else given.get("attr.type")
        about = given.get("attr.name", key_id), kind, "yfiles.type" in given
        self.declared[key_id], self.targets = _Attribute(*about), []
        for owner, keys in self.keys.items():
            if given.get("for", "all") in (owner, "all"):
                key = keys.setdefault(key_id, _Attribute(*about, owner))
                if key.name != about[0]:
                    self.refuse(
                        f"gives the id {shown(key_id)} to the {owner} keys {shown(key.name)} and {shown(about[0])}"
                    )
                key.kind = kind if kind == key.kind else None
                self.targets.append(key)

    def find_key(self, key_id: str) -> list[_Attribute]:
        """Return the key of a value in the open element, or none if the value is not to be kept."""
        if (declared := self.declared.get(key_id)) is None:
            self.refuse(f"has a value for the key {shown(key_id)}, which it does not declare")
        owner = self.open[-1][0]
        if (keys := self.keys.get(owner)) is None:
            return []
        if key_id not in keys:
            keys[key_id] = _Attribute(declared.name, declared.kind, declared.is_drawing, owner)
        return [keys[key_id]]

    def value(self, key: _Attribute, text: str) -> Any:
        """Convert a value's text to the type that its key declares."""
        if key.kind not in _TYPES:
            return text
        try:
            return _TYPES[key.kind](text) if text.strip() else None
        except (KeyError, ValueError):
            self.refuse(f"declares {shown(key.name)} as {key.kind}, but has the value {shown(text)}")

    def attributes(self, owner: str, count: int) -> dict[str, list[Any]]:
        """Return a list for each attribute that has a value."""
        named: dict[str, list[_Attribute]] = defaultdict(list)
        for key in self.keys[owner].values():
            if not key.is_drawing:
                named[key.name].append(key)
        return {name: self.column(named[name], owner, count) for of, name in self.used if of == owner}

    def column(self, keys: list[_Attribute], owner: str, count: int) -> list[Any]:
        """Merge the keys of one name, if they are one attribute: networkx declares a key for each type of value."""
        merged = {position: value for key in keys for position, value in key.values.items()}
        overlap = len(merged) < sum(len(key.values) + len(key.repeats) for key in keys)
        by_type = len({key.kind for key in keys}) == len(keys) and all(key.values for key in keys)
        if not overlap and (len(keys) == 1 or by_type):
            default = next((key.default for key in keys if key.default is not None), None)
            return [merged.get(position, default) for position in range(count)]
        every: list[list[Any]] = [[] for _ in range(count)]
        for key in keys:
            for position, value in (*key.values.items(), *key.repeats):
                every[position].append(value)
        return Ambiguous(
            every,
            f"{self.label} has several {owner} keys named {shown(keys[0].name)}, or several values for one. "
            "Give the one that you mean an id and an attr.name of its own",
        )
