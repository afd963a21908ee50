"""Writes the exported query for each kind of order.

Its arithmetic is that of `_result/model/predict.py`, step for step, so that the last bit agrees.
"""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array
from iso_graph._base.arrow import take_rows, with_extensions
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, shown
from iso_graph._base.limits import MAX_EXPORT_BOX_POINTS, MAX_EXPORT_POINTS, MAX_EXPORT_QUANTILES, require_count
from iso_graph._base.options import DIALECTS, Options, choice
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.ids import missing_ids
from iso_graph._result.model.curve import fitted_values, knots_of
from iso_graph._result.model.export.dialect import Dialect, Values
from iso_graph._result.model.export.duckdb import DuckDB
from iso_graph._result.model.export.key_columns import KeyColumn, id_key, x_key
from iso_graph._result.model.export.postgres import Postgres
from iso_graph._result.model.export.select import Match, Select
from iso_graph._result.model.export.sqlite import SQLite
from iso_graph._result.model.predict import is_step

_DIALECTS: dict[str, Dialect] = {"duckdb": DuckDB(), "postgres": Postgres(), "sqlite": SQLite()}
_FAN = 16  # the branches of a node in the search tree
_TINY = 2.0**-1000  # no two doubles are as close as the least double, unless both are below this
_INSTEAD = "Use predict, or round x and fit again"


def export(points: pa.Table, options: Options, names: list[str], table: str, dialect: str, method: str) -> str:
    """Return a SELECT that gives the rows of `table` with the model's predictions, as new columns called `names`."""
    select, step = Select(_DIALECTS[choice("dialect", dialect, DIALECTS)]), is_step(method, options)
    if not isinstance(table, str) or not table:
        raise InputError(f"table must be the name of a table or view, not {shown(table)}")
    require_count(len(names), MAX_EXPORT_QUANTILES, "quantiles in an exported query", "Fit fewer at once")
    if len(options.x) > 1:
        require_count(len(points), MAX_EXPORT_BOX_POINTS, "points on several x in an exported query", _INSTEAD)
    advice = _INSTEAD if options.x else "Use predict, or join the fitted table on its ids"
    require_count(len(points), MAX_EXPORT_POINTS, "points in an exported query", advice)
    points, clock = with_extensions(points, options.place_names), Clock.of(points.schema.types[-1])
    if options.node is not None:  # a blank prefix of a path is a node, but no row can name it
        points = take_rows(points, np.flatnonzero(~missing_ids(points[options.node])))
    fits = fitted_values(points, options)
    if (
        clock
        and clock.tick == 1
        and not select.dialect.holds_nanoseconds(clock)
        and any((f % 1000).any() for f in fits)
    ):
        raise select.dialect.lacks("nanoseconds", "the fitted column", "Cast y to microseconds, and fit again")
    if not len(points):
        values = [select.dialect.constant(None, "double" if clock is None else "integer")] * len(fits)
    elif not options.x:
        every = np.arange(len(points))
        nodes = _look_up(select, "nodes", points, options.place_names, every, _fit_columns("fit", fits, every))
        values = [f"{nodes}.fit{k}" for k in range(len(fits))]
    elif len(options.x) == 1:
        values = _along_a_line(select, points, options, fits, step)
    else:
        values = _between_bounds(select, points, options, fits)
    if clock is not None:
        values = [select.dialect.from_ticks(value, clock) for value in values]
    return select.text(table, dict(zip(names, values, strict=True)))


def _numbers(values: Array) -> Values:
    return Values("double" if values.dtype.kind == "f" else "integer", values.tolist())


def _fit_columns(stem: str, fits: Sequence[Array], rows: Array) -> dict[str, Values]:
    """Return each quantile's fit at these rows, as columns of constants named `stem`0, `stem`1, ..."""
    return {f"{stem}{k}": _numbers(fit[rows]) for k, fit in enumerate(fits)}


def _at(values: Values, rows: Array) -> Values:
    """Take these rows of a column of constants. A negative row gives NULL."""
    return values._replace(items=[None if row < 0 else values.items[row] for row in rows.tolist()])


def _look_up(
    select: Select, role: str, points: pa.Table, names: Sequence[str], rows: Array, found: dict[str, Values]
) -> str:
    """Join the constants `found` to the new rows on the columns `names`, and return the joined table's name.

    Row k of `found` belongs to the group or node that the model has in its row `rows[k]`.

    PostgreSQL cannot hash IS NOT DISTINCT FROM, so a NULL is written as a flag beside some other value.
    """
    columns: dict[str, Values] = {}
    matches: list[Match] = []
    for k, name in enumerate(names):
        column, is_null = points[name], f"{select.column(name)} IS NULL"
        if column.null_count:
            columns[f"null{k}"] = _at(Values("integer", column.is_null().cast(pa.int8()).to_pylist()), rows)
            matches.append((f"null{k}", f"CASE WHEN {is_null} THEN 1 ELSE 0 END", "integer"))
        if column.null_count < len(column):
            key = id_key(select, column, name)
            values, sql = _at(key.values, rows), key.sql
            if column.null_count:
                other = next(item for item in values.items if item is not None)
                values = values._replace(items=[other if item is None else item for item in values.items])
                stand_in = select.dialect.constant(other, values.kind, values.scale)
                sql = f"CASE WHEN {is_null} THEN {stand_in} ELSE {sql} END"
            columns[f"id{k}"] = values
            matches.append((f"id{k}", sql if key.joined else select.derive(sql), values.kind))
    return select.look_up(role, columns | found, matches)


