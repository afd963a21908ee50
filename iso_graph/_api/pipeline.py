"""Solves a problem: chooses each group's direction, runs the engine, and words conflicts in the user's terms."""

import contextlib
from collections.abc import Iterator

import numpy as np

from iso_graph._api.filling import filled_linearly
from iso_graph._base.arrays import Array, Indices, absent
from iso_graph._base.arrow import python_values, take
from iso_graph._base.errors import counted, error_naming_rows, shown, warn
from iso_graph._base.limits import MAX_BAND_WEIGHT, require_count
from iso_graph._base.workers import Workers
from iso_graph._columns.notices import outcomes_in, report_outcomes
from iso_graph._engine.answer import Answer
from iso_graph._engine.bands.band import with_bands
from iso_graph._engine.rules.heights import Conflict
from iso_graph._engine.run import solve_order
from iso_graph._order.problem import Problem, with_directions
from iso_graph._result.listings import row_places

_GROUPS_NAMED = 3
_TIE = 1e-12  # losses this close differ only by the order in which they were added up


def solve_problem(
    problem: Problem, workers: Workers, notices: bool = True, fits_only: bool = False
) -> tuple[Problem, list[Answer]]:
    """Solve a problem, and return it with an answer for each quantile.

    With decreasing='auto', the problem that is returned is a new one, which has each group's direction chosen.
    With `fits_only`, the answers need serve only `listings.new_columns`, which saves memory.
    """
    if notices and problem.clock is None:
        report_outcomes(outcomes_in(problem.y), problem.options)
    problem = directed(problem, workers)
    options = problem.options
    needs_more = options.detail or options.fill == "linear" or options.confidence is not None
    answers = answers_to(problem, workers, fits_only=fits_only and not needs_more)
    if options.fill == "linear":
        answers = filled_linearly(problem, answers, workers)
    if options.confidence is not None:
        answers = _with_bands(problem, answers, options.confidence, workers)
    return problem, answers


def _with_bands(problem: Problem, answers: list[Answer], confidence: float, workers: Workers) -> list[Answer]:
    """Give each answer its band, and warn of the groups in which the data rejects the order."""
    if problem.weight is not None and len(problem.order.rows):
        counted_rows = problem.order.rows[~absent(problem.y[problem.order.rows])]
        totals = np.bincount(problem.row_group[counted_rows], np.minimum(problem.weight[counted_rows], 1e30))
        advice = "With confidence, a weight counts as that many rows"
        require_count(int(totals.max(initial=0)), MAX_BAND_WEIGHT, "units of weight in one group", advice)
    answers = with_bands(problem.order, problem.task(), answers, confidence, workers)
    crossed = np.logical_or.reduce([answer.band.crossed for answer in answers if answer.band is not None])
    if crossed.any():
        warn(_rejection(problem, np.flatnonzero(crossed).astype(np.int32)))
    return answers


def _rejection(problem: Problem, crossed: Indices) -> str:
    """Word the warning for the nodes at which a band's edges cross, naming the first few groups."""
    options, places = problem.options, []
    _, first, sizes = np.unique(problem.node_groups(crossed), return_index=True, return_counts=True)
    for ends in np.c_[crossed[first], crossed[first + sizes - 1]][:_GROUPS_NAMED]:
        least, most = _names(problem, ends[:: -1 if options.decreasing else 1])
        span = f"at {least}" if ends[0] == ends[1] else f"between {least} and {most}"
        places.append(span + _where(problem, ends[:1]))
    more = f"; and in {counted(len(first) - len(places), 'more group')}" * (len(first) > len(places))
    verb = "fall" if options.decreasing else "rise"
    return (
        f"at confidence {options.confidence}, {shown(options.y)} does not only {verb} with {shown(options.x[0])}: the "
        f"band's edges cross {'; '.join(places)}{more}. The summary's order_rejected is true there, and the band "
        "promises nothing. Rows that are not independent can cause this too"
    )


def _where(problem: Problem, node: Indices) -> str:
    """Return ' where g = 1', naming the group of one node, or nothing if there are no groups."""
    return group_text(problem, problem.group_row[problem.node_groups(node)])


def group_text(problem: Problem, row: Indices) -> str:
    """Do as `_where` does, for the group of one row."""
    by = problem.options.by
    group = ", ".join(f"{name} = {shown(python_values(take(problem.data[name], row))[0])}" for name in by)
    return group and f" where {group}"


def answers_to(problem: Problem, workers: Workers, fits_only: bool = False) -> list[Answer]:
    """Run the engine on a problem whose directions are settled, and return an answer for each quantile."""
    with conflicts_explained(problem):
        return solve_order(problem.order, problem.task()._replace(fits_only=fits_only), workers)


def directed(problem: Problem, workers: Workers) -> Problem:
    """Return the problem with each group's direction chosen if decreasing='auto', and otherwise unchanged.

    Each group takes the direction with the lesser loss, or the one in which its rules can hold. In a tie it rises.
    """
    if not problem.options.chooses_direction:
        return problem

    def losses(trial: Problem) -> Array:
        with conflicts_explained(trial):
            answers = solve_order(trial.order, trial.task()._replace(trial=True, fits_only=True), workers)
        return np.bincount(trial.component_group, sum(answer.loss for answer in answers), len(problem.group_row))

    falling = with_directions(problem, np.ones(len(problem.group_row), np.bool_), workers)
    return with_directions(problem, losses(falling) < losses(problem) * (1 - _TIE), workers)


@contextlib.contextmanager
def conflicts_explained(problem: Problem) -> Iterator[None]:
    """Turn the engine's `Conflict` into an InputError that names the user's rows and nodes."""
    try:
        yield
    except Conflict as conflict:
        raise error_naming_rows(*_explanation(problem, conflict)) from None


def _explanation(problem: Problem, conflict: Conflict) -> list[str | int]:
    """Describe rules that cannot all hold, as the text and the row numbers that `error_naming_rows` takes."""
    path = conflict.path
    names = _names(problem, path if len(path) <= 21 else np.r_[path[:15], path[-5:]])
    chain = " -> ".join(names if len(path) <= 21 else [*names[:15], f"({len(path) - 20:,} more)", *names[15:]])
    opening = f"the rules cannot all hold{_where(problem, path[:1])}: "
    if conflict.floor_row is None or conflict.ceiling_row is None:
        return [f"{opening}going round {chain}, the least steps up add up to more than the greatest steps down allow"]
    floor, ceiling = (
        f" must be {words} {shown(python_values(problem.as_y(bound[[row % len(bound)]]))[0])}"
        for row, words, bound in (
            (conflict.floor_row, "at least", problem.rules.floor),
            (conflict.ceiling_row, "at most", problem.rules.ceiling),
        )
        if bound is not None
    )
    through = "the order, with its steps," if problem.rules.has_steps else "the order"
    between = f"both are at {chain}" if len(path) == 1 else f"{through} leads from the one to the other by {chain}"
    return [opening, int(conflict.floor_row), f"{floor} and ", int(conflict.ceiling_row), f"{ceiling}, but {between}"]


def _names(problem: Problem, nodes: Indices) -> list[str]:
    """Return each node's id or x, as a message shows it."""
    places = row_places(problem.data, problem.options) if problem.codes is None else problem.codes.ids
    return [shown(value) for value in python_values(take(places, problem.node_places(nodes)))]
