"""Draws a panel as a curve, or as y against the fit. Both return a note on what they left out, or ''."""

from typing import Any

import numpy as np

from iso_graph._base.arrays import Array
from iso_graph._plot.panel import ACCENT, FAINT, INK, Panel, as_text, thinned

_CORNERS = 4000  # the most points that a curve is drawn through
_BENDS = 32  # points to each straight piece, which a log scale bends


def _scatter(axes: Any, x: Array, y: Array, label: str | None = None, color: str = FAINT) -> None:
    many = len(x) > 300
    alpha = (0.35 if many else 0.8) * (1 if color == FAINT else 0.4)
    axes.scatter(x, y, s=5 if many else 16, color=color, alpha=alpha, lw=0, label=label, rasterized=many)


def curve(axes: Any, panel: Panel, step: bool, group: tuple[str, str] | None = None) -> str:
    """Draw a fit on one x: the rows, the curve that `predict` gives, and a band between the outer quantiles.

    `group` is a name and a colour, for one of several curves on the same axes.
    """
    problem, name = panel.problem, panel.problem.options.x[0]
    fits = np.stack([panel.fit(which) for which in range(len(panel.answers))])
    changes = np.r_[True, (fits[:, 1:] != fits[:, :-1]).any(axis=0), True]
    corners = np.flatnonzero(changes[:-1] | changes[1:])
    kept = thinned(corners, _CORNERS)[:: -1 if panel.falls else 1]
    x, fits = panel.positions(name, problem.node_rows(panel.nodes[kept])), fits[:, kept]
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
    panel.label_axis(axes.xaxis, name)
    panel.label_values(axes.yaxis, as_text(problem.options.y))
    return f"the curve is thinned to {_CORNERS:,} corners" if len(kept) < len(corners) else ""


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
