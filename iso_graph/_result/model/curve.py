"""A model on one x as a table of intervals."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Indices, Integers
from iso_graph._base.arrow import Column, nullable, take, whole, with_extensions
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import InputError
from iso_graph._base.limits import require_memory
from iso_graph._base.names import group_names, refuse_clashes
from iso_graph._base.options import Options
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.keys import read_key
from iso_graph._columns.special import slots_of, special_column
from iso_graph._result.model.outside import Sides
from iso_graph._result.model.points import as_columns, bin_numbers, clock_of, values_of

ENDS = ("x_from", "x_to")


class Knots(NamedTuple):
    """The points of a model on one x, by group and then by x."""

    point: Array  # the row of the model
    group: Indices
    key: Integers  # sorts as x does; a grade's rank

    @property
    def opens_group(self) -> Array:
        """Whether each knot is the first of its group."""
        return np.diff(self.group, prepend=NONE) != 0


class Intervals(NamedTuple):
    """The rows of a curve, as references to the points of its model."""

    point: Array  # the row of the model that has the interval's group and fitted values
    ends: tuple[Array, ...]  # from and to: rows of the model or, with grades, their ranks. NONE is unbounded


def require_one_x(options: Options) -> None:
    """Refuse a model that has no curve: one that is not on one x, or whose fitted columns take the names of `ENDS`."""
    if len(options.x) != 1:
        raise InputError("a curve is for a fit on one x. For any other order, use predict or to_sql (iso-graph export)")
    refuse_clashes(options.fitted_names, [*ENDS, *["special"] * isinstance(options, BinOptions)], options.output)


def knots_of(points: pa.Table, options: Options) -> Knots:
    """Sort the points of a model on one x by group and then by x."""
    points, name = with_extensions(points, options.place_names), options.x[0]
    group = encode_groups([(points, options.by)]).code
    key = read_key(points[name], name, dict(options.levels).get(name)).values
    order = np.lexsort((key, group))
    return Knots(order, group[order], key[order])


def intervals_of(points: pa.Table, options: Options, grades: int | None) -> Intervals:
    """Find an interval for each stretch of x on which no fitted value changes.

    If x has levels, `grades` is their number, and each group has an interval for each grade instead. A bin that stands
    outside the order follows its group's intervals, with both ends unbounded.
    """
    if not isinstance(options, BinOptions):
        return _ordered_intervals(points, options, grades)
    points = with_extensions(points, options.place_names)
    sides = Sides.of(points, options)
    point, ends = _ordered_intervals(sides.within, options, grades)
    within, outside = np.flatnonzero(sides.slot == NONE), np.flatnonzero(sides.slot != NONE)
    if grades is None:
        ends = tuple(np.where(end == NONE, NONE, within[end]) for end in ends)
    elif options.special:
        special = read_key(special_column(points, options), options.x[0], options.levels[0][1]).values
        point, ends = point[kept := ~np.isin(ends[0], special)], tuple(end[kept] for end in ends)
    point = np.r_[within[point], outside]
    listed = np.lexsort((bin_numbers(points)[0][point], encode_groups([(points, options.by)]).code[point]))
    return Intervals(point[listed], tuple(np.r_[end, np.full(len(outside), NONE)][listed] for end in ends))


def _ordered_intervals(points: pa.Table, options: Options, grades: int | None) -> Intervals:
    knots = knots_of(points, options)
    opens = knots.opens_group
    if grades is not None:
        groups = int(opens.sum())
        require_memory(64 * groups * grades, "a curve with a row for each group and grade", "Fit fewer groups at once")
        place = np.arange(groups * grades)
        group, rank = np.divmod(place, max(grades, 1))
        held = np.searchsorted(knots.group * np.int64(grades) + knots.key, place, "right") - 1
        point = knots.point[np.maximum(held, np.flatnonzero(opens)[group])]
        return Intervals(point, (rank, np.where(rank + 1 < grades, rank + 1, NONE)))
    changes = opens.copy()
    for fit in values_of(points, options, options.fitted_names):
        changes[1:] |= fit[knots.point[1:]] != fit[knots.point[:-1]]
    point = knots.point[changes]
    start = np.where(opens[changes], NONE, point)
    return Intervals(point, (start, np.roll(start, -1)))


def fitted_at(points: pa.Table, options: Options, rows: Array) -> list[Column]:
    """Return the fitted columns at these rows of the model.

    As in prediction, each quantile is raised to the one below it, so that rounding cannot make two curves cross.
    """
    values = [fit[rows] for fit in values_of(points, options, options.fitted_names)]
    for lower, upper in pairwise(np.argsort(options.quantiles)):
        np.maximum(values[upper], values[lower], out=values[upper])
    return as_columns(values, clock_of(points, options))


def curve_table(points: pa.Table, options: Options) -> pa.Table:
    """Build the table of `Model.curve`."""
    require_one_x(options)
    points, levels = with_extensions(points, options.place_names), dict(options.levels).get(options.x[0])
    found = intervals_of(points, options, None if levels is None else len(levels))
    columns = {name: end_column(points[options.x[0]], end, levels) for name, end in zip(ENDS, found.ends, strict=True)}
    columns |= dict(zip(options.fitted_names, fitted_at(points, options, found.point), strict=True))
    if isinstance(options, BinOptions):
        number, slot = bins_at(points, options, found.point)
        columns |= {options.label_names[0]: nullable(number), "special": special_labels(slot, options)}
    groups = [take(points[name], found.point) for name in options.by]
    return pa.Table.from_arrays([*groups, *columns.values()], [*group_names(options.by, list(columns)), *columns])


def end_column(x: Column, end: Array, grades: Sequence[str] | None) -> Column:
    """Look up one end of some intervals: rows of `x` or, if there are `grades`, ranks among those. NONE gives NULL."""
    if grades is not None:
        return pa.DictionaryArray.from_arrays(
            nullable(end.astype(np.int32)), pa.array(grades, pa.string()), ordered=True
        )
    bounded = end != NONE
    return whole(take(x, end[bounded])).take(nullable(np.where(bounded, np.cumsum(bounded) - 1, NONE)))


def bins_at(points: pa.Table, options: BinOptions, rows: Array) -> tuple[Array, Array]:
    """Return the bin and the slot at these rows of a model of bins."""
    return bin_numbers(points)[0][rows], slots_of(points, points, options)[rows]


def special_labels(slot: Array, options: BinOptions) -> Column:
    return pa.array(options.outside_names, pa.string()).take(nullable(slot))
