"""Hands Arrow rows to DuckDB, which writes tables, CSV and the terminal, in types that it takes without loss."""

import contextlib
import json
from collections.abc import Iterator

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import from_numpy, is_text, nulls, standard_type, to_numpy
from iso_graph._base.errors import InputError, shown
from iso_graph._io import duck

_ADVICE = "Write to an .arrow file, which holds every type"
_DIGITS = 38  # in DuckDB's widest decimal
_PERIOD_UNITS = {"Y-DEC": "Y", "A-DEC": "Y", "M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s"}


class Handover:
    """A stream of rows made ready for DuckDB. Its columns are c0, c1, ..., so that DuckDB has no name to change.

    Attributes:
        names: the columns' own names.
        values: for each column, SQL that gives it in its own DuckDB type.
        count: the number of rows that have passed.
        empty: a batch with no rows, in the types that DuckDB will get.
    """

    def __init__(self, reader: pa.RecordBatchReader, as_text: bool) -> None:
        """Wrap a reader. `as_text` says that the rows will become text, so a value may be given as its text."""
        self._reader, self._as_text = reader, as_text
        self._error: BaseException | None = None
        self.names: list[str] = reader.schema.names
        self.values = [duck.restored(field, f"c{k}") for k, field in enumerate(reader.schema)]
        self.count = 0
        self.empty = self._converted([pa.nulls(0, kind) for kind in reader.schema.types])

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the converted batches and count their rows. Keep any error for `explained`."""
        try:
            for batch in self._reader:
                self.count += batch.num_rows
                yield self._converted(batch.columns)
        except (Exception, KeyboardInterrupt) as error:
            self._error = error
            raise

    def reader(self) -> pa.RecordBatchReader:
        return pa.RecordBatchReader.from_batches(self.empty.schema, self.batches())

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Undoes DuckDB's wrapping of an error in the stream, and gives advice on a type that it refuses."""
        try:
            yield
        except duckdb.Error as error:
            if self._error is not None:
                raise self._error from None
            if isinstance(error, duckdb.NotImplementedException | duckdb.ConversionException):
                raise InputError(f"a column cannot be written this way ({duck.first_line(error)}). {_ADVICE}") from None
            raise

    def _converted(self, columns: list[pa.Array]) -> pa.RecordBatch:
        """Make a batch of these columns, named c0, c1, ..., in types that DuckDB takes."""
        arrays = []
        for field, column in zip(self._reader.schema, columns, strict=True):
            try:
                arrays.append(_convert(column, field, self._as_text))
            except (ValueError, pa.ArrowNotImplementedError) as error:
                raise InputError(
                    f"the column {shown(field.name)} cannot be written this way ({duck.first_line(error)}). {_ADVICE}"
                ) from None
        fields = zip(self._reader.schema, arrays, strict=True)
        schema = pa.schema(
            field.with_name(f"c{k}")
            if field.type == array.type
            else pa.field(f"c{k}", array.type, metadata=_marks(field))
            for k, (field, array) in enumerate(fields)
        )
        return pa.RecordBatch.from_arrays(arrays, schema=schema)


def _marks(field: pa.Field) -> dict[bytes, bytes]:
    """Return the metadata that names a field's extension type or, for any other type, the field's own metadata."""
    if not isinstance(field.type, pa.ExtensionType):
        return dict(field.metadata or {})
    name, details = field.type.extension_name.encode(), field.type.__arrow_ext_serialize__()
    return {b"ARROW:extension:name": name, b"ARROW:extension:metadata": details}


