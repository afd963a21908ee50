"""The result of `iso.fit`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from numpy.typing import NDArray

from iso_graph._base.arrow import with_columns
from iso_graph._base.keywords import MethodName
from iso_graph._base.names import edge_names_read
from iso_graph._base.workers import Workers
from iso_graph._certificate.file import Contents, write_certificate
from iso_graph._certificate.tables import split
from iso_graph._engine.answer import Answer
from iso_graph._io.write.staging import Staging
from iso_graph._order.problem import Problem
from iso_graph._result import advice, display, frames, listings
from iso_graph._result.as_graph import to_graph
from iso_graph._result.model.model import Model
from iso_graph._result.model.points import model_points
from iso_graph._result.model.storage import Stored
from iso_graph._result.proof import certificate_of, require_same_input
from iso_graph._verify.audit import Certificate, verify_table

if TYPE_CHECKING:
    import igraph
    import networkx
    import pandas
    import polars
    from matplotlib.figure import Figure


class Fit(Model):
    """An optimal monotone fit, with the dual that proves it. It is also a `Model`, and an Arrow stream of its `table`.

    Attributes:
        table: every input row and column, in input order, plus the fitted columns.
    """

    _frame_form: frames.FrameForm | None = None  # of the data, if it was a pandas DataFrame

    __module__ = "iso_graph"
    _graph: Any = None  # a copy of the data, if it was a graph object

    def __init__(self, problem: Problem, answers: list[Answer], workers: Workers) -> None:
        self._problem, self._answers = problem, answers
        self._options, self._threads = problem.options, workers.threads
        columns = listings.new_columns(problem, answers, workers)
        self.table: pa.Table = with_columns(problem.data, {name: listings.as_column(v) for name, v in columns.items()})
        self.loss = float(sum(answer.loss.sum() for answer in answers))
        self.gap = float(sum(answer.gap.sum() for answer in answers))

    @cached_property
    def _points(self) -> pa.Table:
        return model_points(self._problem, self._answers)

    @cached_property
    def _backwards(self) -> int:
        """The number of groups whose fit is flat only because y runs the other way."""
        with Workers(self._threads) as workers:
            return advice.count_backwards(self._problem, self._answers, workers)

    @property
    def _note(self) -> str:
        """The advice about those groups, or ''."""
        return advice.backwards_note(self._backwards, self._options)

    def _without_rows(self) -> Model:
        model = Model(Stored(self._points, self._options, self.loss, self.gap))
        model._threads, model._inputs = self._threads, self._inputs
        return model

    @property
    def fitted(self) -> NDArray[Any]:
        """The fitted values as a new NumPy array, with a row for each input row, and NaN or NaT for NULL.

        A list of quantiles gives a column for each. Times with a zone are in UTC, and a time of day is the time since
        midnight.

        >>> import iso_graph as iso
        >>> iso.fit({"x": [1, 2, 3], "y": [1, 3, 2]}, y="y", x="x").fitted
        array([1. , 2.5, 2.5])
        """
        columns = frames.to_columns(self.table, self._options.fitted_names)
        return columns if isinstance(self._options.quantile, tuple) else columns[:, 0]

    @cached_property
    def summary(self) -> pa.Table:
        """The counts and the loss of each group.

        It has a row per group, in order of first appearance, and per quantile if a list was given.
        """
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
        """Prove `table`, `flows` and `loss` from the dual, with code that finds the order by itself.

        True means that the fit obeys the order and the rules, and that in each group no fit that does has a loss
        lower by a billionth. Otherwise it raises VerificationError, naming the condition that fails.

        >>> import iso_graph as iso
        >>> iso.fit({"x": [1, 2, 3], "y": [1, 3, 2]}, y="y", x="x").verify()
        True
        """
        problem = self._problem
        require_same_input(self.table, problem)
        with Workers(self._threads) as workers:
            proof = certificate_of(problem, self._answers, self.table, lambda: self.flows, self.loss, self.gap, workers)
            verify_table(self.table, problem.edges, proof, workers, hint=problem.order.rows)
        return True

    def to_pandas(self) -> "pandas.DataFrame":
        """Return `table` as a pandas DataFrame. If the data was one, the result has its index and its dtypes.

        Column labels become text.
        """
        return frames.to_pandas(self.table, self._options.new_names, self._frame_form)

    def to_polars(self) -> "polars.DataFrame":
        """Return `table` as a Polars DataFrame."""
        return frames.to_polars(self.table)

    def to_graph(self) -> "igraph.Graph | networkx.DiGraph":
        """Return a copy of the graph that was fitted, with the new columns as vertex attributes.

        For a graph file, or a table with a row per node, it is an igraph.Graph with the ids as `name`.
        """
        return to_graph(self._graph, self._problem, self.table)

    def _certificate(self) -> Certificate:
        with Workers(self._threads) as workers:
            scores = self.loss, self.gap
            return certificate_of(self._problem, self._answers, self.table, lambda: self.flows, *scores, workers)

    def _stage_certificate(self, path: str, staging: Staging) -> None:
        """Write the certificate file to `staging`, which puts it in place with the other outputs."""
        options, edges, share = self._options, self._problem.edges, split(self._certificate(), self.summary)
        given = None
        if edges is not None and not options.is_hierarchy:
            given = [edges.select(edge_names_read(options, edges.column_names))]
        parts = {name: [table] for name, table in share.parts.items()}
        write_certificate(path, Contents(options, [(self.table, share.arrays)], parts, given), staging)

    def plot(
        self,
        *,
        max_groups: int = 12,
        max_points: int = 5000,
        label: str | None = None,
        method: MethodName = "linear",
        log: bool = False,
        ax: Any = None,
    ) -> "Figure":
        """Return a matplotlib Figure: a curve for one x, a heat map for two, a Hasse diagram for a small order.

        A notebook shows the figure that ends a cell. Anywhere else, call its `show()` or `savefig(path)`.

        Args:
            max_groups: how many of the largest groups to draw. The figure says what it left out.
            max_points: how many rows of each to draw.
            label: a column that names the nodes of a Hasse diagram.
            method: the curve is what `predict` gives with this.
            log: put the values of y, or their colours, on a log scale.
            ax: your own Axes to draw on: one for each group, largest first. Curves can all share one.
        """
        with display.plot_extra():
            from iso_graph._plot.figure import Settings, draw
        return draw(self._problem, self._answers, Settings(max_groups, max_points, label, method, log, ax))

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        return display.as_text(self.table, self.summary, self._options, self._note)

    def _repr_html_(self) -> str:
        return display.as_html(self.table, self.summary, self._options, self._note)
