"""Finds the edges that a table holds itself: from each row to its `parent`, or from each path to its prefix."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import Flags, Indices, indices
from iso_graph._base.arrow import Column, chunked, from_numpy, is_text, plain, python_values, take, to_flags
from iso_graph._base.errors import InputError, counted, listed, shown, warn
from iso_graph._base.limits import MAX_PATH_PARTS, SPLIT_ADVICE, require_count, require_memory
from iso_graph._base.names import folded
from iso_graph._base.options import Options
from iso_graph._columns.codes import Codes, combine, encode, encode_groups
from iso_graph._columns.convert import usable
from iso_graph._columns.ids import EdgeCodes, check_ids_differ, missing_ids
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.numbers import refuse_rows, to_doubles


class OwnEdges(NamedTuple):
    """Edges from child to parent. The rows' own come first, then those of the prefixes that have no row."""

    child: Column
    parent: Column
    row: Indices  # per edge: its data row or, for a prefix, a row below it
    own: int  # how many are the rows' own


def hierarchy_edges(data: pa.Table, options: Options, carry: Sequence[str] = ()) -> pa.Table:
    """Build the edge table that the option `parent` or `separator` stands for.

    Its columns are the child, the parent, the group columns, then those in `carry`. The first two are named as
    `edge_columns`, with underscores in front if the others take those names. The edge of a prefix that has no row holds
    NULL in `carry`.
    """
    found = own_edges(data, options)
    columns = {name: take(data[name], found.row) for name in options.by}
    for name in carry:
        if name not in columns:
            own = take(data[name], found.row[: found.own])
            columns[name] = pa.chunked_array([*own.chunks, pa.nulls(len(found.row) - found.own, own.type)], own.type)
    ends = list(options.edge_columns)
    while {folded(end) for end in ends} & set(map(folded, columns)):
        ends = ["_" + end for end in ends]
    return pa.Table.from_arrays([found.child, found.parent, *columns.values()], [*ends, *columns])


def own_edges(data: pa.Table, options: Options) -> OwnEdges:
    """Find the edge from each row to its parent. A row has none if it lacks an id or a parent, or is its own parent."""
    if options.separator is not None:
        return _to_prefixes(data, options, options.separator)
    node = data[options.node]
    lacking = missing_ids(node) | missing_ids(data[options.parent])
    parent = parent_ids(data[options.parent], node.type, str(options.parent))
    both = usable(concatenate([node, parent], f"the parent column {shown(options.parent)}"), "id", "the node id")
    if not lacking.all():  # a row that is its own parent is a root
        lacking = lacking | to_flags(pc.equal(both[: len(node)], both[len(node) :]).fill_null(False))
    rows = np.flatnonzero(~lacking).astype(np.int32)
    return OwnEdges(take(node, rows), take(parent, rows), rows, len(rows))


def parent_ids(parent: Column, node_type: pa.DataType, name: str) -> Column:
    """Return the parent column in a form that matches the node ids.

    If those are integers, this undoes what pandas does to a column with a gap: 7 becomes 7.0, and in a file '7.0'.
    """
    if not pa.types.is_integer(node_type.value_type if pa.types.is_dictionary(node_type) else node_type):
        return parent
    if is_text((values := plain(parent)).type):
        return pc.replace_substring_regex(values, r"^(-?[0-9]+)\.0$", r"\1")
    if not pa.types.is_floating(values.type):
        return parent
    numbers = to_doubles(values)
    missing = np.isnan(numbers)
    if (rounded := np.abs(numbers) >= (2.0**53 if values.type == pa.float64() else 2.0**24)).any():
        advice = "read it as integers, in pandas with dtype='Int64'"
        refuse_rows(f"the parent column {shown(name)}", "has ids too long for a float to keep", rounded, values, advice)
    if (numbers != np.floor(numbers))[~missing].any():
        return parent
    return chunked(from_numpy(np.where(missing, 0, numbers).astype(np.int64), missing))


