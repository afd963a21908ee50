"""The checker's own plain reading of columns, by Arrow's compute functions and, for the rarer types, by DuckDB."""

import re
from collections.abc import Sequence
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import Array, Flags, Floats, Indices
from iso_graph._base.arrow import (
    BLANKS,
    Column,
    chunked,
    decoded,
    from_numpy,
    is_text,
    plain,
    to_flags,
    to_numpy,
    whole,
)
from iso_graph._base.clock import Clock
from iso_graph._base.errors import VerificationError
from iso_graph._base.grades import grade_texts
from iso_graph._base.names import folded
from iso_graph._base.types import extension_name


def _is_exotic(kind: pa.DataType) -> bool:
    """Whether Arrow cannot compute on this type: an interval, a 128-bit integer or a time with a zone."""
    return pa.types.is_interval(kind) or (extension_name(kind) or "").endswith(("hugeint", "time_tz"))


def _by_duckdb(column: Column, expression: str) -> pa.ChunkedArray:
    """Evaluate a SQL expression, in which the column is called `v`, for each row in order."""
    con: Any
    with duckdb.connect() as con:
        table = pa.Table.from_arrays([column, from_numpy(np.arange(len(column)))], ["v", "i"])
        con.register("t", table)
        return con.sql(f"SELECT {expression} FROM t ORDER BY i").to_arrow_table()[0]


def _ranked(column: Column) -> Column:
    """Return a column that Arrow can compare in place of this one, equal where this one is.

    Intervals become their lengths, the types that only DuckDB knows their ranks, and ranges their text.
    """
    if extension_name(column.type) == "pandas.interval" or pa.types.is_struct(column.type):  # bare, in a flow's end
        return pa.array([value and str(value) for value in column.to_pylist()], pa.string())
    if not _is_exotic(column.type):
        return plain(column)
    if not pa.types.is_interval(column.type):
        return _by_duckdb(column, "CASE WHEN v NOTNULL THEN dense_rank() OVER (ORDER BY v) END")
    spans = [v and (30 * v.months + v.days) * 86_400 * 10**9 + v.nanoseconds for v in column.to_pylist()]
    return pa.array(spans, pa.decimal128(38, 0))


def missing(column: Column) -> Flags:
    return to_flags(pc.is_null(plain(column), nan_is_null=True))


def missing_ids(column: Column) -> Flags:
    """Flag the ids that are NULL, NaN or blank."""
    if not is_text((ids := plain(column)).type):
        return missing(ids)
    return to_flags(pc.equal(pc.utf8_trim(ids, BLANKS), "").fill_null(True))


def numbers(column: Column) -> Floats:
    """Read a column as doubles, with NaN for NULL."""
    column = decoded(column)
    column = _by_duckdb(column, "v::VARCHAR") if _is_exotic(column.type) else plain(column)
    if column.null_count == len(column):
        return np.full(len(column), np.nan)
    column = column.cast(pa.large_string()) if pa.types.is_decimal(column.type) else column
    doubles = to_numpy(column.cast(pa.float64(), safe=False), np.float64)
    return np.where(to_flags(column.is_null()), np.nan, doubles) if column.null_count else doubles


def values(column: Column) -> Array:
    """Read a y or a fit as doubles or, if it holds times, as ticks."""
    clock = Clock.of(column.type)
    return numbers(column) if clock is None else clock.ticks(column, "a time")


def stacked(columns: Sequence[Column]) -> pa.ChunkedArray:
    """Join columns of one meaning end to end, converting them to a common type if they differ.

    A column that is all NULL has no say in the type.
    """
    columns = [decoded(column) for column in columns]
    filled = [column for column in columns if column.null_count < len(column)] or columns
    if not all(column.type == filled[-1].type for column in filled):
        columns = _in_one_type(columns, filled)
        filled = columns
    kind = filled[-1].type
    parts = [pa.nulls(len(column), kind) if column.type != kind else column for column in columns]
    return pa.chunked_array([chunk for part in parts for chunk in chunked(part).chunks], kind)


