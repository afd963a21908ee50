"""Turns the columns of x into keys: integers that sort as the values do in their own type."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import NONE, Flags, Indices, Integers, indices
from iso_graph._base.arrow import Column, computable, from_numpy, is_text, nulls, to_numpy, whole
from iso_graph._base.constants import parse_constant
from iso_graph._base.errors import InputError, counted, listed, shown, warn
from iso_graph._base.grades import grade_texts
from iso_graph._base.names import folded
from iso_graph._base.options import Options
from iso_graph._base.sorting import float_keys
from iso_graph._base.types import DUCKDB_TYPE, Use, family_of, refusal
from iso_graph._columns.convert import usable
from iso_graph._columns.meeting import concatenate
from iso_graph._columns.numbers import is_number, refuse_rows, to_doubles

_CASTS: dict[str | None, tuple[str, str, str, str]] = {  # what text spells, and how to parse it in pandas, Polars, SQL
    "number": ("numbers", "pd.to_numeric", ".cast(pl.Float64)", "DOUBLE"),
    "date": ("dates", "pd.to_datetime", ".str.to_date()", "DATE"),
    "timestamp": ("timestamps", "pd.to_datetime", ".str.to_datetime()", "TIMESTAMP"),
    "instant": ("timestamps", "pd.to_datetime(..., utc=True)", ".str.to_datetime(time_zone='UTC')", "TIMESTAMPTZ"),
    "time": ("times", "pd.to_timedelta", ".str.to_time()", "TIME"),
}


class Key(NamedTuple):
    """The key of each row for one column of x, and the rows that have none."""

    values: Integers
    missing: Flags | None  # NULL or NaN; None if there is none


def with_own_levels(options: Options, table: pa.Table) -> Options:
    """Add the grades of each ordered categorical in x to `levels`, so that they outlive its type."""
    levels = dict(options.levels)
    for name in options.x:
        if name not in levels and pa.types.is_dictionary(table[name].type) and table[name].type.ordered:
            levels[name] = levels_of(dictionaries(table[name]), name)
    return replace(options, levels=tuple(levels.items()))


def check_enums(options: Options, schema: pa.Schema, given: Options) -> None:
    """Warn if the grades of a DuckDB ENUM in x may be in alphabetical order by accident.

    DuckDB makes an ENUM of any pandas Categorical, and sorts the grades of an unordered one. So sorted grades are the
    only sign of that. `given` holds the user's own options: a column with levels there gets no warning.
    """
    for name, grades in options.levels:
        from_duckdb = (schema.field(name).metadata or {}).get(DUCKDB_TYPE, b"").startswith(b"ENUM")
        if from_duckdb and name not in dict(given.levels) and list(grades) == sorted(grades):
            patterns = {re.sub(r"\d", "0", grade) if len(grade) > 1 else "" for grade in grades}
            if len(patterns) > 1:  # unlike A, B, C or Q1, Q2, Q3
                warn(
                    f"the grades of the x column {shown(name)} are fitted in alphabetical order ({listed(grades)}), as "
                    "DuckDB sorts an unordered pandas Categorical. Give its levels, to confirm or change that"
                )


def dictionaries(column: pa.ChunkedArray) -> list[pa.Array]:
    """List the dictionaries of a column's chunks, without any that repeats the one before it."""
    found: list[pa.Array] = []
    for chunk in column.chunks:
        if not found or not chunk.dictionary.equals(found[-1]):
            found.append(chunk.dictionary)
    return found


def levels_of(parts: list[pa.Array], name: str) -> tuple[str, ...]:
    """Merge the dictionaries of an ordered categorical into one list of grades, lowest first.

    Each dictionary may list only some grades, as long as together they allow just one order.
    """
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for dictionary in parts:
        grades = [text for text in grade_texts(dictionary, dictionary.type) if text is not None]
        for position, grade in enumerate(grades):
            sorter.add(grade, *grades[max(0, position - 1) : position])
    levels: list[str] = []
    with contextlib.suppress(CycleError):
        sorter.prepare()
        while len(ready := sorter.get_ready()) == 1:
            levels.append(ready[0])
            sorter.done(ready[0])
        if not ready:
            return tuple(levels)
    raise InputError(f"the parts of the x column {shown(name)} disagree on the order of its grades. Give its levels")


def read_key(column: Column, name: str, levels: Sequence[str] | None) -> Key:
    """Turn one column of x into keys. With `levels`, a key is the rank of a grade; without them, text is refused."""
    if levels is not None:
        return _graded(column, name, levels)
    subject, given = f"the x column {shown(name)}", column.type
    column = usable(column, "x", subject)
    kind = column.type
    if column.null_count == len(column):
        return Key(np.zeros(len(column), np.int64), np.ones(len(column), np.bool_))
    if family_of(given).use("x") is Use.WITH_LEVELS:
        if is_text(kind):
            raise text_without_levels(name, column.drop_null().unique()[:9].to_pylist())
        raise refusal("x", subject, given)
    if pa.types.is_floating(kind):
        doubles = to_doubles(column)
        missing = np.isnan(doubles)
        return Key(float_keys(doubles), missing if missing.any() else None)
    if pa.types.is_decimal(kind):
        values = _decimal_keys(column)
    elif pa.types.is_uint64(kind):
        values = to_numpy(column, np.int64) ^ np.int64(-(2**63))
    elif pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        values = to_numpy(column.cast(pa.int64()), np.int64)
    else:
        values = to_numpy(column, f"int{kind.bit_width}").astype(np.int64, copy=False)
    return Key(values, nulls(column))


