"""Finds, and takes out of an index, the points that lie at or above a given one in every column.

A point's code packs its first few columns into one integer, each scaled to a field with a spare bit above it. One
subtraction then compares all the fields: the spare bits survive it only where the first point is no lower. Scaling can
make different values equal, so a point that passes is compared again by its coordinates.

The index is a tree over points that are listed along a Z-shaped curve, which keeps neighbours together. Each cell holds
the greatest of each field among its eight children, so one failed comparison rules out all the points under a cell.
"""

from typing import NamedTuple, Self

import numpy as np

from iso_graph._base.arrays import NONE, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel, routine, trailing_zeros

_PACKED = 9  # the most columns in a code
_LEVELS = 12  # the most levels in an index
_PATIENCE = 64  # the cells that `least_above` opens after it has found a point
UNRANKED = 2**62  # the rank of an empty cell, for `least_above`


class Places(NamedTuple):
    """The coordinates of points, and their packed codes for quick comparison."""

    coordinates: Indices  # (points, columns)
    code: Integers  # per point. Every field is at least 1, and every spare bit is set
    spare: int  # the spare bits; also the code of an empty cell, which is above no point
    bits: int  # in a field

    @classmethod
    def of(cls, coordinates: Indices) -> Self:
        """Pack coordinates, which must not be negative, into codes."""
        packed = min(coordinates.shape[1], _PACKED)
        bits = 63 // packed - 1
        spare = sum(1 << (bits + k * (bits + 1)) for k in range(packed))
        code = np.full(len(coordinates), spare, np.int64)
        for k, column in enumerate(coordinates.T[:packed]):
            code |= 1 + (column * ((2**bits - 2) / max(int(column.max(initial=0)), 1))).astype(np.int64) << k * (
                bits + 1
            )
        return cls(coordinates, code, spare, bits)

    def take(self, points: Indices | slice) -> Self:
        return self._replace(coordinates=self.coordinates[points], code=self.code[points])

    def mirrored(self) -> Self:
        """Return the same points under the opposite order."""
        return self._replace(coordinates=-self.coordinates, code=self.spare - (self.code - self.spare) | self.spare)

    def along_the_curve(self) -> Integers:
        """Return keys that sort the points along the Z-shaped curve, by interleaving the bits of their fields.

        A point's key is never less than that of a point below it.
        """
        keys = np.empty_like(self.code)
        _interleave(self.code, self.bits, min(self.coordinates.shape[1], _PACKED), keys)
        return keys


@kernel
def _interleave(code: Integers, bits: int, fields: int, keys: Integers) -> None:
    for point in range(len(code)):
        key = 0
        for bit in range(bits - 1, -1, -1):
            for field in range(fields):
                key = 2 * key + (code[point] >> (field * (bits + 1) + bit) & 1)
        keys[point] = key


