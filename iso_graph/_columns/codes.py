"""Ids and groups as dense integer codes, within one table or across several."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import NONE, Indices, Integers
from iso_graph._base.arrow import Column, computable, from_numpy, is_text, nulls, plain, to_numpy, whole
from iso_graph._base.errors import InputError
from iso_graph._base.jit import kernel
from iso_graph._base.sorting import float_keys
from iso_graph._columns.numbers import is_number, to_doubles

CAST_ERRORS = (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError)


class Codes(NamedTuple):
    """Equal values share a code. Codes count up from 0 in order of first appearance."""

    code: Indices  # per row
    first: Indices  # per code: the first row that has it


def encode_integers(values: Integers) -> Codes:
    if len(values) == 0:
        return Codes(np.empty(0, np.int32), np.empty(0, np.int32))
    least, most = int(values.min()), int(values.max())
    if most - least > 4 * len(values):
        hashed = whole(pc.dictionary_encode(from_numpy(values)))
        values, least, most = to_numpy(hashed.indices, np.int32).astype(np.int64), 0, len(hashed.dictionary) - 1
    codes = Codes(np.empty(len(values), np.int32), np.empty(min(len(values), most - least + 1), np.int32))
    count = _number(values, least, np.full(most - least + 1, NONE, np.int32), codes)
    return Codes(codes.code, codes.first[:count])


@kernel
def _number(values: Integers, least: int, seen: Indices, codes: Codes) -> int:
    count = 0
    for row in range(len(values)):
        if seen[values[row] - least] == NONE:
            seen[values[row] - least], codes.first[count] = count, row
            count += 1
        codes.code[row] = seen[values[row] - least]
    return count


def encode(column: Column, subject: str) -> Codes:
    """NULL is a value like any other, and so is NaN. -0.0 equals 0.0."""
    column = computable(column)
    if pa.types.is_dictionary(column.type) and not is_text(column.type.value_type):
        column = plain(column)
    kind = column.type
    if pa.types.is_nested(kind):
        raise InputError(f"{subject} must hold single values, not {kind}")
    if pa.types.is_null(kind) or len(column) == 0:
        return encode_integers(np.zeros(len(column), np.int64))
    if pa.types.is_integer(kind):
        values = to_numpy(column, str(kind)).astype(np.int64, copy=False)
    elif pa.types.is_floating(kind):
        doubles = to_doubles(column)
        values = float_keys(np.where(np.isnan(doubles), np.nan, doubles))
    else:
        column = plain(column) if pa.types.is_dictionary(kind) else column  # its entries may repeat, or be NULL
        parts = [chunk.indices for chunk in pc.dictionary_encode(column).chunks]
        values = to_numpy(pa.chunked_array(parts, pa.int32()), np.int32).astype(np.int64)
    if (missing := nulls(column)) is not None:
        known = encode_integers(np.where(missing, values[missing.argmin()], values)).code
        values = np.where(missing, np.int64(NONE), known)
    return encode_integers(values)


def combine(one: Codes, other: Codes) -> Codes:
    """Codes for the pairs of values."""
    return encode_integers(one.code * np.int64(len(other.first)) + other.code)


def encode_groups(tables: Sequence[tuple[pa.Table, Sequence[str]]]) -> Codes:
    """Group codes for the rows of several tables, end to end. Each table comes with its group columns."""
    codes = None
    for names in zip(*(names for _, names in tables), strict=True):
        subject = f"the group column {names[0]!r}"
        columns = [table[name] for (table, _), name in zip(tables, names, strict=True)]
        column_codes = encode(concatenate(columns, subject), subject)
        codes = column_codes if codes is None else combine(codes, column_codes)
    if codes is None:
        rows = sum(table.num_rows for table, _ in tables)
        return Codes(np.zeros(rows, np.int32), np.zeros(min(rows, 1), np.int32))
    return codes


def concatenate(columns: Sequence[Column], subject: str) -> pa.ChunkedArray:
    """Columns that name the same things, end to end, in a type that holds them all."""
    if len(columns) == 1:
        return columns[0]
    if all(column.type == pa.uuid() for column in columns):
        return pa.chunked_array([whole(column) for column in columns])
    columns = [plain(_uuid_text(column)) for column in columns]
    kinds = list(dict.fromkeys(column.type for column in columns if column.null_count < len(column)))
    for kind in _common_types(kinds or [columns[0].type]):
        try:
            return pa.chunked_array([chunk for column in columns for chunk in cast_ids(column, kind).chunks], kind)
        except CAST_ERRORS:
            continue
    raise InputError(f"{subject} has types that cannot be compared: {' and '.join(map(str, kinds))}. Cast one of them")


def _uuid_text(column: Column) -> Column:
    if column.type != pa.uuid():
        return column
    return pa.array([value and str(value) for value in column.to_pylist()], pa.large_string())


def cast_ids(column: Column, kind: pa.DataType) -> pa.ChunkedArray:
    """A column in the type that `concatenate` chose for it."""
    if column.type == kind or (column := plain(_uuid_text(column))).type == kind:
        return column
    if column.null_count == len(column):
        return pa.chunked_array([pa.nulls(len(column), kind)])
    if pa.types.is_decimal(column.type) and pa.types.is_floating(kind):
        column = column.cast(pa.large_string())
    return column.cast(kind)


def _common_types(kinds: list[pa.DataType]) -> list[pa.DataType]:
    """The types to try, best first."""
    if len(kinds) == 1:
        return kinds
    typed = [kind for kind in kinds if not is_text(kind)]
    if all(map(pa.types.is_integer, typed)):  # beside text, an integer becomes text: '007' is not 7
        return [pa.large_string()] if len(typed) < len(kinds) else [pa.int64(), pa.decimal128(20, 0)]
    if len(typed) < len(kinds):
        return [*_common_types(typed), pa.large_string()]
    if all(map(is_number, kinds)):
        if any(map(pa.types.is_floating, kinds)):
            return [pa.float64()]
        scale = max(getattr(kind, "scale", 0) for kind in kinds)
        return [pa.decimal128(38, min(scale, 38)), pa.decimal256(76, scale)]
    if any(map(pa.types.is_timestamp, kinds)):
        kinds = [kind for kind in kinds if not pa.types.is_date(kind)]
        if all(getattr(kind, "tz", None) for kind in kinds):
            kinds = [pa.timestamp(kind.unit, kinds[0].tz) for kind in kinds]
    try:
        return [pa.unify_schemas([pa.schema([("", kind)]) for kind in kinds], promote_options="permissive")[0].type]
    except CAST_ERRORS:
        return []
