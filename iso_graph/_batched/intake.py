"""Reads each source once onto disk, checking the rows as they pass so that an error names the right one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._api.graph_input import has_own_arcs
from iso_graph._base.arrow import decoded, is_text, plain, take_rows, with_extensions
from iso_graph._base.clock import Clock
from iso_graph._base.errors import counting_from
from iso_graph._base.names import edge_names_read, find_edge_columns, refuse_clashes, resolve, resolve_edge_steps
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.hierarchy import parent_ids
from iso_graph._columns.ids import missing_ids, refuse_missing_ends
from iso_graph._columns.keys import check_enums, dictionaries, levels_of, read_keys, with_own_levels
from iso_graph._columns.notices import outcomes_in, report_outcomes, report_unplaced
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import Source, open_stream
from iso_graph._io.write.spill import Spill, Ticket
from iso_graph._order.placing import read_bounds, read_steps
from iso_graph._order.problem import read_rows


@dataclass
class Intake:
    """The data and the edges of a fit, checked and stored on disk in chunks."""

    folder: str
    spill: Spill
    options: Options  # with names as the data spells them
    schema: pa.Schema
    chunks: list[Ticket] = field(default_factory=list)
    edge_chunks: list[Ticket] = field(default_factory=list)  # lower, upper, any group columns, then any steps
    step_columns: int = 0  # how many columns of steps the edge chunks end with
    own_arcs: bool = False  # whether the rows and the edges are those of one graph

    @property
    def rows(self) -> int:
        return sum(chunk.rows for chunk in self.chunks)

    def data(self) -> Iterator[pa.Table]:
        """Yield the columns that the fit reads, chunk by chunk."""
        return (_compact(self.spill.get(chunk), self.options.data_names) for chunk in self.chunks)

    def edges(self) -> Iterator[pa.Table]:
        """Yield the ends and any group columns of the edges, chunk by chunk."""
        return map(self.without_steps, self.edges_with_steps())

    def without_steps(self, edges: pa.Table) -> pa.Table:
        return edges.select(range(edges.num_columns - self.step_columns))

    def edges_with_steps(self) -> Iterator[pa.Table]:
        return (with_extensions(chunk, chunk.column_names) for chunk in map(self.spill.get, self.edge_chunks))


def take_in(
    data: Source, edges: Source, con: Any, options: Options, reading: Reading, folder: str, workers: Workers
) -> Intake:
    """Read the data and the edges once, check them chunk by chunk, and store the chunks in `folder`.

    Warnings about the whole table, such as the count of rows with no place, are given here and not by each batch.
    """
    assert workers.memory is not None
    reading, size = replace(reading, memory=workers.memory), workers.memory // 16
    rows = min(max(workers.memory // 1000, 1 << 14), 1 << 20)
    workers.begin("reading", 0)
    with open_stream(data, con, reading.for_data(options), min(rows, 1 << 17)) as reader:
        options = resolve(options, reader.schema.names)
        refuse_clashes(options.added_names, reader.schema.names, options.output)
        intake = Intake(
            folder,
            Spill(folder, "inputs"),
            options,
            _storable(pa.Table.from_batches([], reader.schema)).schema,
            own_arcs=has_own_arcs(data, edges),
        )
        grades: dict[str, list[pa.Array]] = {}
        outcomes: set[object] = set()
        unplaced, clock = 0, Clock.of(reader.schema.field(options.y).type)
        for chunk in _chunks(reader, rows, size):
            given, chunk = chunk, with_extensions(chunk, options.data_names)
            graded = with_own_levels(options, chunk)
            with counting_from(intake.rows):
                y, _ = read_rows(chunk, options)
                outcomes |= outcomes_in(y) if clock is None and "other" not in outcomes else set()
                read_bounds(chunk, options, clock)
                if edges is None and len(options.x) < 2:
                    read_steps(chunk, options, clock)
                missing = read_keys([[chunk[name] for name in options.x]], graded)[1]
                if options.parent is not None:
                    intake.edge_chunks.append(
                        intake.spill.put(_to_parents(_compact(chunk, options.data_names), options))
                    )
            missing = missing if options.node is None else missing_ids(chunk[options.node])
            unplaced += 0 if missing is None else int(missing.sum())
            for name, _ in graded.levels[len(options.levels) :]:
                grades.setdefault(name, []).extend(dictionaries(chunk[name]))
            intake.chunks.append(intake.spill.put(_storable(given)))
            workers.advance(len(chunk))
    own_levels = tuple((name, levels_of(parts, name)) for name, parts in grades.items())
    intake.options = replace(options, levels=options.levels + own_levels)
    check_enums(intake.options, intake.schema, options)
    report_unplaced(unplaced, options)
    report_outcomes(outcomes, options)
    if edges is not None:
        with open_stream(edges, con, reading.for_edges(options), rows) as reader:
            ends, by = find_edge_columns(options, reader.schema.names)
            names = edge_names_read(options, reader.schema.names)
            intake.options = resolve_edge_steps(intake.options, reader.schema.names)
            intake.step_columns = len(names) - len(ends + by)
            for chunk in _chunks(reader, rows, size):
                with counting_from(sum(earlier.rows for earlier in intake.edge_chunks)):
                    refuse_missing_ends(chunk, ends)
                    read_steps(with_extensions(chunk, names), intake.options, clock)
                intake.edge_chunks.append(intake.spill.put(_compact(chunk, names)))
    return intake


def _storable(table: pa.Table) -> pa.Table:
    """Decode any dictionary of an extension type, such as pd.cut makes, since Arrow cannot read one back."""
    for position, kind in enumerate(table.schema.types):
        if pa.types.is_dictionary(kind) and isinstance(kind.value_type, pa.BaseExtensionType):
            table = table.set_column(position, table.column_names[position], decoded(table[position]))
    return table


def _to_parents(chunk: pa.Table, options: Options) -> pa.Table:
    """Return the edge from each row of a chunk to its parent, in the same types for every chunk.

    These edges serve only to plan the batches. A batch finds its own edges again in its rows.
    """
    node, given = chunk[options.node], chunk[options.parent]
    parent = parent_ids(given, node.type, str(options.parent))
    columns = [node, parent if is_text(given.type) else given, *(chunk[name] for name in options.by)]
    table = pa.Table.from_arrays(columns, [f"e{k}" for k in range(len(columns))])
    return take_rows(table, np.flatnonzero(~missing_ids(node) & ~missing_ids(given)))


def _compact(table: pa.Table, names: list[str]) -> pa.Table:
    """Return the named columns, in types whose slices share no dictionary or buffer with the rest."""
    columns = map(decoded, with_extensions(table, names).select(names).columns)
    kept = [column if isinstance(column.type, pa.BaseExtensionType) else plain(column) for column in columns]
    return pa.Table.from_arrays(kept, names)


def _chunks(reader: pa.RecordBatchReader, rows: int, size: int) -> Iterator[pa.Table]:
    """Cut a stream into tables of about `rows` rows, or fewer if they pass `size` bytes. Yield at least one."""
    waiting: list[pa.RecordBatch] = []
    count, weight, any_yielded = 0, 0, False
    for batch in reader:
        for first in range(0, batch.num_rows, rows):
            waiting.append(batch.slice(first, rows))
            count += waiting[-1].num_rows
            weight += batch.get_total_buffer_size() * waiting[-1].num_rows // batch.num_rows
            if 2 * count > rows or weight > size:
                yield pa.Table.from_batches(waiting)
                waiting, count, weight, any_yielded = [], 0, 0, True
    if waiting or not any_yielded:
        yield pa.Table.from_batches(waiting, reader.schema)
