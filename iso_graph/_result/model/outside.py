"""The points of a model of bins that stand outside its order: those of special values, and of a missing x."""

from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Indices, blank
from iso_graph._base.arrow import take_rows
from iso_graph._base.bin_options import BinOptions
from iso_graph._columns.codes import encode_groups, encode_integers
from iso_graph._columns.special import slots_of
from iso_graph._result.model.points import predicted_values


class Sides(NamedTuple):
    """The points of a model of bins, parted into those within the order and those outside it."""

    within: pa.Table
    outside: pa.Table
    slot: Indices  # per point of the whole model, as `slots_of` gives it

    @classmethod
    def of(cls, points: pa.Table, options: BinOptions) -> Self:
        slot = slots_of(points, points, options)
        return cls(
            take_rows(points, np.flatnonzero(slot == NONE)), take_rows(points, np.flatnonzero(slot != NONE)), slot
        )

    @property
    def outside_slot(self) -> Indices:
        return self.slot[self.slot != NONE]

    def overrule(self, predicted: list[Array], new: pa.Table, options: BinOptions) -> None:
        """Give each new row whose x is special or missing the values of its own bin, or none if its group has none."""
        slot, known = slots_of(new, self.within, options), len(self.outside)
        rows = np.flatnonzero(slot != NONE)
        if not len(rows):
            return
        group = encode_groups([(self.outside, options.by), (take_rows(new, rows), options.by)]).code
        codes = encode_integers(group * np.int64(len(options.outside_names)) + np.r_[self.outside_slot, slot[rows]])
        point = np.minimum(codes.first[codes.code[known:]], known)
        for result, own in zip(predicted, predicted_values(self.outside, options), strict=True):
            result[rows] = np.append(own, blank(1, own.dtype))[point]
