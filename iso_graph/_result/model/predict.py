"""Fitted values for new rows, from the points of a fit."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NEVER, NONE, Array, Flags, Floats, Indices, Integers, absent, blank, bucket, in_order
from iso_graph._base.arrow import Column, decoded, nullable, python_values, take, with_extensions
from iso_graph._base.clock import Clock
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.errors import InputError, counted, listed, shown, warn
from iso_graph._base.names import find
from iso_graph._base.options import METHODS, Options, choice
from iso_graph._base.sorting import sort_segments
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import combine, encode, encode_groups
from iso_graph._columns.convert import converted
from iso_graph._columns.ids import missing_ids
from iso_graph._columns.keys import joint_column, joint_key, read_key, read_keys, without_missing
from iso_graph._columns.meeting import concatenate, in_zone
from iso_graph._columns.numbers import to_doubles
from iso_graph._engine.answer import Answer, choose
from iso_graph._order.problem import Problem
from iso_graph._result.model.dominance import Dominance


def model_nodes(problem: Problem, fits: list[Array]) -> Indices:
    """Return the nodes that a model keeps: those that have a fit.

    With one x, only the two ends of each level stretch are kept. With several, helpers are left out.
    """
    options, order = problem.options, problem.order
    keep = ~absent(fits[0])
    if len(options.x) == 1:
        changes = np.zeros(order.nodes + 1, np.bool_)
        changes[order.node_start] = True
        for fit in fits:
            changes[1:-1] |= fit[1:] != fit[:-1]
        keep &= changes[:-1] | changes[1:]
    elif options.x:
        keep &= np.diff(order.row_start) > 0
    return np.flatnonzero(keep).astype(np.int32)


def model_points(problem: Problem, answers: list[Answer]) -> pa.Table:
    """Return all that prediction needs: a row with the group, place and fitted values of each of `model_nodes`."""
    options, data = problem.options, problem.data
    fits = [choose(answer.low, answer.high, options.solution) for answer in answers]
    if problem.rules.rises is not None and (problem.rules.rises < 0).any():
        raise InputError("with several x, prediction needs a monotone fit, which a negative min_step does not give")
    nodes = model_nodes(problem, fits)
    places = problem.node_places(nodes)
    if problem.codes is None:
        columns = {name: take(data[name], places) for name in options.place_names}
    else:
        columns = {name: take(data[name], problem.group_row[problem.node_groups(nodes)]) for name in options.by}
        columns[str(options.node)] = take(problem.codes.ids, places)
    for name, levels in options.levels:
        if name not in options.by:
            grades = read_key(columns[name], name, levels).values
            columns[name] = take(pa.array(levels, pa.string()), grades)
    columns = {name: decoded(column) for name, column in columns.items()}
    columns |= {name: problem.as_y(fit[nodes]) for name, fit in zip(options.fitted_names, fits, strict=True)}
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def is_step(method: str, options: Options) -> bool:
    """Validate `method` for this model, and return whether it is 'step'."""
    if choice("method", method, METHODS) == "step" and len(options.x) > 1:
        raise InputError("method='step' is for one x. With several, the prediction is the mean of the nearest bounds")
    return method == "step"


def predict(
    points: pa.Table, options: Options, new: pa.Table, method: str, workers: Workers, zone: str | None = None
) -> list[Column]:
    """Return the predictions for the rows of `new`, one column per quantile, and warn of rows that get none.

    `zone` is the time zone of the SQL session. A time without a zone is read in it, where it meets a time that has one.
    """
    is_step(method, options)
    option = {**dict.fromkeys(options.place_names, "x" if options.x else "node"), **dict.fromkeys(options.by, "by")}
    names = [find(name, new.column_names, role, "the new rows") for name, role in option.items()]
    new = with_extensions(new.select(names).rename_columns(list(option)), list(option))
    points = with_extensions(points, list(option))
    for name in option:
        if zone is not None and any(getattr(table[name].type, "tz", None) for table in (points, new)):
            points, new = (_with_zone(table, name, zone) for table in (points, new))
    clock = Clock.of(points[options.fitted_names[0]].type)
    fits = [
        to_doubles(points[name]) if clock is None else clock.ticks(points[name], name) for name in options.fitted_names
    ]
    results = _predict(points, fits, options, new, method, workers)
    _report_unpredicted(absent(results[0]), new)
    return list(map(nullable if clock is None else clock.column, results))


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


def _predict(
    points: pa.Table, fits: list[Array], options: Options, new: pa.Table, method: str, workers: Workers
) -> list[Array]:
    """Return an array of predictions for each of `fits`: by looking up ids, along one x, or between bounds."""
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
        return _along_a_line([columns[0][0], columns[1][0]], options, group, groups, fits, method == "step", workers)
    keys, missing = read_keys(columns, options)
    return between_bounds(keys, without_missing(group, missing), groups, fits, workers)


def between_bounds(
    keys: Sequence[Integers], group: Indices, groups: int, fits: list[Array], workers: Workers
) -> list[Array]:
    """Predict on several x, as the mean of the greatest fit at or below a place and the least at or above it.

    Where there is no such point, the group's least or greatest fit stands in. `keys` and `group` list the model's
    points first and then the new places. Returns an array for each of `fits`.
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
        results.append(choose(low, high, "mid"))
    return results


