"""Chooses the kind of picture, and lays the groups out as small multiples."""

import io
import math
from numbers import Integral
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib import cm, colormaps, colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iso_graph._base.arrays import absent
from iso_graph._base.arrow import take
from iso_graph._base.errors import InputError, shown
from iso_graph._base.names import find
from iso_graph._engine.answer import Answer
from iso_graph._order.problem import Problem
from iso_graph._plot.axes import against_observed, curve
from iso_graph._plot.hasse import MAX_NODES, hasse
from iso_graph._plot.heat import heat_map, number_table, small_grid
from iso_graph._plot.panel import Panel, as_text
from iso_graph._result.model.along_x import checked_method

MOST_PANELS = 100


class NotebookFigure(Figure):
    """A figure that stays out of pyplot's global state until it is asked to show itself."""

    def show(self, warn: bool = True) -> None:
        """Show the figure as `pyplot.show` does: in a window that a script waits for, or under a notebook's cell."""
        from matplotlib import pyplot

        pyplot.close(self)
        pyplot.figure(FigureClass=cast(Any, lambda **_: self))
        pyplot.show()

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


class Settings(NamedTuple):
    """The arguments of `Fit.plot`."""

    max_groups: int
    max_points: int
    label: str | None
    method: str
    log: bool
    ax: Any


def draw(problem: Problem, answers: list[Answer], settings: Settings) -> Figure:
    """Draw a fit, with a panel for each of the largest groups, and return the figure.

    One x gives a curve, and two a heat map or, on a small grid, a table of numbers. Any other order gives a Hasse
    diagram if it is small, and otherwise y against the fit.
    """
    options, given, method = problem.options, given_axes(settings.ax), checked_method(settings.method, problem.options)
    together = len(given) == 1 and len(options.x) == 1  # several curves can share axes
    panels, titles, notes = _panels(problem, answers, settings, None if together or not given else len(given))
    _set_scale(panels, settings.log)

    small = max(len(panel.nodes) for panel in panels) <= MAX_NODES
    dips = problem.rules.rises is not None and (problem.rules.rises < 0).any()  # a heat map shows a monotone surface
    kind: Any = ({} if dips else {1: curve, 2: heat_map}).get(len(options.x), hasse if small else against_observed)
    if settings.label is not None and kind is not hasse:
        raise InputError(
            f"label names the nodes of a Hasse diagram, which is drawn for at most {MAX_NODES} nodes to a group, "
            "of a graph or of three or more columns. Leave it out"
        )
    label = None if settings.label is None else find(str(settings.label), problem.data.column_names, "label")
    cells = small_grid(panels) if kind is heat_map else None
    if kind is hasse or cells is not None:  # which draw no rows
        notes = notes[:1]

    grid = (given * len(panels) if together else given[: len(panels)]) or _new_axes(panels, kind is hasse, cells)
    overlaid = together and len(panels) > 1
    for k, (axes, panel, title) in enumerate(zip(grid, panels, titles, strict=True)):
        if settings.log and kind in (curve, against_observed):
            axes.set(yscale="log", **({} if kind is curve else {"xscale": "log"}))
        if kind is curve:
            notes.append(curve(axes, panel, method, (title, _colour(k, len(panels))) if overlaid else None))
        elif kind is hasse:
            notes.append(hasse(axes, panel, label, not given))
        else:
            notes.append(kind(axes, panel) if cells is None else number_table(axes, panel, cells))
        if title and not overlaid:
            axes.set_title(title, fontsize=10)
    if settings.log and kind in (curve, against_observed) and any((p.problem.y[p.rows] <= 0).any() for p in panels):
        notes.append("rows at or below 0 are off the log scale")
    if kind in (heat_map, hasse):
        quantile = panels[0].quantiles[panels[0].middle]
        caption = f"fitted {as_text(options.y)}" + ("" if quantile == 0.5 else f" ({panels[0].statistic} {quantile:g})")
        panels[0].label_values(grid[0].figure.colorbar(panels[0].scale, ax=grid, shrink=0.8).ax.yaxis, caption)
    explain(grid, "; ".join(dict.fromkeys(filter(None, notes))), bool(given))
    figure: Any = grid[0].figure
    return figure.figure  # a subfigure's is the whole figure


def given_axes(ax: Any) -> list[Any]:
    """Return the user's `ax` as a flat list of Axes, which is empty for None."""
    given = [] if ax is None else list(np.ravel(np.array(ax, object)))
    if ax is not None and not (given and all(isinstance(axes, Axes) for axes in given)):
        raise InputError(f"ax must be a matplotlib Axes, or several, not {shown(ax)}")
    return given


def require_whole(name: str, value: Any, most: int) -> None:
    if not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {shown(value)}")


def _colour(position: int, count: int) -> str:
    return f"C{position}" if count <= 10 else colors.to_hex(colormaps["turbo"](position / (count - 1)))


