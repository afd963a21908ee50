"""The one path from tables to bins, which Python, SQL and the command all take."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from iso_graph._api.pipeline import answers_to, group_text
from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices, absent, owners
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import InputError, counted, shown
from iso_graph._base.names import refuse_clashes, resolve
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._columns.keys import read_key, without_missing
from iso_graph._columns.notices import outcomes_in, report_outcomes
from iso_graph._columns.numbers import refuse_rows
from iso_graph._columns.special import slots_of
from iso_graph._engine.answer import Answer
from iso_graph._engine.bins.chains import SHARE_SLACK, Goal, cut_chains, levels_of_bins
from iso_graph._engine.bins.search import FALLING, RISING
from iso_graph._engine.run import require_finite
from iso_graph._order.points.columns import column_order
from iso_graph._order.problem import Problem, prepare
from iso_graph._order.shapes import Order
from iso_graph._result.bin_tables import Binned, value_names
from iso_graph._result.model.curve import ENDS
from iso_graph._result.model.line import Line, LinePlaces
from iso_graph._result.model.points import model_nodes


def find_bins(data: pa.Table, edges: pa.Table | None, given: BinOptions, workers: Workers) -> Binned:
    """Find the best bins of each group.

    Any order is first laid out as a chain for each group: along x, or else along the values of the isotonic fit.
    """
    problem, options = _prepared(data, edges, given, workers)
    scale = _Weigher(problem, _has_outcomes(problem, options), workers)
    slot, groups = slots_of(problem.data, problem.data, options), len(problem.group_row)
    answer = None if len(options.x) == 1 else answers_to(problem, workers)[0]
    chains = _chains(problem, answer, absent(problem.y) | (slot != NONE), workers)
    chain_group = problem.row_group[chains.rows[chains.row_start[chains.node_start[:-1]]]]
    outside = column_order(
        [slot.astype(np.int64)], _groups_but(problem, absent(problem.y) | (slot == NONE)), groups, workers
    )

    within = scale.weigh(chains.rows, chains.row_start[chains.node_start])
    apart = scale.weigh(outside.rows, outside.row_start[outside.node_start])
    totals = np.zeros((len(within), groups))
    totals[:, problem.row_group[outside.rows[outside.row_start[outside.node_start[:-1]]]]] = apart
    with np.errstate(over="ignore"):
        totals[:, chain_group] += within
    require_finite([totals])
    _refuse_unmet(problem, options, chain_group, within, totals[0, chain_group])

    weight, *outcomes = totals[:, chain_group]
    goal = Goal(options.max_bins, options.min_share, _shapes(options), weight, outcomes * (options.criterion == "iv"))
    cuts = cut_chains(chains, problem.task(), goal, workers)
    bins, fitted, loss = levels_of_bins(chains, cuts.move, outside, problem.task(), workers)
    first_row, (weight, *outcomes) = bins.rows[bins.row_start[:-1]], scale.weigh(bins.rows, bins.row_start)
    listed = np.argsort(problem.row_group[first_row], kind="stable")
    first_row, exact, falls = first_row[listed], np.ones(groups, np.bool_), np.zeros(groups, np.bool_)
    exact[chain_group], falls[chain_group] = cuts.exact, cuts.falls
    places = problem.row_group[first_row], slot[first_row], first_row
    sizes = np.diff(bins.row_start).astype(np.int64)[listed], weight[listed], [each[listed] for each in outcomes]
    binned = Binned(problem, options, *places, *sizes, fitted[listed], loss[listed], exact, falls)
    return binned if answer is None else binned._replace(nodes=_bins_of_nodes(binned, answer, workers))


def _prepared(
    data: pa.Table, edges: pa.Table | None, given: BinOptions, workers: Workers
) -> tuple[Problem, BinOptions]:
    """Return the problem, and the options as the data spells them. A chain runs by rising x, even if the fit falls."""
    named = resolve(given, data.column_names)
    own_columns = [name for name in value_names(replace(given, output=""), True) if name]
    refuse_clashes([named.output], [*named.place_names, *own_columns, *ENDS], named.output)
    problem = prepare(data, edges, replace(named, decreasing=()) if len(named.x) == 1 else named, workers)
    assert isinstance(problem.options, BinOptions)
    return problem, replace(problem.options, decreasing=named.decreasing)


def _has_outcomes(problem: Problem, options: BinOptions) -> bool:
    """Return whether the bins hold rates. Refuse any other y for criterion='iv', and warn of a median of 0 and 1."""
    outcomes = {"other"} if problem.clock else outcomes_in(problem.y)
    report_outcomes(set(outcomes), options)
    if options.criterion == "iv" and "other" in outcomes:
        bad = (problem.y != 0) & (problem.y != 1) & ~absent(problem.y)
        refuse_rows(
            f"the y column {shown(options.y)}", "must be 0 or 1 for criterion='iv'", bad, problem.data[options.y]
        )
    if options.criterion == "iv" and problem.weight is not None:
        weight = problem.weight[~absent(problem.y)]
        if len(weight) and float(weight.min()) * 1e200 < weight.max():  # or the odds could overflow
            raise InputError("criterion='iv' needs weights within a factor of 1e200 of each other")
    return options.is_squared and "other" not in outcomes


class _Weigher:
    """Adds up the weights of sets of rows, lightest first, so that the order of the input changes no digit."""

    def __init__(self, problem: Problem, has_outcomes: bool, workers: Workers) -> None:
        self.weight, self.workers = problem.weight, workers
        self.outcomes = [problem.y == outcome for outcome in (1, 0) * has_outcomes]

    def weigh(self, rows: Indices, start: Indices) -> Floats:
        """Return the weight of each segment of `rows` and, for rates, two more rows: of its events, and of the rest."""
        if self.weight is None:
            counts = [np.add.reduceat(flags.take(rows), start[:-1], dtype=np.int32) for flags in self.outcomes]
            return np.array([np.diff(start), *counts], np.float64)
        rows, weight = rows.copy(), self.weight
        sort_segments(float_keys(weight.take(rows)), rows, start, self.workers)
        weight, segment = weight.take(rows), owners(start)
        parts = [weight, *(weight * flags.take(rows) for flags in self.outcomes)]
        return np.array([np.bincount(segment, part, len(start) - 1) for part in parts], np.float64)


def _groups_but(problem: Problem, left_out: Flags) -> Indices:
    return without_missing(problem.row_group, left_out)


def _chains(problem: Problem, answer: Answer | None, left_out: Flags, workers: Workers) -> Order:
    """Return a chain for each group, of the rows that are not left out: along x, or along the fit in `answer`."""
    if answer is not None:
        key, left_out = float_keys(answer.fitted), left_out | absent(answer.fitted)
    elif len(problem.order.rows) + np.count_nonzero(left_out) == len(left_out):
        return problem.order
    else:
        name = problem.options.x[0]
        key = read_key(problem.data[name], name, dict(problem.options.levels).get(name)).values
    return column_order([key], _groups_but(problem, left_out), len(problem.group_row), workers)


def _shapes(options: BinOptions) -> tuple[str, ...]:
    if options.shape != "monotone":
        return (options.shape,)
    if options.chooses_direction:
        return RISING, FALLING
    return (FALLING,) if options.decreasing and len(options.x) == 1 else (RISING,)


def _refuse_unmet(problem: Problem, options: BinOptions, group: Indices, within: Floats, total: Floats) -> None:
    """Refuse limits that a chain does not meet even as one bin. `within` is its weight, and `total` its group's."""

    def refuse(limit: str, bad: Flags, why: str) -> None:
        if bad.any():
            others = f", and in {counted(int(bad.sum()) - 1, 'more group')}" * int(bad.sum() > 1)
            where = group_text(problem, problem.group_row[group[bad][:1]]) + others
            raise InputError(f"{limit} cannot be met{where}: the rows whose x is neither missing nor special {why}")

    short = within[0] < options.min_share * SHARE_SLACK * total
    refuse(f"min_share={options.min_share}", short, "hold less of the weight. Lower it")
    for weight, lacking in zip(within[1:], ("event (y = 1)", "non-event (y = 0)"), strict=False):
        refuse(
            "criterion='iv'", (weight == 0) & (options.criterion == "iv"), f"hold no {lacking}, which each bin needs"
        )


def _bins_of_nodes(binned: Binned, answer: Answer, workers: Workers) -> tuple[Indices, Indices]:
    """Return the nodes that have a fit, and the bin of each: the last that starts at or under its isotonic fit."""
    problem = binned.problem
    fit: Array = answer.of_nodes(slice(None), problem.options.solution)
    nodes = model_nodes(problem, [fit])
    least = LinePlaces.of_doubles(answer.fitted[binned.first_row], binned.group)  # NaN outside the order
    line = Line(least, len(problem.group_row), workers)
    return nodes, line.point[line.locate(LinePlaces.of_doubles(fit[nodes], problem.node_groups(nodes)), step=True).left]
