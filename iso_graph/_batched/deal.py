"""Deals the rows and edges on disk into batches that fit the memory limit."""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Indices, bucket, inverse
from iso_graph._base.arrow import take_rows, with_extensions
from iso_graph._base.limits import BYTES_PER_NODE
from iso_graph._base.workers import Workers
from iso_graph._batched.intake import Intake
from iso_graph._batched.lookalikes import check_all_lookalikes
from iso_graph._batched.units import EDGE_BYTES, SLOTS, ComponentUnits, choose_units, pack
from iso_graph._io.duck import private_connection
from iso_graph._io.write.spill import Spill, Ticket
from iso_graph._order.problem import bytes_per_row

_LARGEST_TARGET = 400 << 20  # larger batches are no faster


class Deal:
    """The rows and the edges on disk, sorted into batches.

    They are stored as portions: the rows that one chunk of the input gives to one batch.
    """

    def __init__(self, intake: Intake) -> None:
        self.portions = Spill(intake.folder, "portions")
        self.row_portions: dict[int, list[Ticket]] = defaultdict(list)  # by batch
        self.edge_portions: dict[int, list[Ticket]] = defaultdict(list)
        self.placements: list[tuple[Ticket, list[Ticket]]] = []  # per chunk: where each row stands in its portions
        self.no_rows = pa.Table.from_batches([], next(intake.data()).schema)
        given_edges = intake.edge_chunks and not intake.options.is_hierarchy
        self.common_edges = pa.Table.from_batches([], next(intake.edges_with_steps()).schema) if given_edges else None

    def batches(self) -> list[int]:
        """Return the numbers of the batches in order. Batch 0 is always among them, even if there are no rows."""
        return sorted({0, *self.row_portions, *self.edge_portions})

    def rows(self, batch: int) -> pa.Table:
        return self._joined(self.no_rows, self.row_portions[batch])

    def edges(self, batch: int) -> pa.Table | None:
        """Return the edges that all batches share and this batch's own, or None if the fit has no edge table."""
        if self.common_edges is None:
            return None
        return self._joined(self.common_edges, self.edge_portions[batch])

    def input_row(self, intake: Intake, batch: int, row: int) -> int:
        """Return the position in the input of a row of a batch."""
        mine, first = set(self.row_portions[batch]), 0
        for chunk, (placement, portions) in zip(intake.chunks, self.placements, strict=True):
            place = 0
            for portion in portions:
                if portion in mine:
                    if row < portion.rows:
                        return first + int(np.argmax(intake.spill.get_indices(placement) == place + row))
                    row -= portion.rows
                place += portion.rows
            first += chunk.rows
        raise IndexError(row)

    def _joined(self, first: pa.Table, portions: list[Ticket]) -> pa.Table:
        return pa.concat_tables([first, *(with_extensions(self.portions.get(p), first.column_names) for p in portions)])

    def add(self, chunk: pa.Table, batch: Indices, portions: dict[int, list[Ticket]]) -> tuple[Indices, list[Ticket]]:
        """Store a chunk as one portion for each batch that it has rows for, and record those in `portions`.

        `batch` has each row's batch. Returns the order in which the rows went into portions, and the new portions.
        """
        order, start = bucket(batch, int(batch.max(initial=0)) + 1)
        chunk, tickets = take_rows(chunk, order), []
        for number in np.flatnonzero(np.diff(start)).tolist():
            tickets.append(self.portions.put(chunk.slice(start[number], start[number + 1] - start[number])))
            portions[number].append(tickets[-1])
        return order, tickets


def deal(intake: Intake, workers: Workers) -> Deal:
    """Plan batches that fit the memory limit, and sort the rows and the edges into them.

    A first pass over the rows finds each one's slot (see `units`) and adds up the bytes that each slot needs. The slots
    are packed into batches, and a second pass stores each row with its batch.
    """
    assert workers.memory is not None
    options, dealt, slots = intake.options, Deal(intake), []
    per_row = bytes_per_row(options) + (BYTES_PER_NODE if len(options.x) > 1 else 0)
    per_row += 0 if options.separator is None else BYTES_PER_NODE + EDGE_BYTES
    rows, cost = np.zeros((2, SLOTS), np.int64)
    workers.begin("planning", 2 * intake.rows)
    with private_connection(intake.folder, workers.memory) as con:
        units = choose_units(con, intake, workers.memory)
        for chunk in intake.data():
            slot = units.row_slots(chunk)
            np.add.at(rows, slot, 1)
            np.add.at(cost, slot, per_row + chunk.nbytes // max(len(chunk), 1))
            slots.append(dealt.portions.put_indices(slot))
            workers.advance(len(chunk))
        units.finish(cost)
        check_all_lookalikes(con, intake)
        room = workers.memory - units.every_batch
        advice = "Raise the limit" + (", or add `by`" if options.x else "")
        batch_of = pack(cost, rows, room, min(room // 4, _LARGEST_TARGET), advice)
        if units.every_batch:
            dealt.common_edges = pa.concat_tables(intake.edges_with_steps())
        elif isinstance(units, ComponentUnits) and not options.is_hierarchy:
            for chunk in intake.edges_with_steps():
                dealt.add(chunk, batch_of[units.edge_slots(intake.without_steps(chunk))], dealt.edge_portions)
    for chunk, ticket in zip(intake.data(), slots, strict=True):
        order, portions = dealt.add(chunk, batch_of[dealt.portions.get_indices(ticket)], dealt.row_portions)
        dealt.placements.append((intake.spill.put_indices(inverse(order)), portions))
        workers.advance(len(chunk))
    return dealt