def _in_one_type(columns: list[Column], filled: list[Column]) -> list[Column]:
    """Convert the columns to one type, chosen from the types of `filled`: those among them that hold a value.

    An integer matches only the text that spells it, so 7 is not '007'. Any other number matches every spelling of its
    value.
    """

    def ordinary(column: Column) -> Column:
        if column.type == pa.uuid():
            return pa.array([value and str(value) for value in column.to_pylist()], pa.string())
        return (
            _by_duckdb(column, "v::VARCHAR").cast(pa.decimal256(39, 0))
            if "hugeint" in str(column.type)
            else plain(column)
        )

    kinds, columns = [ordinary(column[:1]).type for column in filled], [ordinary(column) for column in columns]
    typed = [kind for kind in kinds if not is_text(kind)]
    if any(map(pa.types.is_floating, typed)) or (len(typed) < len(kinds) and any(map(pa.types.is_decimal, typed))):
        return _as_numerals(columns)
    if len(typed) < len(kinds) and all(map(pa.types.is_integer, typed)):
        typed = []
    elif all(map(pa.types.is_integer, typed)):
        typed = [pa.int64(), pa.decimal128(38, 0)]
    elif all(pa.types.is_integer(kind) or pa.types.is_decimal(kind) for kind in typed):
        typed = [pa.decimal256(76, max(getattr(kind, "scale", 0) for kind in typed))]
    for kind in [*(kind for kind in typed if getattr(kind, "tz", None)), *typed, pa.large_string()]:
        try:
            return [pa.nulls(len(c), kind) if c.null_count == len(c) else _cast(c, kind) for c in columns]
        except pa.ArrowException:
            continue
    raise VerificationError(f"the types {' and '.join(map(str, kinds))} do not name the same things")


def _cast(column: Column, kind: pa.DataType) -> Column:
    """Cast a column, taking a date as midnight in the zone of `kind`, and refusing to cut a timestamp to a date."""
    if pa.types.is_date(column.type) and getattr(kind, "tz", None):
        column = pc.assume_timezone(column.cast(pa.timestamp("s")), kind.tz, ambiguous="latest", nonexistent="latest")
    if pa.types.is_timestamp(column.type) and pa.types.is_date(kind):
        raise pa.ArrowInvalid("a date would drop the time")
    return column.cast(kind)


def _as_numerals(columns: list[Column]) -> list[Column]:
    """Spell each number, and each text that is one, as the shortest text of its double, so that equal ones match.

    A float of 16 or 32 bits stands for the decimal that was typed for it, unless a column of doubles has its exact
    value.
    """
    wide = {value for c in columns if c.type == pa.float64() for value in pc.unique(c).to_pylist()}

    def spelled(value: object, kind: pa.DataType) -> str | None:
        if value is None or (isinstance(value, str) and not re.fullmatch(r"[-+]?[\d.]*\d\.?([eE][-+]?\d+)?", value)):
            return value
        if kind in (pa.float32(), pa.float16()) and value not in wide:
            value = str(np.dtype(f"float{kind.bit_width}").type(value))
        return repr(float(str(value)) + 0.0) if str(value).count(".") < 2 else str(value)

    result = []
    for column in columns:
        entries = whole(pc.dictionary_encode(column))
        texts = pa.array([spelled(value, column.type) for value in entries.dictionary.to_pylist()], pa.string())
        result.append(texts.take(entries.indices))
    return result


