"""A model on one x as a table of intervals."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Indices, Integers
from iso_graph._base.arrow import Column, nullable, take, whole, with_extensions
from iso_graph._base.errors import InputError
from iso_graph._base.limits import require_memory
from iso_graph._base.names import group_names, refuse_clashes
from iso_graph._base.options import Options
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.keys import read_key
from iso_graph._result.model.points import as_columns, clock_of, values_of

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
    ends: tuple[Array, Array]  # from and to: rows of the model or, with grades, their ranks. NONE is unbounded


def require_one_x(options: Options) -> None:
    """Refuse a model that has no curve: one that is not on one x, or whose fitted columns take the names of `ENDS`."""
    if len(options.x) != 1:
        raise InputError("a curve is for a fit on one x. For any other order, use predict or to_sql (iso-graph export)")
    refuse_clashes(options.fitted_names, ENDS, options.output)


def knots_of(points: pa.Table, options: Options) -> Knots:
    """Sort the points of a model on one x by group and then by x."""
    points, name = with_extensions(points, options.place_names), options.x[0]
    group = encode_groups([(points, options.by)]).code
    key = read_key(points[name], name, dict(options.levels).get(name)).values
    order = np.lexsort((key, group))
    return Knots(order, group[order], key[order])


def intervals_of(points: pa.Table, options: Options, grades: int | None) -> Intervals:
    """Find an interval for each stretch of x on which no fitted value changes.

    If x has levels, `grades` is their number, and each group has an interval for each grade instead.
    """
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
    if levels is None:
        ends = [whole(take(points[options.x[0]], np.arange(len(points)))).take(nullable(end)) for end in found.ends]
    else:
        grades = pa.array(levels, pa.string())
        ends = [pa.DictionaryArray.from_arrays(nullable(e.astype(np.int32)), grades, ordered=True) for e in found.ends]
    names = [*ENDS, *options.fitted_names]
    columns = [*(take(points[name], found.point) for name in options.by), *ends]
    return pa.Table.from_arrays(
        [*columns, *fitted_at(points, options, found.point)], [*group_names(options.by, names), *names]
    )
