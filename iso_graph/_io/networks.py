"""A directed graph from any source, and the two tables that it stands for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import Array
from iso_graph._base.arrow import Column, from_numpy, is_text, python_values, take
from iso_graph._base.errors import InputError, counted, shown
from iso_graph._base.names import folded, matches
from iso_graph._base.options import Options
from iso_graph._io.reading import Reading
from iso_graph._io.times import from_iso

NODE = "node"  # the column of vertex ids
ENDS = Options.edge_columns

Attributes = Mapping[str, Any]  # by name: a list, or an Arrow column

_MIXED = (pa.ArrowException, ValueError, TypeError, OverflowError)


class Network(NamedTuple):
    """The parts that take time are functions, since a caller wants either the vertices or the arcs."""

    ids: Column  # per vertex, all different
    vertex_attributes: Callable[[], Attributes]
    arcs: Callable[[], tuple[Array, Array]]  # tails and heads, as positions in `ids`
    arc_attributes: Callable[[], Attributes]

    def table(self, reading: Reading) -> pa.Table:
        """The edge table if that is what is being read, or else a row per vertex."""
        if not reading.ends:
            return _table({NODE: self.ids}, self.vertex_attributes(), "vertex", reading.roles)
        tails, heads = self.arcs()
        ends = dict(zip(ENDS, (take(self.ids, tails), take(self.ids, heads)), strict=True))
        table = _table(ends, self.arc_attributes(), "edge", reading.roles)
        if not reading.alone or len(reading.roles) > len(ENDS):
            return table
        named = np.zeros(len(self.ids), np.bool_)
        named[tails] = named[heads] = True
        lone = take(self.ids, np.flatnonzero(~named))  # a loop makes each a component, and orders nothing
        return pa.concat_tables([table, pa.table(dict.fromkeys(ENDS, lone))], promote_options="default")


def _table(own: dict[str, Column], attributes: Attributes, kind: str, roles: Mapping[str, str]) -> pa.Table:
    columns = dict(own)
    for name, values in attributes.items():
        while folded(name) in own or name in columns:
            name = f"{kind}_{name}"
        uses = [roles[found] for found in matches(name, list(roles))]
        columns[name] = column = _attribute(values, f"the {kind} attribute {shown(name)}", bool(uses))
        if uses == ["measure"] and is_text(column.type) and (times := from_iso(column.to_pylist())) is not None:
            columns[name] = times
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _attribute(values: Any, subject: str, used: bool) -> Column:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    try:
        return pa.array(values, from_pandas=isinstance(next((v for v in values if v == v), None), str))
    except _MIXED:
        if used:
            raise InputError(f"{subject} holds values that no one column type can. Give them all one type") from None
        return pa.array([None if value is None else str(value) for value in values], pa.string())


def by_name(records: Iterable[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """A dict for each vertex or arc, as a list for each attribute."""
    records = list(records)
    names = {name: None for record in records for name in record}
    return {str(name): [record.get(name) for record in records] for name in names}


def id_column(values: Sequence[Any], subject: str) -> Column:
    """Ids that are tuples, or of several types, become their text."""
    try:
        column = pa.array(values)
        if not pa.types.is_nested(column.type):
            return column
    except _MIXED:
        pass
    spelled: dict[str, Any] = {}
    for value in values:
        if (other := spelled.setdefault(str(value), value)) is not value and other != value:
            raise InputError(f"{subject} has the ids {other!r} and {value!r}, which are spelled alike. Rename one")
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def vertex_ids(values: Sequence[Any], subject: str) -> Column:
    ids = id_column(values, subject)
    if lacking := pc.sum(pc.is_null(ids, nan_is_null=True)).as_py():
        raise InputError(f"{subject} has {counted(lacking, 'node')} with no name. Name every vertex, or none")
    if not isinstance(ids.type, pa.BaseExtensionType) and len(pc.unique(ids)) < len(ids):
        tally = pc.value_counts(ids)
        twice = tally.field("values").filter(pc.greater(tally.field("counts"), 1))
        raise InputError(f"{subject} has several vertices named {shown(python_values(twice[:1])[0])}. Rename them")
    return ids


def positions(count: int) -> Column:
    return from_numpy(np.arange(count, dtype=np.int64))


def undirected(subject: str, edge: Sequence[object], advice: str) -> InputError:
    ends = f"which of {shown(edge[0])} and {shown(edge[1])}" if edge else "which end of an edge"
    return InputError(f"{subject} is undirected, so it does not say {ends} is the lower. {advice}")
