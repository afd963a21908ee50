"""Quotes text for SQL, opens private DuckDB connections, and turns relations into Arrow without loss."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import plain, whole
from iso_graph._base.errors import InputError, shown
from iso_graph._base.types import DUCKDB_TYPE, family_of
from iso_graph._base.versions import DUCKDB, arrow_reader

Connection = Any  # a DuckDB connection or cursor

_PART = r'(?:"(?:[^"]|"")+"|[^."/\\]+)'
_QUALIFIED = re.compile(rf"{_PART}(?:\.{_PART}){{0,2}}")
# The types whose values DuckDB's usual export to Arrow damages.
_DAMAGED = ("TIME WITH TIME ZONE", "UHUGEINT", "BIT")
# The types whose values survive, but come back from Arrow under another type.
_RENAMED = ("ENUM", "UUID", "HUGEINT", "UHUGEINT", "JSON", "TUPLE")


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise InputError(f"{shown(text)} contains a NUL character, which SQL cannot hold")
    return text


def identifier(name: str) -> str:
    """Quote a name for SQL."""
    return '"' + _without_nul(name).replace('"', '""') + '"'


def literal(text: str) -> str:
    """Quote a text as an SQL string."""
    return "'" + _without_nul(text).replace("'", "''") + "'"


def scan(table: str) -> str:
    """Return SQL that reads a table, view or file.

    A name that does not have the form `[database.][schema.]table` is not split at its dots.
    """
    if DUCKDB < (2,) and '"' in "".join(parts := name_parts(table)):  # a quote that its query_table would drop
        return ".".join(map(identifier, parts))
    return f"query_table({literal(table if _QUALIFIED.fullmatch(table) else identifier(table))})"


def name_parts(table: str) -> list[str]:
    """Split a table's name into its parts, without their quotes, as `scan` reads it."""
    if not _QUALIFIED.fullmatch(table):
        return [table]
    return [part[1:-1].replace('""', '"') if part[0] == '"' else part for part in re.findall(_PART, table)]


def first_row(con: Connection, query: str) -> Any:
    """Run a query and return its first row, or None.

    All the rows are fetched, as DuckDB requires before the next query.
    """
    return next(iter(con.execute(query).fetchall()), None)


def message_of(error: BaseException) -> str:
    """Returns an error's text, without the JSON in which DuckDB wraps the error of another thread."""
    text = str(error).strip()
    wrapped = re.match(r'[^\n]*\{"exception_type":"\w+","exception_message":("(?:[^"\\]|\\.)*")', text)
    return json.loads(wrapped[1]) if wrapped else text


def first_line(error: Exception) -> str:
    """Return the first line of an error's text."""
    return message_of(error).split("\n")[0]


@contextlib.contextmanager
def private_connection(folder: str, memory: int | None = None) -> Iterator[Connection]:
    """Open an in-memory database that spills into `folder`.

    If `memory` is given, in bytes, the database may use half of it, but at least 256 MiB.
    """
    config: dict[str, Any] = {"temp_directory": folder}
    if memory is not None:
        config["memory_limit"] = f"{max(memory // 2, 256 << 20)}B"
    with duckdb.connect(config=config) as con:
        con.execute("SET enable_progress_bar = false")
        yield con


def stream(relation: Any, rows: int, stack: contextlib.ExitStack | None = None) -> pa.RecordBatchReader:
    """Read a relation as Arrow batches of `rows` rows, with nothing lost.

    An ENUM is marked as ordered. A field whose DuckDB type Arrow does not bring back names that type in its metadata.
    The types that DuckDB's usual export damages leave as text, and become the extension types that DuckDB reads back.
    Leaving `stack` frees the connection, which takes no other query while a result is half read.
    """
    names, kinds = relation.columns, [str(kind) for kind in relation.types]
    if any(_mentions(kind, (*_DAMAGED, "INTERVAL")) for kind in kinds):
        relation = relation.project(
            ", ".join(f"{_exported(f'#{k + 1}', kind)} AS c{k}" for k, kind in enumerate(kinds))
        )

    def finished(batch: pa.RecordBatch) -> pa.RecordBatch:
        columns = [
            from_text(column, kind) if _mentions(kind, _DAMAGED) else _ordered(column)
            for column, kind in zip(batch.columns, kinds, strict=True)
        ]
        fields = [
            tagged(name, column.type, kind, field.metadata)
            for name, column, kind, field in zip(names, columns, kinds, batch.schema, strict=True)
        ]
        return pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields))

    try:
        reader = arrow_reader(relation, rows)
        if stack is not None:
            stack.callback(reader.close)
        empty = pa.RecordBatch.from_arrays([pa.nulls(0, kind) for kind in reader.schema.types], schema=reader.schema)
    except (duckdb.NotImplementedException, OSError) as error:
        raise InputError(f"a column cannot leave DuckDB ({first_line(error)}). Cast it, or leave it out") from None
    return pa.RecordBatchReader.from_batches(finished(empty).schema, map(finished, reader))


