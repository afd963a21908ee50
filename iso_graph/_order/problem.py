"""Tables and options, turned into everything that the engine needs and the result refers back to."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices
from iso_graph._base.arrow import Column, nullable, take, with_extensions
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, sees_a_part, shown
from iso_graph._base.limits import (
    BYTES_PER_CHAIN_ROW,
    BYTES_PER_NODE,
    BYTES_PER_QUANTILE_ROW,
    BYTES_PER_RULED_ROW,
    MAX_ROWS,
    SPLIT_ADVICE,
    require_count,
    require_memory,
)
from iso_graph._base.names import find_edge_columns, resolve, resolve_edge_steps
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.hierarchy import check_hierarchy, hierarchy_edges
from iso_graph._columns.ids import EdgeCodes, check_matches, read_edges, refuse_missing_ends
from iso_graph._columns.keys import check_enums, read_keys, with_own_levels, without_missing
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.notices import check_lookalikes, group_subject, may_look_alike, report_unplaced
from iso_graph._columns.numbers import read_observations, require_counts
from iso_graph._order import placing
from iso_graph._order.edges import EdgeOrder, edge_order
from iso_graph._order.points.columns import column_order
from iso_graph._order.rules import Rules
from iso_graph._order.shapes import Order
from iso_graph._order.task import Task


@dataclass(frozen=True)
class Problem:
    """One fit, ready to solve: the input tables, their checked numbers, the order and the rules."""

    data: pa.Table
    edges: pa.Table | None  # as given, or as parent or separator imply; `decreasing` reverses each
    options: Options  # with names as the data spells them
    y: Array  # per row, missing if unobserved: doubles or, for times, the ticks of `clock`
    weight: Floats | None
    row_group: Indices
    group_row: Indices  # per group: its first row
    order: Order
    component_group: Indices
    codes: EdgeCodes | None = None  # these two only for an order given by edges
    graph: EdgeOrder | None = None
    rules: Rules = field(default_factory=Rules)
    falling: Flags | None = None  # per group, once decreasing='auto' has chosen

    @property
    def clock(self) -> Clock | None:
        return Clock.of(self.data[self.options.y].type)

    @property
    def per_unit(self) -> int:
        """How many of y's own units make one of the loss."""
        return 1 if self.clock is None else self.clock.per_unit

    def as_y(self, values: Array) -> Column:
        """Convert values in the units of y to a result column: doubles, or y's own type if that is a time."""
        return nullable(values) if self.clock is None else self.clock.column(values)

    def task(self) -> Task:
        options = self.options
        return Task(
            self.y, self.weight, options.quantiles, options.solution, self.rules, self.per_unit, options.is_squared
        )

    def node_rows(self, nodes: Indices) -> Indices:
        """Return a row of each of these nodes, which must have one."""
        return self.order.rows[self.order.row_start[nodes]]

    def node_groups(self, nodes: Indices) -> Indices:
        return self.component_group[self.order.components_of(nodes)]

    def node_places(self, nodes: Indices) -> Indices:
        """Return where to read these nodes' names: positions in `codes.ids` for edges, or else rows of the data."""
        if self.codes is None or self.graph is None:
            return self.node_rows(nodes)
        return self.codes.first[self.graph.node_code[nodes]]


def bytes_per_row(options: Options) -> int:
    """Estimate the memory per row that a fit takes beyond its input, when no component holds most of the rows."""
    per_quantile = BYTES_PER_QUANTILE_ROW * (1 + options.detail + (options.confidence is not None))
    for_rules = BYTES_PER_RULED_ROW * (options.has_bounds + options.has_steps)
    return BYTES_PER_CHAIN_ROW + for_rules + 24 * len(options.x) + per_quantile * len(options.quantiles)


def read_rows(data: pa.Table, options: Options) -> tuple[Array, Floats | None]:
    """Read and check y and the weights, and return them as `Problem` holds them."""
    y, weight = data[options.y], None if options.weight is None else data[options.weight]
    subjects = f"the y column {shown(options.y)}", f"the weight column {shown(options.weight)}"
    if options.is_squared and Clock.of(y.type) is not None:
        raise InputError(
            f"loss='squared' needs numbers, but {subjects[0]} holds times. Cast it, or use loss='absolute'"
        )
    found = read_observations(y, weight, *subjects, Clock.of(y.type))
    if options.confidence is not None:
        require_counts(*found, (y, weight), subjects, options.is_squared)
    return found


