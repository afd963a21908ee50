"""The query for a model on one x. Its arithmetic is that of `line.py` and `along_x.py`, so the last bit agrees."""

import math

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, indices
from iso_graph._base.clock import Clock
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._result.model.along_x import edge_table
from iso_graph._result.model.curve import Knots, knots_of
from iso_graph._result.model.export.dialect import Dialect, Values
from iso_graph._result.model.export.key_columns import KeyColumn, x_key
from iso_graph._result.model.export.select import Select
from iso_graph._result.model.export.tables import at_rows, fit_columns, half, has_tiny, look_up_ids, numbers
from iso_graph._result.model.line import Line, LinePlaces
from iso_graph._result.model.points import bin_numbers, centres_of, values_of

_FAN = 16  # the branches of a node in the search tree


def along_x(select: Select, points: pa.Table, options: Options, method: str) -> list[str]:
    """Return SQL for each of `prediction_names`."""
    name, knots = options.x[0], knots_of(points, options)
    key, first = x_key(select, points[name], name, dict(options.levels).get(name)), knots.point[knots.opens_group]
    root, origin = "0", select.dialect.constant(key.values.items[first[0]], key.values.kind, key.values.scale)
    if options.by:
        columns = {"root": numbers(np.arange(len(first)))}
        columns |= {"origin": at_rows(key.values, first)} if method == "centred" else {}
        group = look_up_ids(select, "groups", points, options.by, first, columns)
        root, origin = f"{group}.root", f"{group}.origin"
    fits = values_of(points, options, options.fitted_names)
    if bins := bin_numbers(points):
        return _through_knots(select, root, key, knots, fits + bins, step=True)
    if method == "centred":
        offset = _offset(select, key, origin, points[name].type)
        curves = _through_centres(select, root, offset, knots, fits, centres_of(points, options))
    else:
        curves = _through_knots(select, root, key, knots, fits, method == "step")
    rising = np.argsort(options.quantiles).tolist()  # no two curves may cross
    below = [[curves[j] for j in rising[: rising.index(k) + 1]] for k in range(len(curves))]
    curves = [f"{select.dialect.greatest}({', '.join(lower)})" if len(lower) > 1 else lower[0] for lower in below]
    edges = _edges(select, root, key, knots, points, options) if options.band_names else []
    if edges and method == "centred":  # which may leave the band
        wider = select.dialect.least, select.dialect.greatest
        edges = [
            f"CASE WHEN {edge} IS NOT NULL THEN {wider[k % 2]}({edge},\n    {curves[k // 2]}) END"
            for k, edge in enumerate(edges)
        ]
    return curves + edges


def _join_knot(
    select: Select, root: str, key: KeyColumn, point: Array, opens: Array, columns: dict[str, Values]
) -> str:
    """Join the row of `columns` for the last knot at or before x, or else for the first. Returns its alias."""
    found = f"CASE WHEN {key.sql} IS NOT NULL THEN {_search(select, root, key, point, opens)} END"
    return select.look_up("curve", {"id": numbers(np.arange(len(point))), **columns}, [("id", found, "integer")])


def _through_knots(select: Select, root: str, key: KeyColumn, knots: Knots, fits: list[Array], step: bool) -> list[str]:
    """Return SQL for each fit at the knot before x. Unless `step` is set, it is blended with the fit at the next."""
    point, opens = knots.point, knots.opens_group
    if step:  # only the start of a level stretch matters
        needed = np.any([opens, *(fit[point] != np.roll(fit[point], 1) for fit in fits)], axis=0)
        row = _join_knot(select, root, key, point[needed], opens[needed], fit_columns("fit", fits, point[needed]))
        return [f"{row}.fit{k}" for k in range(len(fits))]
    following = np.where(np.roll(opens, -1), -1, np.roll(point, -1))
    _refuse_overflow(select.dialect, fits, point, following)
    columns = {"x_from": at_rows(key.values, point), "x_to": at_rows(key.values, following)}
    columns |= fit_columns("fit", fits, point) | fit_columns("next", fits, np.where(following < 0, point, following))
    return _blended(select, key, _join_knot(select, root, key, point, opens, columns), fits, [""] * len(fits))


def _through_centres(
    select: Select, root: str, offset: str, knots: Knots, fits: list[Array], centres: list[Array]
) -> list[str]:
    """Return SQL for each centred curve. One search, among the centres of all quantiles, serves them all."""
    groups, workers = int(knots.group[-1]) + 1, Workers().inline()
    lines = [Line(LinePlaces.of_doubles(each[knots.point], knots.group), groups, workers) for each in centres]
    every = Line(
        LinePlaces(*map(np.concatenate, zip(*(line.knots for line in lines), strict=True))), groups, workers
    ).knots
    opens = np.diff(every.group, prepend=NONE) != 0
    distinct = opens | (every.keys != np.roll(every.keys, 1))
    every, opens = every.at(distinct), opens[distinct]
    columns: dict[str, Values] = {}
    for k, (line, fit, centre) in enumerate(zip(lines, fits, centres, strict=True)):
        # Several points hold one centre, so a place before them all is moved on to the last of those.
        left, point = line.locate(line.knots.at(line.locate(every).left)).left, knots.point[line.point]
        following = np.where(left + 1 < line.start[every.group + 1], point.take(left + 1, mode="clip"), -1)
        _refuse_overflow(select.dialect, [fit], point[left], following)
        columns |= {f"x_from{k}": numbers(centre[point[left]]), f"x_to{k}": at_rows(numbers(centre), following)}
        columns |= {f"fit{k}": numbers(fit[point[left]])}
        columns |= {f"next{k}": numbers(fit[np.where(following < 0, point[left], following)])}
    key = KeyColumn(numbers(every.doubles), offset, measured=True)
    row = _join_knot(select, root, key, indices(len(opens)), opens, columns)
    return _blended(select, key, row, fits, [str(k) for k in range(len(fits))])


