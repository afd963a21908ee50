"""Tables of constants for an exported query, and the join that finds a row by its group or node."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array, absent
from iso_graph._result.model.export.dialect import Dialect, Values
from iso_graph._result.model.export.key_columns import id_key
from iso_graph._result.model.export.select import Match, Select

_TINY = 2.0**-1000  # no two doubles are as close as the least double, unless both are below this


def numbers(values: Array) -> Values:
    """Return doubles or integers as constants. A missing value is NULL."""
    items = [None if missing else item for item, missing in zip(values.tolist(), absent(values).tolist(), strict=True)]
    return Values("double" if values.dtype.kind == "f" else "integer", items)


def fit_columns(stem: str, fits: Sequence[Array], rows: Array) -> dict[str, Values]:
    """Return each quantile's fit at these rows, as columns of constants named `stem`0, `stem`1, ..."""
    return {f"{stem}{k}": numbers(fit[rows]) for k, fit in enumerate(fits)}


def at_rows(values: Values, rows: Array) -> Values:
    """Take these rows of a column of constants. A negative row gives NULL."""
    return values._replace(items=[None if row < 0 else values.items[row] for row in rows.tolist()])


def look_up_ids(
    select: Select,
    role: str,
    points: pa.Table,
    names: Sequence[str],
    rows: Array,
    found: dict[str, Values],
    more: Sequence[Match] = (),
) -> str:
    """Join the constants `found` to the new rows on the columns `names`, and return the joined table's name.

    Row k of `found` belongs to the group or node that the model has in its row `rows[k]`. The join must also
    meet the conditions in `more`.

    PostgreSQL cannot hash IS NOT DISTINCT FROM, so a NULL is written as a flag beside some other value.
    """
    columns: dict[str, Values] = {}
    matches = list(more)
    for k, name in enumerate(names):
        column, is_null = points[name], f"{select.column(name)} IS NULL"
        if column.null_count:
            columns[f"null{k}"] = at_rows(Values("integer", column.is_null().cast(pa.int8()).to_pylist()), rows)
            matches.append((f"null{k}", f"CASE WHEN {is_null} THEN 1 ELSE 0 END", "integer"))
        if column.null_count < len(column):
            key = id_key(select, column, name)
            values, sql = at_rows(key.values, rows), key.sql
            if column.null_count:
                other = next(item for item in values.items if item is not None)
                values = values._replace(items=[other if item is None else item for item in values.items])
                stand_in = select.dialect.constant(other, values.kind, values.scale)
                sql = f"CASE WHEN {is_null} THEN {stand_in} ELSE {sql} END"
            columns[f"id{k}"] = values
            matches.append((f"id{k}", sql if key.joined else select.derive(sql), values.kind))
    return select.look_up(role, columns | found, matches)


def has_tiny(values: Array) -> bool:
    return bool(((values != 0) & (np.abs(values) < _TINY)).any())


def half(dialect: Dialect, sql: str, fit: Array) -> str:
    """Return SQL for half of a value of `fit`, or of the sum of two.

    The dialect's own form is longer, so it is used only if `fit` has values small enough to underflow.
    """
    return dialect.half(sql) if has_tiny(fit) else f"{sql} / 2"