def _along_a_line(select: Select, points: pa.Table, options: Options, fits: list[Array], step: bool) -> list[str]:
    """Return SQL for each quantile's prediction on one x.

    `_search` finds the knot at or before x, and a join fetches its fit. Unless `step` is set, that is blended with the
    fit at the next knot.
    """
    dialect, name, knots = select.dialect, options.x[0], knots_of(points, options)
    key = x_key(select, points[name], name, dict(options.levels).get(name))
    point, opens = knots.point, knots.opens_group
    if step:  # only the start of a level stretch matters
        needed = np.any([opens, *(fit[point] != np.roll(fit[point], 1) for fit in fits)], axis=0)
        point, opens = point[needed], opens[needed]
    found = _search(select, points, options, key, point, opens)
    following = np.where(np.roll(opens, -1), -1, np.roll(point, -1))
    columns = {"id": _numbers(np.arange(len(point))), "x_from": _at(key.values, point)}
    columns |= _fit_columns("fit", fits, point)
    if not step:
        columns |= {"x_to": _at(key.values, following)}
        columns |= _fit_columns("next", fits, np.where(following < 0, point, following))
    row = select.look_up("curve", columns, [("id", f"CASE WHEN {key.sql} IS NOT NULL THEN {found} END", "integer")])
    values = [f"{row}.fit{k}" for k in range(len(fits))]
    if not step:
        _refuse_overflow(dialect, fits, point, following)
        share, inside = _share(dialect, key, row), f"{key.sql} > {row}.x_from AND {row}.x_to IS NOT NULL"
        if dialect.has_cheap_laterals:
            (share,) = select.once([f"CASE WHEN {inside} THEN {share} END"])
        for k, one in enumerate(values):
            blend = _blend(dialect, one, f"{row}.next{k}", share, fits[k])
            values[k] = f"CASE WHEN {inside}\n    THEN {blend}\n    ELSE {one} END"
        values = select.once(values) if len(values) > 1 else values
    rising = np.argsort(options.quantiles).tolist()  # rounding must not make the curves cross
    below = [[values[j] for j in rising[: rising.index(k) + 1]] for k in range(len(values))]
    return [f"{dialect.greatest}({', '.join(lower)})" if len(lower) > 1 else lower[0] for lower in below]


def _search(select: Select, points: pa.Table, options: Options, key: KeyColumn, point: Array, opens: Array) -> str:
    """Return SQL for the position in `point` of the group's last knot at or before x, or else of its first.

    A join on a range would compare each row with every knot of its group. This descends a tree, with a join on
    equality for each level. A node holds its first child, and the x at which each later child starts.
    """
    levels: list[dict[str, Values]] = []
    while not opens.all():
        position = np.arange(len(point))
        starts_node = (position - np.maximum.accumulate(np.where(opens, position, 0))) % _FAN == 0
        first = np.flatnonzero(starts_node)
        size = np.diff(first, append=len(point))
        later = {k: np.where(k < size, point.take(first + k, mode="clip"), -1) for k in range(1, size.max())}
        level = {"id": _numbers(np.arange(len(first))), "child": _numbers(first)}
        levels.append(level | {f"x{k}": _at(key.values, rows) for k, rows in later.items()})
        point, opens = point[first], opens[first]
    found = "0"
    if options.by:
        found = (
            _look_up(select, "groups", points, options.by, point, {"root": _numbers(np.arange(len(point)))}) + ".root"
        )
    for level in reversed(levels):
        node = select.look_up("search", level, [("id", found, "integer")])
        found = f"{node}.child + {_branch(key.sql, node, 0, len(level) - 1)}"
    return found


def _branch(x: str, node: str, first: int, end: int) -> str:
    """Return SQL that finds, by bisection, which of a search node's children from `first` to `end - 1` holds x."""
    if end - first == 1:
        return str(first)
    middle = (first + end) // 2
    later, earlier = _branch(x, node, middle, end), _branch(x, node, first, middle)
    return f"CASE WHEN {x} >= {node}.x{middle} THEN {later} ELSE {earlier} END"


def _refuse_overflow(dialect: Dialect, fits: list[Array], point: Array, following: Array) -> None:
    """Refuse a model whose change from one knot to the next overflows a double, where that would stop the query."""
    left, right = point[following >= 0], following[following >= 0]
    if dialect.raises_on_overflow and any((np.abs(fit[right] / 2 - fit[left] / 2) >= 2.0**1023).any() for fit in fits):
        advice = "Give method='step' (--method step), or scale y down"
        raise dialect.lacks("doubles past 1.8e308", "the change between two fitted values", advice)


