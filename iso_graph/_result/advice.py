"""Tells the user when a fit is flat only because the data runs the other way."""

from dataclasses import replace

import numpy as np

from iso_graph._base.arrow import take_rows
from iso_graph._base.errors import InputError, counted
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._engine.answer import Answer
from iso_graph._engine.run import solve_order
from iso_graph._order.problem import Problem, prepare

_BETTER = 0.75  # the other direction must lose less than this share, which noise alone seldom does


def count_backwards(problem: Problem, answers: list[Answer], workers: Workers) -> int:
    """Count the groups whose fit is one level, and would be much closer in the other direction.

    It fits the flat groups again with the order reversed, at the first quantile only.
    """
    options, groups = problem.options, len(problem.group_row)
    if options.chooses_direction or options.has_steps or not problem.order.nodes:
        return 0
    fit, start = answers[0].of_nodes(slice(None), options.solution).astype(np.float64), problem.order.node_start[:-1]
    least, most = np.full(groups, np.inf), np.full(groups, -np.inf)
    np.fmin.at(least, problem.component_group, np.fmin.reduceat(fit, start))
    np.fmax.at(most, problem.component_group, np.fmax.reduceat(fit, start))
    loss = np.bincount(problem.component_group, answers[0].loss, groups)
    if not (flat := (least == most) & (loss > 0)).any():
        return 0
    columns = options.x or (str(options.node),)
    turned = tuple(name for name in columns if name not in options.decreasing)
    other = replace(options, decreasing=turned, quantile=options.quantiles[0])
    rows = take_rows(problem.data.select(options.data_names), np.flatnonzero(flat[problem.row_group]))
    try:
        trial = prepare(rows, problem.edges, other, workers, notices=False)
        (answer,) = solve_order(trial.order, trial.task()._replace(trial=True), workers)
    except InputError:  # advice is never worth an error
        return 0
    return int(np.count_nonzero(np.bincount(trial.component_group, answer.loss, flat.sum()) < _BETTER * loss[flat]))


def backwards_note(count: int, options: Options) -> str:
    """Return the advice for `count` groups that run the other way, or '' if there are none."""
    if not count:
        return ""
    where = f"In {counted(count, 'group')} the " if options.by else "The "
    turn = "without decreasing" if options.decreasing else "with decreasing (--decreasing)"
    runs = ", or with 'auto' for each group's own direction" if len(options.x) == 1 and options.by else ""
    restart = (
        " If it starts again from time to time, as a counter does, group it by run." if len(options.x) == 1 else ""
    )
    return f"{where}fit is one flat level, because y runs the other way. Try it {turn}{runs}.{restart}"
