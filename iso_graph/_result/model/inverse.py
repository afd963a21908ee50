"""The least x at which a model on one x reaches a value.

The answer comes from bisection, with the arithmetic of prediction itself, over all the values that x's type holds. So
the prediction at the answer reaches the value, and that at the value of x just before it does not.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers, absent
from iso_graph._base.arrow import Column, with_extensions
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import InputError, counted, shown, warn
from iso_graph._base.names import find
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import encode_groups
from iso_graph._columns.keys import without_missing
from iso_graph._columns.numbers import read_numbers
from iso_graph._result.model.along_x import AlongX, checked_method
from iso_graph._result.model.domain import LAST_STEP, Domain, domain_of
from iso_graph._result.model.line import read_places
from iso_graph._result.model.outside import Sides
from iso_graph._result.model.points import BIN, clock_of
from iso_graph._result.model.predict import side_by_side


class _Reached(NamedTuple):
    """For each target, the first step at which some curve reaches it."""

    step: Integers  # LAST_STEP where it never does
    found: Flags

    def earlier(self, other: "_Reached") -> "_Reached":
        return _Reached(np.minimum(self.step, other.step), self.found | other.found)

    def later(self, other: "_Reached") -> "_Reached":
        return _Reached(np.maximum(self.step, other.step), self.found & other.found)


def invert(
    points: pa.Table, options: Options, targets: pa.Table, method: str | None, workers: Workers, zone: str | None = None
) -> list[Column]:
    """Return the columns of `inverse_names` for the rows of `targets`, and warn of rows of an unseen group."""
    method, name, clock = checked_method(method, options), options.x[0], clock_of(points, options)
    if isinstance(options, BinOptions):
        if options.shape != "monotone":
            raise InputError(f"inverse is not built for bins with shape={options.shape!r}, which turn")
        points = Sides.of(with_extensions(points, options.place_names), options).within.drop_columns(BIN)
    wanted = targets[find(options.y, targets.column_names, "y", "the targets")]
    points, groups = side_by_side(points, targets, dict.fromkeys(options.by, "by"), "the targets", zone)
    codes = encode_groups([(points, options.by), (groups if options.by else targets, options.by)])
    known, group = codes.code[: len(points)], codes.code[len(points) :]
    if (unseen := group > known.max(initial=NONE)).any():
        count = counted(int(unseen.sum()), "target")
        warn(f"the fit has no curve for the group of {count}, such as that in row {unseen.argmax() + 1:,}")
    levels = dict(options.levels).get(name)
    knots, ruler = read_places([points[name]], name, levels, known)
    domain = domain_of(points[name], name, levels, knots)
    if not len(points):
        nothing = domain.column(np.zeros(len(group), np.int64), unseen)
        return [nothing] * len(options.predicted_names)
    curves = AlongX(points, options, method, domain.places(domain.steps, known), ruler, workers)
    group, falls = without_missing(group, unseen), _falling_groups(curves)[np.where(unseen, 0, group)]
    subject = f"the target {shown(options.y)}"
    if clock is None:
        values = read_numbers(wanted, subject, exact=True)
    else:  # rounded to a tick, in the direction that changes no comparison
        values = np.where(falls, clock.bound(wanted, False, subject), clock.bound(wanted, True, subject))
    search = _Bisection(curves, domain, without_missing(group, absent(values)), values, falls, workers)
    return [domain.column(np.where(found, step, domain.steps[0]), ~found) for step, found in search.answers()]


def _falling_groups(curves: AlongX) -> Flags:
    """Return whether each group's fit falls. Refuses a fit that goes both ways."""
    options, start, group = curves.options, curves.line.start, curves.line.knots.group
    falls = np.full(len(start) - 1, options.decreasing == options.x)
    for fit in curves.fits if options.chooses_direction else ():
        falls |= fit[start[1:] - 1] < fit[start[:-1]]
    for fit in curves.fits:
        if (np.where(falls[group[1:]], fit[1:] > fit[:-1], fit[1:] < fit[:-1]) & (group[1:] == group[:-1])).any():
            raise InputError("inverse needs a curve that only rises or only falls, and this one turns")
    return falls


class _Bisection:
    """Bisects for each target: a value, in a group that is NONE if there is nothing to look for."""

    def __init__(
        self, curves: AlongX, domain: Domain, group: Indices, values: Array, falls: Flags, workers: Workers
    ) -> None:
        self.curves, self.domain, self.workers = curves, domain, workers
        self.group, self.values, self.falls = group, values, falls
        steps, start = domain.steps[curves.line.point], curves.line.start
        self.first, self.last = steps[start[:-1]][group], steps[start[1:] - 1][group]

    def answers(self) -> list[_Reached]:
        """Return the answer for each quantile, and then the two ends of each one's interval."""
        curves, options = self.curves, self.curves.options
        fits = [self._first_step(partial(curves.curve, which), self.last) for which in range(len(curves.fits))]
        for lower, upper in itertools.pairwise(np.argsort(options.quantiles)):  # as `predict` keeps them from crossing
            either, both = fits[upper].earlier(fits[lower]), fits[upper].later(fits[lower])
            fits[upper] = _Reached(*(np.where(self.falls, *pair) for pair in zip(both, either, strict=True)))
        ends = []
        for which, fit in enumerate(fits if curves.edges else ()):
            leads, lags = (2 * which + side for side in ((0, 1) if options.decreasing else (1, 0)))
            beyond = self.last + (self.last < self.domain.last)  # where the leading edge has no bound
            low = self._first_step(partial(curves.edge, leads), beyond, unbounded_reaches=True).earlier(fit)
            high = self._first_step(partial(curves.edge, lags), self.last).later(fit)
            ends += [low._replace(found=low.found & (low.step > self.first)), high]
        return fits + ends

    def _first_step(self, curve: Callable[..., Array], last: Integers, unbounded_reaches: bool = False) -> _Reached:
        """Search from each group's first point up to `last`. An edge of times is missing where it has no bound."""
        result = _Reached(np.empty_like(last), np.empty(len(last), np.bool_))

        def reaches(steps: Integers, span: slice) -> Flags:
            places, values = self.domain.places(steps, self.group[span]), self.values[span]
            found = curve(places, self.curves.locate(places))
            return np.where(
                absent(found), unbounded_reaches, np.where(self.falls[span], found <= values, found >= values)
            )

        def bisect(span: slice) -> None:
            low, high = self.first[span], last[span]
            found = reaches(high, span) & (self.group[span] != NONE)
            while (low < high).any():
                middle = (low >> 1) + (high >> 1) + (low & high & 1)
                settled = reaches(middle, span) | (low == high)
                low, high = np.where(settled, low, middle + 1), np.where(settled, middle, high)
            result.step[span], result.found[span] = np.where(found, high, LAST_STEP), found

        self.workers.slices(bisect, len(last))
        return result
