"""Lists where the raw data breaks the order or a rule: as pairs of rows, or as the rows to blame."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from iso_graph._api.pipeline import answers_to, conflicts_explained, directed
from iso_graph._base.arrays import Array, absent, blank, gather, minus, starts
from iso_graph._base.arrow import take
from iso_graph._base.constants import Constant, Time, constant, parse_constant
from iso_graph._base.errors import InputError, shown
from iso_graph._base.option_values import python_value
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._columns.rule_values import read_rule
from iso_graph._engine.answer import choose
from iso_graph._engine.fewest import heaviest_rising
from iso_graph._engine.rules.raw_violations import BY_A_CEILING, BY_A_FLOOR
from iso_graph._engine.run import raw_violations_of
from iso_graph._engine.scores import spread_to_rows
from iso_graph._order.problem import Problem
from iso_graph._result.listings import VIOLATIONS, Listing

BLAME = ("row", "y", "fitted", "distance")
CAUSES = ("order", "at_least", "at_most")  # the values of the column `rule`

FEWEST = "fewest"

_NUDGE = 1 + 2.0**-24  # the factor by which `_fit_moving_few` raises a weight


class Check(NamedTuple):
    """The options that `violations` has beyond those of a fit."""

    tolerance: Constant = 0
    blame: bool | str = False  # or FEWEST

    @classmethod
    def of(cls, tolerance: Any, blame: Any) -> Self:
        """Validate the two options as the user gave them. None stands for the default."""
        tolerance, blame = python_value(0 if tolerance is None else tolerance), python_value(blame)
        given = parse_constant(tolerance) if isinstance(tolerance, str) else constant("tolerance", tolerance or 0)
        if given is None or (given.nanoseconds if isinstance(given, Time) else given) < 0:
            raise InputError(f"tolerance must be a number or a duration of at least 0, not {shown(tolerance)}")
        if blame not in (None, True, False, FEWEST):
            raise InputError(f"blame must be true, false or {FEWEST!r}, not {shown(blame)}")
        return cls(given, FEWEST if blame == FEWEST else bool(blame))


def list_violations(problem: Problem, check: Check, workers: Workers) -> Listing:
    """List the violations or, with `blame`, the rows to blame, worst first. The listing's ends are rows of the data."""
    options = problem.options
    options.refuse_band_and_fill("violations")
    if check.blame and isinstance(options.quantile, tuple):
        raise InputError("blame takes one quantile, not a list")
    if check.blame == FEWEST and (len(options.x) != 1 or options.has_bounds or options.has_steps):
        raise InputError("blame='fewest' is for one x and no bounds or steps. For any other fit, give blame=True")
    problem = directed(problem, workers)
    limit = read_rule("max_step", check.tolerance, None, problem.clock, "tolerance")  # in y's units, rounded down
    tolerance = np.inf if limit is None or absent(limit)[0] else limit[0]
    if not check.blame:
        return _pairs(problem, tolerance, workers)
    fitted = (_fit_of_the_rest if check.blame == FEWEST else _fit_moving_few)(problem, workers)
    return _moved_rows(problem, fitted, tolerance, workers)


def _pairs(problem: Problem, tolerance: float, workers: Workers) -> Listing:
    """List the pairs of rows that break the order or a rule by more than `tolerance`, worst first.

    Where a floor or a ceiling is the cause, that bound is shown in place of the row's y.
    """
    with conflicts_explained(problem):
        found = raw_violations_of(problem.order, problem.y, problem.rules, workers)
    kept = np.flatnonzero(_past(found.excess, tolerance, problem.y[found.lower], problem.y[found.upper]))
    kept = kept[np.lexsort((found.upper[kept], -found.excess[kept]))]
    lower, upper, cause, excess = found.lower[kept], found.upper[kept], found.cause[kept], found.excess[kept]
    sides = [problem.y[lower], problem.y[upper]]
    for side, rows, bound, code in zip(
        sides, (lower, upper), problem.rules[:2], (BY_A_FLOOR, BY_A_CEILING), strict=True
    ):
        if bound is not None:
            side[cause == code] = bound[rows[cause == code] % len(bound)]
    values = dict(zip(VIOLATIONS, (*map(problem.as_y, sides), excess / problem.per_unit), strict=True))
    if problem.options.has_bounds:
        values["rule"] = take(pa.array(CAUSES), cause)
    return Listing(upper, (lower, upper), values)


def _past(amount: Array, tolerance: float, *values: Array) -> Array:
    """Return where `amount` exceeds `tolerance` by more than the rounding of the `values` that it was computed from.

    In doubles, 1.1 - 1 is greater than 0.1, but a tolerance of 0.1 should allow it.
    """
    if not tolerance or values[0].dtype.kind != "f":
        return amount > tolerance
    return amount > tolerance + 2.0**-51 * np.fmax.reduce([np.abs(part) for part in values], initial=0)


def _fit_of_the_rest(problem: Problem, workers: Workers) -> Array:
    """Return a value per row: the fit once the least weight of rows that leaves no violation is set aside."""
    order, fitted = problem.order, blank(len(problem.y), problem.y.dtype)
    if order.nodes:
        weight = None if problem.weight is None else gather(problem.weight, order.rows, workers)
        kept = heaviest_rising(order, gather(problem.y, order.rows, workers), weight, workers)
        spread_to_rows(order, choose(kept.low, kept.high, problem.options.solution), fitted)
    return fitted


def _fit_moving_few(problem: Problem, workers: Workers) -> Array:
    """Return a value per row: an optimal fit that changes few rows.

    There are usually many optimal fits. A second fit gives slightly more weight to each row that at least one of them
    leaves unchanged, which steers the choice towards moving only the rows that must move.
    """
    problem = replace(problem, options=replace(problem.options, solution="min"))
    y, order = problem.y, problem.order
    (best,) = answers_to(problem, workers)
    high = best.fitted.copy()
    high[order.rows] = np.repeat(best.high, np.diff(order.row_start))
    fits = [best.fitted, high]
    if not problem.options.is_squared and not np.array_equal(best.low, best.high, equal_nan=True):
        weight = np.ones(len(y)) if problem.weight is None else problem.weight
        nudged = replace(problem, weight=np.where((best.fitted <= y) & (y <= high), weight * _NUDGE, weight))
        (other,) = answers_to(nudged, workers)
        residual, quantile = np.nan_to_num(minus(y, other.fitted)), problem.options.quantiles[0]
        loss = 2 * np.nansum(weight * np.maximum(quantile * residual, (quantile - 1) * residual)) / problem.per_unit
        fits = [other.fitted] if loss <= best.loss.sum() * (1 + 1e-12) else fits
    return min(fits, key=lambda fit: np.count_nonzero(np.abs(minus(y, fit)) > 0))


def _moved_rows(problem: Problem, fitted: Array, tolerance: float, workers: Workers) -> Listing:
    """List the rows whose y is further than `tolerance` from `fitted`, furthest first."""
    y, distance = problem.y, np.abs(minus(problem.y, fitted))
    rounding = 2.0**-50 * np.abs(y) if problem.rules.has_steps and y.dtype.kind == "f" else 0
    rows = np.flatnonzero(_past(distance - rounding, tolerance, y, fitted)).astype(np.int32)
    sort_segments(float_keys(-distance[rows]), rows, starts(np.array([len(rows)])), workers)
    y, fitted, distance = (gather(values, rows, workers) for values in (y, fitted, distance))
    values = rows.astype(np.int64), problem.as_y(y), problem.as_y(fitted), distance / problem.per_unit
    return Listing(rows, (rows,), dict(zip(BLAME, values, strict=True)))
