"""The points of a model: the table that it keeps of a fit. See docs/model-format.md."""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array, Floats, Indices, absent, indices, owners
from iso_graph._base.arrow import Column, decoded, nullable, take, to_numpy
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError
from iso_graph._base.options import Options
from iso_graph._columns.keys import read_key
from iso_graph._columns.numbers import to_doubles
from iso_graph._engine.answer import Answer
from iso_graph._order.problem import Problem
from iso_graph._result.model.line import LinePlaces, Ruler, read_places

BIN = "__iso_bin"  # in a model of bins, the column that holds each point's bin


def centre_names(options: Options) -> list[str]:
    return [f"__iso_centre{suffix}" for suffix in options.suffixes]


def clock_of(points: pa.Table, options: Options) -> Clock | None:
    """Return the clock of the fitted values, if they are times."""
    return Clock.of(points[options.fitted_names[0]].type)


def values_of(points: pa.Table, options: Options, names: list[str]) -> list[Array]:
    """Return some of the columns that hold a fit or an edge: as doubles, or as the ticks of times."""
    clock = clock_of(points, options)
    return [to_doubles(points[name]) if clock is None else clock.ticks(points[name], name) for name in names]


def bin_numbers(points: pa.Table) -> list[Array]:
    """Return each point's bin in a list, which is empty unless the model is of bins."""
    return [to_numpy(points[BIN], np.int64)] if BIN in points.column_names else []


def predicted_values(points: pa.Table, options: Options) -> list[Array]:
    """Return, per point, the values of each of `prediction_names`."""
    return values_of(points, options, options.predicted_names) + bin_numbers(points)


def as_columns(values: list[Array], clock: Clock | None) -> list[Column]:
    """Undo `values_of`."""
    return list(map(nullable if clock is None else clock.column, values))


def centres_of(points: pa.Table, options: Options) -> list[Floats]:
    if not set(centre_names(options)) <= set(points.column_names):
        raise InputError("this model was saved without the centres that method='centred' needs. Fit it again")
    return [to_doubles(points[name]) for name in centre_names(options)]


def node_values(problem: Problem, answers: list[Answer]) -> list[Array]:
    """Return, per node, the values of each of `Options.predicted_names`."""
    fits = [answer.of_nodes(slice(None), problem.options.solution) for answer in answers]
    return fits + [edge for answer in answers if answer.band is not None for edge in answer.band[:2]]


def model_nodes(problem: Problem, fits: list[Array]) -> Indices:
    """Return the nodes that a model keeps: those that have a fit.

    With one x, only the two ends of each stretch on which none of `fits` changes are kept. With several,
    helpers are left out.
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


def model_points(problem: Problem, answers: list[Answer], centres: bool = True) -> pa.Table:
    """Return all that prediction needs: a row with the group, place and values of each of `model_nodes`.

    With one x, the centres follow, unless the caller has no use for them.
    """
    options, fits = problem.options, node_values(problem, answers)
    if problem.rules.rises is not None and (problem.rules.rises < 0).any():
        raise InputError("with several x, prediction needs a monotone fit, which a negative min_step does not give")
    nodes = model_nodes(problem, fits)
    columns = place_columns(problem, problem.node_places(nodes), problem.group_row[problem.node_groups(nodes)])
    columns |= {name: problem.as_y(fit[nodes]) for name, fit in zip(options.predicted_names, fits, strict=True)}
    if centres and len(options.x) == 1:
        found = node_centres(problem, fits[: len(answers)], nodes)
        columns |= dict(zip(centre_names(options), map(nullable, found), strict=True))
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def place_columns(problem: Problem, places: Indices, group_rows: Indices) -> dict[str, Column]:
    """Return the columns that say where some points are, from their `Problem.node_places` and a row of each's group."""
    options, data = problem.options, problem.data
    if problem.codes is None:
        columns = {name: take(data[name], places) for name in options.place_names}
    else:
        columns = {name: take(data[name], group_rows) for name in options.by}
        columns[str(options.node)] = take(problem.codes.ids, places)
    for name, levels in options.levels:
        if name not in options.by:
            grades = read_key(columns[name], name, levels).values
            columns[name] = pa.array(levels, pa.string()).take(nullable(grades))
    return {name: decoded(column) for name, column in columns.items()}


def node_weights(problem: Problem) -> Floats:
    """Return, for each node of a fit on one x, a number in proportion to the weight of its observed rows."""
    order, weight = problem.order, (~absent(problem.y)).astype(np.float64)
    if problem.weight is not None:
        weight = np.where(weight > 0, problem.weight, 0)
        weight /= 2.0**32 if weight.max(initial=0) > 1e290 else 1  # or a sum could overflow
    return np.add.reduceat(weight[order.rows], order.row_start[:-1])


def places_of_nodes(problem: Problem) -> tuple[LinePlaces, Ruler]:
    """Return the x of each node of a fit on one x. A place's group is the node's component."""
    order, name = problem.order, problem.options.x[0]
    column = take(problem.data[name], problem.node_rows(indices(order.nodes)))
    return read_places([column], name, dict(problem.options.levels).get(name), owners(order.node_start))


def node_offsets(problem: Problem) -> Floats:
    """Return the x of each node of a fit on one x, as `Ruler` gives offsets."""
    (places, ruler), start = places_of_nodes(problem), problem.order.node_start
    least_x = np.where(places.keys[start[:-1]] <= places.keys[start[1:] - 1], start[:-1], start[1:] - 1)
    return ruler.offsets(places, places.at(least_x[places.group]) if ruler.has_origin else places)


def node_centres(problem: Problem, fits: list[Array], nodes: Indices) -> list[Floats]:
    """Return, for each fit, the centres of the level stretches in which these nodes lie, as offsets.

    A centre is the weighted mean x of the stretch's observed rows, or NaN if it has none. An infinite x counts only if
    the stretch has no other. In a group with no observed row at all, every node counts alike.
    """
    order = problem.order
    if not len(nodes):
        return [np.empty(0)] * len(fits)
    first, offset, weight = order.node_start[:-1], node_offsets(problem), node_weights(problem)
    if (unobserved := np.maximum.reduceat(weight, first) == 0).any():
        weight[unobserved[owners(order.node_start)]] = 1
    observed, is_finite = np.where(weight > 0, offset, np.nan), np.isfinite(offset)
    offset, weight, centres = np.where(is_finite, offset, 0), weight * is_finite, []
    for fit in fits:
        opens = np.r_[True, fit[1:] != fit[:-1]]
        opens[first] = True
        start = np.flatnonzero(opens)
        with np.errstate(all="ignore"):
            share = weight / np.repeat(np.maximum.reduceat(weight, start), np.diff(start, append=order.nodes))
            mean = np.add.reduceat(share * offset, start) / np.add.reduceat(share, start)
        centre = np.fmin(np.fmax(mean, np.fmin.reduceat(observed, start)), np.fmax.reduceat(observed, start))
        centres.append(centre[np.searchsorted(start, nodes, "right") - 1])
    return centres