def text_without_levels(name: str, samples: Sequence[str]) -> InputError:
    """Return the error for text in x. It advises a cast for numbers and dates, and levels for any other text."""
    values = [parse_constant(sample) for sample in samples if sample.strip()]
    kinds = {getattr(value, "kind", "number") if value is not None else None for value in values}
    kinds = {"timestamp"} if kinds == {"date", "timestamp"} else kinds
    if len(kinds) == 1 and (casts := _CASTS.get(kinds.pop())):
        what, pandas, polars, sql = casts
        return InputError(
            f"the x column {shown(name)} holds text ({listed(samples)}). Make it {what} first: with {pandas} in "
            f"pandas, {polars} in Polars, or a cast to {sql} in SQL. If these are grades, list them with levels"
        )
    return InputError(
        f"the x column {shown(name)} holds text ({listed(samples)}), and alphabetical order is rarely what is meant. "
        f"List its grades, lowest first: levels={{{shown(name)}: ['low', 'high']}} in Python, levels := "
        f"{{{shown(name)}: ['low', 'high']}} in SQL, or --levels {shown(name + '=low,high')}"
    )


def read_keys(tables: Sequence[Sequence[Column]], options: Options) -> tuple[list[Integers], Flags | None]:
    """Return the keys of each column of x, for several tables end to end, and flags for the rows that lack one.

    The keys of a decreasing column are reversed, so that the fit rises with every key. The flags may be None if no row
    lacks a key.
    """
    keys, missing = [], None
    for name, columns in zip(options.x, zip(*tables, strict=True), strict=True):
        key = joint_key(columns, name, dict(options.levels).get(name))
        keys.append(~key.values if name in options.decreasing else key.values)
        if key.missing is not None:
            missing = key.missing if missing is None else missing | key.missing
    return keys, missing


def joint_key(columns: Sequence[Column], name: str, levels: Sequence[str] | None) -> Key:
    """Turn the same column of several tables, end to end, into keys that compare across the tables."""
    if len(columns) == 1:
        return read_key(columns[0], name, levels)
    if levels is None:
        return read_key(joint_column(columns, name), name, None)
    values = np.concatenate([_graded(column, name, levels).values for column in columns])
    return Key(values, values == NONE)


def joint_column(columns: Sequence[Column], name: str) -> pa.ChunkedArray:
    """Join the same column of x from several tables, end to end. Refuse numbers in one beside text in another."""
    subject = f"the x column {shown(name)}"
    joint = concatenate(columns, subject)
    if is_text(joint.type) and any(is_number(column.type) for column in columns):
        raise InputError(f"{subject} holds numbers in one table and text in the other. Cast the text")
    return joint


def without_missing(group: Indices, missing: Flags | None) -> Indices:
    """Return the rows' group codes, with NONE for each row that `missing` flags."""
    return group if missing is None else np.where(missing, np.int32(NONE), group)


def _decimal_keys(column: pa.ChunkedArray) -> Integers:
    """Return keys for decimals: their unscaled integers if all fit in 64 bits, and otherwise their ranks."""
    words = to_numpy(column, np.dtype((np.int64, column.type.bit_width // 64)))
    if (words[:, 1:] == words[:, :1] >> 63).all():
        return words[:, 0].copy()
    return to_numpy(pc.rank(whole(column), tiebreaker="dense"), np.int64)


def _graded(column: Column, name: str, levels: Sequence[str]) -> Key:
    """Give each value its rank in `levels` as its key, and refuse a value that is not among them.

    A value may differ from its level in case or outer spaces, as long as only one level matches it that way.
    """
    subject, kind = f"the x column {shown(name)}", column.type
    if family_of(column.type).use("x") is Use.REFUSED or not pa.types.is_dictionary(column.type):
        column = usable(column, "x", subject) if family_of(column.type).name != "range" else _as_dictionary(column)
    column = computable(column)
    if column.null_count == len(column):
        return Key(np.full(len(column), NONE, np.int64), np.ones(len(column), np.bool_))
    grade = {text: rank for rank, text in enumerate(levels)}
    spellings = Counter(map(folded, levels))
    loosely = {folded(text): rank for text, rank in grade.items() if spellings[folded(text)] == 1}
    outside, parts, dictionary, ranks = NONE - 1, [], None, np.empty(0, np.int64)
    for chunk in (column if pa.types.is_dictionary(column.type) else pc.dictionary_encode(column)).chunks:
        if dictionary is None or not chunk.dictionary.equals(dictionary):
            dictionary = chunk.dictionary
            texts = grade_texts(dictionary, kind, levels)
            found = (NONE if text is None else grade.get(text, loosely.get(folded(text), outside)) for text in texts)
            ranks = np.array([*found, NONE], np.int64)
        entry = to_numpy(chunk.indices, str(chunk.indices.type)).astype(np.int64)
        parts.append(ranks[entry if (missing := nulls(chunk.indices)) is None else np.where(missing, -1, entry)])
    values = np.concatenate(parts)
    if (bad := values == outside).any():
        known = f"{counted(len(levels), 'level')}: {listed(levels, 12)}"
        refuse_rows(subject, "has values outside its levels", bad, column, known)
    return Key(values, values == NONE)


def _as_dictionary(column: Column) -> pa.Array:
    """Encode a column as a dictionary with an entry for each row, since Arrow cannot hash pandas' ranges."""
    return pa.DictionaryArray.from_arrays(from_numpy(indices(len(column)), nulls(column)), whole(column))