def _panels(
    problem: Problem, answers: list[Answer], settings: Settings, room: int | None
) -> tuple[list[Panel], list[str], list[str]]:
    """Return a panel for each of the largest groups, their titles, and two notes: on groups and on rows left out.

    `room` is the most panels that the user's axes can hold, or None for no such limit.
    """
    max_groups, max_points = settings.max_groups, settings.max_points
    require_whole("max_groups", max_groups, MOST_PANELS)
    require_whole("max_points", max_points, 10**6)
    options, order = problem.options, problem.order
    rows = order.rows[~absent(problem.y[order.rows])]
    if not len(rows):
        raise InputError("there is nothing to plot: no row has both an observation and a place in the order")
    row_group = problem.row_group[rows]
    sizes = np.bincount(row_group)
    groups = np.argsort(-sizes, kind="stable")[: min(max_groups, np.count_nonzero(sizes))][:room]
    nodes = np.flatnonzero(np.diff(order.row_start) >= bool(options.x)).astype(np.int32)
    node_group, ranked, scale = problem.node_groups(nodes), np.argsort(options.quantiles), cm.ScalarMappable()
    common = problem, [answers[k] for k in ranked], sorted(options.quantiles)
    samples = (np.random.default_rng(0).permutation(rows[row_group == group])[:max_points] for group in groups)
    panels = [Panel(*common, nodes[node_group == g], sample, scale) for g, sample in zip(groups, samples, strict=True)]

    def title(group: int) -> str:
        values = (take(problem.data[name], problem.group_row[[group]])[0].as_py() for name in options.by)
        return ", ".join(f"{as_text(n, 20)} = {as_text(v, 20)}" for n, v in zip(options.by, values, strict=True))

    notes = [
        f"the {len(groups):,} largest of {len(problem.group_row):,} groups" * (len(groups) < len(problem.group_row)),
        f"thinned to {max_points:,} rows a panel, of up to {sizes[groups[0]]:,}" * int(sizes[groups[0]] > max_points),
    ]
    return panels, list(map(title, groups)), notes


def _set_scale(panels: list[Panel], log: bool) -> None:
    """Set the colour scale that the panels share to the range of their fits. Refuse a log scale that cannot apply."""
    fits, clock = np.concatenate([panel.fit(panel.middle) for panel in panels]), panels[0].problem.clock
    if log not in (True, False):
        raise InputError(f"log must be true or false, not {shown(log)}")
    if log and (np.nanmin(fits) <= 0 or (clock is not None and clock.sense != "duration")):
        raise InputError("a log scale needs fitted numbers or durations that are all above 0. Leave out log (--log)")
    panels[0].scale.set_norm((colors.LogNorm if log else colors.Normalize)(np.nanmin(fits), np.nanmax(fits)))
    if np.nanmin(fits) == np.nanmax(fits):  # or the colour bar would widen it, after the colours had been chosen
        level = np.nanmin(fits)
        panels[0].scale.set_clim(
            level - (margin := abs(level) / 10 if (level and clock is None) or log else 1), level + margin
        )


def _new_axes(panels: list[Panel], is_hasse: bool, cells: list[Any] | None) -> list[Any]:
    """Make a figure with a grid of axes, and return one for each panel. `cells` is the result of `small_grid`."""
    count = len(panels)
    across = count if count <= 3 else math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    width, height = (7.5, 4.8) if count == 1 else (5, 4) if is_hasse else (3.6, 2.8)
    if cells is not None:
        cell = 0.65 if panels[0].problem.clock is None else 1.1
        width, height = max(width, cell * len(cells[0]) + 2), max(height, cell / 2.2 * len(cells[1]) + 1)
    figure = NotebookFigure(figsize=(width * across, height * down + 0.6), layout="constrained")
    grid = figure.subplots(down, across, sharex=not is_hasse, sharey=not is_hasse, squeeze=False).ravel()
    for k, axes in enumerate(grid[:count]):
        axes.spines[["top", "right"]].set_visible(False)
        axes.yaxis.label.set_visible(k % across == 0)
        axes.xaxis.label.set_visible(k + across >= count)
        axes.tick_params(labelbottom=k + across >= count)
    for axes in grid[count:]:
        axes.remove()
    return list(grid[:count])


def explain(grid: list[Any], note: str, on_given_axes: bool) -> None:
    """Add the legend and the note. In the user's own figure, they keep to the axes that were given."""
    legend = {label: handle for axes in grid for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    note, lettering = note and note[0].upper() + note[1:] + ".", {"fontsize": 8, "color": "#555555", "wrap": True}
    if legend and on_given_axes:
        grid[0].legend(legend.values(), legend, fontsize=8, markerscale=2)
    elif legend:
        grid[0].figure.legend(
            legend.values(), legend, loc="outside upper center", ncols=3, frameon=False, markerscale=2
        )
    if note and on_given_axes:
        below = {"xycoords": grid[0].xaxis.label if grid[0].axison else grid[0], "textcoords": "offset points"}
        grid[0].annotate(note.replace("; ", ";\n"), (0.5, 0), (0, -4), ha="center", va="top", **below, **lettering)
    elif note:
        grid[0].figure.supxlabel(note, **lettering)
