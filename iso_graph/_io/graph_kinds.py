"""Tells GraphML and GML from other text."""

import re
from collections.abc import Callable
from typing import IO

GRAPH_KINDS = ("graphml", "gml")

_PREAMBLE_BYTES = 1 << 20  # how far into a file its graph may start
_PREAMBLE = re.compile(r"\s*([<#]|(Creator|Version|comment)\s|$)")
_GRAPHML = re.compile(r"\s*(<[?!][^<]*)*<(\w+:)?graphml[\s>]")
_GML = re.compile(r'(\s|#[^\n]*\n|(Creator|Version|comment)\s+("[^"]*"|[\w.]+\s))*graph\s*\[\s*(#|\]|\w+[\s\[])')


def graph_kind(opener: Callable[[], IO[bytes]]) -> str | None:
    """Return which of GRAPH_KINDS a file holds, or None."""
    with opener() as file:
        head = file.read(4096)
        encoding = "utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        if _PREAMBLE.match(head.decode(encoding, "replace")):
            head += file.read(_PREAMBLE_BYTES)
    text = head.decode(encoding, "replace")
    if text.lstrip().startswith("<"):
        text = re.sub(r"(?s)<!--.*?(-->|\Z)", "", text)
    return "graphml" if _GRAPHML.match(text) else "gml" if _GML.match(text) else None
