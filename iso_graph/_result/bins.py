"""The result of `iso.bins`."""

from typing import TYPE_CHECKING, Any

import pyarrow as pa

from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import counted
from iso_graph._result import display, listings
from iso_graph._result.bin_tables import Binned, bin_points, list_bins, list_summary
from iso_graph._result.model.curve import ENDS, end_column, special_labels
from iso_graph._result.model.model import Model
from iso_graph._result.model.storage import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Bins(Model):
    """The best monotone fit with few levels. It keeps none of the rows, and has no proof to verify.

    It is also a `Model`, and an Arrow stream of its `table`.

    Attributes:
        table: a row per bin: the groups, bin, x_from, x_to, rows, share, fitted and special. For rates, also events,
            woe and iv.
        summary: a row per group: rows, bins, loss, and whether the bins are `exact`ly the best. For rates, also iv.
        loss: the loss, summed over the groups.
        gap: the loss of the groups whose bins are not exact, which is all that is known to bound their excess.
    """

    __module__ = "iso_graph"
    _options: BinOptions

    def __init__(self, binned: Binned, threads: int) -> None:
        options, data, loss = binned.options, binned.problem.data, binned.total(binned.loss)
        super().__init__(Stored(bin_points(binned), options, float(loss.sum()), float(loss[~binned.exact].sum())))
        self._threads = threads
        grades = dict(options.levels).get(options.x[0]) if options.x else None
        group_rows, ends, values = list_bins(binned, grades, bool(binned.outcomes))
        columns = {"bin": values.pop("bin")}
        columns |= {name: end_column(data[options.x[0]], end, grades) for name, end in zip(ENDS, ends, strict=False)}
        if options.x:
            values["special"] = special_labels(values["special"], options)
        self.table: pa.Table = listings.to_table(listings.Listing(group_rows, (), columns | values), data, options.by)
        self.summary: pa.Table = listings.to_table(list_summary(binned), data, options.by)
        self._bin_group, self._is_exact = binned.group, bool(binned.exact.all())

    def plot(self, *, max_groups: int = 12, ax: Any = None) -> "Figure":
        """Return a matplotlib Figure with each bin's share as a bar, and the fitted values as a line.

        It has a panel for each of the `max_groups` largest groups. `ax` is the Axes to draw on, or one for each group.
        """
        with display.plot_extra():
            from iso_graph._plot.bins import draw_bins
        return draw_bins(self.table, self._bin_group, self._options, max_groups, ax)

    def _headline(self) -> str:
        """Return one line with the counts and the loss, which also says whether the bins are exact."""
        groups = f" in {counted(len(self.summary), 'group')}" * bool(self._options.by)
        verdict = "exact" if self._is_exact else "not exact: only some cuts were searched"
        return f"{counted(len(self.table), 'bin')}{groups}; loss {self.loss:.12g}; {verdict}"

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        lines = display.aligned(display.cells(self.table.slice(0, 20)))
        more = [f"... and {len(self.table) - 20:,} more in .table"] * (len(self.table) > 20)
        return "\n".join([f"Bins of {display.describe(self._options)}", self._headline(), *lines, *more])