def _convert(column: pa.Array, field: pa.Field, as_text: bool) -> pa.Array:
    """Convert a column to a type that DuckDB takes, or raise a ValueError if a value would change."""
    if pa.types.is_dictionary(column.type) and not is_text(column.type.value_type):
        column = column.dictionary.cast(standard_type(column.type.value_type)).take(column.indices)
    if pa.types.is_run_end_encoded(column.type):
        column = pc.run_end_decode(column)
    kind, marks = column.type, _marks(field.with_type(column.type))
    if isinstance(kind, pa.ExtensionType):  # defined in Python, so unknown to DuckDB
        column = column.storage
    if marks.get(b"ARROW:extension:name") == b"pandas.period":
        return _period_names(column, json.loads(marks[b"ARROW:extension:metadata"])["freq"])
    if as_text and pa.types.is_decimal(kind) and _digits(kind) > _DIGITS:
        return column.cast(pa.large_string())
    _refuse_nanoseconds(column)
    wanted = _takeable(column.type, as_text)
    return column if wanted == column.type else column.cast(wanted)


def _digits(kind: pa.DataType) -> int:
    """Count the digits that a decimal type needs in DuckDB, whose scale must lie between 0 and the precision."""
    return int(max(kind.precision, kind.scale) - min(kind.scale, 0))


def _takeable(kind: pa.DataType, as_text: bool) -> pa.DataType:
    """Return the nearest type that DuckDB reads. Arrow's cast to it raises if a value would change."""

    def inner(field: pa.Field) -> pa.Field:
        return field.with_type(_takeable(field.type, as_text))

    if pa.types.is_float16(kind):
        return pa.float32()
    if pa.types.is_duration(kind) and kind.unit == "ns":
        return pa.duration("us")
    if pa.types.is_decimal(kind):
        if _digits(kind) <= _DIGITS:
            return pa.decimal128(_digits(kind), max(kind.scale, 0))
        if as_text:
            return pa.large_string()
        raise ValueError(f"DuckDB's decimals have at most {_DIGITS} digits, and this is {kind}")
    if pa.types.is_struct(kind):
        return pa.struct(map(inner, kind))
    if pa.types.is_map(kind):
        return pa.map_(inner(kind.key_field), inner(kind.item_field), kind.keys_sorted)
    if pa.types.is_dictionary(kind) and (values := _takeable(kind.value_type, as_text)) != kind.value_type:
        return values
    if hasattr(kind, "value_field") and (item := inner(kind.value_field)) != kind.value_field:
        return pa.list_(item, kind.list_size) if pa.types.is_fixed_size_list(kind) else pa.large_list(item)
    return kind


def _refuse_nanoseconds(column: pa.Array) -> None:
    """Raise a ValueError if an interval, at any depth, has nanoseconds. DuckDB would drop them in silence."""
    if column.type == pa.month_day_nano_interval():
        if (to_numpy(column.drop_null(), np.dtype("i4, i4, i8"))["f2"] % 1000).any():
            raise ValueError("DuckDB's intervals do not hold nanoseconds")
    elif pa.types.is_struct(column.type):
        for child in column.flatten():
            _refuse_nanoseconds(child)
    elif "month_day_nano" in str(column.type) and hasattr(column, "values"):
        _refuse_nanoseconds(column.values)


def _period_names(ordinals: pa.Array, frequency: str) -> pa.Array:
    """Spell pandas periods as text, such as 2024Q1.

    pandas stores a period as its distance from 1970. It could name the periods itself, but the command does not load
    it.
    """
    missing = nulls(ordinals)
    distance = to_numpy(ordinals, np.int64)
    steps, place = np.unique(distance if missing is None else np.where(missing, 0, distance), return_inverse=True)
    if frequency == "Q-DEC":
        names = [f"{1970 + step // 4}Q{step % 4 + 1}" for step in steps.tolist()]
    elif frequency == "W-SUN":
        mondays = (7 * steps - 10).astype("datetime64[D]")
        names = [f"{monday}/{monday + 6}" for monday in mondays]
    elif frequency in _PERIOD_UNITS:
        names = np.datetime_as_string(steps.astype(f"datetime64[{_PERIOD_UNITS[frequency]}]")).tolist()
    else:
        raise ValueError(f"it holds pandas periods of the frequency {shown(frequency)}")
    return pa.array(names, pa.string()).take(from_numpy(place, missing))
