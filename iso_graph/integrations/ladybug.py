"""Fits a node table of a Ladybug database along a relationship table, and writes the result back."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import pyarrow as pa

import iso_graph as iso
from iso_graph._api.fitting import fit_tables
from iso_graph._base.arrow import Column
from iso_graph._base.errors import InputError, shown
from iso_graph._base.keywords import PropertyKeywords
from iso_graph._base.names import folded, matches
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.ids import as_own_arcs
from iso_graph._io.graphs.networks import count_nameless
from iso_graph._io.typed.ladybug_results import NO_EXPORT, result_table
from iso_graph._io.typed.scalars import exact_column
from iso_graph.integrations._properties import (
    backticked,
    leads_elsewhere,
    nothing_written,
    refuse_taken,
    require_all_found,
    unknown_name,
    without_order,
)

__all__ = ["fit"]


def fit(
    connection: Any,
    nodes: str,
    relationships: str,
    *,
    write: bool = False,
    replace: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[PropertyKeywords],
) -> iso.Fit:
    """Fit the properties of `nodes`, so that (a)-[:relationships]->(b) has fitted[a] <= fitted[b].

    Takes the options of `iso.fit`, except those that give an order. The ids are the primary key.

    Args:
        connection: a `ladybug.Connection`.
        nodes: the name of a node table.
        relationships: the name of a relationship table. Only those between two of `nodes` count.
        write: store the new columns as properties. Reading and writing are then one transaction.
        replace: let a new column take the place of a property that exists.
    """
    given = without_order(options)
    if not hasattr(connection, "execute") or not hasattr(connection, "database"):
        raise InputError(f"connection must be a ladybug.Connection, not {type(connection).__name__}")
    with _reported(), _transaction(connection) if write else contextlib.nullcontext():
        nodes, relationships = _find(connection, nodes, "NODE"), _find(connection, relationships, "REL")
        properties = _describe(connection, "table_info", nodes)
        key = next(about["name"] for about in properties if about["primary key"])
        checked = Options.for_fit({**given, "node": key}, has_edges=True)
        types = {about["name"]: about["type"] for about in properties}
        replaced = _replaced(checked, list(types), nodes, replace)
        used = [found for name in checked.data_names for found in matches(name, list(types))]
        kept = {name: kind for name, kind in types.items() if name not in replaced or name in used}
        data = _read_nodes(connection, nodes, kept)
        if count_nameless(data[key]):
            raise InputError(f"a node of {shown(nodes)} has a blank or NaN primary key. Give it a key that names it")
        edges = _read_edges(connection, nodes, relationships, key, types[key])
        with Workers(threads, progress) as workers:
            result = fit_tables(data, as_own_arcs(edges), checked, workers)
        if write:
            _write(
                connection,
                nodes,
                data.select([key]),
                result.table.select(result._options.new_names),
                types,
                result._options.y,
            )
    return result


def _rows(connection: Any, query: str) -> pa.Table:
    return result_table(connection.execute(query))


def _describe(connection: Any, procedure: str, table: str) -> list[dict[str, Any]]:
    """Return the rows that a catalogue procedure gives for a table. These take no parameters, only literals."""
    literal = table.replace("\\", "\\\\").replace("'", "\\'")
    return list(_rows(connection, f"CALL {procedure}('{literal}') RETURN *").to_pylist())


def _find(connection: Any, name: str, kind: str) -> str:
    """Return the catalogue's spelling of the name of a 'NODE' or 'REL' table, or raise an InputError.

    The catalogue is asked first, since a failed query would roll back the caller's transaction.
    """
    tables = [
        row["name"] for row in _rows(connection, "CALL show_tables() RETURN *").to_pylist() if row["type"] == kind
    ]
    if found := matches(str(name), tables):
        return found[0]
    raise unknown_name("node table" if kind == "NODE" else "relationship table", name, tables)


def _replaced(options: Options, properties: Sequence[str], nodes: str, replace: bool) -> list[str]:
    """Return the properties whose place the new columns would take. That needs `replace`, and never the primary key."""
    taken = [name for name in properties if folded(name) in map(folded, options.added_names)]
    if options.node in taken:
        raise InputError(f"{shown(options.node)} is the primary key of {shown(nodes)}. Choose another name with output")
    refuse_taken(taken, nodes, replace)
    return taken


def _read(connection: Any, match: str, values: Sequence[tuple[str, str]], order: str = "") -> list[Column]:
    """Return a column for each pair of expression and type. A type that Ladybug cannot export travels as text."""
    returned = [f"CAST({value} AS STRING)" if NO_EXPORT.search(kind) else value for value, kind in values]
    query = f"MATCH {match} RETURN {', '.join(f'{value} AS c{k}' for k, value in enumerate(returned))}"
    table = _rows(connection, query + (f", {order} AS place ORDER BY place" if order else ""))
    return [
        exact_column([text and int(text) for text in column.to_pylist()]) if kind == "UINT128" else column
        for column, (_, kind) in zip(table.columns, values, strict=False)
    ]


def _read_nodes(connection: Any, nodes: str, types: dict[str, str]) -> pa.Table:
    """Read these properties of the nodes in the order in which they are stored, whatever the number of threads."""
    values = [(f"n.{backticked(name)}", kind) for name, kind in types.items()]
    return pa.Table.from_arrays(_read(connection, f"(n:{backticked(nodes)})", values, "offset(id(n))"), list(types))


def _read_edges(connection: Any, nodes: str, relationships: str, key: str, key_type: str) -> pa.Table:
    """Read the relationships between `nodes` as an edge table: the keys of both ends, and then the properties.

    A property that has the name of an end gets the prefix 'edge_'.
    """
    joined = _describe(connection, "show_connection", relationships)
    if not any(pair["source table name"] == pair["destination table name"] == nodes for pair in joined):
        raise leads_elsewhere(relationships, nodes)
    types = {about["name"]: about["type"] for about in _describe(connection, "table_info", relationships)}
    values = [(f"{end}.{backticked(key)}", key_type) for end in "ab"]
    values += [(f"r.{backticked(name)}", kind) for name, kind in types.items()]
    columns = _read(
        connection, f"(a:{backticked(nodes)})-[r:{backticked(relationships)}]->(b:{backticked(nodes)})", values
    )
    ends = Options.edge_columns
    return pa.Table.from_arrays(columns, [*ends, *("edge_" + name if folded(name) in ends else name for name in types)])


def _write(connection: Any, nodes: str, keys: pa.Table, new: pa.Table, types: dict[str, str], y: str) -> None:
    """Store the columns of `new` as properties of the nodes whose primary keys are `keys`.

    A property is added if it is missing, and made again if its type or spelling differs. `types` has the types of the
    existing properties; a fitted time takes that of `y`.
    """
    values = []
    for k, column in enumerate(new.schema):
        kind = (
            "INT64" if pa.types.is_integer(column.type) else "DOUBLE" if pa.types.is_floating(column.type) else types[y]
        )
        values.append(f"CAST(c{k} AS {kind})" if pa.types.is_timestamp(column.type) else f"c{k}")
        old = next(iter(matches(column.name, list(types))), None)
        if old is not None and (old, types[old]) == (column.name, kind):
            continue
        if old is not None:  # a property of another type would round the values
            connection.execute(f"ALTER TABLE {backticked(nodes)} DROP {backticked(old)}")
        connection.execute(f"ALTER TABLE {backticked(nodes)} ADD {backticked(column.name)} {kind}")
    if len(new):
        key, places, place = keys.column_names[0], keys[0], "place"
        if types[key] == "UINT128":
            places, place = places.cast(pa.string()), "CAST(place AS UINT128)"
        rows = pa.Table.from_arrays([places, *new.columns], ["place", *(f"c{k}" for k in range(new.num_columns))])
        settings = ", ".join(
            f"n.{backticked(name)} = {value}" for name, value in zip(new.column_names, values, strict=True)
        )
        match = f"MATCH (n:{backticked(nodes)}) WHERE n.{backticked(key)} = {place}"  # which uses the key's index
        query = f"LOAD FROM $rows {match} SET {settings} RETURN count(*)"
        (written,) = connection.execute(query, {"rows": rows.combine_chunks()}).get_next()
        require_all_found(written, len(new))


@contextlib.contextmanager
def _transaction(connection: Any) -> Iterator[None]:
    """Run the block in a transaction of its own, which is rolled back on any error."""
    _require_no_writer(connection.database)
    connection.execute("BEGIN TRANSACTION")
    try:
        yield
        connection.execute("COMMIT")
    except BaseException:
        with contextlib.suppress(RuntimeError):  # a statement that fails has rolled back already
            connection.execute("ROLLBACK")
        raise


def _require_no_writer(database: Any) -> None:
    """Raise an InputError if a write transaction is open, or the database is read-only.

    A second BEGIN on the caller's connection would discard the work of the first, so this tries on another.
    """
    package = sys.modules[type(database).__module__.partition(".")[0]]
    with package.Connection(database) as other:
        try:
            other.execute("BEGIN TRANSACTION")
        except RuntimeError as error:
            raise InputError(
                f"write=True needs a transaction of its own: commit any that is open, and open the database for "
                f"writing ({error})"
            ) from None
        other.execute("ROLLBACK")


@contextlib.contextmanager
def _reported() -> Iterator[None]:
    """Turn the RuntimeError that Ladybug raises into an IsoGraphError."""
    try:
        yield
    except RuntimeError as error:
        raise nothing_written(error) from error
