"""Gathers what the checker needs from a fit."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Floats
from iso_graph._base.arrow import take
from iso_graph._base.errors import shown
from iso_graph._base.workers import Workers
from iso_graph._engine.answer import Answer
from iso_graph._order.problem import Problem
from iso_graph._result.listings import per_input_row
from iso_graph._verify import plain_columns
from iso_graph._verify.audit import Certificate, value_names
from iso_graph._verify.lemma import require


def certificate_of(
    problem: Problem,
    answers: list[Answer],
    table: pa.Table,
    flows: Callable[[], pa.Table],
    loss: float,
    gap: float,
    workers: Workers,
) -> Certificate:
    """Gather the dual of a fit, as the checker takes it.

    `flows` is called to list the flows. With `detail`, the duals are read from `table`, so those that the user sees are
    the ones checked.
    """
    options = problem.options

    def per_row(stem: str, values: list[Floats]) -> list[Floats]:
        if not options.detail:
            return [per_input_row(problem, each) for each in values]
        names = [stem + suffix for suffix in options.suffixes]
        require(set(names) <= set(table.column_names), "the table has lost its dual", "table")
        return [plain_columns.numbers(table[name]) for name in names]

    h, listed = workers.sized(len(table)).together(lambda: per_row("dual", [answer.dual for answer in answers]), flows)
    held = [answer.held for answer in answers if answer.held is not None]
    return Certificate(
        options,
        h,
        listed,
        None if problem.codes is None else _rowless(problem, answers),
        loss,
        gap,
        held=per_row("bound_dual", held) if held else None,
        falls=None if problem.falling is None else problem.falling[problem.row_group],
        observed=problem.data[options.y] if options.replaces_y else None,
    )


def _rowless(problem: Problem, answers: list[Answer]) -> pa.Table:
    """Return a table of the nodes that only the edges name, with their groups, ids and fitted values."""
    assert problem.codes is not None
    options = problem.options
    nodes = np.flatnonzero(np.diff(problem.order.row_start) == 0).astype(np.int32)
    columns = {name: take(problem.data[name], problem.group_row[problem.node_groups(nodes)]) for name in options.by}
    columns[str(options.node)] = take(problem.codes.ids, problem.node_places(nodes))
    for answer, names in zip(answers, value_names(options), strict=True):
        fits = (answer.of_nodes(nodes, solution) for solution in (options.solution, "min", "max"))
        columns |= dict(zip(names, map(problem.as_y, fits), strict=False))
    return pa.table(columns)


def require_same_input(table: pa.Table, problem: Problem) -> None:
    """Raise a VerificationError unless `table` still has the rows and the input columns that were fitted.

    A table with other rows could be proved optimal too, but for another problem.
    """
    given = problem.data
    require(len(table) == len(given), f"the table has {len(table):,} rows, but {len(given):,} were fitted", "table")
    options = problem.options
    for name in (name for name in options.data_names if not (options.replaces_y and name == options.y)):
        same = table.column_names.count(name) == 1 and table[name].type == given[name].type
        if same and _buffers(table[name]) != _buffers(given[name]):
            code, _ = plain_columns.numbered(plain_columns.stacked([table[name], given[name]]))
            same = np.array_equal(code[: len(table)], code[len(table) :])
        require(same, f"the column {shown(name)} is not the one that was fitted", "column")


def _buffers(column: pa.ChunkedArray) -> list[object]:
    """Return where a column lies in memory. Two columns that agree in this need no comparison of their values."""
    parts = [part for chunk in column.chunks for part in (chunk, getattr(chunk, "dictionary", chunk))]
    return [(part.offset, len(part), [buffer and buffer.address for buffer in part.buffers()]) for part in parts]
