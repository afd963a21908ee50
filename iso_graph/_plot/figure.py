"""Chooses the kind of picture, and lays the groups out as small multiples."""

import io
import math
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib import cm, colors
from matplotlib.figure import Figure

from iso_graph._base.arrays import absent
from iso_graph._base.arrow import take
from iso_graph._base.errors import InputError, shown
from iso_graph._base.names import find
from iso_graph._engine.answer import Answer
from iso_graph._order.problem import Problem
from iso_graph._plot.axes import against_observed, heat_map, steps
from iso_graph._plot.hasse import MAX_NODES, hasse
from iso_graph._plot.panel import Panel, as_text

_MOST_PANELS = 100


class _Figure(Figure):
    """Shows itself in a notebook, without pyplot's global state."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def draw(problem: Problem, answers: list[Answer], max_groups: int, max_points: int, label: str | None = None) -> Figure:
    for name, value, most in (("max_groups", max_groups, _MOST_PANELS), ("max_points", max_points, 10**6)):
        if not isinstance(value, Integral) or not 1 <= value <= most:
            raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {shown(value)}")
    options, order = problem.options, problem.order
    rows = order.rows[~absent(problem.y[order.rows])]
    if not len(rows):
        raise InputError("there is nothing to plot: no row has both an observation and a place in the order")
    row_group = problem.row_group[rows]
    sizes = np.bincount(row_group)
    groups = np.argsort(-sizes, kind="stable")[: min(max_groups, np.count_nonzero(sizes))]
    nodes = np.flatnonzero(np.diff(order.row_start) >= bool(options.x)).astype(np.int32)
    node_group, ranked, scale = problem.node_groups(nodes), np.argsort(options.quantiles), cm.ScalarMappable()
    common = problem, [answers[k] for k in ranked], sorted(options.quantiles)
    samples = (np.random.default_rng(0).permutation(rows[row_group == group])[:max_points] for group in groups)
    panels = [Panel(*common, nodes[node_group == g], sample, scale) for g, sample in zip(groups, samples, strict=True)]
    fits = np.concatenate([panel.fit(panel.middle) for panel in panels])
    scale.set_norm(colors.Normalize(np.nanmin(fits), np.nanmax(fits)))

    small = max(len(panel.nodes) for panel in panels) <= MAX_NODES
    dips = problem.rules.rises is not None and (problem.rules.rises < 0).any()  # a heat map shows a monotone surface
    kind: Any = ({} if dips else {1: steps, 2: heat_map}).get(len(options.x), hasse if small else against_observed)
    if label is not None and kind is not hasse:
        raise InputError(
            f"label names the nodes of a Hasse diagram, which is drawn for at most {MAX_NODES} nodes to a group, "
            "of a graph or of three or more columns. Leave it out"
        )
    label = None if label is None else find(str(label), problem.data.column_names, "label")
    across = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    down = math.ceil(len(panels) / across)
    width, height = (7.5, 4.8) if len(panels) == 1 else (5, 4) if kind is hasse else (3.6, 2.8)
    figure = _Figure(figsize=(width * across, height * down + 0.6), layout="constrained")
    shared = kind is not hasse
    grid = figure.subplots(down, across, sharex=shared, sharey=shared, squeeze=False).ravel()

    notes = []
    if len(groups) < len(problem.group_row):
        notes.append(f"the {len(groups):,} largest of {len(problem.group_row):,} groups")
    if sizes[groups[0]] > max_points and kind is not hasse:
        notes.append(f"thinned to {max_points:,} rows a panel, of up to {sizes[groups[0]]:,}")
    for k, (axes, panel, group) in enumerate(zip(grid, panels, groups, strict=False)):
        notes.append(hasse(axes, panel, label) if kind is hasse else kind(axes, panel))
        values = (take(problem.data[name], problem.group_row[[group]])[0].as_py() for name in options.by)
        title = ", ".join(f"{as_text(n, 20)} = {as_text(v, 20)}" for n, v in zip(options.by, values, strict=True))
        axes.set_title(title, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.yaxis.label.set_visible(k % across == 0)
        axes.xaxis.label.set_visible(k + across >= len(panels))
        axes.tick_params(labelbottom=k + across >= len(panels))
    for axes in grid[len(panels) :]:
        axes.remove()
    if kind in (heat_map, hasse):
        quantile = panels[0].quantiles[panels[0].middle]
        caption = f"fitted {as_text(options.y)}" + ("" if quantile == 0.5 else f" (quantile {quantile:g})")
        panels[0].label_values(figure.colorbar(scale, ax=figure.axes, shrink=0.8).ax.yaxis, caption)
    legend = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if legend:
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=3, frameon=False, markerscale=2)
    if note := "; ".join(dict.fromkeys(filter(None, notes))):
        figure.supxlabel(note[0].upper() + note[1:] + ".", fontsize=8, color="#555555", wrap=True)
    return figure
