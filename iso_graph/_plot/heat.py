"""Draws a fit on two x as a heat map of what `predict` gives, or as a table of numbers.

`heat_map` and `number_table` each return a note on what they left out, or ''.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array
from iso_graph._base.workers import Workers
from iso_graph._plot.panel import Panel, as_text, thinned
from iso_graph._result.model.predict import between_bounds

_CELLS = 250  # the most along each side of a heat map
_PRINTED = (12, 20)  # the most values across and up for which each cell has room for its number


def _points(panel: Panel) -> tuple[list[Array], Array]:
    """Return the places and the fitted values of the points that can be drawn: those for which all are finite."""
    rows, fit = panel.problem.node_rows(panel.nodes), panel.fit(panel.middle)
    places = [panel.positions(name, rows) for name in panel.problem.options.x]
    usable = np.isfinite(fit) & np.isfinite(places[0]) & np.isfinite(places[1])
    return [place[usable] for place in places], panel.values(panel.middle)[usable]


def small_grid(panels: Sequence[Panel]) -> list[Array] | None:
    """Return each x's distinct values over all the panels, or None if they do not suit a table of numbers."""
    if any(len(panel.nodes) > _PRINTED[0] * _PRINTED[1] for panel in panels):
        return None
    grid = [np.unique(np.concatenate(places)) for places in zip(*(_points(panel)[0] for panel in panels), strict=True)]
    return grid if all(0 < len(values) <= most for values, most in zip(grid, _PRINTED, strict=True)) else None


def number_table(axes: Any, panel: Panel, grid: list[Array]) -> str:
    """Draw a panel as cells of one size, each with its fitted value. The value is in italics if the cell has no row."""
    places, fit = _points(panel)
    if not len(fit):
        return ""
    ranks = [np.searchsorted(values, place) for values, place in zip(grid, places, strict=True)]
    cells = [np.arange(len(values)) for values in grid]
    surface = _surface(panel, ranks, cells, fit)
    axes.pcolormesh(*map(_borders, cells), panel.plotted(surface), norm=panel.scale.norm, cmap=panel.scale.cmap)
    fitted = set(zip(*ranks, strict=True))
    for (up, across), value in np.ndenumerate(surface):
        light = np.dot(panel.scale.to_rgba(float(panel.plotted(value)))[:3], (0.3, 0.59, 0.11)) > 0.5
        style = {"color": "black" if light else "white", "style": "normal" if (across, up) in fitted else "italic"}
        text = panel.value_text(value)
        axes.text(
            across, up, text.replace(" ", "\n") if ":" in text else text, ha="center", va="center", fontsize=8, **style
        )
    for axis, name, values in zip((axes.xaxis, axes.yaxis), panel.problem.options.x, grid, strict=True):
        axis.set_label_text(as_text(name))
        axis.set_ticks(range(len(values)), labels := _tick_labels(panel, name, values))
        if axis is axes.xaxis and max(map(len, labels)) * len(labels) > 50:
            axes.set_xticks(range(len(values)), labels, rotation=30, ha="right")
    return "cells in italics have no row, and are predicted" if len(fitted) < surface.size else ""


def _tick_labels(panel: Panel, name: str, values: Array) -> list[str]:
    """Return a label for each value of one x: its grade, its time, or its number in enough digits to be distinct."""
    if (levels := dict(panel.problem.options.levels).get(name)) is not None:
        return [as_text(levels[int(rank)], 14) for rank in values]
    if values.dtype.kind == "M":
        if zone := getattr(panel.type_of(name), "tz", None):  # Arrow 21's local_timestamp knows no zone like +05:30
            instants = pa.array(values.astype("datetime64[s]")).cast(pa.timestamp("s", zone)).to_pylist()
            values = values + np.array([instant.utcoffset() for instant in instants], "timedelta64[s]")
        return [text.replace("T", " ") for text in np.datetime_as_string(values, "auto")]
    spellings = ([f"{value:.{digits}g}" for value in values] for digits in (7, 17))
    return next(labels for labels in spellings if len(set(labels)) == len(labels))


def heat_map(axes: Any, panel: Panel) -> str:
    """Draw a panel as a heat map, on a grid through the data's own values."""
    options, (places, fit) = panel.problem.options, _points(panel)
    if not len(fit):
        return ""
    values, ranks = zip(*(np.unique(place, return_inverse=True) for place in places), strict=True)
    ticks = [thinned(np.arange(len(distinct)), _CELLS) for distinct in values]
    surface = panel.plotted(_surface(panel, ranks, ticks, fit))
    borders = [_borders(distinct[tick]) for distinct, tick in zip(values, ticks, strict=True)]
    axes.pcolormesh(*borders, surface, norm=panel.scale.norm, cmap=panel.scale.cmap, rasterized=True)
    if len(panel.nodes) < surface.size:  # not a full grid: show where the data is
        axes.scatter(*(panel.positions(name, panel.rows) for name in options.x), s=2, color="white", alpha=0.5, lw=0)
    panel.label_axis(axes.xaxis, options.x[0])
    panel.label_axis(axes.yaxis, options.x[1])
    return f"surface thinned to {_CELLS} cells a side" if max(map(len, values)) > _CELLS else ""


def _surface(panel: Panel, ranks: Sequence[Array], ticks: list[Array], fit: Array) -> Array:
    """Predict the fit on a grid, in the units of y. The result has a row for each tick of the second column.

    For each column, `ranks` has the ranks of the fitted points, and `ticks` the ranks of the grid's lines.
    """
    options = panel.problem.options
    signs = [-1 if name in options.decreasing else 1 for name in options.x]
    grids = np.meshgrid(*ticks)
    keys = [sign * np.r_[rank, grid.ravel()] for sign, rank, grid in zip(signs, ranks, grids, strict=True)]
    with Workers(1) as workers:
        (surface,) = between_bounds(keys, np.zeros(len(keys[0]), np.int32), 1, [fit], workers)
    return surface.reshape(grids[0].shape)


def _borders(centres: Array) -> Array:
    """Return the borders of the cells around `centres`, halfway between each and the next."""
    if centres.dtype.kind == "M":
        centres = centres.astype("datetime64[us]")
    if len(centres) == 1:
        return centres + np.array([-1, 1])
    halves = np.diff(centres) / 2
    return np.concatenate([centres[:1] - halves[:1], centres[:-1] + halves, centres[-1:] + halves[-1:]])
