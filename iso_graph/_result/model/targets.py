"""Bare values in place of a table, for `predict` and `inverse`, and the names of the answers of `inverse`."""

import datetime as dt
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Indices
from iso_graph._base.arrow import Column, take, with_extensions
from iso_graph._base.clock import as_column
from iso_graph._base.constants import Time, parse_constant
from iso_graph._base.errors import InputError, shown
from iso_graph._base.option_values import is_column, python_value
from iso_graph._base.options import Options
from iso_graph._columns.codes import encode_groups
from iso_graph._io.typed.scalars import exact_column

_SINGLE = (Number, dt.date, dt.time, dt.timedelta, np.datetime64, np.timedelta64)


def as_rows(given: Any, options: Options) -> Any:
    """Return bare values of x as a table of one column. Anything else, which may be a table, is returned as it is."""
    if isinstance(given, _SINGLE):
        given = [given]
    if not (isinstance(given, list | tuple | range) or is_column(given)) or _holds_rows(given):
        return given
    if len(options.x) != 1 or options.by:
        example = ", ".join(f"{shown(name)}: [...]" for name in options.place_names)
        raise InputError(f"bare values are for a fit on one x with no groups. Give a table, such as {{{example}}}")
    return {options.x[0]: given}


def _holds_rows(column: Any) -> bool:
    """Say whether each item is a whole row. Arrow's stream protocol hands a column of structs over as a table."""
    if isinstance(column, list | tuple):
        return any(isinstance(item, Mapping) for item in column[:1])
    return str(getattr(column, "dtype", getattr(column, "type", ""))).lower().startswith("struct")


def given_values(targets: Any) -> Column | None:
    """Return one value, or a list of them, as a column. Returns None for anything else, which may be a table.

    Text is a value if it spells a number or a time, as '0.5' and '2024-01-31' do.
    """
    if isinstance(targets, pa.Array | pa.ChunkedArray):
        return targets
    is_single = isinstance(targets, (pa.Scalar, *_SINGLE)) or getattr(targets, "ndim", None) == 0
    if is_single or isinstance(targets, list | tuple | range) or is_column(targets):
        given = python_value(list(targets) if isinstance(targets, tuple) else targets)
    elif isinstance(targets, str) and parse_constant(targets) is not None:
        given = targets
    else:
        return None
    values = given if isinstance(given, list) else [given]
    if any(isinstance(value, Mapping) for value in values):
        return None
    if (column := exact_column([_parsed(value) for value in values])) is None:
        raise InputError(f"targets must be all numbers, or all times of one kind, not {shown(values)}")
    return column


def _parsed(value: Any) -> Any:
    if not isinstance(value, str) or (constant := parse_constant(value)) is None:
        return value
    if not isinstance(constant, Time):
        return constant
    unit = "timedelta64[ns]" if constant.kind == "duration" else "datetime64[ns]"
    if constant.nanoseconds % 1000 and constant.kind in ("duration", "timestamp"):  # finer than Python's own times
        return np.array(constant.nanoseconds, unit)[()]
    found = as_column(constant)[0].as_py()
    return found.date() if constant.kind == "date" else found


def target_options(options: Options) -> Options:
    """Return options that name the columns of a table of targets, for the readers of files."""
    return Options(y=options.y, by=options.by)


def inverse_names(options: Options, output: str | None) -> list[str]:
    """Return the names of the columns that `invert` gives. `output` takes the place of the name of x."""
    if len(options.x) != 1:
        raise InputError("inverse is for a fit on one x")
    stem = options.x[0] if output is None else Options.of({"output": output}).output
    return Options(quantile=options.quantile, confidence=options.confidence, output=stem).predicted_names


def for_every_group(points: pa.Table, options: Options, values: Column) -> tuple[Indices, pa.Table]:
    """Return a table of targets that asks each value of each group, and a point of each row's group."""
    points = with_extensions(points, options.by)
    first = encode_groups([(points, options.by)]).first if options.by else np.zeros(1, np.int32)
    point, value = np.repeat(first, len(values)), np.tile(np.arange(len(values)), len(first))
    return point, pa.table({**{name: take(points[name], point) for name in options.by}, options.y: take(values, value)})
