"""A fitted table as a pandas or a Polars frame."""

import json
import re
from typing import Any

import pyarrow as pa

from iso_graph._base.arrow import with_columns
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, IsoGraphError, shown
from iso_graph._base.types import family_of
from iso_graph._columns.convert import converted


def to_pandas(table: pa.Table, new_names: list[str]) -> Any:
    """Arrow's record of the frame that it came from restores the index and the types."""
    try:
        import pandas as pd
    except ModuleNotFoundError:
        raise IsoGraphError("to_pandas needs pandas: pip install pandas") from None
    if record := table.schema.pandas_metadata:  # which would turn a fit that replaced y back into y's type
        for column in record["columns"]:
            if column.get("field_name") in new_names:
                column.update(numpy_type="object", pandas_type="object", metadata=None)
        if [level["pandas_type"] for level in record["column_indexes"]] not in (["unicode"], ["object"]):
            record["column_indexes"] = []  # labels that are not text have become text, beside the new ones
        table = table.replace_schema_metadata({**table.schema.metadata, b"pandas": json.dumps(record)})
    table = _with_plain_types(table, new_names)
    for k, field in enumerate(table.schema):  # an older Arrow gives pandas no unsigned indices
        if pa.types.is_dictionary(kind := field.type) and pa.types.is_unsigned_integer(kind.index_type):
            signed = pa.dictionary(pa.int32(), kind.value_type, kind.ordered)
            table = table.set_column(k, field.with_type(signed), table[k].cast(signed))
    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count and list(frame.columns).count(name) == 1:
            nullable = pd.api.types.pandas_dtype(str(column.type).replace("uint", "UInt").replace("int", "Int"))
            if frame[name].dtype == float:  # which would round a long id
                frame[name] = nullable.__from_arrow__(column)
    return frame


def to_polars(table: pa.Table) -> Any:
    """Polars has no index, so the columns that stand for pandas' unnamed one are left out."""
    import polars as pl

    index = (table.schema.pandas_metadata or {}).get("index_columns", ())
    unnamed = [name for name in table.column_names if name in index and re.fullmatch(r"__index_level_\d+__", name)]
    if len(set(table.column_names)) < table.num_columns:
        raise InputError("Polars cannot hold two columns of one name. Rename one before the fit")
    table = table.drop_columns(unnamed)
    return pl.from_arrow(_with_plain_types(table, table.column_names))


def _with_plain_types(table: pa.Table, names: list[str]) -> pa.Table:
    """Intervals as durations, and DuckDB's 128-bit integers as decimals."""
    plain = {}
    for name in names:
        family, clock = family_of(table[name].type).name, Clock.of(table[name].type)
        if family == "interval" and clock is not None:
            ticks = clock.ticks(table[name], f"the column {shown(name)}")
            plain[name] = Clock(pa.duration("us"), clock.tick).column(ticks)
        elif family in ("hugeint", "bool8"):
            plain[name] = converted(table[name])
    return with_columns(table, plain)
