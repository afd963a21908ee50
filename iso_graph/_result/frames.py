"""A fitted table as a pandas or a Polars frame, or as a NumPy array."""

import copy
import json
import re
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Array
from iso_graph._base.arrow import decoded, is_text, whole, with_columns
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, IsoGraphError, shown
from iso_graph._base.types import extension_name, family_of
from iso_graph._columns.convert import converted
from iso_graph._io.typed.objects import is_from


class FrameForm(NamedTuple):
    """What Arrow does not keep of the pandas DataFrame that was fitted."""

    dtypes: list[Any]  # of its columns, which are the first of the table's
    row_labels: Any  # its index

    @classmethod
    def of(cls, data: Any) -> Self | None:
        if not is_from(data, "pandas", "DataFrame"):
            return None
        return cls(copy.deepcopy(list(data.dtypes)), data.index.copy(deep=True))


def to_pandas(table: pa.Table, new_names: list[str], form: FrameForm | None) -> Any:
    """Convert a fitted table. With a `form`, the frame's own columns and its index come back as they were."""
    try:
        import pandas as pd
    except ModuleNotFoundError:
        raise IsoGraphError("to_pandas needs pandas: pip install pandas") from None
    record = table.schema.pandas_metadata or {}
    index_names = [name for name in record.get("index_columns", ()) if isinstance(name, str)]
    labels = None
    if form is not None and record and len(form.row_labels) == len(table) and not set(index_names) & set(new_names):
        table, record["index_columns"], labels = table.drop_columns(index_names), [], form.row_labels.copy(deep=True)
        record["columns"] = [column for column in record["columns"] if column.get("field_name") not in index_names]
        index_names = []

    own = {}  # by position: the columns that Arrow would fail on, or give another dtype
    for k, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if form is not None and k < len(form.dtypes) and name not in new_names:
            own[k] = _with_dtype(column, form.dtypes[k])
        elif pa.types.is_dictionary(column.type) and extension_name(column.type.value_type):  # as pd.cut makes
            if name in index_names:
                table = table.set_column(k, name, decoded(column))
            else:
                categories = whole(column).dictionary.to_pandas()
                own[k] = _with_dtype(column, pd.CategoricalDtype(categories, column.type.ordered))
    for k in own:
        table = table.set_column(k, table.column_names[k], pa.nulls(len(table)))
    if record:
        converted_apart = [*new_names, *(table.column_names[k] for k in own)]
        table = table.replace_schema_metadata({**table.schema.metadata, b"pandas": _amended(record, converted_apart)})

    frame = _converted_by_arrow(_with_plain_types(table, new_names))
    for k, values in own.items():
        position = k - sum(name in index_names for name in table.column_names[:k])
        frame.isetitem(position, pd.Series(values, frame.index, values.dtype))
    if labels is not None:
        frame.index = labels
    return frame


def _amended(record: dict[str, Any], names: list[str]) -> str:
    """Return Arrow's record of a frame as JSON, without the dtypes of the columns with these names.

    The record would otherwise turn a fit that replaced y back into y's type.
    """
    for column in record["columns"]:
        if column.get("field_name") in names:
            column.update(numpy_type="object", pandas_type="object", metadata=None)
    if [level["pandas_type"] for level in record["column_indexes"]] not in (["unicode"], ["object"]):
        record["column_indexes"] = []  # labels that are not text have become text, beside the new ones
    return json.dumps(record)


def _with_dtype(column: pa.ChunkedArray, dtype: Any) -> Any:
    """Turn a column that came from pandas back into an array of the dtype that it had."""
    import pandas as pd

    if isinstance(dtype, pd.CategoricalDtype):
        return pd.Categorical.from_codes(whole(column).indices.fill_null(-1).to_numpy().copy(), dtype=dtype)
    if not isinstance(dtype, np.dtype):
        return dtype.__from_arrow__(column).copy()
    if dtype.kind == "O" and not is_text(column.type):
        return np.fromiter(column.to_pylist(), object, len(column))
    return column.to_numpy().astype(dtype)


def _converted_by_arrow(table: pa.Table) -> Any:
    """Convert a table with Arrow's own `to_pandas`, but keep integers with gaps as integers."""
    import pandas as pd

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
    """Convert a fitted table to Polars.

    Polars has no index, so the columns that stand for an unnamed pandas index are left out.
    """
    import polars as pl

    index = (table.schema.pandas_metadata or {}).get("index_columns", ())
    unnamed = [name for name in table.column_names if name in index and re.fullmatch(r"__index_level_\d+__", name)]
    if len(set(table.column_names)) < table.num_columns:
        raise InputError("Polars cannot hold two columns of one name. Rename one before the fit")
    table = table.drop_columns(unnamed)
    return pl.from_arrow(_with_plain_types(table, table.column_names))


def to_columns(table: pa.Table, names: list[str]) -> Array:
    """Return the named columns of a fitted table, which have one type, as the columns of a new array."""
    columns = _with_plain_types(table.select(names), names).columns
    if pa.types.is_time(kind := columns[0].type):  # which NumPy lacks
        columns = [column.cast(f"int{kind.bit_width}").cast("int64").cast(pa.duration(kind.unit)) for column in columns]
    return np.column_stack([column.to_numpy() for column in columns])


def _with_plain_types(table: pa.Table, names: list[str]) -> pa.Table:
    """Convert the named columns from types that frames lack.

    Intervals become durations, DuckDB's 128-bit integers become decimals, and 8-bit booleans become plain ones.
    """
    plain = {}
    for name in names:
        family, clock = family_of(table[name].type).name, Clock.of(table[name].type)
        if family == "interval" and clock is not None:
            ticks = clock.ticks(table[name], f"the column {shown(name)}")
            plain[name] = Clock(pa.duration("us"), clock.tick).column(ticks)
        elif family in ("hugeint", "bool8"):
            plain[name] = converted(table[name])
    return with_columns(table, plain)
