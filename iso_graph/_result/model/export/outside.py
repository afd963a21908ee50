"""The part of an exported query that gives special values and a missing x their own bins, as `Sides.overrule` does."""

import numpy as np

from iso_graph._base.bin_options import BinOptions
from iso_graph._columns.keys import joint_column
from iso_graph._columns.special import special_column
from iso_graph._result.model.export.key_columns import x_key
from iso_graph._result.model.export.select import Select
from iso_graph._result.model.export.tables import fit_columns, look_up_ids, numbers
from iso_graph._result.model.outside import Sides
from iso_graph._result.model.points import predicted_values


def overruled(select: Select, values: list[str], sides: Sides, options: BinOptions) -> list[str]:
    """Return SQL for each predicted column, given `values`, the SQL for a row that is within the order."""
    if not options.special and not len(sides.outside):
        return values
    columns = [sides.within[name][:0] for name in options.x]
    if options.special:  # the other points help to choose a type that tells these from their neighbours
        columns = [joint_column([special_column(sides.within, options), sides.within[options.x[0]]], options.x[0])]
    keys = [x_key(select, c, n, dict(options.levels).get(n)) for c, n in zip(columns, options.x, strict=True)]
    cases = f"WHEN {' OR '.join(f'{key.sql} IS NULL' for key in keys)} THEN {len(options.special)}"
    kind, items, scale = keys[0].values
    for k, item in enumerate(items[: len(options.special)]):
        cases += f" WHEN {keys[0].sql} = {select.dialect.constant(item, kind, scale)} THEN {k}"
    slot, own = f"CASE {cases} END", ["NULL"] * len(values)
    if len(sides.outside):
        every = np.arange(len(sides.outside))
        found = fit_columns("fit", predicted_values(sides.outside, options), every)
        found["slot"] = numbers(sides.outside_slot.astype(np.int64))
        row = look_up_ids(select, "outside", sides.outside, options.by, every, found, [("slot", slot, "integer")])
        own = [f"{row}.fit{k}" for k in range(len(values))]
    return [f"CASE WHEN {slot} IS NULL\n    THEN {v}\n    ELSE {o} END" for v, o in zip(values, own, strict=True)]