def _has_tiny(values: Array) -> bool:
    return bool(((values != 0) & (np.abs(values) < _TINY)).any())


def _half(dialect: Dialect, sql: str, fit: Array) -> str:
    """Return SQL for half of a value of `fit`, or of the sum of two.

    The dialect's own form is longer, so it is used only if `fit` has values small enough to underflow.
    """
    return dialect.half(sql) if _has_tiny(fit) else f"{sql} / 2"


def _share(dialect: Dialect, key: KeyColumn, row: str) -> str:
    """Return SQL for how far x is on the way from one knot to the next, from 0 to 1."""
    x, start, end = key.sql, f"{row}.x_from", f"{row}.x_to"
    if not key.measured:
        return dialect.quotient(dialect.cast(f"{x} - {start}", "double"), dialect.cast(f"{end} - {start}", "double"))
    if key.values.kind != "double":  # through text, which is rounded correctly
        x, start, end = (dialect.cast(dialect.cast(value, "text"), "double") for value in (x, start, end))
    if key.single is not None:  # two single-precision columns meet exactly
        x, start, end = (f"CASE WHEN {key.single} THEN {dialect.as_single(v)} ELSE {v} END" for v in (x, start, end))
    tiny = key.values.kind == "double" and _has_tiny(np.array(key.values.items, np.float64))
    half_start, half_end = (dialect.half(knot) if tiny else f"{knot} / 2" for knot in (start, end))
    whole = f"{half_end} - {half_start}"
    share = dialect.quotient(f"{dialect.half(x)} - {half_start}", whole)
    if tiny or key.values.kind != "double":  # the halves of two knots may then be equal
        share = f"CASE WHEN {whole} = 0 THEN 1 ELSE {share} END"
    if -math.inf in key.values.items:
        share = f"CASE WHEN {start} = {dialect.constant(-math.inf, 'double')} THEN 1 ELSE {share} END"
    return share


def _blend(dialect: Dialect, one: str, other: str, share: str, fit: Array) -> str:
    """Return SQL for the value that is `share` of the way from `one` to `other`, kept between the two."""
    if fit.dtype.kind == "f":
        value = f"{one} + {dialect.product(share, f'{_half(dialect, other, fit)} - {_half(dialect, one, fit)}')} * 2"
    else:
        rise = f"{share} * {dialect.cast(f'{other} - {one}', 'double')} + {dialect.constant(1e-6, 'double')}"
        value = f"{one} + {dialect.floor(rise)}"
    least, greatest = dialect.least, dialect.greatest
    return f"{least}({greatest}({value}, {least}({one}, {other})), {greatest}({one}, {other}))"


def _between_bounds(select: Select, points: pa.Table, options: Options, fits: list[Array]) -> list[str]:
    """Return SQL for each quantile's prediction on several x, as `predict.between_bounds` computes it.

    The query compares each row with every point of its group.
    """
    dialect, codes = select.dialect, encode_groups([(points, options.by)])
    keys = [x_key(select, points[name], name, dict(options.levels).get(name)) for name in options.x]
    order = np.argsort(codes.code, kind="stable")
    starts = np.flatnonzero(np.diff(codes.code[order], prepend=-1))
    ranges = {"part": _numbers(np.arange(len(starts)))}
    for k, fit in enumerate(fits):
        ranges[f"low{k}"] = _numbers(np.minimum.reduceat(fit[order], starts))
        ranges[f"high{k}"] = _numbers(np.maximum.reduceat(fit[order], starts))
    group = _look_up(select, "groups", points, options.by, codes.first, ranges)
    columns = {"part": _numbers(codes.code), **{f"x{k}": key.values for k, key in enumerate(keys)}}
    known = select.constants("points", columns | _fit_columns("fit", fits, np.arange(len(points))))

    def bound(k: int, below: bool) -> str:
        signs = ["<=" if below != (name in options.decreasing) else ">=" for name in options.x]
        tests = "".join(f" AND p.x{j} {signs[j]} {key.sql}" for j, key in enumerate(keys))
        nearest = f"SELECT {'max' if below else 'min'}(p.fit{k}) FROM {known} AS p WHERE p.part = {group}.part{tests}"
        return f"coalesce(({nearest}), {group}.{'low' if below else 'high'}{k})"

    placed, values = " AND ".join(f"{key.sql} IS NOT NULL" for key in keys), []
    for k, fit in enumerate(fits):
        low, high = bound(k, True), bound(k, False)
        if fit.dtype.kind == "i":
            middle = f"{low}\n    + ({high}\n    - {low}) {dialect.divided} 2"
        elif np.abs(fit).max() < 2.0**1023:
            middle = _half(dialect, f"({low}\n    + {high})", fit)
        else:
            middle = f"{_half(dialect, low, fit)}\n    + {_half(dialect, high, fit)}"
        values.append(f"CASE WHEN {placed} THEN\n    {middle} END")
    return values
