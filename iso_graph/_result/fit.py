"""The result of `iso.fit`."""

from functools import cached_property
from typing import Any

import pyarrow as pa

from iso_graph._base.arrow import nullable, with_columns
from iso_graph._base.errors import IsoGraphError
from iso_graph._base.workers import Workers
from iso_graph._columns.numbers import read_numbers
from iso_graph._engine.run import Answer
from iso_graph._order.problem import Problem
from iso_graph._result import display, listings
from iso_graph._result.audit import check_tables
from iso_graph._result.certificate import require_loss
from iso_graph._result.model import Model
from iso_graph._result.predict import model_points
from iso_graph._result.storage import Stored


class Fit(Model):
    """An optimal monotone fit, with the dual that proves it.

    Attributes:
        table: every input row and column, in input order, plus the fitted columns.
        loss: the optimal loss, summed over groups and quantiles.
        gap: the loss minus the dual objective: 0, but for the rounding of doubles.
    """

    __module__ = "iso_graph"

    def __init__(self, problem: Problem, answers: list[Answer], workers: Workers) -> None:
        self._problem, self._answers = problem, answers
        self._options, self._threads = problem.options, workers.threads
        columns = listings.new_columns(problem, answers, workers)
        self.table: pa.Table = with_columns(problem.data, {name: nullable(v) for name, v in columns.items()})
        self.loss = float(sum(answer.loss.sum() for answer in answers))
        self.gap = float(sum((answer.loss - answer.objective).sum() for answer in answers))

    @cached_property
    def _points(self) -> pa.Table:
        return model_points(self._problem, self._answers)

    def _without_rows(self) -> Model:
        model = Model(Stored(self._points, self._options, self.loss, self.gap))
        model._threads = self._threads
        return model

    @cached_property
    def summary(self) -> pa.Table:
        """A row per group, in order of first appearance, and per quantile if a list was given."""
        with Workers(self._threads) as workers:
            listing = listings.summary(self._problem, self._answers, workers)
        return listings.to_table(listing, self._problem.data, self._options.by)

    @cached_property
    def flows(self) -> pa.Table:
        """The constraints that bind: group columns, lower, upper, and the paper's F as `flow`."""
        problem = self._problem
        places = listings.row_places(problem.data, self._options) if problem.codes is None else problem.codes.ids
        return listings.to_table(listings.flows(problem, self._answers), problem.data, self._options.by, places)

    def verify(self) -> bool:
        """Check `table`, `flows` and `loss` against the order, with code that shares nothing with the solver.

        Returns True, or raises VerificationError naming the condition that fails.

        >>> import iso_graph as iso
        >>> iso.fit({"x": [1, 2, 3], "y": [1, 3, 2]}, y="y", x="x").verify()
        True
        """
        problem, options = self._problem, self._options
        if options.detail:
            duals = [read_numbers(self.table["dual" + suffix], "dual", exact=False) for suffix in options.suffixes]
        else:
            duals = [listings.row_duals(problem, answer) for answer in self._answers]
        points = None if problem.edges is None else self._points
        with Workers(self._threads) as workers:
            loss = check_tables(self.table, duals, self.flows, points, problem.edges, options, workers)
        require_loss(self.loss, loss)
        return True

    def plot(self, *, max_groups: int = 12, max_points: int = 5000) -> Any:
        """A matplotlib Figure: steps for one x, a heat map for two, a Hasse diagram for a small order.

        At most `max_groups` panels are drawn, each with at most `max_points` rows; the figure says what it left out.
        """
        try:
            from iso_graph._plot.figure import draw
        except ModuleNotFoundError as error:
            raise IsoGraphError(
                f"plotting needs the plot extra of iso-graph: pip install matplotlib ({error})"
            ) from None
        return draw(self._problem, self._answers, max_groups, max_points)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        return display.as_text(self.summary, self._options)

    def _repr_html_(self) -> str:
        return display.as_html(self.summary, self._options)
