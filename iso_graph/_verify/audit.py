"""Verifies a fitted table, or a fit on arrays, against its certificate."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array, Flags, Floats, Indices, absent, indices, minus
from iso_graph._base.arrow import Column, with_columns, with_extensions
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, VerificationError, listed
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._verify import plain_columns
from iso_graph._verify.bounds_and_steps import StatedRules
from iso_graph._verify.edge_order import OrderOfEdges, require_order
from iso_graph._verify.lemma import Bound, Claim, Score, require, require_scores
from iso_graph._verify.point_order import OrderOfPoints


class Certificate(NamedTuple):
    """What proves a fitted table, beside the table itself and its edges."""

    options: Options  # with names as the table spells them
    duals: Sequence[Floats]  # per quantile: h, per row
    flows: pa.Table  # as Fit.flows
    nodes: pa.Table | None  # with edges: group, id and `value_names` of the nodes that have a value but no row
    loss: float
    gap: float
    held: Sequence[Floats] | None = None  # with bounds, per quantile: their dual, per row
    falls: Flags | None = None  # with decreasing='auto', per row: whether its group's fit falls
    observed: Column | None = None  # if the fit has replaced y: the y column


def value_names(options: Options) -> list[list[str]]:
    """List, per quantile, the columns that hold a fit: the chosen one and, with `detail`, the least and greatest."""
    return [[name, f"{name}_min", f"{name}_max"] if options.detail else [name] for name in options.fitted_names]


def verify_table(
    table: pa.Table, edges: pa.Table | None, proof: Certificate, workers: Workers, hint: Indices | None = None
) -> None:
    """Raise VerificationError unless each fit in the table is optimal.

    `hint` may list the placed rows in sorted order, to save time. `OrderOfPoints` tests it before use.
    """
    options, flows = proof.options, proof.flows
    listed_quantiles = ["quantile"] * isinstance(options.quantile, tuple)
    _require_columns(table, [*options.data_names, *(name for names in value_names(options) for name in names)], "table")
    _require_columns(flows, ["lower", "upper", "flow", *listed_quantiles], "flows")
    needed = (options.has_bounds, options.chooses_direction, options.replaces_y)
    given = (proof.held is not None, proof.falls is not None, proof.observed is not None)
    require(given == needed, "the certificate does not hold what its options need", "certificate")
    for h in (*proof.duals, *(proof.held or ()), *(part for part in (proof.falls, proof.observed) if part is not None)):
        require(len(h) == len(table), f"the table has {len(table):,} rows, but its dual has {len(h):,}", "table")
    table, workers = with_extensions(table, options.data_names), workers.sized(len(table))
    try:
        order: OrderOfPoints | OrderOfEdges
        if edges is None or proof.nodes is None:
            order = OrderOfPoints(table, flows, options, proof.falls, hint, workers)
        else:
            order = OrderOfEdges(table, flows, options, proof.nodes, with_extensions(edges, edges.column_names))
        found = _check_fits(table, edges, order, proof, workers)
    except (pa.ArrowException, InputError) as error:
        raise VerificationError(f"a column cannot be read as the fit read it: {error}") from None
    require_scores(proof.loss, proof.gap, found, len(table) * len(options.quantiles))


def _require_columns(table: pa.Table, names: Sequence[str], what: str) -> None:
    lacking = [name for name in names if table.column_names.count(name) != 1]
    require(not lacking, f"a column is missing from the {what}, or is there twice: {listed(lacking)}", "table")


def _check_fits(
    table: pa.Table, edges: pa.Table | None, order: OrderOfPoints | OrderOfEdges, proof: Certificate, workers: Workers
) -> Score:
    """Verify the table's fits for every quantile, and return their total score in the units of the stated loss."""
    options, placed = proof.options, slice(None) if order.placed.all() else order.placed
    observed = table if proof.observed is None else with_columns(table, {options.y: proof.observed})
    clock, given = Clock.of(observed[options.y].type), plain_columns.values(observed[options.y])
    y, node = given[placed], order.row_node[placed]
    weight = _weights(
        y, np.ones(len(y)) if options.weight is None else plain_columns.numbers(observed[options.weight])[placed]
    )
    rules = StatedRules(observed, edges, order, options, y) if options.has_bounds or options.has_steps else None
    amount, scores = plain_columns.numbers(proof.flows["flow"]), []
    for k, (quantile, names) in enumerate(zip(options.quantiles, value_names(options), strict=True)):
        mine = (
            plain_columns.numbers(proof.flows["quantile"]) == quantile
            if isinstance(options.quantile, tuple)
            else slice(None)
        )
        h, held = proof.duals[k][placed], None if proof.held is None else proof.held[k][placed]
        claim = Claim(
            node,
            order.node_group,
            weight,
            quantile,
            h,
            order.lower[mine],
            order.upper[mine],
            amount[mine],
            held,
            options.is_squared,
        )
        require(all(Clock.of(table[name].type) == clock for name in names), "a fit is not of the type of y", "table")
        fits = [plain_columns.values(table[name]) for name in names]
        for fit in fits:
            kept = absent(fit[~order.placed]) | (options.replaces_y and fit[~order.placed] == given[~order.placed])
            require(kept, "a row with no place in the order has a fitted value")
        fits = [fit[placed] for fit in fits]
        nodes = [partial(order.values, name, fit, node) for name, fit in zip(names, fits, strict=True)]
        scores.append(_verify_claim(claim, order.row_group[placed], y, fits, nodes, order.verify_order, rules, workers))
    return Score._make(sum(parts) / (1 if clock is None else clock.per_unit) for parts in zip(*scores, strict=True))


