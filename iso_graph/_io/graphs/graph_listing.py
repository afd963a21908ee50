"""What the readers of GraphML and GML have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any, AnyStr

from iso_graph._base.limits import SPLIT_ADVICE, require_memory

_BLOCK = 1 << 24


@dataclass
class Listed:
    """A graph as its file lists it."""

    keys: list[Any] = field(default_factory=list)  # what the arcs call the vertices
    ends: list[Any] = field(default_factory=list)  # tail, head, tail, head, ...
    of_vertices: dict[str, list[Any]] = field(default_factory=dict)  # the attributes, by name
    of_arcs: dict[str, list[Any]] = field(default_factory=dict)
    names: list[Any] | None = None  # the ids that the graph had before it was saved, if those are not the keys
    loose: int | None = None  # the first undirected edge; 0 also for an undirected graph with no edges
    remedy: str = ""  # how to make that edge directed


def blocks(file: IO[AnyStr], label: str) -> Iterator[AnyStr]:
    """Yield a file's content a little at a time, and raise an error if memory is about to run out."""
    while block := file.read(_BLOCK):
        require_memory(16 * len(block), f"reading more of {label}", SPLIT_ADVICE)
        yield block
