"""Turns the ends of an edge table, and the ids of the rows that it orders, into codes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import NONE, Flags, Indices
from iso_graph._base.arrow import BLANKS, Column, is_text, python_values, take, to_flags
from iso_graph._base.errors import InputError, counted, listed, sees_a_part, shown, warn
from iso_graph._base.limits import MAX_EDGES, require_count
from iso_graph._columns.codes import Codes, combine, encode
from iso_graph._columns.convert import usable
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.notices import check_lookalikes, may_look_alike
from iso_graph._columns.numbers import refuse_rows

_OWN_ARCS = b"iso_graph_own_arcs"


class EdgeCodes(NamedTuple):
    """The node of each end of each edge, and of each data row.

    A node is an id or, when each group has its own order, a pair of group and id.
    """

    lower: Indices
    upper: Indices
    row_node: Indices  # per data row, or NONE
    first: Indices  # per node: its first position in `ids`
    ids: pa.ChunkedArray  # the lower ends, the upper ends and the data's ids, end to end
    own_arcs: bool = False  # whether `as_own_arcs` marked the edges

    def id_values(self, nodes: Indices) -> list[object]:
        """Return the ids of these nodes as Python values, for a message."""
        return python_values(take(self.ids, self.first[nodes]))


def as_own_arcs(edges: pa.Table) -> pa.Table:
    """Mark edges as those of the graph whose vertices are the rows, so that a row with no edge draws no complaint."""
    return edges.replace_schema_metadata({_OWN_ARCS: b""})


def missing_ids(column: Column) -> Flags:
    """Flag the rows that have no id: those that hold NULL, NaN or blank text."""
    ids = usable(column, "id", "the node id")
    if is_text(ids.type) and _may_be_blank(ids):
        return to_flags(pc.equal(pc.binary_length(pc.utf8_ltrim(ids, BLANKS)), 0).fill_null(True))
    return to_flags(pc.is_null(ids, nan_is_null=True))


def present_ids(column: Column) -> Column:
    """Return the ids without the missing ones."""
    return take(column, np.flatnonzero(~missing)) if (missing := missing_ids(column)).any() else column


def _may_be_blank(texts: Column) -> bool:
    """Tell quickly whether any text could be blank. None is if each starts with a printable ASCII character."""
    least, greatest = pc.min_max(texts).as_py().values()
    return least is not None and (least < "!" or greatest >= "\x7f")


def _may_be_missing(column: Column) -> bool:
    encoded = pa.types.is_dictionary(column.type) or pa.types.is_run_end_encoded(column.type)
    return bool(column.null_count or pa.types.is_floating(column.type) or is_text(column.type) or encoded)


def refuse_missing_ends(edges: pa.Table, ends: list[str]) -> None:
    for name in ends:
        if _may_be_missing(edges[name]) and (missing := missing_ids(edges[name])).any():
            subject = f"the edge column {shown(name)}"
            refuse_rows(subject, "must not be NULL or blank", missing, edges[name], "leave out edges that lack an end")


def read_edges(edges: pa.Table, ends: list[str], node: Column | None, groups: Codes | None) -> EdgeCodes:
    """Give a code to each node that the edges or the data name.

    `ends` names the lower and the upper column, and `node` holds the data's ids. `groups` is given if each group has
    its own order. It covers the data's rows and then the edges.
    """
    require_count(edges.num_rows, MAX_EDGES, "edges", "Fit in batches, with iso.fit_batched or --memory-limit")
    ids = concatenate([edges[ends[0]], edges[ends[1]], *([] if node is None else [node])], "the node id")
    codes, count = encode(ids, "the node id"), edges.num_rows
    if groups is not None:
        of_rows, of_edges = np.split(groups.code, [len(groups.code) - count])
        codes = combine(Codes(np.concatenate([of_edges, of_edges, of_rows]), groups.first), codes)
    lower, upper, row_node = np.split(codes.code, [count, 2 * count])
    if node is not None and _may_be_missing(node):
        row_node = np.where(missing_ids(node), np.int32(NONE), row_node)
    return EdgeCodes(lower, upper, row_node, codes.first, ids, _OWN_ARCS in (edges.schema.metadata or {}))


def check_ids_differ(codes: EdgeCodes) -> None:
    """Warn if two different ids look the same."""
    if may_look_alike(codes.ids.type):
        check_lookalikes(present_ids(take(codes.ids, codes.first)), "the node id")


def check_matches(codes: EdgeCodes, name: str, per_group: bool) -> None:
    """Complain about ids that look alike, and about those in the data that no edge names."""
    check_ids_differ(codes)
    named = int(np.searchsorted(codes.first, 2 * len(codes.lower)))  # the edges' nodes are numbered first
    alone = codes.row_node[codes.row_node >= named]
    if len(alone) and not codes.own_arcs:
        distinct = np.flatnonzero(np.bincount(alone)).astype(np.int32)
        from_edges = codes.id_values(np.arange(min(named, 5), dtype=np.int32))
        matched = len(alone) < int(np.count_nonzero(codes.row_node != NONE))
        report_unmatched(name, len(distinct), codes.id_values(distinct[:5]), from_edges, matched, per_group)


def report_unmatched(
    name: str, count: int, from_data: list[object], from_edges: list[object], matched: bool, per_group: bool
) -> None:
    """Warn that no edge names `count` of the data's nodes. `matched` says that an edge names some other.

    If there are edges and no id matches one, raise an InputError instead, unless only some of the table is in view.
    """
    within = " of the same group" if per_group else ""
    if from_edges and not matched and not sees_a_part():
        raise InputError(
            f"no id in the column {shown(name)} matches an edge{within}. "
            f"The data has {listed(from_data)}; the edges have {listed(from_edges)}"
        )
    if count:
        warn(
            f"no edge{within} names {counted(count, 'node')} of the column {shown(name)} ({listed(from_data)}). "
            "Each stands alone"
        )
