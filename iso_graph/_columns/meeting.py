"""Brings to one type the columns of different tables that name the same things.

Examples are the ids in the rows and in the edges, or x in the training rows and in new rows.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import Column, chunked, decoded, from_numpy, is_text, plain, to_numpy, whole
from iso_graph._base.errors import InputError
from iso_graph._base.types import extension_name, family_of
from iso_graph._columns.convert import converted, nanoseconds
from iso_graph._columns.numbers import is_number, to_doubles

CAST_ERRORS = (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError)

Cast = Callable[[Column], pa.ChunkedArray]

_NUMBERS = {"integer", "float", "decimal", "hugeint", "uhugeint"}
_NUMERAL = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?$"
_UTC = {"UTC", "Etc/UTC", "Z", "+00:00", "GMT", "Etc/GMT"}


def concatenate(columns: Sequence[Column], subject: str) -> pa.ChunkedArray:
    """Join columns end to end, in a type that holds them all, or raise an InputError if there is none."""
    if len(columns) == 1:
        return chunked(columns[0])
    columns = _with_floats_widened([decoded(column) for column in columns])
    for cast in common_casts(columns, subject):
        try:
            parts = [cast(column) for column in columns]
        except CAST_ERRORS:
            continue
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type)
    raise _incomparable(subject, [column.type for column in columns if column.null_count < len(column)])


def common_casts(columns: Sequence[Column], subject: str) -> list[Cast]:
    """List the casts that may bring these columns to one type, best first. All of them make the same values equal."""
    columns = [decoded(column) for column in columns]
    filled = [column for column in columns if column.null_count < len(column)] or columns[:1]
    kinds = list({_identity(column.type): column.type for column in filled}.values())
    families = {family_of(kind).name for kind in kinds}
    if len(kinds) == 1:
        return [_wrapped_as(kinds[0])] if extension_name(kinds[0]) else [_to(plain(filled[0][:0]).type, plain)]
    if families == {"interval", "duration"}:
        return [_to(pa.decimal128(38, 0), lambda column: nanoseconds(plain(column)))]
    kinds = list(dict.fromkeys(_ordinary(column[:0]).type for column in filled))
    texts = families & {"text", "uuid", "json"}
    others = {"boolean" if name == "bool8" else name for name in families - texts}
    if others <= {"integer"} and texts:  # beside text, an integer becomes text: '007' is not 7
        return [_to(pa.large_string())]
    typed = [kind for kind in kinds if not is_text(kind)]
    if others <= _NUMBERS:
        casts = [_to(kind) for kind in _number_types(typed)]
        return [*casts, _numerals_as_text] if texts else casts
    if others <= {"date", "timestamp"}:
        casts = [_to_instants(typed, subject)]
    elif others in ({"boolean"}, {"time"}, {"duration"}, {"binary"}):
        casts = [_to(_widest(typed))]
    else:
        raise _incomparable(subject, [column.type for column in filled])
    return [*casts, _to(pa.large_string())] if texts else casts


def _identity(kind: pa.DataType) -> str:
    """Spell a type in full, for comparing it with another.

    Arrow's own equality overlooks an extension type's details, such as the length of a period.
    """
    if not isinstance(kind, pa.ExtensionType):
        return str(kind)
    return f"{kind.extension_name} {kind.__arrow_ext_serialize__().decode(errors='replace')} of {kind.storage_type}"


def _incomparable(subject: str, kinds: Sequence[pa.DataType]) -> InputError:
    names = " and ".join(dict.fromkeys(map(_identity, kinds)))
    return InputError(f"{subject} has types that cannot be compared: {names}. Cast one of them to the other's type")


def _wrapped_as(kind: pa.DataType) -> Cast:
    """Make a cast to the extension type `kind`, for columns that have that type already or are all NULL."""

    def cast(column: Column) -> pa.ChunkedArray:
        column = decoded(column)
        empty = column.null_count == len(column)
        parts = [pa.nulls(len(column), kind.storage_type)] if empty else [chunk.storage for chunk in column.chunks]
        return pa.chunked_array([kind.wrap_array(part) for part in parts], kind)

    return cast


def _ordinary(column: Column) -> pa.ChunkedArray:
    """Return a column in a plain type, with UUIDs as text."""
    if column.type == pa.uuid():
        return chunked(pa.array([value and str(value) for value in column.to_pylist()], pa.large_string()))
    return converted(column)


def _to(kind: pa.DataType, prepare: Cast = _ordinary) -> Cast:
    """Make a cast to `kind` that calls `prepare` first. It fails if distinct decimals would become one double."""

    def cast(column: Column) -> pa.ChunkedArray:
        if (column := decoded(column)).null_count == len(column):
            return chunked(pa.nulls(len(column), kind))
        column = chunked(prepare(column))
        if pa.types.is_decimal(column.type) and pa.types.is_floating(kind):
            doubles = column.cast(pa.large_string()).cast(kind)
            if len(pc.unique(doubles)) < len(pc.unique(column)):
                raise pa.ArrowInvalid("doubles cannot tell these decimals apart")
            return doubles
        return column if column.type == kind else column.cast(kind)

    return cast


def _widest(kinds: Sequence[pa.DataType]) -> pa.DataType:
    return pa.unify_schemas([pa.schema([("", kind)]) for kind in kinds], promote_options="permissive")[0].type


def _number_types(kinds: list[pa.DataType]) -> list[pa.DataType]:
    """List the types that may hold numbers of all these types, narrowest first."""
    if all(map(pa.types.is_integer, kinds)):
        return [pa.int64(), pa.decimal128(20, 0)]
    if any(map(pa.types.is_floating, kinds)):
        return [pa.float64()]
    scale = max(getattr(kind, "scale", 0) for kind in kinds)
    return [pa.decimal128(38, min(scale, 38)), pa.decimal256(76, scale)]


def _numerals_as_text(column: Column) -> pa.ChunkedArray:
    """Cast a column to text, with each number in one spelling and any other text as it is.

    This lets numbers meet a column of text that is not all numbers.
    """
    column = _ordinary(column)
    if not is_text(column.type):
        return column.cast(pa.large_string()).cast(pa.float64()).cast(pa.large_string())
    column = column.cast(pa.large_string())
    numerals = pc.if_else(pc.match_substring_regex(column, _NUMERAL), column, pa.scalar(None, column.type))
    return pc.coalesce(numerals.cast(pa.float64()).cast(column.type), column)


def _to_instants(kinds: list[pa.DataType], subject: str) -> Cast:
    """Make a cast that brings dates and timestamps of these types to one type.

    Beside times with a zone, a date starts at that zone's midnight. Times without a zone are refused beside those in
    any zone but UTC.
    """
    stamps = [kind for kind in kinds if pa.types.is_timestamp(kind)]
    if not stamps:
        return _to(pa.date32())
    unit = _widest([pa.timestamp(kind.unit) for kind in stamps]).unit
    zone = next((kind.tz for kind in stamps if kind.tz), None)
    if zone not in (None, *_UTC) and not all(kind.tz for kind in stamps):
        raise InputError(
            f"{subject} has times in the zone {zone} in one table, and times without a zone in the other. "
            "Give both a zone, or neither"
        )
    return _to(pa.timestamp(unit, zone), lambda column: in_zone(_ordinary(column), zone, subject))


def in_zone(column: pa.ChunkedArray, zone: str | None, subject: str) -> pa.ChunkedArray:
    """Put dates and timestamps in `zone`. One that has no zone is read as a clock there shows it.

    Other columns are returned as they are, and so is any column if `zone` is None.
    """
    kind = column.type
    if zone is None or not (pa.types.is_date(kind) or pa.types.is_timestamp(kind)):
        return column
    if getattr(kind, "tz", None):
        return column.cast(pa.timestamp(kind.unit, zone))
    if pa.types.is_date(kind):
        return pc.assume_timezone(column.cast(pa.timestamp("s")), zone, ambiguous="latest", nonexistent="latest")
    try:
        return pc.assume_timezone(column, zone)
    except pa.ArrowInvalid as error:
        raise InputError(
            f"{subject} has a time that a change of the clocks leaves unclear. Give it a zone: {error}"
        ) from None


def _with_floats_widened(columns: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
    """Widen narrow floats to the doubles that they stand for, if the columns differ in type.

    A single-precision 0.3 is really 0.30000001192... It becomes 0.3, unless another column holds that exact value.
    """
    narrow = [pa.types.is_floating(column.type) and column.type.bit_width < 64 for column in columns]
    if not any(narrow) or len({column.type for column in columns}) == 1:
        return columns
    wide = [to_doubles(c) for c, short in zip(columns, narrow, strict=True) if not short and is_number(c.type)]
    known = from_numpy(np.concatenate([np.empty(0), *wide]))

    def widened(column: pa.ChunkedArray) -> pa.ChunkedArray:
        exact = column.cast(pa.float64())
        if column.type == pa.float16():
            typed = from_numpy(to_numpy(column, np.float16).astype(str).astype(np.float64))
        else:
            typed = whole(column.cast(pa.large_string()).cast(pa.float64()))
        return pc.if_else(pc.or_kleene(pc.is_in(exact, known), exact.is_null()), exact, typed)

    return [widened(column) if short else column for column, short in zip(columns, narrow, strict=True)]