class Index(NamedTuple):
    """A tree of cells over some points. `build` fills it, and `take_above` takes points out of it."""

    cells: Integers  # level by level, the points' own codes first
    point: Indices  # per cell of the first level
    start: Integers  # per level: its first cell. The last entry is the top level
    pending: Integers  # per level, during a search: which of the current eight cells are still to visit

    @classmethod
    def empty(cls, room: int) -> Self:
        """Allocate an index for up to `room` points."""
        cells = np.empty(room + room // 7 + 8 * _LEVELS, np.int64)
        return cls(cells, np.empty(room + 1, np.int32), np.zeros(_LEVELS + 1, np.int64), np.zeros(_LEVELS, np.int64))


@inlined
def _corner(cells: Integers, first: int, places: Places) -> int:
    """Return the code that has the greatest of each field among the eight cells from `first`."""
    corner = cells[first]
    for cell in range(first + 1, first + 8):
        wins = (corner - (cells[cell] ^ places.spare)) & places.spare
        mask = wins - (wins >> places.bits)
        corner = corner & mask | cells[cell] & ~mask
    return corner


@routine
def build(index: Index, places: Places, count: int) -> None:
    """Fill the index's `cells` and `start` with the tree over `index.point[:count]`, which the caller has set."""
    for k in range(count):
        index.cells[k] = places.code[index.point[k]]
    level = 0
    while True:
        first, groups = index.start[level], max((count + 7) // 8, 1)
        for cell in range(first + count, first + 8 * groups):
            index.cells[cell] = places.spare
        if groups == 1:
            index.start[_LEVELS] = level
            return
        level, count = level + 1, groups
        index.start[level] = first + 8 * groups
        for group in range(groups):
            index.cells[index.start[level] + group] = _corner(index.cells, first + 8 * group, places)


@inlined
def _passing(cells: Integers, first: int, code: int, spare: int) -> int:
    """Return a bit for each of the eight cells from `first` that may hold a point at or above `code`.

    `code` must have its spare bits cleared.
    """
    bits = 0
    for k in range(8):
        bits |= int((cells[first + k] - code) & spare == spare) << k
    return bits


@inlined
def _is_above(coordinates: Indices, point: int, other: int) -> bool:
    above = True
    for column in range(coordinates.shape[1]):
        above &= coordinates[point, column] >= coordinates[other, column]
    return above


@routine
def take_above(index: Index, places: Places, point: int, most: int, found: Indices) -> int:
    """Move at most `most` points at or above `point` from the index into `found`, nearest along the curve first.

    Returns how many. The cells over them shrink to the points that remain.
    """
    cells, start, pending, spare = index.cells, index.start, index.pending, places.spare
    code, top = places.code[point] ^ spare, start[_LEVELS]
    level, group, count, stale = top, 0, 0, 0  # `stale` has a bit per level whose current eight cells have changed
    bits = _passing(cells, start[top], code, spare)
    while True:
        if bits and count < most:
            cell = 8 * group + trailing_zeros(bits)
            bits &= bits - 1
            if level:
                pending[level], level, group = bits, level - 1, cell
                bits = _passing(cells, start[level] + 8 * group, code, spare)
            elif _is_above(places.coordinates, index.point[cell], point):
                found[count], cells[cell] = index.point[cell], spare
                count, stale = count + 1, stale | 1
        elif level == top:
            return count
        else:
            if stale >> level & 1:
                corner = _corner(cells, start[level] + 8 * group, places)
                stale = stale ^ 1 << level | int(corner != cells[start[level + 1] + group]) << level + 1
                cells[start[level + 1] + group] = corner
            level, group = level + 1, group >> 3
            bits = pending[level]


@routine
def build_empty(index: Index, places: Places, least: Integers, count: int) -> None:
    """Build an index with a cell for each of `index.point[:count]`, but leave them all empty, for `set_cell`.

    `least` is as long as `index.cells`. It holds the least rank under each cell, by a measure of the caller's.
    """
    build(index, places, count)
    for cell in range(index.start[index.start[_LEVELS]] + 8):
        index.cells[cell], least[cell] = places.spare, UNRANKED


@routine
def set_cell(index: Index, places: Places, least: Integers, cell: int, rank: int) -> None:
    """Put the point of a first-level cell into the index with this rank or, with UNRANKED, take it out."""
    index.cells[cell] = places.spare if rank == UNRANKED else places.code[index.point[cell]]
    least[cell] = rank
    for level in range(index.start[_LEVELS]):
        cell >>= 3
        first, over, lowest = index.start[level] + 8 * cell, index.start[level + 1] + cell, UNRANKED
        for k in range(8):
            lowest = min(lowest, least[first + k])
        corner = _corner(index.cells, first, places)
        if corner == index.cells[over] and lowest == least[over]:
            return
        index.cells[over], least[over] = corner, lowest


@routine
def least_above(index: Index, places: Places, least: Integers, point: int) -> int:
    """Return the cell of the point of least rank at or above `point`, or NONE. A long search settles for any."""
    cells, start, pending, spare = index.cells, index.start, index.pending, places.spare
    code, top = places.code[point] ^ spare, start[_LEVELS]
    level, group, best, found, patience = top, 0, UNRANKED, NONE, _PATIENCE
    bits = _passing(cells, start[top], code, spare)
    while patience and (bits or level < top):
        if not bits:
            level, group = level + 1, group >> 3
            bits = pending[level]
            continue
        cell = 8 * group + trailing_zeros(bits)
        bits &= bits - 1
        if least[start[level] + cell] >= best:
            continue
        if level:
            pending[level], level, group = bits, level - 1, cell
            bits, patience = _passing(cells, start[level] + 8 * group, code, spare), patience - (found != NONE)
        elif _is_above(places.coordinates, index.point[cell], point):
            best, found = least[cell], cell
    return found


@inlined
def index_range(index: Index, places: Places, first: int, last: int) -> None:
    """Build the index over the points [first, last)."""
    for point in range(first, last):
        index.point[point - first] = point
    build(index, places, last - first)


def components(places: Places, start: Indices) -> Indices:
    """Label each point with the first point of its component, within the segment of `start` that holds it.

    Two points are in one component if a path of comparable pairs joins them.
    """
    size, room = len(places.code), int(np.diff(start).max(initial=0))
    first = np.full(size, NONE, np.int32)
    scratch = np.empty(room + 1, np.int32), np.empty(room + 1, np.int32)
    _connect(places, places.mirrored(), start, Index.empty(room), Index.empty(room), *scratch, first)
    return first


@kernel
def _connect(
    places: Places,
    mirror: Places,
    start: Indices,
    above: Index,
    below: Index,
    queue: Indices,
    found: Indices,
    first: Indices,
) -> None:
    """Fill `first`, which comes as NONE per point, with the labels that `components` returns.

    It searches breadth first. Each point that is reached takes those above it out of the index `above`, and those below
    it out of `below`, which is built on the mirrored points. `queue` and `found` are scratch, with room for the largest
    segment.
    """
    for segment in range(len(start) - 1):
        size, reached = start[segment + 1] - start[segment], 0
        for side in range(2):
            index_range(below if side else above, mirror if side else places, start[segment], start[segment + 1])
        for root in range(start[segment], start[segment + 1]):
            if first[root] != NONE:
                continue
            position, first[root], queue[reached], reached = reached, root, root, reached + 1
            while position < reached < size:
                for side in range(2):
                    count = take_above(
                        below if side else above, mirror if side else places, queue[position], size, found
                    )
                    for point in found[:count]:
                        if first[point] == NONE:
                            first[point], queue[reached], reached = root, point, reached + 1
                position += 1