def numbered(column: Column) -> tuple[Indices, int]:
    """Give each value a code, equal where the values are. Returns the codes, and a number above them all.

    NULL and NaN are values too.
    """
    column = _ranked(chunked(column))
    if pa.types.is_null(column.type) or not len(column):
        return np.zeros(len(column), np.int32), 1
    if pa.types.is_signed_integer(column.type) and not column.null_count:
        least, most = pc.min_max(column).as_py().values()
        if most - least <= len(column):
            return np.subtract(to_numpy(column, str(column.type)), least, dtype=np.int64).astype(
                np.int32
            ), most - least + 1
    if pa.types.is_floating(column.type):
        doubles = to_numpy(column.cast(pa.float64()), np.float64)
        doubles = np.where(np.isnan(doubles), np.nan, doubles) + 0.0
        column = from_numpy(doubles, to_flags(column.is_null()))
    entries = whole(pc.dictionary_encode(column, null_encoding="encode"))
    return to_numpy(entries.indices, np.int32), len(entries.dictionary)


def paired(one: tuple[Indices, int], other: tuple[Indices, int]) -> tuple[Indices, int]:
    """Combine two results of `numbered` into one, whose codes are equal where both of theirs are."""
    if 1 in (one[1], other[1]):
        return other if one[1] == 1 else one
    return numbered(from_numpy(one[0] * np.int64(other[1]) + other[0]))


def groups_of(tables: Sequence[pa.Table]) -> tuple[list[Indices], int]:
    """Number the groups alike across tables that hold just their group columns.

    Returns the codes of each table's rows, and a number above them all.
    """
    result = np.zeros(sum(map(len, tables)), np.int32), 1
    for columns in zip(*(table.columns for table in tables), strict=True):
        result = paired(result, numbered(stacked(columns)))
    return np.split(result[0], np.cumsum([len(table) for table in tables])[:-1]), result[1]


def places(columns: Sequence[Column], levels: Sequence[str] | None) -> list[tuple[Array, Flags]]:
    """Turn several columns of values of one x into keys that compare across them all as the values do.

    Returns, for each column, its keys (doubles or integers) and flags for its missing values. `levels` lists the grades
    of that x, if it has any.
    """
    if levels is not None:
        return [_graded(decoded(column), columns[0].type, levels) for column in columns]
    columns = [decoded(column) for column in columns]
    kind = columns[0].type
    if all(column.type == kind for column in columns) and pa.types.is_floating(kind):
        return [(doubles, np.isnan(doubles)) for doubles in map(numbers, columns)]
    joint = _ranked(stacked(columns))
    absent = missing(joint)
    keys: Array
    if pa.types.is_signed_integer(joint.type) or pa.types.is_temporal(joint.type):
        keys = to_numpy(joint, f"int{joint.type.bit_width}").astype(np.int64, copy=False)
    elif absent.all():
        keys = np.zeros(len(joint), np.int64)
    elif is_text(joint.type):  # numbers of two types, which `stacked` has spelled alike
        keys = numbers(joint)
    else:
        keys = to_numpy(pc.rank(whole(joint), tiebreaker="dense"), np.int64)
    cuts = np.cumsum([len(column) for column in columns])[:-1]
    return list(zip(np.split(keys, cuts), np.split(absent, cuts), strict=True))


def _graded(column: Column, kind: pa.DataType, levels: Sequence[str]) -> tuple[Array, Flags]:
    """Return each value's position among `levels`, and flags for the missing. Refuses a grade that is not listed."""
    code, count = numbered(column)
    sample = np.zeros(count, np.int64)
    sample[code] = np.arange(len(code))
    shown = column if extension_name(column.type) == "pandas.interval" else plain(column)
    exactly, loosely = ({spell(text): rank for rank, text in enumerate(levels)} for spell in (str, folded))
    texts = [text or "" for text in grade_texts(shown.take(from_numpy(sample)), kind, levels)] if len(code) else []
    ranks = np.array([exactly.get(text, loosely.get(folded(text), -1)) for text in texts], np.int64)[code]
    absent = missing(column)
    if (ranks[~absent] < 0).any():
        raise VerificationError("a grade is not among the levels")
    return ranks, absent