def _offset(select: Select, key: KeyColumn, origin: str, kind: pa.DataType) -> str:
    """Return SQL for the offset of x, as `Ruler` gives it. `kind` is the type of x in the model."""
    dialect, clock = select.dialect, Clock.of(kind)
    if key.values.kind == "double" and pa.types.is_floating(kind):
        return key.sql if key.exact is None else select.derive(dialect.without_nan(key.exact))
    if key.values.kind == "double":
        distance = f"({key.sql} - {origin})"
    elif key.measured:  # through text, which is rounded correctly
        distance = "({} - {})".format(*(dialect.cast(dialect.cast(end, "text"), "double") for end in (key.sql, origin)))
    else:
        distance = dialect.cast(f"{key.sql} - {origin}", "double")
    if clock is not None:
        distance = f"({distance} / {dialect.constant(1e9 if clock.tick == 1 or key.measured else 1e6, 'double')})"
    return select.once([distance])[0]


def _blended(select: Select, key: KeyColumn, row: str, fits: list[Array], tags: list[str]) -> list[str]:
    """Return SQL for each fit, on the line from `x_from` to `x_to` of a joined row. `tags` ends those two names."""
    dialect, ends = select.dialect, {tag: (f"{row}.x_from{tag}", f"{row}.x_to{tag}") for tag in tags}
    inside = {tag: f"{key.sql} > {start} AND {end} IS NOT NULL" for tag, (start, end) in ends.items()}
    shares = {tag: _share(dialect, key, *pair) for tag, pair in ends.items()}
    if dialect.has_cheap_laterals:
        guarded = [f"CASE WHEN {inside[tag]} THEN {share} END" for tag, share in shares.items()]
        shares = dict(zip(shares, select.once(guarded), strict=True))
    values = []
    for k, (fit, tag) in enumerate(zip(fits, tags, strict=True)):
        blend = _blend(dialect, f"{row}.fit{k}", f"{row}.next{k}", shares[tag], fit)
        values.append(f"CASE WHEN {inside[tag]}\n    THEN {blend}\n    ELSE {row}.fit{k} END")
    return select.once(values) if len(values) > 1 else values


def _edges(select: Select, root: str, key: KeyColumn, knots: Knots, points: pa.Table, options: Options) -> list[str]:
    """Return SQL for each of `Options.band_names`, by whether x is before, at or after its knot."""
    columns, opens = {"x": at_rows(key.values, knots.point)}, knots.opens_group
    for k, edge in enumerate(values_of(points, options, options.band_names)):
        table = edge_table(edge[knots.point], opens, k % 2 == 1, options)
        columns |= {
            f"{side}{k}": numbers(values) for side, values in zip(("before", "at", "after"), table, strict=True)
        }
    row = _join_knot(select, root, key, knots.point, opens, columns)
    return [
        f"CASE WHEN {key.sql} < {row}.x THEN {row}.before{k} WHEN {key.sql} > {row}.x THEN {row}.after{k} "
        f"ELSE {row}.at{k} END"
        for k in range(len(options.band_names))
    ]


def _search(select: Select, root: str, key: KeyColumn, point: Array, opens: Array) -> str:
    """Return SQL for the position in `point` of the group's last knot at or before x, or else of its first.

    A join on a range would compare each row with every knot of its group. This descends a tree, with a join on
    equality for each level. A node holds its first child, and the x at which each later child starts. `root` is SQL
    for the number of the group.
    """
    levels: list[dict[str, Values]] = []
    while not opens.all():
        position = np.arange(len(point))
        starts_node = (position - np.maximum.accumulate(np.where(opens, position, 0))) % _FAN == 0
        first = np.flatnonzero(starts_node)
        size = np.diff(first, append=len(point))
        later = {k: np.where(k < size, point.take(first + k, mode="clip"), -1) for k in range(1, size.max())}
        level = {"id": numbers(np.arange(len(first))), "child": numbers(first)}
        levels.append(level | {f"x{k}": at_rows(key.values, rows) for k, rows in later.items()})
        point, opens = point[first], opens[first]
    found = root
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


def _share(dialect: Dialect, key: KeyColumn, start: str, end: str) -> str:
    """Return SQL for how far x is on the way from one knot to the next, from 0 to 1."""
    x = key.sql
    if not key.measured:
        return dialect.quotient(dialect.cast(f"{x} - {start}", "double"), dialect.cast(f"{end} - {start}", "double"))
    if key.values.kind != "double":  # through text, which is rounded correctly
        x, start, end = (dialect.cast(dialect.cast(value, "text"), "double") for value in (x, start, end))
    if key.single is not None:  # two single-precision columns meet exactly
        x, start, end = (f"CASE WHEN {key.single} THEN {dialect.as_single(v)} ELSE {v} END" for v in (x, start, end))
    tiny = key.values.kind == "double" and has_tiny(np.array(key.values.items, np.float64))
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
        value = f"{one} + {dialect.product(share, f'{half(dialect, other, fit)} - {half(dialect, one, fit)}')} * 2"
    else:
        rise = f"{share} * {dialect.cast(f'{other} - {one}', 'double')} + {dialect.constant(1e-6, 'double')}"
        value = f"{one} + {dialect.floor(rise)}"
    least, greatest = dialect.least, dialect.greatest
    return f"{least}({greatest}({value}, {least}({one}, {other})), {greatest}({one}, {other}))"
