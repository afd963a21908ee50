"""Turns ids and groups into dense integer codes, within one table or across several."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import NONE, Indices, Integers
from iso_graph._base.arrow import Column, from_numpy, nulls, to_numpy, whole
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.sorting import float_keys
from iso_graph._base.types import Role
from iso_graph._columns.convert import usable
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.notices import group_subject
from iso_graph._columns.numbers import to_doubles


class Codes(NamedTuple):
    """A code for each row. Equal values share a code, and codes count up from 0 in order of first appearance."""

    code: Indices  # per row
    first: Indices  # per code: the first row that has it


def encode_integers(values: Integers) -> Codes:
    """Give codes to integers. They are looked up in an array if their range is narrow, and hashed first if not."""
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
    """Fill `codes` for `values`, and return how many codes there are.

    `seen[value - least]` holds a value's code. It must be NONE throughout at the start.
    """
    count = 0
    for row in range(len(values)):
        if seen[values[row] - least] == NONE:
            seen[values[row] - least], codes.first[count] = count, row
            count += 1
        codes.code[row] = seen[values[row] - least]
    return count


def encode(column: Column, subject: str, role: Role = "id") -> Codes:
    """Give codes to the values of a column. NULL is a value like any other, and so is NaN. -0.0 equals 0.0."""
    column = usable(column, role, subject)
    kind = column.type
    if pa.types.is_null(kind) or len(column) == 0:
        return encode_integers(np.zeros(len(column), np.int64))
    if pa.types.is_integer(kind):
        values = to_numpy(column, str(kind)).astype(np.int64, copy=False)
    elif pa.types.is_floating(kind):
        doubles = to_doubles(column)
        values = float_keys(np.where(np.isnan(doubles), np.nan, doubles))
    else:
        parts = [chunk.indices for chunk in pc.dictionary_encode(column).chunks]
        values = to_numpy(pa.chunked_array(parts, pa.int32()), np.int32).astype(np.int64)
    if (missing := nulls(column)) is not None:
        known = encode_integers(np.where(missing, values[missing.argmin()], values)).code
        values = np.where(missing, np.int64(NONE), known)
    return encode_integers(values)


def combine(one: Codes, other: Codes) -> Codes:
    """Give codes to the pairs of two columns' values, so that rows share a code only if they do in both."""
    return encode_integers(one.code * np.int64(len(other.first)) + other.code)


def encode_groups(tables: Sequence[tuple[pa.Table, Sequence[str]]]) -> Codes:
    """Give a group code to each row of several tables, end to end. Each table comes with its group columns."""
    codes = None
    for names in zip(*(names for _, names in tables), strict=True):
        subject = group_subject(names[0])
        columns = [table[name] for (table, _), name in zip(tables, names, strict=True)]
        column_codes = encode(concatenate(columns, subject), subject, "group")
        codes = column_codes if codes is None else combine(codes, column_codes)
    if codes is None:
        rows = sum(table.num_rows for table, _ in tables)
        return Codes(np.zeros(rows, np.int32), np.zeros(min(rows, 1), np.int32))
    return codes
