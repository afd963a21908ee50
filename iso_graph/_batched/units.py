"""Decides which rows and edges must be fitted together, and packs those units into batches.

A unit is a group, or a component of an edge table. DuckDB hashes each to one of a fixed number
of slots, so the plan's size does not grow with the data. Units that collide only share a batch.
"""

import contextlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers, indices
from iso_graph._base.arrow import Column, from_numpy, python_values, take, to_numpy
from iso_graph._base.errors import InputError
from iso_graph._base.limits import BYTES_PER_EDGE, BYTES_PER_NODE, MAX_ROWS, require_count, require_memory, size_text
from iso_graph._batched.intake import Intake
from iso_graph._columns.convert import usable
from iso_graph._columns.hierarchy import read_paths, report_flat, report_rowless_parents
from iso_graph._columns.ids import missing_ids, report_unmatched
from iso_graph._columns.meeting import CAST_ERRORS, Cast, common_casts
from iso_graph._io.duck import Connection, first_row
from iso_graph._order.graph.unions import number_sets, unite

SLOTS = 1 << 22
EDGE_BYTES = BYTES_PER_EDGE + 64  # the engine's share, and the edge's ids and codes

Chunks = Callable[[], Iterable[pa.Table]]  # can be read more than once


def hashes(con: Connection, columns: Sequence[Column], rows: int) -> Integers:
    """Return DuckDB's 64-bit hash of each row of `columns`, or zeros if there are no columns."""
    if not columns or not rows:
        return np.zeros(rows, np.int64)
    names = [f"c{k}" for k in range(len(columns))]
    con.register("chunk", pa.Table.from_arrays(list(map(_hashable, columns)), names))
    return to_numpy(con.sql(f"SELECT hash({', '.join(names)}) FROM chunk").to_arrow_table()[0], np.int64)


def _hashable(column: Column) -> Column:
    column = usable(column, "group", "a group or id column")
    return column.cast(pa.large_string()) if pa.types.is_decimal256(column.type) else column


def _slots(unit: Integers) -> Indices:
    return (unit & (SLOTS - 1)).astype(np.int32)


class GroupUnits:
    """Gives each group a slot, for an order given by columns. Its subclasses serve the other orders."""

    every_batch = 0  # bytes that each batch needs whatever its rows

    def __init__(self, con: Connection, intake: Intake) -> None:
        self.con, self.options = con, intake.options

    def row_slots(self, chunk: pa.Table) -> Indices:
        """Return the slot of each row of a chunk."""
        return _slots(hashes(self.con, [chunk[name] for name in self.options.by], len(chunk)))

    def finish(self, cost: Array) -> None:
        """Add to `cost` the bytes that each slot needs beyond its rows, and report any slip in the ids.

        It is called once every row has its slot. Groups alone need neither.
        """


class PathUnits(GroupUnits):
    """Gives each component a slot, for an order given by paths.

    The paths of a group that share their first part are one component.
    """

    def __init__(self, con: Connection, intake: Intake) -> None:
        super().__init__(con, intake)
        self.related, self.sample = False, python_values(next(intake.data())[self.options.node][:5])

    def row_slots(self, chunk: pa.Table) -> Indices:
        name, separator = str(self.options.node), str(self.options.separator)
        paths = read_paths(chunk[name], name, separator)
        self.related |= bool(pc.any(pc.match_substring(paths, separator)).as_py())
        roots = pc.list_element(pc.split_pattern(paths, separator, max_splits=1), 0)
        return _slots(hashes(self.con, [roots, *(chunk[name] for name in self.options.by)], len(chunk)))

    def finish(self, cost: Array) -> None:
        if not self.related:
            report_flat(self.options, self.sample, [])


