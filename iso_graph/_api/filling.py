"""fill='linear': moves each unobserved node of a chain onto the line between its observed neighbours."""

from itertools import pairwise

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, blank, indices, owners
from iso_graph._base.workers import Workers
from iso_graph._engine.answer import Answer
from iso_graph._engine.rules.bounds import tightest
from iso_graph._engine.rules.rounding import hold_exactly
from iso_graph._engine.run import solve_order
from iso_graph._order.problem import Problem
from iso_graph._order.shapes import Chains
from iso_graph._order.task import Task
from iso_graph._result.model.line import Line
from iso_graph._result.model.points import node_weights, places_of_nodes


def filled_linearly(problem: Problem, answers: list[Answer], workers: Workers) -> list[Answer]:
    """Return the answers with new values at the nodes that have no observed row. The loss and the dual still hold."""
    order, options, observed = problem.order, problem.options, node_weights(problem) > 0
    if observed.all() or not observed.any():
        return answers
    places, _ = places_of_nodes(problem)
    has_observation = np.logical_or.reduceat(observed, order.node_start[:-1])
    stays = observed | ~has_observation[owners(order.node_start)]
    line = Line(places._replace(group=np.where(stays, places.group, np.int32(NONE))), order.components, workers)
    located, fits = line.locate(places), []
    for answer in answers:
        fit = answer.of_nodes(slice(None), options.solution)
        on_the_line = np.where(stays, fit, located.blend(fit[line.point]))
        if options.has_bounds or options.has_steps:
            on_the_line = _within_the_rules(problem, answer, on_the_line, stays, workers)
        fits.append(np.clip(on_the_line, answer.low, answer.high))
    for lower, upper in pairwise(np.argsort(options.quantiles)):  # rounding must not make the curves cross
        np.maximum(fits[upper], fits[lower], out=fits[upper])
    none = blank(1, problem.y.dtype)[0]
    return [
        answer._replace(fitted=order.per_row(fit, len(problem.y), none), filled=fit)
        for answer, fit in zip(answers, fits, strict=True)
    ]


def _within_the_rules(problem: Problem, answer: Answer, wanted: Array, stays: Flags, workers: Workers) -> Array:
    """Return the values closest to `wanted` that obey every rule, and leave the nodes that `stays` marks as they are.

    That is a median fit of one row per node, in which a node that stays outweighs all the others together.
    """
    order, given = problem.order, problem.rules
    chains = Chains(indices(order.nodes), indices(order.nodes + 1), order.node_start)
    bounds = given.part(order, 0, order.components, order.rows, workers)
    floor, ceiling = (
        None
        if bound is None
        else np.where((found := tightest(order, bound, sign))[1] == NONE, blank(1, bound.dtype), found[0])
        for bound, sign in ((bounds.floor, 1), (bounds.ceiling, -1))
    )
    rules, weight = given._replace(floor=floor, ceiling=ceiling), np.where(stays, float(order.nodes), 1.0)
    (moved,) = solve_order(chains, Task(wanted, weight, [0.5], "mid", rules, trial=True), workers)
    values = np.where(stays, wanted, moved.fitted)
    if values.dtype.kind == "f" and rules.has_steps:
        hold_exactly(chains, rules, answer._replace(low=values, high=values.copy()))
    return values