def to_table(relation: Any) -> pa.Table:
    """Read a whole relation as an Arrow table, with the types that `stream` gives.

    The exception is a UHUGEINT. It becomes a decimal, as in DuckDB's usual export, if all of its values fit one.
    """
    with contextlib.ExitStack() as stack:
        table = stream(relation, 1 << 22, stack).read_all()
    for position, field in enumerate(table.schema):
        if family_of(field.type).name == "uhugeint":
            decimals = whole(plain(table[position])).view(pa.decimal128(38, 0))
            if all(0 <= (end or 0) < 10**38 for end in pc.min_max(decimals).as_py().values()):
                table = table.set_column(position, field.with_type(decimals.type), decimals)
    return table


def restored(field: pa.Field, column: str) -> str:
    """Return SQL that casts `column` back to the DuckDB type that the field's metadata names, if it names one.

    Metadata may come from any file, so it is not pasted into the SQL: DuckDB parses the type and spells it anew.
    """
    kind = (field.metadata or {}).get(DUCKDB_TYPE)
    if kind is None:
        return column
    try:
        with duckdb.connect(config={"enable_external_access": False}) as con:
            return f"{column}::{con.sqltype(kind.decode())}"
    except (duckdb.Error, UnicodeError):
        return column


def tagged(name: str, arrow_type: pa.DataType, kind: str, metadata: dict[bytes, bytes] | None = None) -> pa.Field:
    """Make an Arrow field, and note the DuckDB type `kind` in its metadata if Arrow would not bring that type back."""
    tags = {**(metadata or {}), DUCKDB_TYPE: kind.encode()} if _mentions(kind, _RENAMED) else metadata
    return pa.field(name, arrow_type, metadata=tags or None)


def as_text(value: str, kinds: Sequence[str] = (*_DAMAGED, "INTERVAL")) -> str:
    """Return SQL that turns the types in `kinds` into text, at any depth of a value. `from_text` undoes it."""
    for kind in kinds:
        value = f"replace_type({value}, NULL::{kind}, NULL::VARCHAR)"
    return value


def from_text(column: Any, kind: str) -> Any:
    """Convert a column that `as_text` made back to the DuckDB type `kind`, in Arrow's lossless form of that type."""
    if not _mentions(kind, (*_DAMAGED, "INTERVAL")):
        return _ordered(column)
    if DUCKDB < (2,) and _mentions(kind, ["BOOLEAN"]):  # see `require_sound_booleans`
        raise InputError(f"a column of type {kind} needs DuckDB 2 to be read whole. Cast it, or leave it out")
    with duckdb.connect(config={"arrow_lossless_conversion": True}) as con:
        relation = con.from_arrow(pa.Table.from_arrays([column], ["c"])).project(f"c::{con.sqltype(kind)} AS c")
        return whole(relation.project(_within_arrows_range("c", kind)).to_arrow_table()[0])


def _mentions(kind: str, types: Sequence[str]) -> bool:
    """Tell whether the DuckDB type `kind` is or contains one of `types`. Quoted names within it do not count."""
    unquoted = re.sub(r"""'(?:[^']|'')*'|"(?:[^"]|"")*\"""", "", kind)
    return re.search(rf"\b({'|'.join(types)})(?![\w ])", unquoted) is not None


def _exported(column: str, kind: str) -> str:
    """Return SQL for a column in a form that survives DuckDB's usual export to Arrow."""
    return as_text(column, _DAMAGED) if _mentions(kind, _DAMAGED) else _within_arrows_range(column, kind)


def _within_arrows_range(column: str, kind: str) -> str:
    """Return SQL for a column whose intervals all fit Arrow's, which hold 2,562,047 hours.

    DuckDB holds more hours, and counts them as equal to so many days, so they are rewritten as days. Inside a list or a
    struct, an interval that may be too long raises an error instead.
    """
    if kind == "INTERVAL":
        days = f"CASE WHEN abs(hour({column})) >= 2562047 THEN hour({column}) // 24 ELSE 0 END"
        return f"{column} - to_hours(24 * {days}) + to_days(({days})::INTEGER)"
    if not _mentions(kind, ["INTERVAL"]):
        return column
    message = literal("an interval inside a list or struct has more hours than Arrow holds. Write them as days")
    too_long = rf"regexp_matches({column}::VARCHAR, '\d{{7}}:\d\d:')"
    return f"list_extract([{column}], CASE WHEN {too_long} THEN error({message}) ELSE 1 END)"


def _ordered(column: Any) -> Any:
    """Mark a dictionary column as ordered, as an ENUM is. Return any other column as it is."""
    kind = column.type
    return (
        column.cast(pa.dictionary(kind.index_type, kind.value_type, True)) if pa.types.is_dictionary(kind) else column
    )