def prepare(
    data: pa.Table, edges: pa.Table | None, options: Options, workers: Workers, notices: bool = True
) -> Problem:
    """Check the tables against the options, and build the Problem: observations, groups, order and rules.

    `notices` turns on the checks for likely slips, such as ids that look alike or rows that are not placed. Turn it off
    if they were made already, as for a batch, whose table was looked over as a whole.
    """
    given = resolve(options, data.column_names)
    data = with_extensions(data, given.data_names)
    edges = None if edges is None else with_extensions(edges, edges.column_names)
    options = with_own_levels(given, data)
    rows = data.num_rows
    require_count(rows, MAX_ROWS, "rows", SPLIT_ADVICE)
    per_row = bytes_per_row(options) + (BYTES_PER_NODE if len(options.x) > 1 and not options.by else 0)
    require_memory(rows * per_row, f"fitting {rows:,} rows", SPLIT_ADVICE)

    if options.is_hierarchy:
        edges = hierarchy_edges(data, options, options.step_names)
        options = replace(options, edge_columns=tuple(edges.column_names[:2]))
    elif edges is not None:
        options = resolve_edge_steps(options, edges.column_names)
    ends, edge_by = ([], []) if edges is None else find_edge_columns(options, edges.column_names)
    (y, weight), groups = workers.sized(rows).together(
        lambda: read_rows(data, options),
        lambda: encode_groups([(data, options.by), (edges, edge_by)] if edge_by else [(data, options.by)]),
    )
    row_group, group_row = groups.code[:rows], groups.first[: np.searchsorted(groups.first, rows)]
    if notices:
        check_enums(options, data.schema, given)
        for k, name in enumerate(options.by):
            if may_look_alike(data[name].type) and not sees_a_part():
                sides = [take(data[name], group_row), *([edges[edge_by[k]]] if edges is not None and edge_by else [])]
                check_lookalikes(concatenate(sides, group_subject(name)), group_subject(name))
    common, clock = (data, edges, options, y, weight, row_group, group_row), Clock.of(data[options.y].type)
    rules = placing.read_bounds(data, options, clock)

    if edges is None:
        keys, missing = read_keys([[data[name] for name in options.x]], options)
        if notices and missing is not None and not isinstance(options, BinOptions):  # which give those rows a bin
            report_unplaced(int(np.count_nonzero(missing)), options)
        group = without_missing(row_group, missing)
        order = column_order(keys, group, len(group_row), workers)
        if len(keys) > 1:
            rules = placing.across_columns(rules, order, keys, group, options, clock, workers)
        else:
            falling = np.full(order.components, options.x == options.decreasing)
            rules = placing.along_x(rules, order, data, options, clock, falling)
        return Problem(*common, order, _component_groups(order, row_group), rules=rules)
    if not options.is_hierarchy:  # a hierarchy has no edge for a missing id, and a prefix of a path may be blank
        refuse_missing_ends(edges, ends)
    codes = read_edges(edges, ends, data[options.node], groups if edge_by else None)
    if notices:
        if options.is_hierarchy:
            check_hierarchy(codes, data, options)
        else:
            check_matches(codes, str(options.node), bool(edge_by))
        report_unplaced(int(np.count_nonzero(codes.row_node == NONE)), options)
    steps, reverse = placing.read_steps(edges, options, clock), bool(options.decreasing)
    graph = edge_order(codes, row_group, options.cycles == "merge", workers, reverse, reduce=not options.has_steps)
    return Problem(
        *common, graph.order, graph.group, codes, graph, placing.on_edges(rules, graph, codes, steps, reverse)
    )


def _component_groups(order: Order, row_group: Indices) -> Indices:
    return row_group[order.rows[order.row_start[order.node_start[:-1]]]]


def with_directions(problem: Problem, falling: Flags, workers: Workers) -> Problem:
    """Rebuild a problem on one x so that the fit falls in the groups flagged in `falling`, and rises in the rest."""
    data, options, row_group = problem.data, problem.options, problem.row_group
    (key,), missing = read_keys([[data[options.x[0]]]], options)
    keys = [np.where(falling[row_group], ~key, key)]
    order = column_order(keys, without_missing(row_group, missing), len(falling), workers)
    groups = _component_groups(order, row_group)
    rules = placing.along_x(problem.rules, order, data, options, problem.clock, falling[groups])
    return replace(problem, order=order, component_group=groups, rules=rules, falling=falling)
