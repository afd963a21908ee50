"""Checks the observations and the weights, once, and turns them into doubles or, for times, ticks."""

from typing import NoReturn

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array, Flags, Floats, absent, blank
from iso_graph._base.arrow import Column, nulls, plain, python_values, to_flags, to_numpy
from iso_graph._base.clock import Clock
from iso_graph._base.errors import counted, row_error
from iso_graph._base.types import family_of
from iso_graph._columns.convert import usable


def refuse_rows(subject: str, rule: str, bad: Flags, column: Column, fix: str = "") -> NoReturn:
    """Raise an InputError that counts the `bad` rows, which break `rule`, and shows the first of them."""
    row = int(bad.argmax())
    (value,) = python_values(column[row : row + 1])
    raise row_error(f"{subject} {rule}{fix and f' ({fix})'}", counted(int(bad.sum()), "row"), value, row)


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def to_doubles(column: Column) -> Floats:
    """Convert a column to the nearest doubles, with NaN for NULL."""
    if pa.types.is_decimal(column.type):  # Arrow's own cast turns 0.3 into 0.30000000000000004
        column = column.cast(pa.large_string())
    values = to_numpy(column.cast(pa.float64(), safe=False), np.float64)
    missing = nulls(column)
    return values if missing is None else np.where(missing, np.nan, values)


def read_numbers(column: Column, subject: str, exact: bool) -> Floats:
    """Check that a column holds numbers, and return them as doubles, with NaN for NULL.

    With `exact`, refuse an integer that would change on the way to a double.
    """
    if family_of(column.type).name == "text" and column.null_count < len(column):
        refuse_rows(subject, "must hold numbers, not text", to_flags(plain(column).is_valid()), column, "cast it first")
    column = usable(column, "weight", subject)
    kind = column.type
    values = to_doubles(column)
    whole = (pa.types.is_integer(kind) and kind.bit_width == 64) or (pa.types.is_decimal(kind) and kind.scale <= 0)
    if exact and whole and (large := np.abs(values) >= 2.0**53).any():
        if pa.types.is_decimal(kind):
            pairs = zip(column.filter(large).to_pylist(), values[large].tolist(), strict=True)
            large[large.copy()] = [int(number) != int(double) for number, double in pairs]
        else:
            integers = to_numpy(column, str(kind))
            with np.errstate(invalid="ignore"):
                large &= (values.astype(integers.dtype) != integers) | (values >= np.iinfo(integers.dtype).max)
        if large.any():
            fix = (
                "subtract an offset; or, if they are times, cast it to a timestamp, as make_timestamp_ns does in SQL; "
                "or cast it to a double to accept the rounding"
            )
            refuse_rows(subject, "has integers that a double cannot hold exactly", large, column, fix)
    return values


def read_observations(
    y_column: Column, weight_column: Column | None, y_subject: str, weight_subject: str, clock: Clock | None = None
) -> tuple[Array, Floats | None]:
    """Check y and the weights, and return them as arrays. With a `clock`, y is in its ticks.

    y comes back missing on every row that is not observed, such as one of weight 0. The weight there means nothing.
    """
    y = read_numbers(y_column, y_subject, exact=True) if clock is None else clock.ticks(y_column, y_subject)
    if (infinite := np.isinf(y)).any():
        refuse_rows(y_subject, "must not be infinite", infinite, y_column, "use NULL for a row without an observation")
    if weight_column is None:
        return y, None
    weight = read_numbers(weight_column, weight_subject, exact=False)
    if len(weight) and not (weight.min() > 0 and weight.max() < np.inf):
        faults = {"negative": weight < 0, "infinite": weight == np.inf, "missing": np.isnan(weight)}
        for fault, bad in faults.items():
            if (bad := bad & ~absent(y)).any():
                refuse_rows(weight_subject, f"must not be {fault} where y is observed", bad, weight_column)
        y = np.where(weight > 0, y, blank(1, y.dtype))
    return y, weight


def require_counts(
    y: Array, weight: Floats | None, columns: tuple[Column, Column], subjects: tuple[str, str], is_rate: bool
) -> None:
    """Refuse observations that have no band: weights that are not whole, or a mean that is not a rate.

    `columns` and `subjects` are for the messages. Each holds that of y, then that of the weights.
    """
    observed = ~absent(y)
    if weight is not None and (bad := observed & (weight != np.floor(weight))).any():
        refuse_rows(subjects[1], "must be whole with confidence", bad, columns[1], "a weight counts as that many rows")
    if is_rate:
        events = y if weight is None else y * np.where(observed, weight, 0)
        slack = 0 if weight is None else 1e-6 * events  # a share may have been rounded, or held in single precision
        if (bad := (y < 0) | (y > 1) | (np.abs(events - np.rint(events)) > slack)).any():
            fix = "0 or 1, or events / trials with the trials as weight; for any other y, use loss='absolute'"
            refuse_rows(subjects[0], "must be a rate with confidence and loss='squared'", bad, columns[0], fix)
