"""Bounds and steps as numbers in the units of y: doubles, or for times their ticks."""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array
from iso_graph._base.clock import Clock, as_column
from iso_graph._base.constants import DAY, SECOND, Constant, Time
from iso_graph._base.errors import InputError, shown, warn
from iso_graph._columns.numbers import read_numbers, refuse_rows

_RAISING = ("at_least", "min_step")
_MINUTE = 60 * SECOND


def _could_be_months(step: Time) -> bool:
    """Tell whether a duration could have been written as '3m' by someone who meant months."""
    return 0 < abs(step.nanoseconds) < 60 * _MINUTE and step.nanoseconds % _MINUTE == 0


def read_rule(
    option: str, given: str | Constant | None, table: pa.Table, clock: Clock | None, name: str = ""
) -> Array | None:
    """A value per row of `table`, or just one for a constant. A missing one means no rule; None, that there is none."""
    if given is None:
        return None
    column, subject = (
        (table[given], f"the {option} column {shown(given)}") if isinstance(given, str) else (given, name or option)
    )
    if clock is not None:
        if clock.tick == DAY and isinstance(given, Time) and given.kind == "duration" and _could_be_months(given):
            minutes = given.nanoseconds // _MINUTE
            warn(f"{subject} is {minutes} min, but y holds dates. If you meant months, give a number of days instead")
        return (clock.step if option.endswith("step") else clock.bound)(column, option in _RAISING, subject)
    if isinstance(given, Time):
        raise InputError(f"{subject} must be a number, since y holds numbers, not a {given.kind}")
    column = as_column(column)
    values = read_numbers(column, subject, exact=True)
    if not np.isinf(values).any():
        return values
    if (impossible := values == (np.inf if option in _RAISING else -np.inf)).any():
        refuse_rows(subject, "can never hold", impossible, column)
    return np.where(np.isinf(values), -1e308 if option == "min_step" else np.nan, values)
