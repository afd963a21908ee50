"""The paper's Lemma, on arrays: a dual gives a lower bound on the loss of every monotone fit.

Doubles seldom meet the Lemma's equations exactly. Nothing is waved through for that: whatever the dual lacks is charged
to the gap, and a fit passes only if, in every group, the whole gap is within SHARE of the loss.

The same holds for squared loss. There h has no bounds, and Condition A asks that it be the slope of the row's loss.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Floats, Indices
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.errors import VerificationError, counted
from iso_graph._verify.imbalance import Ledger

SHARE = 1e-9
_SMALLEST = 1e-322  # what a row's loss may lose by underflow

# Per group: the loss, the gap from Condition A, the largest residual, an allowance for underflow, and the number of
# rows whose h is so far from Condition A that they fail by themselves.
_TOTALS = np.dtype([("loss", "f8"), ("lack", "f8"), ("largest", "f8"), ("underflow", "f8"), ("opposed", "i8")])


class Claim(NamedTuple):
    """A dual for one quantile, on rows that each have a node."""

    node: Indices  # per row
    node_group: Indices
    weight: Floats  # per row; 0 if it is unobserved
    quantile: float
    h: Floats  # per row
    lower: Indices  # per flow. The caller checks that the order has these pairs, and Condition B'
    upper: Indices
    flow: Floats
    held: Floats | None = None  # per row: the dual of a bound that binds, which enters (D-3) as h does
    squared: bool = False


def require(holds: Array | bool | np.bool_, complaint: str, noun: str = "row") -> None:
    """Raise VerificationError unless `holds` is true throughout. The message counts the failures as `noun`s."""
    if not np.all(holds):
        refuse(int(np.size(holds) - np.count_nonzero(holds)), complaint, noun)


def refuse(count: int, complaint: str, noun: str = "row") -> None:
    """Raise VerificationError if `count`, the number of failures, is not 0."""
    if count:
        raise VerificationError(f"{complaint} ({counted(count, noun)})")


class Bound:
    """The lower bound that a dual gives on the loss, against which any number of fits can be held.

    Building it checks (D-1) and (D-2). `loss_of` checks Condition A and (D-3), whose cost depends on the fit.
    """

    def __init__(self, claim: Claim, row_group: Indices | None = None) -> None:
        self.h = np.where(claim.weight > 0, claim.h, 0.0) if claim.squared else np.empty(len(claim.h))
        if claim.squared:
            require(
                np.isfinite(claim.h) & (self.h == claim.h), "(D-1) fails: the dual is no number, or not 0 without a y"
            )
        else:
            refuse(_clip(claim.h, claim.weight, claim.quantile, self.h), "(D-1) fails: the dual is out of bounds")
        require((claim.flow >= 0) & (claim.flow < np.inf), "(D-2) fails: a flow is negative, or no number", "flow")
        self.claim, self.groups = claim, int(claim.node_group.max(initial=0)) + 1
        self.row_group = claim.node_group[claim.node] if row_group is None else row_group
        node, h = (claim.node, self.h) if claim.held is None else (np.tile(claim.node, 2), np.r_[self.h, claim.held])
        self.ledger = Ledger(node, h, claim.lower, claim.upper, claim.flow, claim.node_group, self.groups)

    def loss_of(self, residual: Floats, rounding: Floats | None = None) -> float:
        """Prove a fit optimal from its residuals, and return its loss. Raises VerificationError if the proof fails.

        The caller has checked the order and Condition B'. `residual` is y less the fit, per row, and 0 if the row is
        unobserved. With squared loss, `rounding` is how far each fitted double may be from the number that it stands
        for.
        """
        claim, totals = self.claim, np.zeros(self.groups, _TOTALS)
        if claim.squared and rounding is not None:
            _weigh_squares(residual, rounding, claim.weight, claim.quantile, self.h, self.row_group, totals)
        else:
            _weigh(residual, claim.weight, claim.quantile, self.h, self.row_group, totals)
        require(np.isfinite(totals["loss"]), "the loss is not a finite number", "group")
        room = SHARE * totals["loss"] + totals["underflow"] - totals["lack"]
        refuse(
            int(totals["opposed"].sum()),
            "Condition A fails: the dual "
            + ("is not the slope of the loss" if claim.squared else "does not oppose a residual"),
        )
        require(room >= 0, "Condition A fails: the dual falls short of the loss", "group")
        charge = self.ledger.charge(
            residual if claim.held is None else np.r_[residual, 0 * residual], totals["largest"], room
        )
        require(charge <= room, "(D-3) fails: flow is not conserved, by more than the gap allows", "group")
        return float(totals["loss"].sum())


def is_proved(claim: Claim, residual: Floats) -> bool:
    """Whether the claim proves optimal a fit with these residuals, given that it obeys the order and Condition B'."""
    try:
        Bound(claim).loss_of(residual)
    except VerificationError:
        return False
    return True


