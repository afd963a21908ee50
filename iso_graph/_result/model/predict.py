"""Fitted values for new rows, from the points of a fit."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NEVER, NONE, Array, Flags, Indices, Integers, absent, blank, in_order
from iso_graph._base.arrow import Column, python_values, with_extensions
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import counted, listed, shown, warn
from iso_graph._base.names import find
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import combine, encode, encode_groups
from iso_graph._columns.ids import missing_ids
from iso_graph._columns.keys import read_keys, without_missing
from iso_graph._columns.meeting import concatenate, in_zone
from iso_graph._engine.answer import choose
from iso_graph._result.model.along_x import AlongX, checked_method
from iso_graph._result.model.dominance import Dominance
from iso_graph._result.model.line import read_places
from iso_graph._result.model.outside import Sides
from iso_graph._result.model.points import as_columns, clock_of, predicted_values


def predict(
    points: pa.Table, options: Options, new: pa.Table, method: str | None, workers: Workers, zone: str | None = None
) -> list[Column]:
    """Return `prediction_names` for the rows of `new`, and warn of rows that get no prediction.

    `zone` is the time zone of the SQL session. A time without a zone is read in it, where it meets a time that has one.
    """
    method = checked_method(method, options)
    roles = {**dict.fromkeys(options.place_names, "x" if options.x else "node"), **dict.fromkeys(options.by, "by")}
    points, new = side_by_side(points, new, roles, "the new rows", zone)
    if isinstance(options, BinOptions):
        sides = Sides.of(points, options)
        results = _predict(sides.within, options, new, method, workers)
        sides.overrule(results, new, options)
    else:
        results = _predict(points, options, new, method, workers)
    _report_unpredicted(absent(results[0]), new)
    values = len(options.predicted_names)
    return as_columns(results[:values], clock_of(points, options)) + as_columns(results[values:], None)


def side_by_side(
    points: pa.Table, new: pa.Table, roles: dict[str, str], subject: str, zone: str | None
) -> tuple[pa.Table, pa.Table]:
    """Return the points, and the columns of `new` that `roles` names, ready to be compared with them.

    `roles` has the option that names each column, and `subject` says what `new` is. Both are for messages.
    """
    names = [find(name, new.column_names, role, subject) for name, role in roles.items()]
    new = with_extensions(new.select(names).rename_columns(list(roles)), list(roles))
    points = with_extensions(points, points.column_names)
    for name in roles:
        if zone is not None and any(getattr(table[name].type, "tz", None) for table in (points, new)):
            points, new = (_with_zone(table, name, zone) for table in (points, new))
    return points, new


def _with_zone(table: pa.Table, name: str, zone: str) -> pa.Table:
    column = in_zone(table[name], zone, f"the column {shown(name)}")
    return table.set_column(table.column_names.index(name), name, column)


def _report_unpredicted(lacking: Flags, places: pa.Table) -> None:
    if count := int(np.count_nonzero(lacking)):
        row = int(lacking.argmax())
        example = (python_values(column[row : row + 1])[0] for column in places.columns)
        warn(
            f"there is no prediction for {counted(count, 'new row')} with an unseen group or node, or a missing value, "
            f"such as row {row + 1:,}, where {listed(places.column_names)} is {listed(list(example))}"
        )


def _predict(points: pa.Table, options: Options, new: pa.Table, method: str, workers: Workers) -> list[Array]:
    """Predict by looking up ids, along one x, or between bounds."""
    fits = predicted_values(points, options)
    if not len(points) or not len(new):
        return [blank(len(new), fit.dtype) for fit in fits]
    codes = encode_groups([(points, options.by), (new, options.by)])
    groups = int(np.searchsorted(codes.first, len(points)))  # later codes are groups that the fit never saw
    if options.node is not None:
        ids = concatenate([points[options.node], new[options.node]], f"the column {shown(options.node)}")
        nodes = combine(codes, encode(ids, "the node id"))
        point = np.minimum(nodes.first[nodes.code[len(points) :]], len(points))
        point[missing_ids(new[options.node])] = len(points)
        return [np.append(fit, blank(1, fit.dtype))[point] for fit in fits]
    group = codes.code if groups == len(codes.first) else without_missing(codes.code, codes.code >= groups)
    columns = [[points[name] for name in options.x], [new[name] for name in options.x]]
    if len(options.x) == 1:
        name = options.x[0]
        places, ruler = read_places([points[name], new[name]], name, dict(options.levels).get(name), group)
        curves = AlongX(points, options, method, places.at(slice(len(points))), ruler, workers)
        asked, results = places.at(slice(len(points), None)), [np.empty(len(new), fit.dtype) for fit in fits]

        def predict_slice(span: slice) -> None:
            for result, values in zip(results, curves.predict(asked.at(span)), strict=True):
                result[span] = values

        workers.slices(predict_slice, len(new))
        return results
    keys, missing = read_keys(columns, options)
    return between_bounds(keys, without_missing(group, missing), groups, fits, workers, method == "step")


def between_bounds(
    keys: Sequence[Integers], group: Indices, groups: int, fits: list[Array], workers: Workers, step: bool = False
) -> list[Array]:
    """Predict on several x, as the mean of the greatest fit at or below a place and the least at or above it.

    Where there is no such point, the group's least or greatest fit stands in. `keys` and `group` list the model's
    points first and then the new places. Returns an array for each of `fits`. With `step`, it is the first of the two
    bounds alone.
    """
    points = len(fits[0])
    dominance = Dominance(keys, group, groups, points, workers)
    results = []
    for given in fits:
        fit = in_order(given)
        least, most = np.full(groups + 1, np.inf), np.full(groups + 1, -np.inf)
        np.minimum.at(least, group[:points], fit)
        np.maximum.at(most, group[:points], fit)
        least[NONE] = most[NONE] = np.nan
        below, above = dominance.bounds(fit)
        low, high = np.maximum(below, least[group[points:]]), np.minimum(above, most[group[points:]])
        if given.dtype.kind == "i":  # from ranks back to times
            times = np.append(np.unique(given), NEVER)
            low, high = (times[np.nan_to_num(rank, nan=-1).astype(np.int64)] for rank in (low, high))
        results.append(choose(low, high, "min" if step else "mid"))
    return results
