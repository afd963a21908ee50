"""Finds where the raw data breaks the order or a rule."""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Floats, Indices, absent, owners
from iso_graph._engine.rules.bounds import tightest
from iso_graph._engine.rules.prepared import Prepared
from iso_graph._engine.rules.propagation import far, origins

BY_A_ROW, BY_A_FLOOR, BY_A_CEILING = range(3)


class RawViolations(NamedTuple):
    """Pairs of rows, of which `lower` asks for more than `upper` allows. The arrays have one entry for each pair."""

    lower: Indices  # the row whose y, or floor, is too high
    upper: Indices  # the row whose y, or ceiling, is too low
    cause: Indices  # BY_A_ROW, BY_A_FLOOR or BY_A_CEILING
    excess: Floats  # by how much, in the units of y


def find_raw_violations(prepared: Prepared, given: Array) -> RawViolations:
    """List each observed row's worst violation of each cause: by another row, by a floor and by a ceiling.

    `given` is y as the caller gave it, not on the grid. It and the rows in the result follow `order.rows`.
    """
    order, grid, y = prepared.order, prepared.grid, prepared.y
    rows = np.flatnonzero(~absent(given)).astype(np.int32)
    node = owners(order.row_start)[rows]
    greatest, holder = tightest(order, np.where(absent(given), -far(y), y), 1)
    demands = [(BY_A_ROW, 1, holder, *prepared.propagator.up(greatest))]
    demands += [
        (BY_A_FLOOR if s.sign > 0 else BY_A_CEILING, s.sign, s.row, s.value, s.source) for s in prepared.bounds.sides
    ]
    found = []
    for cause, sign, own_row, value, source in demands:
        broken = sign * value[node] > sign * y[rows]
        row, demand = rows[broken], value[node[broken]]
        other = own_row[origins(source)[node[broken]]]
        with np.errstate(over="ignore"):
            excess = (sign * (demand - y[row])).astype(np.float64)
        if grid is not None:
            component = owners(order.node_start)[node[broken]]
            # Steps that were rounded hold only to the rounding, so a fit of this data must not be reported.
            real = grid.exact[component] | (
                excess > 4.0 * grid.rounding()[component] + 2.0**-50 * np.abs(y[[row, other]]).max(axis=0)
            )
            real |= other == row
            row, other, excess = row[real], other[real], grid.amounts(excess[real], component[real])
        lower, upper = (other, row)[::sign]
        found.append(RawViolations(lower, upper, np.full(len(row), cause, np.int32), excess))
    return RawViolations._make(map(np.concatenate, zip(*found, strict=True)))