def read_paths(column: Column, name: str, separator: str) -> Column:
    """Return the paths as large strings. Refuse a type with no single spelling, and a path with too many parts."""
    paths = usable(column, "id", f"the path column {shown(name)}")
    one_spelling = is_text(paths.type) or pa.types.is_integer(paths.type) or pa.types.is_date32(paths.type)
    if not one_spelling and paths.null_count < len(paths):
        raise InputError(f"with separator, the column {shown(name)} must hold text, not {paths.type}. Read it as text")
    paths = paths.cast(pa.large_string())
    parts = (pc.max(pc.count_substring(paths, separator)).as_py() or 0) + 1
    require_count(parts, MAX_PATH_PARTS, f"parts in a path of {shown(name)}", "Give the order with parent instead")
    return paths


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())


def _cut(paths: Column, rows: Indices, separator: str) -> OwnEdges:
    """Return an edge from each path that has several parts to the same path without its last part."""
    deep = np.flatnonzero(to_flags(pc.match_substring(paths, separator)))
    paths = take(paths, deep)
    if len(separator) == 1:
        heads = pc.list_element(pc.split_pattern(paths, separator, max_splits=1, reverse=True), 0)
    else:  # a longer separator may overlap itself, and is then read from the left
        heads = pa.chunked_array([_without_last(chunk, separator) for chunk in paths.chunks], paths.type)
    return OwnEdges(paths, heads, rows[deep], len(deep))


def _without_last(paths: pa.Array, separator: str) -> pa.Array:
    """Drop the last part of each path, splitting it from the left."""
    parts = pc.split_pattern(paths, separator)
    bounds = parts.offsets.to_numpy()
    kept = np.ones(len(parts.values), np.bool_)
    kept[bounds[1:] - 1] = False
    shorter = pa.ListArray.from_arrays(
        from_numpy(bounds - indices(len(bounds))), parts.values.take(from_numpy(np.flatnonzero(kept)))
    )
    return pc.binary_join(shorter, _text(separator))


class _PathIndex:
    """Looks paths up within their groups. Each path comes with a data row, which tells its group."""

    def __init__(self, groups: Codes) -> None:
        self.groups = groups

    def codes(self, paths: Sequence[Column], rows: Sequence[Indices]) -> Codes:
        """Give codes to several columns of paths, end to end. Equal paths share one only within a group."""
        codes = encode(concatenate(paths, "the path"), "the path")
        if len(self.groups.first) <= 1:
            return codes
        return combine(Codes(self.groups.code[np.concatenate(rows)], self.groups.first), codes)

    def among(self, paths: Column, rows: Indices, known: Column, known_rows: Indices) -> Flags:
        """Flag the paths that are among the known ones."""
        codes = self.codes([known, paths], [known_rows, rows])
        return codes.first[codes.code[len(known) :]] < len(known)

    def new(self, paths: Column, rows: Indices, known: Column, known_rows: Indices) -> Indices:
        """Return the first position of each distinct path that is not among the known ones."""
        first = self.codes([known, paths], [known_rows, rows]).first
        return first[first >= len(known)] - len(known)


