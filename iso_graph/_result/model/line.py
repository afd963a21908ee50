"""Values of one x as places on a line, and interpolation between some of them, which are called knots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NEVER, NONE, Array, Floats, Indices, Integers, bucket
from iso_graph._base.arrow import Column
from iso_graph._base.clock import Clock
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.constants import SECOND
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._columns.convert import converted
from iso_graph._columns.keys import joint_column, joint_key, without_missing
from iso_graph._columns.numbers import to_doubles


class LinePlaces(NamedTuple):
    """Some values of x, each in a group."""

    keys: Integers
    doubles: Floats  # the values, if distances cannot be taken between the keys; otherwise empty
    group: Indices  # NONE for a missing x or an unknown group

    @classmethod
    def of_doubles(cls, doubles: Floats, group: Indices) -> "LinePlaces":
        return cls(float_keys(doubles), doubles, without_missing(group, np.isnan(doubles)))

    def at(self, rows: Array | slice) -> "LinePlaces":
        return LinePlaces(self.keys[rows], self.doubles[rows] if len(self.doubles) else self.doubles, self.group[rows])


class Ruler(NamedTuple):
    """Turns a place into its offset: one double that is the same whatever type or unit the place came in.

    A float is its own offset. For any other x it is the distance from the group's least x, in seconds for times.
    """

    has_origin: bool
    tick: int  # for times, the nanoseconds in a unit of the places; otherwise those in a second

    def offsets(self, places: LinePlaces, origins: LinePlaces) -> Floats:
        if not self.has_origin:
            return places.doubles
        if len(places.doubles):
            distance = places.doubles - origins.doubles
        else:  # a difference of two keys may need all 64 bits
            ahead = (places.keys - origins.keys).view(np.uint64).astype(np.float64)
            distance = np.where(places.keys < origins.keys, -1.0, ahead)  # before the origin, every curve is flat
        return distance * (self.tick // SECOND) if self.tick >= SECOND else distance / (SECOND // self.tick)


def read_places(
    columns: Sequence[Column], name: str, levels: Sequence[str] | None, group: Indices
) -> tuple[LinePlaces, Ruler]:
    """Read the x columns of some tables, end to end. The first is that of the fit, whose type decides the ruler."""
    key = joint_key(columns, name, levels)
    exact = LinePlaces(key.values, np.empty(0), without_missing(group, key.missing))
    if levels is not None:
        return exact, Ruler(True, SECOND)
    joint = converted(joint_column(columns, name))
    has_origin, kind = not pa.types.is_floating(converted(columns[0][:0]).type), joint.type
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):  # whose keys are bits or ranks
        is_time = Clock.of(columns[0].type) is not None  # an interval is read as a decimal number of nanoseconds
        return exact._replace(doubles=to_doubles(joint)), Ruler(has_origin, 1 if is_time else SECOND)
    clock = Clock.of(kind)
    return exact, Ruler(has_origin, SECOND if clock is None else 10**6 if kind == pa.date64() else clock.tick)


class Located(NamedTuple):
    """Where some places lie among the knots of a line."""

    left: Indices  # the last knot at or before the place, or else the group's first; NONE for a place with no group
    share: Floats  # how far the place is on the way to the next knot, from 0 to 1

    def blend(self, values: Array) -> Array:
        """Interpolate between values that are given per knot."""
        result = np.empty(len(self.left), values.dtype)
        (_blend if values.dtype.kind == "f" else _blend_times)(values, self.left, self.share, result)
        return result


class Line:
    """Knots, sorted by group and then by x. `point` has each one's position among the places given."""

    def __init__(self, places: LinePlaces, groups: int, workers: Workers) -> None:
        self.point, self.start = bucket(places.group, groups)
        sort_segments(places.keys[self.point], self.point, self.start, workers)
        self.knots = places.at(self.point)

    def locate(self, places: LinePlaces, step: bool = False) -> Located:
        """Find the places among the knots. With `step`, each counts as being at its left knot."""
        found = Located(np.empty(len(places.keys), np.int32), np.empty(len(places.keys)))
        _locate(self.knots.keys, self.knots.doubles, self.start, *places, step, *found)
        return found


@kernel
def _locate(
    knots: Integers,
    knot_place: Floats,
    start: Indices,
    keys: Integers,
    place: Floats,
    group: Indices,
    step: bool,
    lefts: Indices,
    shares: Floats,
) -> None:
    """Find each new row's knot, and how far the row is on the way to the next.

    `knots` has the sorted keys of the points, which `start` cuts by group. `lefts` gets the last knot at or before the
    row (or else the first), or NONE for a row with no group; `shares` gets a number from 0 to 1. Distances are measured
    in `knot_place` and `place` or, if those are empty, in the keys.
    """
    for row in range(len(keys)):
        lefts[row], shares[row] = NONE, 0.0
        if group[row] == NONE:
            continue
        left, last = np.int64(start[group[row]]), start[group[row] + 1] - 1
        size = last - left + 1
        while size > 1:
            left += size // 2 if knots[left + size // 2] <= keys[row] else 0
            size -= size // 2
        lefts[row] = left
        if not step and left < last and knots[left] < keys[row]:
            if len(place):
                share = (place[row] / 2 - knot_place[left] / 2) / (knot_place[left + 1] / 2 - knot_place[left] / 2)
                shares[row] = share if share >= 0 else 1.0  # NaN next to an infinite x
            else:
                shares[row] = np.uint64(keys[row] - knots[left]) / np.uint64(knots[left + 1] - knots[left])


@kernel
def _blend(fit: Floats, left: Indices, share: Floats, result: Floats) -> None:
    """Fill `result` with the value that is `share` of the way from the fit at the knot `left` to that at the next."""
    for row in range(len(left)):
        one, other = fit[left[row]], fit[left[row] + (share[row] > 0)]
        value = one + share[row] * (other / 2 - one / 2) * 2
        result[row] = np.nan if left[row] == NONE else min(max(value, min(one, other)), max(one, other))


def _blend_times(fit: Integers, left: Indices, share: Floats, result: Integers) -> None:
    """Do as `_blend` does, for times, rounding down to a tick.

    A value just under a tick counts as that tick, since the rounding of `share` may have left it there.
    """
    one, other = fit[left], fit[left + (share > 0)]
    value = one + np.floor(share * (other - one) + 1e-6).astype(np.int64)
    result[:] = np.where(left == NONE, NEVER, np.clip(value, np.minimum(one, other), np.maximum(one, other)))
