"""A `Certificate` as tables that Parquet can hold, and back.

Each field is stored according to what it holds, so a new one needs no code here:

- an array with a value per row, or a list of them, is a column beside the rows, with times as their ticks;
- a table, which must start with the group columns, is a part of its own;
- a number is a column of the part `scores`, which has it by group, from the summary's column of that name;
- None is left out. A field that earlier files lack needs a default in `Certificate`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import NEVER
from iso_graph._base.arrow import (
    Column,
    chunked,
    decoded,
    from_numpy,
    nullable,
    plain,
    to_flags,
    to_numpy,
    whole,
    with_extensions,
)
from iso_graph._base.clock import Clock
from iso_graph._base.options import Options
from iso_graph._verify import plain_columns
from iso_graph._verify.audit import Certificate

ROWS, SCORES = "rows", "scores"

_INTERVAL = {b"iso_graph_type": b"month_day_nano_interval"}
_SECONDS = {b"iso_graph_type": b"seconds"}


class Share(NamedTuple):
    """The certificate of some whole groups or components."""

    arrays: pa.Table  # a row for each of theirs
    parts: dict[str, pa.Table]


def split(proof: Certificate, summary: pa.Table) -> Share:
    """Turn a Certificate into a Share, by the rules above. `summary` is the fit's, and gives the scores by group."""
    arrays, parts = {}, {}
    scores = list(range(len(proof.options.by) + isinstance(proof.options.quantile, tuple)))
    for name, value in proof._asdict().items():
        if isinstance(value, pa.Table):
            parts[name] = standard(value)
        elif isinstance(value, float):
            scores.append(summary.column_names.index(name))
        elif value is not None and not isinstance(value, Options):
            arrays[name] = _as_column(value)
    return Share(pa.table(arrays), {**parts, SCORES: standard(summary.select(scores))})


def _as_column(value: Any) -> Column:
    """Convert a field that has a value per row to one Arrow column. A list of arrays becomes a column of lists."""
    if isinstance(value, np.ndarray):
        if value.dtype == np.bool_:
            return from_numpy(value.view(np.uint8)).cast(pa.bool_())
        return nullable(value) if value.dtype.kind == "f" else from_numpy(value)
    if not isinstance(value, list | tuple):
        if (clock := Clock.of(value.type)) is None:
            return nullable(plain_columns.numbers(value))
        ticks = clock.ticks(value, "y")
        return from_numpy(ticks, ticks == NEVER)
    offsets = from_numpy(np.arange(len(value[0]) + 1) * len(value))
    return pa.LargeListArray.from_arrays(offsets, nullable(np.column_stack(value).ravel()))


def joined(options: Options, share: Share, clock: Clock | None) -> Certificate:
    """Turn a Share back into a Certificate, undoing `split`. Raises ValueError if it has the wrong fields."""
    fields: dict[str, Any] = {"nodes": None, **share.parts}
    scores = fields.pop(SCORES)
    for name in scores.column_names[len(options.by) + isinstance(options.quantile, tuple) :]:
        fields[name] = total(scores[name])
    for name, column in zip(share.arrays.column_names, share.arrays.columns, strict=True):
        fields[name] = _observed(column, clock) if name == "observed" else _from_column(column, len(options.quantiles))
    try:
        return Certificate(options, **fields)
    except TypeError:
        raise ValueError(f"it holds {', '.join(fields)}") from None


def total(column: Column) -> float:
    """Add up a column with a single rounding, unless its values are so large that `math.fsum` could overflow."""
    values = plain_columns.numbers(column)
    return math.fsum(values) if np.abs(values).max(initial=0) < 1e290 else sum(values.tolist())


def _observed(column: Column, clock: Clock | None) -> Column:
    """Convert the stored y, which is doubles or ticks, back to a column of numbers or times."""
    if column.type != (pa.float64() if clock is None else pa.int64()):
        raise ValueError("its observations are not of the type of y")
    return (
        column
        if clock is None
        else clock.column(np.where(plain_columns.missing(column), NEVER, to_numpy(column, np.int64)))
    )