def _to_prefixes(data: pa.Table, options: Options, separator: str) -> OwnEdges:
    """Find the edge from each path to its prefix, and on up to the root through the prefixes that have no row.

    A path that ends in the separator, as a folder's may, stands for the prefix that it spells: 'a/' is the parent of
    'a/b', unless the group also has a row 'a'.
    """
    spelled = read_paths(data[options.node], str(options.node), separator)
    rows = np.flatnonzero(~missing_ids(spelled)).astype(np.int32)
    given = paths = take(spelled, rows)
    lookup = _PathIndex(encode_groups([(data, options.by)]))
    trailing = pc.ends_with(given, separator)
    if len(separator) > 1 and pc.any(trailing).as_py():  # 'a:::' is 'a' and ':'
        trailing = pc.and_(trailing, pc.ends_with(pc.replace_substring(given, separator, "\0"), "\0"))
    if has_trailing := pc.any(trailing).as_py():
        stems = pc.utf8_slice_codeunits(given, 0, -len(separator))
        stands_in = to_flags(trailing) & ~lookup.among(stems, rows, given, rows)
        paths = pc.if_else(from_numpy(stands_in.view(np.uint8)).cast(pa.bool_()), stems, given)

    # Cut the rows' paths, then the prefixes that have no row, a part at a time, and keep one edge for each prefix.
    own = _cut(paths, rows, separator)
    levels, fresh, size = [own], lookup.new(own.parent, own.row, paths, rows), 0
    while len(fresh):
        levels.append(level := _cut(take(levels[-1].parent, fresh), levels[-1].row[fresh], separator))
        size += level.child.nbytes
        require_memory(6 * size, "listing the prefixes of the paths", SPLIT_ADVICE)
        fresh = lookup.codes([level.parent], [level.row]).first
    child = concatenate([level.child for level in levels], "the path")
    parent = concatenate([level.parent for level in levels], "the path")
    row = np.concatenate([level.row for level in levels])
    implied = own.own + lookup.new(child[own.own :], row[own.own :], paths, rows) if len(levels) > 1 else rows[:0]
    kept = np.r_[indices(own.own), implied]
    child = concatenate([take(spelled, own.row), take(child, implied)], "the path")
    parent, row = take(parent, kept), row[kept]

    # Spell a parent with a final separator where a row does, or where it would be empty, as that of '/a' is.
    at_root = to_flags(pc.equal(pc.binary_length(parent), 0))
    if has_trailing or at_root.any():
        longer = pc.binary_join_element_wise(parent, _text(separator), _text(""))
        use = lookup.among(longer, row, given, rows) | (at_root & ~lookup.among(parent, row, given, rows))
        use &= ~to_flags(pc.equal(longer, child))
        parent = pc.if_else(from_numpy(use.view(np.uint8)).cast(pa.bool_()), longer, parent)
    return OwnEdges(child, parent, row, own.own)


def check_hierarchy(codes: EdgeCodes, data: pa.Table, options: Options) -> None:
    """Warn about parents that have no row, and about an order that relates no two rows. A lone root is no mistake."""
    check_ids_differ(codes)
    if options.separator is not None:
        related = len(codes.upper) > 0
    else:
        has_row = np.zeros(len(codes.first) + 1, np.bool_)
        has_row[codes.row_node] = True
        related = bool(has_row[codes.upper].any())
        if related:
            rowless = np.unique(codes.upper[~has_row[codes.upper]])
            report_rowless_parents(options, len(rowless), codes.id_values(rowless[:5]))
    if not related:
        report_flat(options, python_values(data[options.node][:5]), codes.id_values(codes.upper[:5]))


def report_rowless_parents(options: Options, count: int, examples: Sequence[object]) -> None:
    """Warn that `count` parents have no row, if any do.

    A placeholder for "no parent", such as 0 or 'none', would join trees that the user means to be apart.
    """
    if count:
        warn(
            f"the column {shown(options.parent)} names {counted(count, 'parent')} with no row "
            f"{'in the same group ' * bool(options.by)}({listed(examples)}). Each is a node without an observation, "
            "above the rows that name it. Where such a value means no parent, make it NULL"
        )


def report_flat(options: Options, ids: Sequence[object], parents: Sequence[object]) -> None:
    """Warn that no row is above another, with some ids and parents as examples. An empty table gets no warning."""
    if not ids:
        return
    column = f"{shown(options.node)} ({listed(ids)})"
    if options.separator is not None:
        cause = f"no path in the column {column} has a prefix that ends at {shown(options.separator)}"
    else:
        named = f" ({listed(parents)})" if parents else ""
        cause = f"no parent in the column {shown(options.parent)}{named} is the id of another row in {column}"
    warn(f"{cause}, so no row is above another")
