"""Finds the rows whose x is special or missing, and so stands outside the order of some bins."""

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Indices
from iso_graph._base.arrow import Column, decoded, plain
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.names import folded
from iso_graph._columns.keys import joint_key, read_key, read_keys
from iso_graph._columns.meeting import CAST_ERRORS


def special_column(fitted: pa.Table, options: BinOptions) -> Column:
    """Return the special values in the type that x has in `fitted`, which is the data or a model's points."""
    name, texts = options.x[0], pa.array(options.special, pa.string())
    column, levels = decoded(fitted[name][:0]), dict(options.levels).get(name)
    if levels is not None:
        if strange := [text for text in options.special if folded(text) not in map(folded, levels)]:
            raise InputError(f"special: {shown(strange[0])} is not among the grades of {shown(name)}")
        found = texts
    else:
        try:
            found = texts.cast(pa.float64() if pa.types.is_null(column.type) else plain(column).type)
            if isinstance(column.type, pa.BaseExtensionType) and found.type != pa.bool_():
                raise pa.ArrowTypeError
            found = found.cast(column.type) if column.type == pa.float16() else found
        except CAST_ERRORS:
            raise InputError(
                f"special must list values that the x column {shown(name)} can hold, and its type, {column.type}, "
                f"cannot be given {listed(options.special)}. They are for numbers, dates, timestamps and grades"
            ) from None
    key = read_key(found, name, levels)
    if len(np.unique(key.values)) < len(found) or (key.missing is not None and key.missing.any()):
        raise InputError(f"special must list no value twice, and no NaN, not {listed(options.special)}")
    return found


def slots_of(rows: pa.Table, fitted: pa.Table, options: BinOptions) -> Indices:
    """Return each row's position in `options.outside_names`, or NONE if it is within the order.

    `fitted` is the data of the bins, or their model's points.
    """
    slot, count = np.full(len(rows), NONE, np.int32), len(options.special)
    if count:
        name = options.x[0]
        key, missing = joint_key([special_column(fitted, options), rows[name]], name, dict(options.levels).get(name))
        ranked, found = np.argsort(key[:count]), np.flatnonzero(np.isin(key[count:], key[:count]))
        slot[found] = ranked[np.searchsorted(key[ranked], key[count:][found])]
    else:
        missing = read_keys([[rows[name] for name in options.x]], options)[1]
    if missing is not None:
        slot[missing[count:]] = count
    return slot
