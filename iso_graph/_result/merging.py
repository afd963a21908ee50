"""Makes one result out of the results of batches."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import from_numpy, take_rows, to_numpy
from iso_graph._base.options import Options
from iso_graph._columns.codes import encode_groups
from iso_graph._result.listings import quantile_names


def shift_labels(table: pa.Table, options: Options, offset: int) -> pa.Table:
    """Move a batch's component and block numbers clear of other batches'."""
    for name in options.label_names:
        table = table.set_column(table.column_names.index(name), name, pc.add(table[name], offset))
    return table


def merge_summaries(summaries: list[pa.Table], options: Options) -> pa.Table:
    """Join the summaries of the batches into one.

    In a graph, a group's components may be spread over several batches, so its rows of the summary are added up.
    """
    stacked = pa.concat_tables([summary for summary in summaries if len(summary)] or summaries[:1])
    if options.x:
        return stacked
    keys = stacked.column_names[: len(options.by) + len(quantile_names(options))]
    groups = encode_groups([(stacked, keys)])
    merged = take_rows(stacked, groups.first)
    for position, column in list(enumerate(stacked.schema))[len(keys) :]:
        values = to_numpy(stacked[position], np.int64 if column.type == pa.int64() else np.float64)
        merged = merged.set_column(position, column, from_numpy(np.bincount(groups.code, values).astype(values.dtype)))
    return merged