def _from_column(column: Column, quantiles: int) -> Any:
    """Convert a stored column back to flags, doubles or a list with an array per quantile, undoing `_as_column`."""
    if pa.types.is_boolean(column.type):
        return to_flags(column.fill_null(False))
    if not pa.types.is_large_list(column.type) and not pa.types.is_list(column.type):
        return plain_columns.numbers(column) if pa.types.is_floating(column.type) else column
    if column.null_count or not pc.all(pc.equal(pc.list_value_length(column), quantiles), min_count=0).as_py():
        raise ValueError("a row does not have one dual for each quantile")
    return list(np.ascontiguousarray(plain_columns.numbers(pc.list_flatten(column)).reshape(-1, quantiles).T))


def standard(table: pa.Table) -> pa.Table:
    """Return the same values, in types that do not depend on how the table was cut or encoded."""
    table = with_extensions(table, table.column_names)
    return pa.Table.from_arrays(list(map(_standard, table.columns)), table.column_names)


def _standard(column: Column) -> Column:
    column = decoded(column)
    if isinstance(column.type, pa.BaseExtensionType):
        return column
    if pa.types.is_struct(column.type):  # the ends of a flow between points
        fields = [whole(_standard(field)) for field in column.flatten()]
        return chunked(pa.StructArray.from_arrays(fields, column.type.names, mask=whole(column.is_null())))
    return plain(column)


def common_schema(schemas: Sequence[pa.Schema]) -> pa.Schema:
    """Return a schema that holds the values of all these, with text for a column whose types cannot be merged.

    It is needed because ids take a type that holds those of the rows and of the edges, which may differ from batch to
    batch.
    """

    def common(fields: Sequence[pa.Field]) -> pa.Field:
        try:
            return pa.unify_schemas([pa.schema([field]) for field in fields], promote_options="permissive")[0]
        except pa.ArrowException:
            return fields[0].with_type(pa.large_string())

    return pa.schema(map(common, zip(*schemas, strict=True)))


def packed(table: pa.Table) -> pa.StructArray:
    """Pack a table into one struct column that Parquet can hold.

    Parquet has no type for intervals, so they go as their 16 bytes, and it turns seconds into milliseconds. Fields of
    either kind are marked in their metadata, for `unpacked` to restore.
    """
    fields, arrays = [], []
    for name, array in zip(table.column_names, map(whole, table.columns), strict=True):
        is_interval = pa.types.is_interval(array.type)
        if pa.types.is_struct(array.type) and not array.null_count:
            array = packed(pa.Table.from_struct_array(array))
        arrays.append(array.view(pa.binary(16)) if is_interval else array)
        mark = _INTERVAL if is_interval else _SECONDS if getattr(array.type, "unit", None) == "s" else None
        fields.append(pa.field(name, arrays[-1].type, metadata=mark))
    return pa.StructArray.from_arrays(arrays, fields=fields)


def unpacked(column: pa.StructArray) -> pa.Table:
    """Turn a struct column back into a table with its original types, undoing `packed`."""
    fields, arrays = [], []
    for field, array in zip(column.type, column.flatten(), strict=True):
        if _INTERVAL.items() <= (field.metadata or {}).items():
            array = array.view(pa.month_day_nano_interval())
        elif _SECONDS.items() <= (field.metadata or {}).items() and not pa.types.is_duration(field.type):
            array = array.cast(pa.time32("s") if pa.types.is_time(field.type) else pa.timestamp("s", field.type.tz))
        elif pa.types.is_struct(field.type) and pa.binary(16) in [child.type for child in field.type]:
            inner = unpacked(array)
            array = pa.StructArray.from_arrays(list(map(whole, inner.columns)), inner.column_names)
        fields.append(field.with_type(array.type))
        arrays.append(array)
    return standard(pa.Table.from_arrays(arrays, schema=pa.schema(fields)))


def stated(options: Options) -> Mapping[str, Any]:
    """Return the options that a certificate records: `quantile`, and those that are not at their defaults.

    Leaving out the defaults means that an option added in a later release does not change the files that do not use it.
    """
    defaults = Options().keywords()
    if options.is_hierarchy:  # whose edge columns are named anew by each reader
        defaults["edge_columns"] = options.edge_columns
    return {name: v for name, v in options.keywords().items() if v != defaults[name] or name == "quantile"}