def verify_arrays(y: Floats, claim: Claim, fits: Sequence[Floats], loss: float, gap: float, workers: Workers) -> None:
    """Raise VerificationError unless the fits that `iso.solve` gave are optimal, with the stated loss and gap.

    Each node has one row, and `claim` has a flow, perhaps 0, for every edge of the order.
    """
    sizes = [len(fit) == len(y) for fit in (*fits, claim.h)] + [len(claim.flow) == len(claim.lower)]
    require(np.array(sizes), "an array has the wrong length", "array")
    used = np.flatnonzero(claim.flow)
    lean = claim._replace(node=indices(len(y)), weight=_weights(y, claim.weight))
    lean = lean._replace(lower=claim.lower[used], upper=claim.upper[used], flow=claim.flow[used])
    verify_order = partial(require_order, lower=claim.lower, upper=claim.upper)
    found = _verify_claim(lean, claim.node_group, y, fits, [fit.view for fit in fits], verify_order, None, workers)
    require_scores(loss, gap, found, len(y))


def _weights(y: Array, weight: Floats) -> Floats:
    """Return the weights with 0 where y is missing, and refuse any other that is negative or not finite."""
    weight = np.where(absent(y), 0.0, weight)
    require((weight >= 0) & (weight < np.inf), "a weight is negative, or no number")
    return weight


def _verify_claim(
    claim: Claim,
    row_group: Indices,
    y: Array,
    fits: Sequence[Array],
    nodes: Sequence[Callable[[], Array]],
    verify_order: Callable[[Array], None],
    rules: StatedRules | None,
    workers: Workers,
) -> Score:
    """Verify the fits of one quantile against its dual, and return the score of the first.

    `fits` have a value per row: the chosen fit, then perhaps the least and the greatest. Each of `nodes` returns the
    same fit per node, and `verify_order` raises if such values break the order.
    """
    unobserved, signed = claim.weight == 0, claim
    if rules is not None and rules.most is not None:  # the flow of a greatest step runs downwards
        ends = np.where(claim.flow < 0, [claim.upper, claim.lower], [claim.lower, claim.upper])
        claim = claim._replace(lower=ends[0], upper=ends[1], flow=np.abs(claim.flow))

    def residuals(k: int) -> tuple[Floats, Floats | None]:
        """Check fit k against the order, the rules and Condition B', and return the arguments of `loss_of`."""
        fitted, value = fits[k], nodes[k]()
        missing = absent(fitted)
        require(np.where(missing, unobserved, np.isfinite(fitted)), "an observed row has no fitted value")
        own = value[claim.node]
        require((fitted == own) | (missing & absent(own)), "rows of one node differ in their fitted value")
        residual, rounding = np.where(unobserved, 0.0, minus(y, fitted)), None
        if rules is None or not rules.steps:
            verify_order(value)
            level = (value[claim.lower] == value[claim.upper]) | (claim.flow == 0)
            require(level, "Condition B' fails: flow crosses a step of the fit", "flow")
        else:
            rounding = rules.rounding(value)
            rules.verify_steps(value, rounding, signed.lower, signed.upper, signed.flow)
        if rules is not None:
            rules.verify_bounds(fitted, claim.held, 0.0 if rounding is None else rounding[row_group])
        near = None if rounding is None else rounding[row_group]
        if claim.squared:
            near = np.where(unobserved, 0.0, 2.0**-50 * np.abs(fitted) + (0.0 if near is None else near))
            blur[k] = float(4 * (claim.weight * near) @ (np.abs(residual) + near)) if rounding is not None else 0.0
        elif near is not None:
            residual, blur[k] = np.where(np.abs(residual) <= near, 0.0, residual), float(4 * claim.weight @ near)
        return residual, near

    blur = [0.0] * len(fits)  # per fit: its Score.rounding, which `residuals` sets
    bound, first = workers.together(lambda: Bound(claim, row_group), lambda: residuals(0))
    loss: float = bound.loss_of(*first)
    workers.together(*(lambda k=k: bound.loss_of(*residuals(k)) for k in range(1, len(fits))))
    if len(fits) > 1:
        fitted, low, high = fits
        between = ((low <= fitted) & (fitted <= high)) | (absent(fitted) & absent(low) & absent(high))
        require(between, "the fit is not between the least and the greatest")
    return Score(loss, blur[0])
