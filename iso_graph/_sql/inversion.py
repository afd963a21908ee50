"""`iso_inverse`: its targets on their way to the UDF, and its answers on their way back."""

from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array
from iso_graph._base.arrow import Column
from iso_graph._base.clock import Clock
from iso_graph._base.constants import constant, constant_text, parse_constant
from iso_graph._base.errors import InputError, shown
from iso_graph._base.options import Options
from iso_graph._columns.keys import read_key
from iso_graph._columns.numbers import to_doubles
from iso_graph._sql.y_types import days_and_nanoseconds


def target_texts(targets: Any) -> list[str | None] | None:
    """Return the argument `targets` as texts that `given_values` reads back, or None if it names a table."""
    if targets is None or (isinstance(targets, str) and parse_constant(targets) is None):
        return None
    return [
        value if value is None or isinstance(value, str) else constant_text(constant("targets", value) or 0)
        for value in (targets if isinstance(targets, list) else [targets])
    ]


def as_doubles(targets: list[Column], answers: list[Column], options: Options, given: Options) -> list[Array]:
    """Return each column as doubles, and after them all each one's nanoseconds, for the macro in `y_types.py`.

    A grade becomes its rank from 0. `given` holds the options as the query was written with them.
    """
    name, kind = options.x[0], answers[0].type
    if options.levels and not given.levels:
        raise InputError(f"iso_inverse needs the grades of {shown(name)} as it writes the query. Give them with levels")
    if options.levels:
        ranks = (read_key(column, name, options.levels[0][1]).values for column in answers)
        answers = [pa.array(rank, mask=rank < 0) for rank in ranks]
    elif pa.types.is_integer(kind) or isinstance(kind, pa.BaseExtensionType):
        raise InputError(
            f"iso_inverse answers in doubles, which cannot hold {shown(name)}. Use Model.inverse in Python"
        )
    pairs = [
        (to_doubles(column), np.empty(0))
        if (clock := Clock.of(column.type)) is None
        else days_and_nanoseconds(column, clock)
        for column in (*targets, *answers)
    ]
    return [whole for whole, _ in pairs] + [finer for _, finer in pairs]
