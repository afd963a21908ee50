"""Where the raw data breaks the order or a rule: as pairs of rows, or as the rows to blame."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from iso_graph._api.solving import answers_to, conflicts_explained, directed
from iso_graph._base.arrays import Array, absent, minus
from iso_graph._base.arrow import take
from iso_graph._base.constants import Constant, Time, constant, parse_constant
from iso_graph._base.errors import InputError, shown
from iso_graph._base.workers import Workers
from iso_graph._columns.rules import read_rule
from iso_graph._engine.rules.breaches import BY_A_CEILING, BY_A_FLOOR
from iso_graph._engine.run import breaches_of
from iso_graph._order.problem import Problem
from iso_graph._result.listings import VIOLATIONS, Listing

BLAME = ("row", "y", "fitted", "distance")
CAUSES = ("order", "at_least", "at_most")  # the values of the column `rule`

_NUDGE = 1 + 2.0**-24


class Check(NamedTuple):
    """The options that `violations` has beyond those of a fit."""

    tolerance: Constant = 0
    blame: bool = False

    @classmethod
    def of(cls, tolerance: Any, blame: Any) -> Self:
        given = parse_constant(tolerance) if isinstance(tolerance, str) else constant("tolerance", tolerance or 0)
        if given is None or (given.nanoseconds if isinstance(given, Time) else given) < 0:
            raise InputError(f"tolerance must be a number or a duration of at least 0, not {shown(tolerance)}")
        if blame not in (None, True, False):
            raise InputError(f"blame must be true or false, not {shown(blame)}")
        return cls(given, bool(blame))


def list_violations(problem: Problem, check: Check, workers: Workers) -> Listing:
    """Worst first. Its ends are rows of the data."""
    problem = directed(problem, workers)
    limit = read_rule("max_step", check.tolerance, None, problem.clock, "tolerance")  # in y's units, rounded down
    tolerance = np.inf if limit is None or absent(limit)[0] else limit[0]
    return (_blame if check.blame else _pairs)(problem, tolerance, workers)


def _pairs(problem: Problem, tolerance: float, workers: Workers) -> Listing:
    with conflicts_explained(problem):
        found = breaches_of(problem.order, problem.y, problem.rules, workers)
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
    """1.1 is not more than 0.1 above 1, though the doubles say so."""
    if not tolerance or values[0].dtype.kind != "f":
        return amount > tolerance
    return amount > tolerance + 2.0**-51 * np.fmax.reduce([np.abs(part) for part in values], initial=0)


def _blame(problem: Problem, tolerance: float, workers: Workers) -> Listing:
    """The rows that some optimal fit leaves alone get a little more weight, so that ties go against the others."""
    if isinstance(problem.options.quantile, tuple):
        raise InputError("blame takes one quantile, not a list")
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
    fitted = min(fits, key=lambda fit: np.count_nonzero(np.abs(minus(y, fit)) > 0))
    distance = np.abs(minus(y, fitted))
    rounding = 2.0**-50 * np.abs(y) if problem.rules.has_steps and y.dtype.kind == "f" else 0
    rows = np.flatnonzero(_past(distance - rounding, tolerance, y, fitted)).astype(np.int32)
    rows = rows[np.argsort(-distance[rows], kind="stable")]
    values = rows.astype(np.int64), problem.as_y(y[rows]), problem.as_y(fitted[rows]), distance[rows] / problem.per_unit
    return Listing(rows, (rows,), dict(zip(BLAME, values, strict=True)))
