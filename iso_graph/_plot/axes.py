"""Panels with the columns of x on their axes. Each returns a note on what it left out, or ''."""

from typing import Any

import numpy as np

from iso_graph._base.arrays import Array, Floats
from iso_graph._base.workers import Workers
from iso_graph._plot.panel import ACCENT, FAINT, INK, Panel, as_text, thinned
from iso_graph._result.dominance import Dominance

_CORNERS = 4000
_CELLS = 250


def _scatter(axes: Any, x: Array, y: Array, label: str | None = None) -> None:
    many = len(x) > 300
    axes.scatter(
        x, y, s=5 if many else 16, color=FAINT, alpha=0.35 if many else 0.8, lw=0, label=label, rasterized=many
    )


def steps(axes: Any, panel: Panel) -> str:
    """One x: the rows, the fitted steps, and a band between the outer quantiles."""
    problem, name = panel.problem, panel.problem.options.x[0]
    fits = np.stack([panel.fit(which) for which in range(len(panel.answers))])
    changes = np.r_[True, (fits[:, 1:] != fits[:, :-1]).any(axis=0), True]
    corners = np.flatnonzero(changes[:-1] | changes[1:])
    kept = thinned(corners, _CORNERS)[:: -1 if panel.falls else 1]
    x, fits = panel.positions(name, problem.node_rows(panel.nodes[kept])), fits[:, kept]
    _scatter(axes, panel.positions(name, panel.rows), panel.plotted(problem.y[panel.rows]), "observed")
    if len(fits) > 1:
        band = f"quantiles {panel.quantiles[0]:g} to {panel.quantiles[-1]:g}"
        axes.fill_between(x, fits[0], fits[-1], step="post", color=INK, alpha=0.2, lw=0, label=band)
    for which, fit in enumerate(fits):
        quantile, main = panel.quantiles[which], which == panel.middle
        label = ("fitted median" if quantile == 0.5 else f"fitted quantile {quantile:g}") if main else None
        style = {"color": ACCENT, "lw": 1.8, "zorder": 3} if main else {"color": INK, "lw": 0.7}
        axes.step(x, fit, where="post", marker="o" if len(x) == 1 else None, label=label, **style)
    panel.label_axis(axes.xaxis, name)
    panel.label_values(axes.yaxis, as_text(problem.options.y))
    return f"steps thinned to {_CORNERS:,} corners" if len(kept) < len(corners) else ""


def heat_map(axes: Any, panel: Panel) -> str:
    """Two columns: what `predict` gives on a grid through the data's own values."""
    options, rows = panel.problem.options, panel.problem.node_rows(panel.nodes)
    fit = panel.fit(panel.middle)
    places = [panel.positions(name, rows) for name in options.x]
    usable = np.isfinite(fit) & np.isfinite(places[0]) & np.isfinite(places[1])
    if not usable.any():
        return ""
    values, ranks = zip(*(np.unique(place[usable], return_inverse=True) for place in places), strict=True)
    ticks = [thinned(np.arange(len(distinct)), _CELLS) for distinct in values]
    signs = [-1 if name in options.decreasing else 1 for name in options.x]
    keys = [
        sign * np.r_[rank, grid.ravel()] for sign, rank, grid in zip(signs, ranks, np.meshgrid(*ticks), strict=True)
    ]
    surface = _surface(keys, fit[usable]).reshape(len(ticks[1]), len(ticks[0]))
    borders = [_borders(distinct[tick]) for distinct, tick in zip(values, ticks, strict=True)]
    axes.pcolormesh(*borders, surface, norm=panel.scale.norm, cmap=panel.scale.cmap, rasterized=True)
    if len(rows) < surface.size:  # not a full grid: show where the data is
        axes.scatter(*(panel.positions(name, panel.rows) for name in options.x), s=2, color="white", alpha=0.5, lw=0)
    panel.label_axis(axes.xaxis, options.x[0])
    panel.label_axis(axes.yaxis, options.x[1])
    return f"surface thinned to {_CELLS} cells a side" if max(map(len, values)) > _CELLS else ""


def _surface(keys: list[Array], fit: Floats) -> Floats:
    with Workers(1) as workers:
        below, above = Dominance(keys, np.zeros(len(keys[0]), np.int32), 1, len(fit), workers).bounds(fit)
    return np.maximum(below, fit.min()) / 2 + np.minimum(above, fit.max()) / 2


def _borders(centres: Array) -> Array:
    if centres.dtype.kind == "M":
        centres = centres.astype("datetime64[us]")
    if len(centres) == 1:
        return centres + np.array([-1, 1])
    halves = np.diff(centres) / 2
    return np.concatenate([centres[:1] - halves[:1], centres[:-1] + halves, centres[-1:] + halves[-1:]])


def against_observed(axes: Any, panel: Panel) -> str:
    """An order too large to draw: each row's fitted value against its y."""
    problem, y = panel.problem, panel.plotted(panel.problem.y[panel.rows])
    _scatter(axes, panel.plotted(panel.answers[panel.middle].fitted[panel.rows]), y)
    if len(panel.rows):
        axes.axline((y[0],) * 2, slope=1, color=ACCENT, lw=1)
    panel.label_values(axes.xaxis, "fitted")
    panel.label_values(axes.yaxis, as_text(problem.options.y))
    return "the order is too large to draw, so y is shown against the fit"
