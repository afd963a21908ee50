"""A small order as a Hasse diagram, coloured by fit, with the binding edges drawn by their flow."""

import textwrap
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Floats, Indices, absent, indices, ranges
from iso_graph._base.arrow import python_values, take
from iso_graph._base.names import find_edge_columns
from iso_graph._base.workers import Workers
from iso_graph._columns.ids import EdgeCodes
from iso_graph._columns.keys import read_keys
from iso_graph._order.edges import covering_edges
from iso_graph._order.graph import network
from iso_graph._order.points.skyline import covering_rows
from iso_graph._order.shapes import Graph
from iso_graph._plot.panel import ACCENT, FAINT, Panel, as_text

MAX_NODES = 80
_MOST_INCHES = 50
_LINE = 24  # characters


def hasse(axes: Any, panel: Panel, name_column: str | None, may_grow: bool) -> str:
    """Draw a panel as a Hasse diagram, with each node's name, fit and observation beside it.

    `name_column` names the nodes, and `may_grow` allows the figure to be enlarged. Nothing is left out, so the note
    that it returns is empty.
    """
    nodes, fit = panel.nodes, panel.fit(panel.middle)
    lower, upper = _covering_pairs(panel)
    at = network.layered_layout(len(nodes), lower, upper)
    for tail, head in zip(lower, upper, strict=True):
        axes.plot(*at[[tail, head]].T, color=FAINT, lw=0.8, zorder=1)
    tails, heads, flow = panel.answers[panel.middle].flows()
    mine = np.isin(tails, nodes)
    covering, label = set(zip(lower, upper, strict=True)), "binding edge (width: flow)"
    for tail, head, amount in zip(*np.searchsorted(nodes, [tails[mine], heads[mine]]), flow[mine], strict=True):
        style = "-" if {(tail, head), (head, tail)} & covering else ":"  # a flow may skip the nodes between its ends
        axes.plot(*at[[tail, head]].T, style, color=ACCENT, lw=1.2 + 4 * amount / flow.max(), zorder=2, label=label)
        label = "_"
    size = 380 if len(nodes) <= 25 else 130
    axes.scatter(*at.T, s=size, c=panel.scale.to_rgba(fit), edgecolors="#333333", lw=0.6, zorder=3)
    box = {"facecolor": "white", "alpha": 0.75, "lw": 0, "pad": 0.6}
    lettering = {"textcoords": "offset points", "fontsize": 7, "bbox": box, "zorder": 4}
    for place, name, value, rows in zip(
        at, _names(panel, name_column), panel.values(panel.middle), _rows(panel), strict=True
    ):
        text = name if absent(np.array([value]))[0] else f"{name}\n{panel.value_text(value)}"
        offset = size**0.5 / 2 + 2, 4
        written = axes.annotate(text, place, offset, va="center", **lettering)
        if observed := _observed(panel, rows):
            axes.annotate(observed, (0, 0), (0, -1.5), xycoords=written, va="top", color="#555555", **lettering)
    if may_grow:
        _make_room(axes, at)
    axes.margins(0.15, 0.08)
    axes.set_axis_off()
    return ""


def _make_room(axes: Any, at: Floats) -> None:
    """Enlarge the figure until each node has the space for three lines of text."""
    down, across = axes.get_gridspec().get_geometry()
    needed = (np.ptp(at, axis=0) + 2) * (1.05, 0.5) * (across, down) + 1
    axes.figure.set_size_inches(np.maximum(axes.figure.get_size_inches(), np.minimum(needed, _MOST_INCHES)))


def _covering_pairs(panel: Panel) -> tuple[Indices, Indices]:
    """Return the lower and the upper ends of the panel's covering edges, as positions in `panel.nodes`."""
    problem, nodes, order = panel.problem, panel.nodes, panel.problem.order
    with Workers(1) as workers:
        if problem.options.x:
            columns = [take(problem.data[name], problem.node_rows(nodes)) for name in problem.options.x]
            return covering_rows(read_keys([columns], problem.options)[0], np.zeros(len(nodes), np.int32), 1, workers)
        if not isinstance(order, Graph):
            lower = np.flatnonzero(np.diff(order.components_of(nodes)) == 0).astype(np.int32)
            return lower, lower + 1
        degree = np.diff(order.arc_start)[nodes]
        lower = np.repeat(indices(len(nodes)), degree)
        upper = np.searchsorted(nodes, order.heads[ranges(order.arc_start[nodes], degree)]).astype(np.int32)
        codes = EdgeCodes(lower, upper, lower[:0], indices(len(nodes)), pa.nulls(len(nodes)))
        kept = covering_edges(codes, True, workers)
        return lower[kept], upper[kept]


def _names(panel: Panel, label: str | None) -> list[str]:
    """Return each node's name: its value in the column `label` if it has one, or else its x or id.

    An id is spelled as in the node's own row or, if it has none, as in its edge.
    """
    problem, names = panel.problem, []
    data, options = problem.data, problem.options
    for node, rows in zip(panel.nodes, _rows(panel), strict=True):
        values = [] if label is None else python_values(take(data[label], rows).drop_null()[:1])
        if not values and len(rows):
            values = [python_values(take(data[name], rows[:1]))[0] for name in options.x or [options.node]]
        elif not values and problem.edges is not None:
            end, edge = divmod(int(problem.node_places(np.array([node]))[0]), len(problem.edges))
            values = python_values(
                problem.edges[find_edge_columns(options, problem.edges.column_names)[0][end]][edge:][:1]
            )
        names.append(", ".join(map(_wrapped, values)))
    return names


def _wrapped(value: object) -> str:
    """Return a value as a label, broken into lines. No break comes between a dollar sign and its escape."""
    text = as_text(value, 3 * _LINE).replace(r"\$", "$")
    return "\n".join(textwrap.wrap(text, _LINE, drop_whitespace=False)).replace("$", r"\$")


def _rows(panel: Panel) -> list[Indices]:
    """Return the rows of each of the panel's nodes."""
    order = panel.problem.order
    return [np.sort(order.rows[order.row_start[node] : order.row_start[node + 1]]) for node in panel.nodes]


def _observed(panel: Panel, rows: Indices) -> str:
    """Return a caption with a node's observation or, if it has several, their weighted median or other quantile.

    In absolute loss, that is what the node would be fitted as with no order.
    """
    problem, quantile = panel.problem, panel.quantiles[panel.middle]
    y = problem.y[rows := rows[~absent(problem.y[rows])]]
    if len(y) < 2:
        return f"observed {panel.value_text(y[0])}" if len(y) else ""
    weight = np.ones(len(y)) if problem.weight is None else problem.weight[rows]
    least = np.quantile(y, quantile, weights=weight, method="inverted_cdf")
    most = -np.quantile(-y, 1 - quantile, weights=weight, method="inverted_cdf")
    middle = least / 2 + most / 2 if problem.clock is None else (int(least) + int(most)) // 2
    return f"{'median' if quantile == 0.5 else f'p{100 * quantile:g}'} {panel.value_text(middle)}"
