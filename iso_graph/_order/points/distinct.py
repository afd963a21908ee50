"""Rows with coordinates, gathered into distinct points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Indices, Integers, bucket, gather, indices, owners
from iso_graph._base.sorting import runs, sort_segments
from iso_graph._base.workers import Workers


class Points(NamedTuple):
    """Points in lexicographic order within each group, which puts lower points first."""

    rows: Indices  # the rows that have a group, point by point
    row_start: Indices  # cuts `rows` into points
    start: Indices  # cuts the points into groups; a group may be empty

    def first_rows(self) -> Indices:
        """Return the first row of each point."""
        return self.rows[self.row_start[:-1]]


def find_points(keys: Sequence[Integers], group: Indices, groups: int, workers: Workers) -> Points:
    """Sort the rows by group and then by each of `keys`, and gather equal rows into points.

    Rows whose group is NONE are left out.
    """
    rows, group_start = bucket(group, groups)
    in_place = len(rows) == len(group) and groups == 1
    row_start = group_start
    for key in keys:
        values = key.copy() if in_place else gather(key, rows, workers)
        in_place = False
        sort_segments(values, rows, row_start, workers)
        row_start = runs(values, row_start)
        if len(row_start) > len(rows):  # no ties are left to break
            return Points(rows, row_start, group_start)
    return Points(rows, row_start, np.searchsorted(row_start, group_start).astype(np.int32))


def sorted_by(values: Integers, start: Indices, workers: Workers) -> Indices:
    """Return the positions in order of value within each segment, with ties in order. Sorts `values` in place."""
    items = indices(len(values))
    sort_segments(values, items, start, workers)
    return items


def dense_ranks(values: Integers, start: Indices, workers: Workers) -> Indices:
    """Return each value's rank, from 0, among the distinct values of its segment."""
    values = values.astype(np.int64)
    items = sorted_by(values, start, workers)
    run = owners(runs(values, start))
    ranks = np.empty(len(values), np.int32)
    ranks[items] = run - run[start[owners(start)]] if len(start) > 2 else run
    return ranks
