"""The values of x that `inverse` may answer with, for each type of x."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NEVER, Array, Flags, Indices, Integers
from iso_graph._base.arrow import Column, decoded, from_numpy, to_numpy
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, shown
from iso_graph._columns.convert import converted
from iso_graph._columns.numbers import is_number, to_doubles
from iso_graph._result.model.line import LinePlaces

LAST_STEP = np.iinfo(np.int64).max


class Domain(NamedTuple):
    """The values that an answer may take, numbered in order by consecutive integers, which are called steps."""

    steps: Integers  # of the model's points
    last: int  # the greatest step that stands for a value
    places: Callable[[Integers, Indices], LinePlaces]  # from steps and their groups
    column: Callable[[Integers, Flags], Column]  # from steps, and which of them are NULL


def domain_of(column: Column, name: str, levels: tuple[str, ...] | None, knots: LinePlaces) -> Domain:
    """Choose the type of the answers: doubles for integers and decimals that they can hold, and otherwise that of x."""

    def exactly(steps: Integers, group: Indices) -> LinePlaces:
        return LinePlaces(steps, np.empty(0), group)

    if levels is not None:
        grades = pa.array(levels, pa.string())
        return Domain(knots.keys, len(levels) - 1, exactly, lambda steps, null: grades.take(from_numpy(steps, null)))
    given, plain = decoded(column).type, converted(column)
    if pa.types.is_floating(given):
        return _float_domain(to_numpy(decoded(column), f"float{given.bit_width}"))
    if pa.types.is_interval(given):
        return _interval_domain(column, name)
    is_wrapped = isinstance(given, pa.BaseExtensionType) and not pa.types.is_decimal(plain.type)
    if pa.types.is_null(given) or (is_number(plain.type) and not is_wrapped):
        doubles = to_doubles(plain)
        if np.abs(doubles).max(initial=0) < 2.0**53 and len(np.unique(doubles)) == len(np.unique(knots.keys)):
            return _float_domain(doubles)
        if pa.types.is_decimal(plain.type):
            raise InputError(f"inverse answers in doubles, which cannot hold {shown(name)}. Round it, and fit again")
    if pa.types.is_boolean(plain.type):
        return Domain(knots.keys, 1, exactly, lambda steps, null: from_numpy(steps, null).cast(pa.bool_()))
    if is_wrapped and getattr(given, "extension_name", "") != "pandas.period":
        raise InputError(f"inverse cannot answer in the type of {shown(name)}, {given}. Cast it, and fit again")
    kind, shift = plain.type, np.int64(-(2**63) if pa.types.is_uint64(plain.type) else 0)

    def as_column(steps: Integers, null: Flags) -> Column:
        values = from_numpy((steps ^ shift).astype(f"int{kind.bit_width}"), null).view(kind)
        return given.wrap_array(values) if is_wrapped else values

    if kind == pa.date64():  # whole days, though it counts milliseconds
        day = 86_400_000
        return Domain(
            knots.keys // day, LAST_STEP // day, lambda s, g: exactly(s * day, g), lambda s, n: as_column(s * day, n)
        )
    clock = Clock.of(kind)
    last = 86_400 * 10**9 // clock.tick - 1 if clock and pa.types.is_time(kind) else 2 ** (kind.bit_width - 1) - 1
    return Domain(knots.keys, last, exactly, as_column)


def _float_domain(values: Array) -> Domain:
    """Number the floats of one width by their bits, with a sign."""
    kind, bits = values.dtype, f"int{8 * values.itemsize}"

    def steps_of(floats: Array) -> Integers:
        return np.abs(floats).view(bits).astype(np.int64) * np.where(floats < 0, -1, 1)

    def floats_of(steps: Integers) -> Array:
        sizes = np.abs(steps).astype(bits).view(kind)
        return np.where(steps < 0, -sizes, sizes)

    return Domain(
        steps_of(values),
        int(steps_of(np.array([np.inf], kind))[0]),
        lambda steps, group: LinePlaces.of_doubles(floats_of(steps).astype(np.float64), group),
        lambda steps, null: from_numpy(floats_of(steps), null),
    )


def _interval_domain(column: Column, name: str) -> Domain:
    """Number intervals by their microseconds. Prediction measures them in nanoseconds, as doubles."""
    clock = Clock(column.type, 1000)
    return Domain(
        clock.ticks(column, f"for inverse, the x column {shown(name)}"),
        LAST_STEP,
        lambda steps, group: LinePlaces(steps, steps.astype(np.float64) * 1000, group),
        lambda steps, null: clock.column(np.where(null, NEVER, steps)),
    )
