"""Writes the exported query for each kind of order.

Its arithmetic is that of `_result/model/predict.py`, step for step, so that the last bit agrees.
"""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array, absent
from iso_graph._base.arrow import take_rows, with_extensions
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import InputError, shown
from iso_graph._base.limits import (
    MAX_EXPORT_BOX_POINTS,
    MAX_EXPORT_CENTRED_QUANTILES,
    MAX_EXPORT_POINTS,
    MAX_EXPORT_QUANTILES,
    require_count,
)
from iso_graph._base.option_values import choice
from iso_graph._base.options import DIALECTS, Options
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.ids import missing_ids
from iso_graph._result.model.along_x import checked_method
from iso_graph._result.model.export.dialect import Dialect
from iso_graph._result.model.export.duckdb import DuckDB
from iso_graph._result.model.export.key_columns import x_key
from iso_graph._result.model.export.one_x import along_x
from iso_graph._result.model.export.outside import overruled
from iso_graph._result.model.export.postgres import Postgres
from iso_graph._result.model.export.select import Select
from iso_graph._result.model.export.sqlite import SQLite
from iso_graph._result.model.export.tables import fit_columns, half, look_up_ids, numbers
from iso_graph._result.model.outside import Sides
from iso_graph._result.model.points import clock_of, predicted_values

_DIALECTS: dict[str, Dialect] = {"duckdb": DuckDB(), "postgres": Postgres(), "sqlite": SQLite()}
_INSTEAD = "Use predict, or round x and fit again"


def export(points: pa.Table, options: Options, names: list[str], table: str, dialect: str, method: str | None) -> str:
    """Return a SELECT that gives the rows of `table` with the model's predictions, as new columns called `names`."""
    select, method = Select(_DIALECTS[choice("dialect", dialect, DIALECTS)]), checked_method(method, options)
    if not isinstance(table, str) or not table:
        raise InputError(f"table must be the name of a table or view, not {shown(table)}")
    most = MAX_EXPORT_CENTRED_QUANTILES if method == "centred" else MAX_EXPORT_QUANTILES
    require_count(len(options.quantiles), most, "quantiles in an exported query", "Fit fewer at once")
    if len(options.x) > 1:
        require_count(len(points), MAX_EXPORT_BOX_POINTS, "points on several x in an exported query", _INSTEAD)
    advice = _INSTEAD if options.x else "Use predict, or join the fitted table on its ids"
    require_count(len(points), MAX_EXPORT_POINTS, "points in an exported query", advice)
    points, clock = with_extensions(points, options.place_names), clock_of(points, options)
    if options.node is not None:  # a blank prefix of a path is a node, but no row can name it
        points = take_rows(points, np.flatnonzero(~missing_ids(points[options.node])))
    fits, of_y = predicted_values(points, options), len(options.predicted_names)
    if (
        clock
        and clock.tick == 1
        and not select.dialect.holds_nanoseconds(clock)
        and any((fit[~absent(fit)] % 1000).any() for fit in fits[:of_y])
    ):
        raise select.dialect.lacks("nanoseconds", "the fitted column", "Cast y to microseconds, and fit again")
    if isinstance(options, BinOptions):
        sides = Sides.of(points, options)
        values = overruled(select, _values(select, sides.within, options, method), sides, options)
    else:
        values = _values(select, points, options, method)
    if clock is not None:
        values[:of_y] = [select.dialect.from_ticks(value, clock) for value in values[:of_y]]
    return select.text(table, dict(zip(names, values, strict=True)))


def _values(select: Select, points: pa.Table, options: Options, method: str) -> list[str]:
    """Return SQL for each of `prediction_names`, with times as ticks."""
    fits = predicted_values(points, options)
    if not len(points):
        return [select.dialect.constant(None, numbers(fit).kind) for fit in fits]
    if not options.x:
        every = np.arange(len(points))
        nodes = look_up_ids(select, "nodes", points, options.place_names, every, fit_columns("fit", fits, every))
        return [f"{nodes}.fit{k}" for k in range(len(fits))]
    if len(options.x) == 1:
        return along_x(select, points, options, method)
    return _between_bounds(select, points, options, fits, method == "step")


def _between_bounds(select: Select, points: pa.Table, options: Options, fits: list[Array], step: bool) -> list[str]:
    """Return SQL for each quantile's prediction on several x, as `predict.between_bounds` computes it.

    The query compares each row with every point of its group.
    """
    dialect, codes = select.dialect, encode_groups([(points, options.by)])
    keys = [x_key(select, points[name], name, dict(options.levels).get(name)) for name in options.x]
    order = np.argsort(codes.code, kind="stable")
    starts = np.flatnonzero(np.diff(codes.code[order], prepend=-1))
    ranges = {"part": numbers(np.arange(len(starts)))}
    for k, fit in enumerate(fits):
        ranges[f"low{k}"] = numbers(np.minimum.reduceat(fit[order], starts))
        ranges[f"high{k}"] = numbers(np.maximum.reduceat(fit[order], starts))
    group = look_up_ids(select, "groups", points, options.by, codes.first, ranges)
    columns = {"part": numbers(codes.code), **{f"x{k}": key.values for k, key in enumerate(keys)}}
    known = select.constants("points", columns | fit_columns("fit", fits, np.arange(len(points))))

    def bound(k: int, below: bool) -> str:
        signs = ["<=" if below != (name in options.decreasing) else ">=" for name in options.x]
        tests = "".join(f" AND p.x{j} {signs[j]} {key.sql}" for j, key in enumerate(keys))
        nearest = f"SELECT {'max' if below else 'min'}(p.fit{k}) FROM {known} AS p WHERE p.part = {group}.part{tests}"
        return f"coalesce(({nearest}), {group}.{'low' if below else 'high'}{k})"

    placed, values = " AND ".join(f"{key.sql} IS NOT NULL" for key in keys), []
    for k, fit in enumerate(fits):
        low, high = bound(k, True), bound(k, False)
        if step:
            middle = low
        elif fit.dtype.kind == "i":
            middle = f"{low}\n    + ({high}\n    - {low}) {dialect.divided} 2"
        elif np.abs(fit).max() < 2.0**1023:
            middle = half(dialect, f"({low}\n    + {high})", fit)
        else:
            middle = f"{half(dialect, low, fit)}\n    + {half(dialect, high, fit)}"
        values.append(f"CASE WHEN {placed} THEN\n    {middle} END")
    return values
