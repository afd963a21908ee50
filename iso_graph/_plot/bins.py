"""Draws bins: each one's share as a bar, and the fitted values as a line."""

import math
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from iso_graph._base.arrays import Indices
from iso_graph._base.arrow import nulls, python_values
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError
from iso_graph._columns.numbers import to_doubles
from iso_graph._plot.figure import MOST_PANELS, NotebookFigure, explain, given_axes, require_whole
from iso_graph._plot.panel import ACCENT, FAINT, as_text, thinned

_LABELS = 20  # the most bins that are named along an axis


def draw_bins(table: pa.Table, group: Indices, options: BinOptions, max_groups: int, ax: Any) -> Figure:
    """Draw the table of bins, with a panel for each of the largest groups. `group` has the code of each row's."""
    require_whole("max_groups", max_groups, MOST_PANELS)
    if not len(table):
        raise InputError("there is nothing to plot: no row is in a bin")
    sizes, given = np.bincount(group, to_doubles(table["rows"])), given_axes(ax)
    shown = np.argsort(-sizes, kind="stable")[: min(max_groups, np.count_nonzero(sizes), len(given) or max_groups)]
    grid = given[: len(shown)] or _new_axes(len(shown))
    for axes, code in zip(grid, shown, strict=True):
        _draw_group(axes, table.slice(*(int(n) for n in (np.argmax(group == code), np.sum(group == code)))), options)
    explain(grid, f"the {len(shown):,} largest of {len(sizes):,} groups" * (len(shown) < len(sizes)), bool(given))
    figure: Any = grid[0].figure
    return figure.figure  # a subfigure's is the whole figure


def _new_axes(count: int) -> list[Any]:
    across = math.ceil(math.sqrt(count))
    down, (width, height) = math.ceil(count / across), (7.5, 4.8) if count == 1 else (4.8, 3.6)
    figure = NotebookFigure(figsize=(width * across, height * down), layout="constrained")
    return [figure.add_subplot(down, across, k + 1) for k in range(count)]


def _draw_group(axes: Any, bins: pa.Table, options: BinOptions) -> None:
    """Draw one group's bins. The line joins those within the order, and any others are single points."""
    position, fitted = np.arange(len(bins)), bins[options.output]
    within = np.ones(len(bins), np.bool_) if not options.x else nulls(bins["special"])
    within = np.zeros(len(bins), np.bool_) if within is None else within
    label, clock = f"fitted {as_text(options.y)}", Clock.of(fitted.type)
    if clock is None or clock.sense == "moment":
        values = fitted.to_numpy()
    else:
        values, label = clock.ticks(fitted, "the fit") / clock.per_unit, f"{label} (seconds)"
    axes.bar(position, to_doubles(bins["share"]), color=FAINT, alpha=0.5)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    named, labels = thinned(position, _LABELS), _labels(bins)
    axes.set_xticks(named, [labels[k] for k in named], rotation=35, ha="right", rotation_mode="anchor", fontsize=8)
    axes.set(xlabel=as_text(options.x[0]) if len(options.x) == 1 else "bin", ylabel="share")
    line = axes.twinx()
    line.plot(position[within], values[within], color=ACCENT, lw=1.8, marker="o")
    line.plot(position[~within], values[~within], color=ACCENT, lw=0, marker="D")
    line.set_ylabel(label, color=ACCENT)
    keys = (f"{as_text(name, 20)} = {as_text(python_values(bins[k][:1])[0], 20)}" for k, name in enumerate(options.by))
    axes.set_title(", ".join(keys), fontsize=10)


def _labels(bins: pa.Table) -> list[str]:
    """Name each bin by its special value, or else by its range of x, or else by its number."""

    def texts(name: str) -> list[str | None]:
        values = python_values(bins[name]) if name in bins.column_names else [None] * len(bins)
        return [None if v is None else as_text(f"{v:.6g}" if isinstance(v, float) else v, 20) for v in values]

    labels = []
    for number, (special, start, end) in enumerate(zip(*map(texts, ("special", "x_from", "x_to")), strict=True)):
        span = f"[{start}, {end})" if start and end else f"≥ {start}" if start else f"< {end}" if end else str(number)
        labels.append(span if special is None else special)
    return labels
