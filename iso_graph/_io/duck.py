"""DuckDB's side of a table: quoting, private connections, and relations as Arrow."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import duckdb
import pyarrow as pa

from iso_graph._base.errors import InputError, shown

Connection = Any  # a DuckDB connection or cursor

_PART = r'(?:"(?:[^"]|"")+"|[^."/\\]+)'
_QUALIFIED = re.compile(rf"{_PART}(?:\.{_PART}){{0,2}}")


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise InputError(f"{shown(text)} contains a NUL character, which SQL cannot hold")
    return text


def identifier(name: str) -> str:
    return '"' + _without_nul(name).replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + _without_nul(text).replace("'", "''") + "'"


def scan(table: str) -> str:
    """SQL that reads a table, view or file. A name that is not `[database.][schema.]table` is taken whole."""
    return f"query_table({literal(table if _QUALIFIED.fullmatch(table) else identifier(table))})"


def first_row(con: Connection, query: str) -> Any:
    """The only row of a query, or None. It reads to the end, as DuckDB requires before the next query."""
    return next(iter(con.execute(query).fetchall()), None)


def first_line(error: Exception) -> str:
    return str(error).strip().split("\n")[0]


@contextlib.contextmanager
def private_connection(folder: str, memory: int | None = None) -> Iterator[Connection]:
    """An in-memory database that spills into `folder`."""
    config: dict[str, Any] = {"temp_directory": folder}
    if memory is not None:
        config["memory_limit"] = f"{max(memory // 2, 256 << 20)}B"
    with duckdb.connect(config=config) as con:
        con.execute("SET enable_progress_bar = false")
        yield con


def lossy_types(relation: Any) -> dict[str, str]:
    """The columns whose DuckDB type would not survive the way through Arrow, with that type as SQL."""
    kinds = dict(zip(relation.columns, map(str, relation.types), strict=True))
    return {name: kind for name, kind in kinds.items() if re.search(r"\b(ENUM|UUID|U?HUGEINT|JSON)\b", kind)}


def stream(relation: Any, rows: int) -> pa.RecordBatchReader:
    """A relation as Arrow, with each ENUM marked as ordered."""
    reader = relation.to_arrow_reader(rows)
    return pa.RecordBatchReader.from_batches(
        _ordered(reader.schema), (batch.cast(_ordered(batch.schema)) for batch in reader)
    )


def with_ordered_enums(table: pa.Table) -> pa.Table:
    return table.cast(_ordered(table.schema))


def _ordered(schema: pa.Schema) -> pa.Schema:
    return pa.schema(
        field.with_type(pa.dictionary(field.type.index_type, field.type.value_type, ordered=True))
        if pa.types.is_dictionary(field.type)
        else field
        for field in schema
    )