class Score(NamedTuple):
    """The loss of a fit, as the checker finds it."""

    loss: float
    rounding: float  # how far it could move if the fit were rounded otherwise; 0 unless steps make doubles round


def require_scores(loss: float, gap: float, found: Score, rows: int) -> None:
    """Raise VerificationError unless the stated loss is the one found, and the stated gap is negligible beside it."""
    allowed = SHARE * found.loss + found.rounding + rows * _SMALLEST
    require(abs(loss - found.loss) <= allowed, f"the loss is {found.loss!r}, not {loss!r}", "total")
    require(abs(gap) <= allowed, f"the fit states a gap of {gap!r}, on a loss of {found.loss!r}", "total")


@kernel
def _clip(h: Floats, weight: Floats, quantile: float, clipped: Floats) -> int:
    """Fill `clipped` with each h brought within (D-1). Returns the number of rows that move by more than rounding."""
    count = 0
    for row in range(len(h)):
        up, down = 2 * quantile * weight[row], 2 * (1 - quantile) * weight[row]
        clipped[row] = min(max(h[row], -down), up)
        count += not abs(h[row] - clipped[row]) <= SHARE * abs(clipped[row]) + _SMALLEST
    return count


@kernel
def _weigh(residual: Floats, weight: Floats, quantile: float, h: Floats, group: Indices, totals: Array) -> None:
    """Add each row's absolute loss, and what its h lacks of Condition A, to its group's entry in `totals`.

    Condition A asks for h at the bound on the residual's side. What it lacks, times the residual, is gap.

    A heavy row could hide a light one's whole loss within SHARE, so each h must also be at least a third of the way.
    """
    for row in range(len(residual)):
        if residual[row] != 0:
            total, size = totals[group[row]], abs(residual[row])
            bound = 2 * (quantile if residual[row] > 0 else 1 - quantile) * weight[row]
            reached = h[row] if residual[row] > 0 else -h[row]
            total.loss += bound * size
            total.lack += (bound - reached) * size
            total.largest = max(total.largest, size)
            total.underflow += _SMALLEST * (1 + size) if bound * min(size, 1.0) < 1e-300 else 0.0
            total.opposed += 3 * reached < bound - _SMALLEST


@kernel
def _weigh_squares(
    residual: Floats, rounding: Floats, weight: Floats, quantile: float, h: Floats, group: Indices, totals: Array
) -> None:
    """Add each row's squared loss, and what its h lacks of Condition A, to its group's entry in `totals`.

    Each h is the slope of the loss at some residual. The gap grows with the square of its error.

    So that a small error cannot hide in a square, the two must also agree to a millionth of the largest residual.
    """
    for row in range(len(residual)):
        total = totals[group[row]]
        total.largest = max(total.largest, abs(residual[row]))
    for row in range(len(residual)):
        if weight[row] > 0:
            total = totals[group[row]]
            implied = h[row] / (4 * weight[row] * (quantile if h[row] > 0 else 1 - quantile))
            apart = max(abs(residual[row] - implied) - rounding[row], 0.0)
            factor = 2 * weight[row] * (quantile if residual[row] > 0 else 1 - quantile)
            total.loss += factor * residual[row] * residual[row]
            total.lack += 2 * weight[row] * max(quantile, 1 - quantile) * apart * apart
            total.underflow += _SMALLEST if residual[row] else 0.0
            total.opposed += apart > 1e-6 * total.largest