class ComponentUnits(GroupUnits):
    """Gives each component a slot, for an order given by edges.

    Memory holds only each node's hash and component, 12 bytes in all. The edges stream past, chunk by chunk.
    """

    def __init__(self, con: Connection, intake: Intake, limit: int) -> None:
        super().__init__(con, intake)
        options, data, edges = intake.options, intake.data, intake.edges
        self.per_group = per_group = next(edges()).num_columns > 2
        self.matched, self.own_arcs = False, intake.own_arcs
        self.samples: tuple[list[object], list[object]] = [], []  # ids that stand alone, and ids of edges
        sides = [(str(options.node), [0, 1])] + [(name, [2 + k]) for k, name in enumerate(options.by) if per_group]
        self.casts = [
            _coarsest([_sample(data, name), *(_sample(edges, k) for k in ends)], f"the column {name!r}")
            for name, ends in sides
        ]
        con.execute("CREATE TABLE ends (node BIGINT); CREATE TABLE alone (node BIGINT)")
        con.execute("CREATE TABLE copies (slot INTEGER, copy BIGINT, size BIGINT)")
        for chunk in edges():
            self.samples[1].extend(python_values(chunk[0][:5])[: 5 - len(self.samples[1])])
            self._insert("ends", np.concatenate(self._end_hashes(chunk)))
        con.execute("CREATE TABLE nodes AS SELECT DISTINCT node FROM ends; DROP TABLE ends")
        (nodes,) = first_row(con, "SELECT count(*) FROM nodes")
        require_count(nodes, MAX_ROWS, "nodes", "Split the edge table")
        require_memory(24 * nodes, f"finding the components of {nodes:,} nodes", "Raise the limit", limit)
        self.nodes = np.sort(to_numpy(con.sql("FROM nodes").to_arrow_table()[0], np.int64))
        self.component = indices(nodes)
        for chunk in edges():
            unite(self.component, *map(self._find, self._end_hashes(chunk)))
        number_sets(self.component)
        self.size = BYTES_PER_NODE * np.bincount(self.component, minlength=1)
        for chunk in edges():
            np.add.at(self.size, self._edge_components(chunk), EDGE_BYTES)
        # A small shared order goes to every batch, so that one component's groups can go to different batches.
        if options.by and not per_group and self.size.sum() < limit / 2:
            self.every_batch = int(self.size.sum())

    def _insert(self, table: str, *columns: Array) -> None:
        """Add the distinct rows of these columns to a DuckDB table."""
        self.con.register("chunk", pa.Table.from_arrays(list(map(from_numpy, columns)), list("abc"[: len(columns)])))
        self.con.execute(f"INSERT INTO {table} SELECT DISTINCT * FROM chunk")

    def _node_hashes(self, ids: Column, groups: Sequence[Column]) -> Integers:
        try:
            columns = [cast(column) for column, cast in zip([ids, *groups], self.casts, strict=False)]
        except CAST_ERRORS as error:
            raise InputError(f"the ids of the data and the edges have different types ({error}). Cast one") from None
        return hashes(self.con, columns, len(ids))

    def _end_hashes(self, chunk: pa.Table) -> list[Integers]:
        return [self._node_hashes(end, chunk.columns[2:]) for end in chunk.columns[:2]]

    def _find(self, node: Integers) -> Indices:
        """Return the position of each hash in `self.nodes`, or NONE if no edge names that node."""
        if not len(self.nodes):
            return np.full(len(node), NONE, np.int32)
        order = np.argsort(node)  # sorted queries stay in cache
        position = np.empty(len(node), np.int32)
        position[order] = np.minimum(np.searchsorted(self.nodes, node[order]), len(self.nodes) - 1)
        return np.where(self.nodes[position] == node, position, np.int32(NONE))

    def _edge_components(self, chunk: pa.Table) -> Indices:
        return self.component[self._find(self._node_hashes(chunk[0], chunk.columns[2:]))]

    def edge_slots(self, chunk: pa.Table) -> Indices:
        return _slots(self._edge_components(chunk).astype(np.int64))

    def row_slots(self, chunk: pa.Table) -> Indices:
        """Return the slot of each row of a chunk, and record what `finish` needs.

        A row goes with its component. If no edge names it, it goes with the rows of its own node; if it has no id, it
        can go anywhere. Where all groups share the edges, each group that has rows in a component needs a copy of it,
        whose size is recorded in the table `copies`.
        """
        ids, groups = chunk[self.options.node], [chunk[name] for name in self.options.by]
        node, group = self._node_hashes(ids, groups), hashes(self.con, groups, len(chunk))
        position, missing = self._find(node), missing_ids(ids)
        named = position != NONE
        unit = np.where(missing, np.arange(len(chunk)), node ^ group >> 1)
        unit[named] = component = self.component[position[named]]
        copy = unit[named] ^ group[named]
        if self.every_batch:
            unit[named] = copy
        if self.options.by and not self.per_group:
            self._insert("copies", _slots(unit[named]), copy, self.size[component])
        alone = np.flatnonzero(~named & ~missing)
        self._insert("alone", node[alone])
        self.samples[0].extend(python_values(take(ids, alone[: 5 - len(self.samples[0])])))
        self.matched |= bool(named.any())
        return _slots(unit)

    def finish(self, cost: Array) -> None:
        self._report()
        copies = self.con.sql("SELECT slot, sum(size)::BIGINT FROM (SELECT DISTINCT * FROM copies) GROUP BY slot")
        slot, size = copies.to_arrow_table().columns
        cost[to_numpy(slot, np.int32)] += to_numpy(size, np.int64)
        if not self.every_batch:
            np.add.at(cost, _slots(np.arange(len(self.size))), self.size)

    def _report(self) -> None:
        """Report the ids in the data that no edge names."""
        (alone,) = first_row(self.con, "SELECT count(DISTINCT node) FROM alone")
        if alone and not self.own_arcs:
            report_unmatched(str(self.options.node), alone, *self.samples, self.matched, self.per_group)


