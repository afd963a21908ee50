"""A small order as a Hasse diagram, coloured by fit, with the binding edges drawn by their flow."""

from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Indices, indices, ranges
from iso_graph._base.arrow import take
from iso_graph._base.workers import Workers
from iso_graph._columns.ids import EdgeCodes
from iso_graph._columns.keys import read_keys
from iso_graph._order import network
from iso_graph._order.edges import covering_edges
from iso_graph._order.shapes import Graph
from iso_graph._order.skyline import covering_rows
from iso_graph._plot.panel import ACCENT, FAINT, Panel, as_text

MAX_NODES = 80


def hasse(axes: Any, panel: Panel) -> str:
    nodes, fit = panel.nodes, panel.fit(panel.middle)
    lower, upper = _covering_pairs(panel)
    at = network.layered_layout(len(nodes), lower, upper)
    for tail, head in zip(lower, upper, strict=True):
        axes.plot(*at[[tail, head]].T, color=FAINT, lw=0.8, zorder=1)
    tails, heads, flow = panel.answers[panel.middle].flows()
    mine = np.isin(tails, nodes)
    covering, label = set(zip(lower, upper, strict=True)), "binding edge (width: flow)"
    for tail, head, amount in zip(*np.searchsorted(nodes, [tails[mine], heads[mine]]), flow[mine], strict=True):
        style = "-" if (tail, head) in covering else ":"  # a flow may skip the nodes between its ends
        axes.plot(*at[[tail, head]].T, style, color=ACCENT, lw=1.2 + 4 * amount / flow.max(), zorder=2, label=label)
        label = "_"
    size = 380 if len(nodes) <= 25 else 130
    axes.scatter(*at.T, s=size, c=panel.scale.to_rgba(fit), edgecolors="#333333", lw=0.6, zorder=3)
    box = {"facecolor": "white", "alpha": 0.75, "lw": 0, "pad": 0.6}
    for place, name, value in zip(at, _names(panel), fit, strict=True):
        text = name if np.isnan(value) else f"{name}\n{value:.4g}"
        offset = size**0.5 / 2 + 2, 0
        axes.annotate(text, place, offset, textcoords="offset points", va="center", fontsize=7, bbox=box, zorder=4)
    axes.margins(0.15, 0.08)
    axes.set_axis_off()
    return ""


def _covering_pairs(panel: Panel) -> tuple[Indices, Indices]:
    """As positions in `panel.nodes`."""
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


def _names(panel: Panel) -> list[str]:
    problem = panel.problem
    columns = [problem.data[name] for name in problem.options.x] if problem.codes is None else [problem.codes.ids]
    values = zip(*(take(column, problem.node_places(panel.nodes)).to_pylist() for column in columns), strict=True)
    return [", ".join(as_text(part, 18) for part in value) for value in values]
