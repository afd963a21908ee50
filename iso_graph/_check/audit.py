"""Holds a fitted table, or a fit on arrays, against its certificate."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Floats, Indices, indices
from iso_graph._base.arrow import with_extensions
from iso_graph._base.errors import VerificationError, listed
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._check import reading
from iso_graph._check.lemma import Bound, Claim, require, require_scores
from iso_graph._check.links import Links, require_order
from iso_graph._check.points import Points


class Certificate(NamedTuple):
    """What proves a fitted table, beside the table itself and its edges."""

    options: Options  # with names as the table spells them
    duals: Sequence[Floats]  # per quantile: h, per row
    flows: pa.Table  # as Fit.flows
    nodes: pa.Table | None  # with edges: group, id and `value_names` of the nodes that have a value but no row
    loss: float
    gap: float


def value_names(options: Options) -> list[list[str]]:
    """Per quantile, the columns that hold a fit."""
    return [[name, f"{name}_min", f"{name}_max"] if options.detail else [name] for name in options.fitted_names]


def check_table(
    table: pa.Table, edges: pa.Table | None, proof: Certificate, workers: Workers, hint: Indices | None = None
) -> None:
    """Raise VerificationError unless each fit in the table is optimal. `hint` is as `Points` takes it."""
    options, flows = proof.options, proof.flows
    listed_quantiles = ["quantile"] * isinstance(options.quantile, tuple)
    _require_columns(table, [*options.data_names, *(name for names in value_names(options) for name in names)], "table")
    _require_columns(flows, ["lower", "upper", "flow", *listed_quantiles], "flows")
    for h in proof.duals:
        require(len(h) == len(table), f"the table has {len(table):,} rows, but its dual has {len(h):,}", "table")
    table, workers = with_extensions(table, options.data_names), workers.sized(len(table))
    try:
        order: Points | Links
        if edges is None or proof.nodes is None:
            order = Points(table, flows, options, hint, workers)
        else:
            order = Links(table, flows, options, proof.nodes, with_extensions(edges, edges.column_names))
        loss = _check_fits(table, order, proof, workers)
    except pa.ArrowException as error:
        raise VerificationError(f"a column cannot be read as the fit read it: {error}") from None
    require_scores(proof.loss, proof.gap, loss, len(table) * len(options.quantiles))


def _require_columns(table: pa.Table, names: Sequence[str], what: str) -> None:
    lacking = [name for name in names if table.column_names.count(name) != 1]
    require(not lacking, f"a column is missing from the {what}, or is there twice: {listed(lacking)}", "table")


def _check_fits(table: pa.Table, order: Points | Links, proof: Certificate, workers: Workers) -> float:
    options, placed = proof.options, slice(None) if order.placed.all() else order.placed
    y, node = reading.numbers(table[options.y])[placed], order.row_node[placed]
    weight = _weights(y, np.ones(len(y)) if options.weight is None else reading.numbers(table[options.weight])[placed])
    amount, loss = reading.numbers(proof.flows["flow"]), 0.0
    for quantile, names, h in zip(options.quantiles, value_names(options), proof.duals, strict=True):
        mine = (
            reading.numbers(proof.flows["quantile"]) == quantile if isinstance(options.quantile, tuple) else slice(None)
        )
        claim = Claim(
            node, order.node_group, weight, quantile, h[placed], order.lower[mine], order.upper[mine], amount[mine]
        )
        fits = [reading.numbers(table[name]) for name in names]
        for fit in fits:
            require(np.isnan(fit[~order.placed]), "a row with no place in the order has a fitted value")

        def nodes_of(k: int) -> Floats:
            return order.values(names[k], fits[k][placed], node)  # noqa: B023

        loss += _check(
            claim, order.row_group[placed], y, [fit[placed] for fit in fits], nodes_of, order.check_order, workers
        )
    return loss


def check_arrays(y: Floats, claim: Claim, fits: Sequence[Floats], loss: float, gap: float, workers: Workers) -> None:
    """For `iso.solve`: a row to a node, and a flow to an edge."""
    sizes = [len(fit) == len(y) for fit in (*fits, claim.h)] + [len(claim.flow) == len(claim.lower)]
    require(np.array(sizes), "an array has the wrong length", "array")
    used = np.flatnonzero(claim.flow)
    lean = claim._replace(node=indices(len(y)), weight=_weights(y, claim.weight))
    lean = lean._replace(lower=claim.lower[used], upper=claim.upper[used], flow=claim.flow[used])

    def check_order(value: Floats) -> None:
        require_order(value, claim.lower, claim.upper)

    require_scores(loss, gap, _check(lean, claim.node_group, y, fits, fits.__getitem__, check_order, workers), len(y))


def _weights(y: Floats, weight: Floats) -> Floats:
    weight = np.where(np.isnan(y), 0.0, weight)
    require((weight >= 0) & (weight < np.inf), "a weight is negative, or no number")
    return weight


def _check(
    claim: Claim,
    row_group: Indices,
    y: Floats,
    fits: Sequence[Floats],
    nodes_of: Callable[[int], Floats],
    check_order: Callable[[Floats], None],
    workers: Workers,
) -> float:
    """`fits` are the rows' values: the chosen fit, then perhaps the least and the greatest. Returns the loss."""
    unobserved = claim.weight == 0

    def residuals(k: int) -> Floats:
        fitted, value = fits[k], nodes_of(k)
        require(np.isfinite(fitted) | (unobserved & np.isnan(fitted)), "an observed row has no fitted value")
        own = value[claim.node]
        require((fitted == own) | (np.isnan(fitted) & np.isnan(own)), "rows of one node differ in their fitted value")
        check_order(value)
        level = value[claim.lower] == value[claim.upper]
        require(level | (claim.flow == 0), "Condition B' fails: flow crosses a step of the fit", "flow")
        with np.errstate(over="ignore"):
            return np.where(unobserved, 0.0, y - fitted)

    bound, first = workers.together(lambda: Bound(claim, row_group), lambda: residuals(0))
    loss: float = bound.loss_of(first)
    workers.together(*(lambda k=k: bound.loss_of(residuals(k)) for k in range(1, len(fits))))
    if len(fits) > 1:
        fitted, low, high = fits
        absent = np.isnan(fitted) & np.isnan(low) & np.isnan(high)
        require(((low <= fitted) & (fitted <= high)) | absent, "the fit is not between the least and the greatest")
    return loss
