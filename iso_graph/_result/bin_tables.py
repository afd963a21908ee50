"""The bins that were found, as a listing, a summary and the points of a model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices, Integers
from iso_graph._base.arrow import from_numpy, take
from iso_graph._base.bin_options import BinOptions
from iso_graph._columns.keys import read_key
from iso_graph._order.problem import Problem
from iso_graph._result.listings import Listing
from iso_graph._result.model.points import BIN, place_columns

OUTCOMES = ("events", "woe", "iv")


class Binned(NamedTuple):
    """The bins of all groups. The arrays list them by group, with those outside the order last in each."""

    problem: Problem
    options: BinOptions
    group: Indices
    slot: Indices  # as `slots_of` gives it
    first_row: Indices  # a row of the bin; on one x, one with its least x
    rows: Integers  # how many observed rows it has
    weight: Floats
    outcomes: list[Floats]  # if y is 0 or 1 and the bins are of means: the weight of the events, and of the rest
    fitted: Array
    loss: Floats
    exact: Flags  # per group
    falls: Flags  # per group
    nodes: tuple[Indices, Indices] | None = None  # unless on one x: the nodes that have a fit, and the bin of each

    def total(self, amounts: Array) -> Floats:
        """Add up an amount per bin for each group."""
        return np.bincount(self.group, amounts, len(self.exact)).astype(np.float64)

    def shares(self, amounts: Floats) -> Floats:
        """Return each bin's share of its group's total, or NaN where that is 0."""
        with np.errstate(invalid="ignore"):
            return amounts / self.total(amounts)[self.group]

    @property
    def number(self) -> Integers:
        """Each bin's number within its group."""
        return (np.arange(len(self.group)) - np.searchsorted(self.group, self.group)).astype(np.int64)

    def evidence(self) -> tuple[Floats, Floats]:
        """Return each bin's woe and iv, or NaN if it lacks events or non-events."""
        e, n = (np.where(share > 0, share, np.nan) for share in map(self.shares, self.outcomes))
        woe = np.log(n) - np.log(e)
        return woe, (n - e) * woe


def value_names(options: BinOptions, has_outcomes: bool) -> list[str]:
    """Return the columns of the table of bins, apart from the groups and the ends. The ends follow the first."""
    return ["bin", "rows", "share", options.output, *OUTCOMES * has_outcomes, *["special"] * bool(options.x)]


def list_bins(binned: Binned, grades: Sequence[str] | None, has_outcomes: bool) -> Listing:
    """List the bins. `special` holds slots. An end is a row of the data or, if `grades` are given, a rank in those."""
    problem, options, number, ends = binned.problem, binned.options, binned.number, []
    if len(options.x) == 1:
        name, start = options.x[0], binned.first_row
        if grades is not None:
            start = read_key(take(problem.data[name], start), name, grades).values.astype(np.int32)
        start = np.where((number > 0) & (binned.slot == NONE), start, NONE)
        ends = [start, np.roll(start, -1)]
    values: list[Any] = [number, binned.rows, binned.shares(binned.weight), problem.as_y(binned.fitted)]
    if binned.outcomes:
        values += [binned.outcomes[0].astype(np.float64 if options.weight else np.int64), *binned.evidence()]
    elif has_outcomes:
        values += [np.full(len(number), np.nan)] * len(OUTCOMES)
    named = zip(value_names(options, has_outcomes), [*values, binned.slot], strict=False)
    return Listing(problem.group_row[binned.group], ends, dict(named))


def list_summary(binned: Binned) -> Listing:
    """List the counts and the scores of each group."""
    counts = {"rows": binned.rows, "bins": np.ones(len(binned.rows))}
    values: dict[str, Any] = {name: binned.total(count).astype(np.int64) for name, count in counts.items()}
    values["loss"] = binned.total(binned.loss)
    if binned.outcomes:
        values["iv"] = binned.total(np.nan_to_num(binned.evidence()[1]))
    values["exact"] = binned.exact
    if binned.options.chooses_direction:
        values["decreasing"] = binned.falls
    return Listing(binned.problem.group_row, (), values)


def bin_points(binned: Binned) -> pa.Table:
    """Return the points of the model: one for each bin or, unless on one x, for each node and each missing x's bin."""
    problem, which, places = binned.problem, np.arange(len(binned.group)), binned.first_row
    if binned.nodes is not None:
        outside = which[binned.slot != NONE]
        which, places = np.r_[binned.nodes[1], outside], np.r_[problem.node_places(binned.nodes[0]), places[outside]]
    columns = place_columns(problem, places, problem.group_row[binned.group[which]])
    columns |= {binned.options.output: problem.as_y(binned.fitted[which]), BIN: from_numpy(binned.number[which])}
    return pa.Table.from_arrays(list(columns.values()), list(columns))
