"""Turns bounds and steps into numbers in the units of y: doubles or, for times, ticks."""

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
    """Read the bound or step `given` for `option`. It is a column's name or a constant.

    The result has a value for each row of `table`, or just one for a constant, and is None if nothing was given. A
    missing value means no rule, which for `min_step` leaves the plain order. An infinite value that can never hold is
    refused. Any other infinity becomes missing, except in `min_step`, where it becomes -1e308 so as to allow any fall.
    `name` is what messages call a constant, if not `option`.
    """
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
