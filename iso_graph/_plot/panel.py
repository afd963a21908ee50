"""What one panel shows: one group of a fit."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from matplotlib import dates

from iso_graph._base.arrays import Array, Floats, Indices, absent
from iso_graph._base.arrow import plain, python_values, take
from iso_graph._base.constants import DAY, SECOND
from iso_graph._base.errors import shown
from iso_graph._columns.keys import read_key
from iso_graph._columns.numbers import to_doubles
from iso_graph._engine.answer import Answer
from iso_graph._order.problem import Problem

INK, ACCENT, FAINT = "#1f4e79", "#d1495b", "#8d99a6"


class Panel(NamedTuple):
    """One group of a fit, with the means to turn its values into positions and labels."""

    problem: Problem
    answers: list[Answer]  # by rising quantile
    quantiles: list[float]
    nodes: Indices  # the group's nodes, in order, without helpers
    rows: Indices  # a sample of its observed rows
    scale: Any  # from fitted values to colours, shared by all panels

    @property
    def middle(self) -> int:
        """The position of the answer whose quantile is nearest the median."""
        return int(np.argmin(np.abs(np.array(self.quantiles) - 0.5)))

    @property
    def statistic(self) -> str:
        return "expectile" if self.problem.options.is_squared else "quantile"

    def fit(self, which: int) -> Floats:
        """Return each node's fit in the answer `which`, as a position along an axis."""
        return self.plotted(self.values(which))

    def values(self, which: int) -> Array:
        """Return each node's fit in the answer `which`, in the units of y."""
        return self.answers[which].of_nodes(self.nodes, self.problem.options.solution)

    @property
    def falls(self) -> bool:
        """Whether this group's fit decreases. It applies to one x only."""
        problem = self.problem
        if problem.falling is None:
            return bool(problem.options.decreasing)
        return bool(problem.falling[problem.node_groups(self.nodes[:1])[0]])

    def plotted(self, values: Array) -> Floats:
        """Convert values of y to positions along an axis.

        Moments become matplotlib's days; times of day and durations become seconds.
        """
        if (clock := self.problem.clock) is None:
            return values
        scale, start = (DAY, dates.date2num(np.datetime64(0, "s"))) if clock.sense == "moment" else (SECOND, 0)
        return np.where(absent(values), np.nan, values * (clock.tick / scale) + start)

    def value_text(self, value: Any) -> str:
        """Format one value, given in the units of y, for a label."""
        if (clock := self.problem.clock) is None:
            return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.5g}"
        if clock.sense == "duration":
            return f"{value / clock.per_unit:,.6g} s"
        return str(python_values(clock.column(np.array([value])))[0])

    def label_values(self, axis: Any, label: str) -> None:
        """Label an axis that holds values of y, and mark it with dates if they are moments."""
        clock = self.problem.clock
        axis.set_label_text(label + (" (seconds)" if clock is not None and clock.sense != "moment" else ""))
        if clock is not None and clock.sense == "moment":
            _mark_times(axis, clock.kind)

    def positions(self, name: str, rows: Indices) -> Array:
        """Return where these rows lie along the axis of the x column `name`."""
        column, levels = take(self.problem.data[name], rows), dict(self.problem.options.levels).get(name)
        if levels is not None:
            return read_key(column, name, levels).values.astype(np.float64)
        column = plain(column)
        if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            return np.asarray(column.to_numpy())
        if pa.types.is_temporal(column.type):  # times of day and durations, in seconds
            unit = getattr(column.type, "unit", "us")
            return read_key(column, name, None).values / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[unit]
        return to_doubles(column)

    def label_axis(self, axis: Any, name: str) -> None:
        """Label the axis of the x column `name`, and mark it with its grades or dates if it has them."""
        axis.set_label_text(as_text(name))
        if (levels := dict(self.problem.options.levels).get(name)) is not None:
            ticks = range(0, len(levels), -(-len(levels) // 10))
            axis.set_ticks(ticks, [as_text(levels[tick], 14) for tick in ticks])
        elif isinstance(axis.get_major_locator(), dates.AutoDateLocator):
            _mark_times(axis, self.type_of(name))

    def type_of(self, name: str) -> pa.DataType:
        """Return the type of the values in a column of the data."""
        return plain(self.problem.data[name][:0]).type


def _mark_times(axis: Any, kind: pa.DataType) -> None:
    """Put ticks on an axis of moments, as a clock in the zone of their type shows them."""
    zone = pa.scalar(0, pa.timestamp("s", getattr(kind, "tz", None) or "UTC")).as_py().tzinfo
    axis.set_major_locator(locator := dates.AutoDateLocator(tz=zone))
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))


def as_text(value: object, width: int = 40) -> str:
    """Return a user's value as a label of at most `width` characters, which matplotlib will not read as mathematics."""
    text = value if isinstance(value, str) and value.isprintable() else shown(value)
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def thinned(items: Array, most: int) -> Array:
    """Return at most `most` of the items, evenly spread, with the first and the last."""
    return items if len(items) <= most else items[np.linspace(0, len(items) - 1, most).astype(np.int64)]
