"""One fit of a graph behind Bolt, within one transaction: it reads the nodes and the relationships, and writes back."""

import asyncio
import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import neo4j
import pyarrow as pa

from iso_graph._api.fitting import fit_tables
from iso_graph._base.errors import InputError, IsoGraphError, shown
from iso_graph._base.names import folded, resolve, resolve_edge_steps
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._columns.ids import as_own_arcs
from iso_graph._io.graphs.networks import ENDS, NODE, with_prefixes
from iso_graph._io.typed.neo4j_values import arrow_column, columns_of, driver_values
from iso_graph._result.fit import Fit
from iso_graph.integrations import _properties

_BATCH = 10_000  # nodes written by one statement, and records fetched at a time


class GraphJob(NamedTuple):
    """What to fit, and whether to write it back. Build it with `GraphJob.of`."""

    label: str
    types: tuple[str, ...]  # of relationships
    options: Options
    write: bool
    replace: bool

    @classmethod
    def of(cls, nodes: Any, relationships: Any, options: Mapping[str, Any], write: bool, replace: bool) -> Self:
        """Check all that can be checked without the database."""
        is_list = isinstance(relationships, Iterable) and not isinstance(relationships, str)
        types = list(relationships) if is_list else [relationships]
        if not isinstance(nodes, str):
            raise InputError(f"nodes must be one label, not {shown(nodes)}")
        if not types or not all(isinstance(name, str) for name in types):
            raise InputError(f"relationships must be a relationship type or a list of them, not {shown(relationships)}")
        checked = Options.for_fit({**_properties.without_order(options), "node": NODE}, has_edges=True)
        if NODE in map(folded, (*checked.by, *checked.data_names[len(checked.place_names) :], checked.y)):
            raise InputError(f"the column {NODE} holds the element ids. Call a property of that name vertex_{NODE}")
        return cls(nodes, tuple(dict.fromkeys(types)), checked, write, replace)

    def run(self, transaction: Any, workers: Workers) -> Fit:
        """Read, fit and perhaps write. It keeps nothing from one call to the next, so the driver may repeat it."""
        _require_known(transaction, "db.labels()", "label", [self.label])
        _require_known(transaction, "db.relationshipTypes()", "relationship type", self.types)
        nodes = f"(n:{_name(self.label)})"
        properties = with_prefixes(_keys(transaction, nodes, "n"), [NODE], "vertex")
        options = resolve(self.options, [NODE, *properties])
        if self.write:
            self._refuse_overwriting(options, properties)
        used = {name: properties[name] for name in options.data_names if name != NODE}
        ids, *values = _read(transaction, nodes, ["elementId(n)", *(f"n.{_name(key)}" for key in used.values())])
        columns = [
            arrow_column(column, f"the property {shown(key)}", lambda row: f"the node {shown(ids[row])}")
            for key, column in zip(used.values(), values, strict=True)
        ]
        data = pa.Table.from_arrays([pa.array(ids, pa.string()), *columns], [NODE, *used])
        result = fit_tables(data, as_own_arcs(self._read_edges(transaction)), options, workers)
        if self.write:
            observed = values[list(used).index(options.y)]
            new = {used.get(name, name): driver_values(result.table[name], observed) for name in options.new_names}
            _write(transaction, nodes, ids, new)
        return result

    def _refuse_overwriting(self, options: Options, properties: dict[str, str]) -> None:
        """Refuse to write a property that exists, unless that was asked for. Neo4j tells names apart by case."""
        if options.replaces_y and self.options.output != options.y and self.options.output in properties:
            raise InputError(
                f"output {shown(self.options.output)} and y {shown(options.y)} are two different properties, "
                "but one column. Choose another name with output"
            )
        taken = [name for name in options.added_names if name in properties.values()]
        _properties.refuse_taken(taken, self.label, self.replace)

    def _read_edges(self, transaction: Any) -> pa.Table:
        """Read the relationships between two of the nodes as an edge table, with any properties that give steps."""
        label = _name(self.label)
        patterns = {kind: f"(a:{label})-[r:{_name(kind)}]->(b:{label})" for kind in self.types}
        steps = {}
        if self.options.edge_step_names:
            keys = {key for pattern in patterns.values() for key in _keys(transaction, pattern, "r")}
            properties = with_prefixes(sorted(keys), ENDS, "edge")
            steps = {name: properties[name] for name in resolve_edge_steps(self.options, list(properties)).step_names}
        returned = ["elementId(a)", "elementId(b)", *(f"r.{_name(key)}" for key in steps.values())]
        lower, upper, *values = gathered = [list[Any]() for _ in returned]
        for kind, pattern in patterns.items():
            found = _read(transaction, pattern, returned)
            if not found[0]:
                raise _properties.leads_elsewhere(kind, self.label)
            for column, more in zip(gathered, found, strict=True):
                column.extend(more)

        def place(row: int) -> str:
            return f"the relationship from the node {shown(lower[row])} to {shown(upper[row])}"

        columns = [
            arrow_column(column, f"the property {shown(key)}", place)
            for key, column in zip(steps.values(), values, strict=True)
        ]
        return pa.Table.from_arrays([pa.array(lower), pa.array(upper), *columns], [*ENDS, *steps])


