"""Draws a panel as a curve, or as y against the fit. Both return a note on what they left out, or ''."""

from typing import Any

import numpy as np

from iso_graph._base.arrays import Array, Indices
from iso_graph._engine.answer import Band
from iso_graph._plot.panel import ACCENT, FAINT, INK, Panel, as_text, thinned
from iso_graph._result.model.points import node_centres, node_offsets, node_values

_CORNERS = 4000  # the most points that a curve is drawn through
_BENDS = 32  # points to each straight piece, which a log scale bends


def _scatter(axes: Any, x: Array, y: Array, label: str | None = None, color: str = FAINT) -> None:
    many = len(x) > 300
    alpha = (0.35 if many else 0.8) * (1 if color == FAINT else 0.4)
    axes.scatter(x, y, s=5 if many else 16, color=color, alpha=alpha, lw=0, label=label, rasterized=many)


def curve(axes: Any, panel: Panel, method: str, group: tuple[str, str] | None = None) -> str:
    """Draw a fit on one x: the rows, what `predict` gives, a shade between the outer quantiles, and any band.

    `group` is a name and a colour, for one of several curves on the same axes.
    """
    problem, name, step = panel.problem, panel.problem.options.x[0], method == "step"
    fits = np.stack([panel.fit(which) for which in range(len(panel.answers))])
    kept, is_thinned = _corners(panel, fits)
    x, fits = panel.positions(name, problem.node_rows(panel.nodes[kept])), fits[:, kept]
    if method == "centred":
        x, fits = _through_centres(panel, panel.nodes[kept], x, fits)
    if axes.get_yscale() != "linear" and not step:
        x, fits = _subdivided(x), np.stack(list(map(_subdivided, fits)))
    faint, ink, accent = (FAINT, INK, ACCENT) if group is None else [group[1]] * 3
    observed = panel.positions(name, panel.rows), panel.plotted(problem.y[panel.rows])
    _scatter(axes, *observed, None if group else "observed", faint)
    if len(fits) > 1:
        band = None if group else f"{panel.statistic}s {panel.quantiles[0]:g} to {panel.quantiles[-1]:g}"
        axes.fill_between(x, fits[0], fits[-1], step="post" if step else None, color=ink, alpha=0.2, lw=0, label=band)
    middle, median = panel.quantiles[panel.middle], "mean" if problem.options.is_squared else "median"
    label = group[0] if group else f"fitted {median if middle == 0.5 else f'{panel.statistic} {middle:g}'}"
    for which, fit in enumerate(fits):
        main = {"color": accent, "lw": 1.8, "zorder": 3, "label": label}
        style = main if which == panel.middle else {"color": ink, "lw": 0.7}
        axes.plot(x, fit, drawstyle="steps-post" if step else "default", marker="o" if len(x) == 1 else None, **style)
    for which, answer in enumerate(panel.answers):
        if answer.band is not None:
            caption = None if group or which else f"{100 * (problem.options.confidence or 0):g}% confidence band"
            is_thinned |= _shade_band(axes, panel, answer.band, accent, caption)
    panel.label_axis(axes.xaxis, name)
    panel.label_values(axes.yaxis, as_text(problem.options.y))
    return f"the curve is thinned to {_CORNERS:,} corners" if is_thinned else ""


def _corners(panel: Panel, curves: Array) -> tuple[Array, bool]:
    """Return the positions in `panel.nodes` at which any curve bends, by rising x, and whether some were left out."""
    changes = np.r_[True, (curves[:, 1:] != curves[:, :-1]).any(axis=0), True]
    corners = np.flatnonzero(changes[:-1] | changes[1:])
    return thinned(corners, _CORNERS)[:: -1 if panel.falls else 1], len(corners) > _CORNERS


def _through_centres(panel: Panel, nodes: Indices, x: Array, fits: Array) -> tuple[Array, Array]:
    """Turn the corners of linear curves into those of the centred ones."""
    problem = panel.problem
    centres = node_centres(problem, node_values(problem, panel.answers)[: len(fits)], nodes)
    offsets = node_offsets(problem)[nodes]
    bends = np.unique(np.concatenate([offsets[[0, -1]], *centres]))
    bends, known = bends[np.isfinite(bends)], np.isfinite(centres)
    curves = [np.interp(bends, each[has], fit[has]) for each, fit, has in zip(centres, fits, known, strict=True)]
    if x.dtype.kind == "M":
        x = x[0].astype("datetime64[us]") + np.rint(bends * 1e6).astype("timedelta64[us]")
    else:
        x = np.interp(bends, offsets[np.isfinite(offsets)], x[np.isfinite(offsets)])
    return x, np.maximum.accumulate(curves)


def _shade_band(axes: Any, panel: Panel, band: Band, colour: str, label: str | None) -> bool:
    """Shade a confidence band as `predict` gives it, off the axes where it has no bound. Says if it was thinned."""
    edges = np.stack([band.low[panel.nodes], band.high[panel.nodes]])
    kept, is_thinned = _corners(panel, edges)
    x = panel.positions(panel.problem.options.x[0], panel.problem.node_rows(panel.nodes[kept]))
    low, high = map(panel.plotted, edges[:, kept])
    limits = axes.dataLim.frozen()
    far = 100 * (max(abs(limits.y0), abs(limits.y1)) + 1)
    bounds = np.r_[low, high][np.isfinite(np.r_[low, high])]
    low, high = np.where(np.isfinite(low), low, -far), np.where(np.isfinite(high), high, far)
    safer = (pick(edge[1:], edge[:-1]).repeat(2) for pick, edge in ((np.minimum, low), (np.maximum, high)))
    axes.fill_between(x.repeat(2)[1:-1], *safer, color=colour, alpha=0.18, lw=0, label=label, zorder=2)
    axes.dataLim.set(limits)
    axes.update_datalim([(limits.x0, bound) for bound in bounds], updatex=False)
    return is_thinned


def _subdivided(values: Array) -> Array:
    """Cut the gap between each value and the next into `_BENDS` equal parts."""
    values = values.astype("datetime64[us]") if values.dtype.kind == "M" else values
    with np.errstate(invalid="ignore"):  # beside an infinite x
        between = values[:-1, None] + np.diff(values)[:, None] * (np.arange(_BENDS) / _BENDS)
    between[:, 0] = values[:-1]
    return np.concatenate([between.ravel(), values[-1:]])


def against_observed(axes: Any, panel: Panel) -> str:
    """Draw each row's y against its fitted value, for an order that is too large to draw."""
    problem, y = panel.problem, panel.plotted(panel.problem.y[panel.rows])
    _scatter(axes, fitted := panel.plotted(panel.answers[panel.middle].fitted[panel.rows]), y)
    if len(panel.rows):
        axes.plot(*[[fitted.min(), fitted.max()]] * 2, color=ACCENT, lw=1)
    panel.label_values(axes.xaxis, "fitted")
    panel.label_values(axes.yaxis, as_text(problem.options.y))
    return "the order is too large to draw, so y is shown against the fit"
