"""What the engine is asked, beside the order."""

from collections.abc import Sequence
from typing import NamedTuple

from iso_graph._base.arrays import Array, Floats
from iso_graph._order.rules import Rules


class Task(NamedTuple):
    """The observations, the loss and the rules of one fit."""

    y: Array  # per input row: doubles, or integers for times. Missing exactly on the unobserved rows
    weight: Floats | None
    quantiles: Sequence[float]
    solution: str  # which optimal fit: 'mid', 'min' or 'max'
    rules: Rules = Rules()
    per_unit: int = 1  # how many units of y make one of the loss
    squared: bool = False
    trial: bool = False  # only the loss is wanted: give no warning, and let bounds in conflict make it infinite
    fits_only: bool = False  # only `fitted`, `loss` and `gap` are wanted, so keep nothing else once a part is solved