@contextlib.contextmanager
def open_session(driver: Any, database: str | None, write: bool) -> Iterator[Any]:
    """Yield a session that has reached the database, and turn the driver's errors into ours, of one line.

    A transaction that is still open at the end of the block is rolled back.
    """
    settings = {
        "database": database,
        "default_access_mode": neo4j.WRITE_ACCESS if write else neo4j.READ_ACCESS,
        "bookmark_manager": driver.execute_query_bookmark_manager,  # in a cluster, see what the driver has written
        "fetch_size": _BATCH,
    }
    try:
        with driver.session(**settings) as session:
            try:
                _reach(session)
                yield session
            except KeyboardInterrupt:
                # A message may be half read. This makes the driver drop the connection, and so the server roll back.
                session.__exit__(asyncio.CancelledError, None, None)
                raise
    except (neo4j.exceptions.Neo4jError, neo4j.exceptions.DriverError) as error:
        raise _explained(error) from None


def _reach(session: Any) -> None:
    """Connect now, and only once. A transaction function would retry a closed port for 30 seconds."""
    try:
        session.run("RETURN 1").consume()
    except ValueError as error:  # the driver's word for a host that it cannot look up
        raise neo4j.exceptions.ServiceUnavailable(str(error)) from None


def _explained(error: Exception) -> IsoGraphError:
    """Return our error for one of the driver's."""
    cause = " ".join(str(getattr(error, "message", None) or error).split())
    if isinstance(error, neo4j.exceptions.IncompleteCommit):
        return IsoGraphError(f"the commit got no answer, so the graph has all of the values or none: {cause}")
    if isinstance(error, neo4j.exceptions.AuthError):
        return InputError("the database refused the user name or password (NEO4J_USERNAME and NEO4J_PASSWORD)")
    if isinstance(error, neo4j.exceptions.ServiceUnavailable):
        return IsoGraphError(f"cannot reach the database, and nothing was written: {cause}")
    return _properties.nothing_written(cause)


def rows_of(transaction: Any, query: str, **parameters: Any) -> list[Any]:
    """Run a query, and return all of its records."""
    return list(transaction.run(query, parameters))


def _name(text: str) -> str:
    """Quote a label, type or property. Neo4j decodes Unicode escapes even within backticks, so they are refused."""
    if "\\u" in text.lower():
        raise InputError(f"the name {shown(text)} has a backslash and a u, which Cypher would read as an escape")
    return _properties.backticked(text)


def _require_known(transaction: Any, procedure: str, noun: str, names: Iterable[str]) -> None:
    """Refuse any of `names` that a procedure does not list. Cypher would just match nothing."""
    known = sorted(record[0] for record in rows_of(transaction, f"CALL {procedure}"))
    for name in names:
        if name not in known:
            raise _properties.unknown_name(noun, name, known)


def _keys(transaction: Any, pattern: str, variable: str) -> list[str]:
    """Return the name of each property that `variable` has in any match of a pattern."""
    query = f"MATCH {pattern} UNWIND keys({variable}) AS name RETURN DISTINCT name"
    return sorted(name for (name,) in rows_of(transaction, query))


def _read(transaction: Any, pattern: str, values: Sequence[str]) -> list[Sequence[Any]]:
    """Return, for each expression in `values`, what it gives in each match of a pattern."""
    returned = ", ".join(f"{value} AS c{k}" for k, value in enumerate(values))
    return columns_of(rows_of(transaction, f"MATCH {pattern} RETURN {returned}"), len(values))


def _write(transaction: Any, nodes: str, ids: Sequence[str], new: Mapping[str, Sequence[Any]]) -> None:
    """Set the properties `new` of the nodes with these element ids, in batches. None removes a property."""
    settings = ", ".join(f"n.{_name(name)} = row[{k + 1}]" for k, name in enumerate(new))
    query = f"UNWIND $rows AS row MATCH {nodes} WHERE elementId(n) = row[0] SET {settings} RETURN count(n)"
    written = 0
    for start in range(0, len(ids), _BATCH):
        rows = zip(*(column[start : start + _BATCH] for column in (ids, *new.values())), strict=True)
        written += rows_of(transaction, query, rows=list(map(list, rows)))[0][0]
    _properties.require_all_found(written, len(ids))