class ParentUnits(ComponentUnits):
    """Gives each component a slot, for an order given by a parent column. A row may stand alone without a warning."""

    def __init__(self, con: Connection, intake: Intake, limit: int) -> None:
        super().__init__(con, intake, limit)
        self.intake = intake

    def _report(self) -> None:
        """Warn if no parent is the id of another row, or else if some parents have no row."""
        is_parent = np.zeros(len(self.nodes) + 1, np.bool_)
        for chunk in self.intake.edges():
            child, parent = map(self._find, self._end_hashes(chunk))
            is_parent[parent[child != parent]] = True
        has_row = np.zeros_like(is_parent)
        for chunk in self.intake.data():
            nodes = self._node_hashes(chunk[self.options.node], [chunk[name] for name in self.options.by])
            has_row[self._find(nodes)] = True
        if not (is_parent & has_row).any():
            ids, parents = next(self.intake.data())[self.options.node], next(self.intake.edges())[1]
            report_flat(self.options, python_values(ids[:5]), python_values(parents[:5]))
        elif (rowless := is_parent & ~has_row).any():
            report_rowless_parents(self.options, int(rowless.sum()), self._some_parents(rowless))

    def _some_parents(self, chosen: Flags) -> list[object]:
        """Return the ids of a few of the `chosen` nodes, from the first chunk of edges that has one as a parent."""
        for chunk in self.intake.edges():
            parent = self._find(self._end_hashes(chunk)[1])
            if len(rows := np.flatnonzero(chosen[parent])):
                first = np.unique(parent[rows], return_index=True)[1]
                return python_values(take(chunk[1], rows[np.sort(first)[:5]]))
        return []


def choose_units(con: Connection, intake: Intake, limit: int) -> GroupUnits:
    """Return the kind of units that suits the way in which the order was given."""
    if intake.edge_chunks:
        return (ComponentUnits if intake.options.parent is None else ParentUnits)(con, intake, limit)
    return (GroupUnits if intake.options.separator is None else PathUnits)(con, intake)


def _sample(chunks: Chunks, column: str | int) -> Column:
    """Return a chunk of a column that shows its type: the first that is not all NULL, or else the last."""
    for chunk in chunks():
        if chunk[column].null_count < len(chunk):
            break
    return chunk[column]


def _coarsest(samples: list[Column], subject: str) -> Cast:
    """Return a cast that makes equal any values of these columns that the fit finds equal.

    It may make other values equal too, which then only share a batch.
    """
    casts = common_casts(samples, subject)
    narrow = [sample.type for sample in samples if pa.types.is_floating(sample.type) and sample.type.bit_width < 64]
    with contextlib.suppress(*CAST_ERRORS):
        if all(len(casts[0](sample)) == len(sample) for sample in samples) and narrow:
            return lambda column: casts[0](column).cast(min(narrow, key=lambda kind: kind.bit_width), safe=False)
        return casts[0]
    return casts[-1]


def pack(cost: Array, rows: Array, limit: int, target: int, advice: str) -> Indices:
    """Pack the slots into batches, and return each slot's batch.

    `cost` has each slot's bytes and `rows` its count of rows. A batch costs less than twice `target`, or is one slot. A
    slot that costs more than `limit` is an InputError, which ends with `advice`.
    """
    largest = int(cost.argmax())
    if cost[largest] > limit:
        raise InputError(
            f"one group or component, of {rows[largest]:,} rows, must be fitted whole and needs about "
            f"{size_text(cost[largest])}, but the memory limit leaves {size_text(limit)}. {advice}"
        )
    used = np.flatnonzero(cost)
    large = cost[used] > target
    opens = np.diff(np.cumsum(cost[used]) // target, prepend=-1) > 0
    opens[1:] |= large[:-1]
    batch = np.zeros(SLOTS, np.int32)
    batch[used] = np.cumsum(opens) - 1
    return batch
