"""Holds a directed graph from any source, and makes its table of vertices and its table of edges."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import Array
from iso_graph._base.arrow import Column, from_numpy, is_text, python_values, take
from iso_graph._base.errors import InputError, counted, shown
from iso_graph._base.names import folded, matches
from iso_graph._base.options import Options
from iso_graph._io.graphs.attributes import attribute_column
from iso_graph._io.read_options import Reading
from iso_graph._io.typed.scalars import exact_column, is_missing

NODE = "node"  # the column of vertex ids
ENDS = Options.edge_columns

Attributes = Mapping[str, Any]  # by name: a list, or an Arrow column


class Network(NamedTuple):
    """A directed graph, with the attributes of its vertices and arcs.

    The fields that take time to build are functions, since a caller wants either the vertices or the arcs.
    """

    ids: Column  # per vertex, all different
    vertex_attributes: Callable[[], Attributes]
    arcs: Callable[[], tuple[Array, Array]]  # tails and heads, as positions in `ids`
    arc_attributes: Callable[[], Attributes]
    from_file: bool = False  # in which case text may stand for numbers

    def table(self, reading: Reading) -> pa.Table:
        """Return the edge table if `reading` is for edges, and otherwise a table with a row for each vertex.

        If the edges are the only input and none of their attributes is used, a vertex with no edge gets a loop.
        """
        if not reading.ends:
            return _table({NODE: self.ids}, self.vertex_attributes(), "vertex", reading, self.from_file)
        tails, heads = self.arcs()
        table = edge_table(take(self.ids, tails), take(self.ids, heads), self.arc_attributes(), reading, self.from_file)
        if not reading.alone or len(reading.roles) > len(ENDS):
            return table
        named = np.zeros(len(self.ids), np.bool_)
        named[tails] = named[heads] = True
        lone = take(self.ids, np.flatnonzero(~named))  # a loop makes each a component, and orders nothing
        return pa.concat_tables([table, pa.table(dict.fromkeys(ENDS, lone))], promote_options="default")


def edge_table(
    lower: Column, upper: Column, attributes: Attributes, reading: Reading, from_file: bool = False
) -> pa.Table:
    """Return the two ends of each arc, followed by its attributes."""
    return _table(dict(zip(ENDS, (lower, upper), strict=True)), attributes, "edge", reading, from_file)


def _table(own: dict[str, Column], attributes: Attributes, kind: str, reading: Reading, from_file: bool) -> pa.Table:
    """Make a table of the columns in `own`, followed by the attributes.

    An attribute whose name is taken gets `kind` as a prefix, as in vertex_node.
    """
    named = own | {column: attributes[name] for column, name in with_prefixes(attributes, own, kind).items()}
    uses = {**reading.roles, **dict.fromkeys(reading.levels, "grade")}
    roles = {found: role for name, role in uses.items() for found in matches(name, list(named))}
    columns = [
        attribute_column(values, f"the {kind} attribute {shown(name)}", roles.get(name), from_file)
        for name, values in named.items()
    ]
    return pa.Table.from_arrays(columns, list(named))


def with_prefixes(names: Iterable[str], own: Collection[str], kind: str) -> dict[str, str]:
    """Return the names of attributes by those of their columns, which get `kind` as a prefix if `own` has the name."""
    columns: dict[str, str] = {}
    for name in names:
        column = name
        while folded(column) in own or column in columns:
            column = f"{kind}_{column}"
        columns[column] = name
    return columns


def id_column(values: Sequence[Any], subject: str) -> Column:
    """Return ids as a column. Those that are tuples, or of several types, become their text."""
    column = exact_column(values)
    if column is not None and not pa.types.is_nested(column.type):
        return column
    first: dict[Any, Any] = {}  # equal ids, such as 1 and 1.0, take the spelling of the first
    spelled: dict[str, Any] = {}
    texts: list[str | None] = []
    for value in values:
        if is_missing(value):
            texts.append(None)
            continue
        with contextlib.suppress(TypeError):  # a list has no hash
            value = first.setdefault(value, value)
        if (other := spelled.setdefault(str(value), value)) is not value and other != value:
            raise InputError(f"{subject} has the ids {other!r} and {value!r}, which are spelled alike. Rename one")
        texts.append(str(value))
    return pa.array(texts, pa.string())


def count_nameless(ids: Column) -> int:
    """Count the ids that are missing, empty or nothing but spaces."""
    if is_text(ids.type):
        return int(pc.sum(pc.fill_null(pc.equal(pc.utf8_trim_whitespace(ids), ""), True), min_count=0).as_py())
    return int(pc.sum(pc.is_null(ids, nan_is_null=True), min_count=0).as_py())


def vertex_ids(values: Sequence[Any], subject: str) -> Column:
    """Return the ids of a graph's vertices as a column, and refuse any that is missing or repeated."""
    ids = id_column(values, subject)
    if lacking := count_nameless(ids):
        raise InputError(f"{subject} has {counted(lacking, 'node')} with no name, or a blank one. Name every vertex")
    if not isinstance(ids.type, pa.BaseExtensionType) and len(pc.unique(ids)) < len(ids):
        tally = pc.value_counts(ids)
        twice = tally.field("values").filter(pc.greater(tally.field("counts"), 1))
        raise InputError(f"{subject} has several vertices named {shown(python_values(twice[:1])[0])}. Rename them")
    return ids


def positions(count: int) -> Column:
    """Return the ids 0, 1, 2, ... for vertices that have no names."""
    return from_numpy(np.arange(count, dtype=np.int64))


def undirected(subject: str, edge: Sequence[object], advice: str) -> InputError:
    """Return the error for an undirected graph. `edge` is an example, and may be empty."""
    ends = f"which of {shown(edge[0])} and {shown(edge[1])}" if edge else "which end of an edge"
    return InputError(f"{subject} is undirected, so it does not say {ends} is the lower. {advice}")