def _along_a_line(
    columns: list[Column],
    options: Options,
    group: Indices,
    groups: int,
    fits: list[Array],
    step: bool,
    workers: Workers,
) -> list[Array]:
    """Predict on one x, by a straight line or a step between knots, and flat beyond a group's first and last.

    `columns` has the x of the model's points and that of the new rows, and `group` lists both in that order. Returns an
    array for each of `fits`.
    """
    name, points = options.x[0], len(fits[0])
    levels = dict(options.levels).get(name)
    key = joint_key(columns, name, levels)
    group = without_missing(group, key.missing)
    knot, start = bucket(group[:points], groups)
    knots = key.values[knot]
    sort_segments(knots, knot, start, workers)
    # Distances are exact in the keys, unless those are the bits of floats or the ranks of decimals.
    kind = None if levels is not None else (joint := converted(joint_column(columns, name))).type
    measured = kind is not None and (pa.types.is_floating(kind) or pa.types.is_decimal(kind))
    place = to_doubles(joint) if measured else np.empty(0)
    line = knots, place[knot] if measured else place, start
    values = np.stack([fit[knot] for fit in fits])
    results = np.empty((len(fits), len(group) - points), values.dtype)

    def run(span: slice) -> None:
        rows = slice(points + span.start, points + span.stop)
        left, share = np.empty(span.stop - span.start, np.int32), np.empty(span.stop - span.start)
        _locate(*line, key.values[rows], place[rows], group[rows], step, left, share)
        for fit, result in zip(values, results, strict=True):
            (_blend if fit.dtype.kind == "f" else _blend_times)(fit, left, share, result[span])

    workers.slices(run, results.shape[1])
    for lower, upper in pairwise(np.argsort(options.quantiles)):  # rounding must not make the curves cross
        np.maximum(results[upper], results[lower], out=results[upper])
    return list(results)


@kernel
def _locate(
    knots: Integers,
    knot_place: Floats,
    start: Indices,
    keys: Integers,
    place: Floats,
    group: Indices,
    step: bool,
    lefts: Indices,
    shares: Floats,
) -> None:
    """Find each new row's knot, and how far the row is on the way to the next.

    `knots` has the sorted keys of the points, which `start` cuts by group. `lefts` gets the last knot at or before the
    row (or else the first), or NONE for a row with no group; `shares` gets a number from 0 to 1. Distances are measured
    in `knot_place` and `place` or, if those are empty, in the keys.
    """
    for row in range(len(keys)):
        lefts[row], shares[row] = NONE, 0.0
        if group[row] == NONE:
            continue
        left, last = np.int64(start[group[row]]), start[group[row] + 1] - 1
        size = last - left + 1
        while size > 1:
            left += size // 2 if knots[left + size // 2] <= keys[row] else 0
            size -= size // 2
        lefts[row] = left
        if not step and left < last and knots[left] < keys[row]:
            if len(place):
                share = (place[row] / 2 - knot_place[left] / 2) / (knot_place[left + 1] / 2 - knot_place[left] / 2)
                shares[row] = share if share >= 0 else 1.0  # NaN next to an infinite x
            else:
                shares[row] = np.uint64(keys[row] - knots[left]) / np.uint64(knots[left + 1] - knots[left])


@kernel
def _blend(fit: Floats, left: Indices, share: Floats, result: Floats) -> None:
    """Fill `result` with the value that is `share` of the way from the fit at the knot `left` to that at the next."""
    for row in range(len(left)):
        one, other = fit[left[row]], fit[left[row] + (share[row] > 0)]
        value = one + share[row] * (other / 2 - one / 2) * 2
        result[row] = np.nan if left[row] == NONE else min(max(value, min(one, other)), max(one, other))


def _blend_times(fit: Integers, left: Indices, share: Floats, result: Integers) -> None:
    """Do as `_blend` does, for times, rounding down to a tick.

    A value just under a tick counts as that tick, since the rounding of `share` may have left it there.
    """
    one, other = fit[left], fit[left + (share > 0)]
    value = one + np.floor(share * (other - one) + 1e-6).astype(np.int64)
    result[:] = np.where(left == NONE, NEVER, np.clip(value, np.minimum(one, other), np.maximum(one, other)))
