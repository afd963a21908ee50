"""`iso.register`, which creates the UDFs and the macros on a connection."""

import itertools
import threading
from typing import Any

from iso_graph._base.errors import InputError
from iso_graph._base.options import RULES
from iso_graph._base.versions import BOOLEANS
from iso_graph._io.duck import as_text, first_row, identifier, literal
from iso_graph._sql import aggregates, files, udfs, y_types
from iso_graph._sql.calls import SIGNATURES

_serial = itertools.count()
_sharing = threading.Lock()  # two transactions that replace one macro would conflict


def register(con: Any, *, shared: bool = False) -> None:
    """Add iso_fit and the other SQL functions to a DuckDB connection or cursor.

    Nothing is written to the database, which may be read-only. Each cursor needs its own call, as
    does a connection after rolling back the transaction that registered them.

    With `shared`, they also reach every cursor of the database, present and future. On an in-memory
    database they have their plain names. A file is still not written: its cursors find them in an
    attached in-memory catalog, as `iso.iso_fit`.

    >>> import duckdb, iso_graph as iso
    >>> con = duckdb.connect()
    >>> iso.register(con)
    >>> con.sql('''WITH t(x, y) AS (VALUES (1, 5), (2, 3))
    ...            SELECT x, fitted FROM iso_fit('t', y := 'y', x := 'x') ORDER BY x''').fetchall()
    [(1, 4.0), (2, 4.0)]
    """
    if shared:
        with _sharing, con.cursor() as cursor:  # which starts in the default database, and outside any transaction
            _create_macros(cursor, f"{identifier(_shared_catalog(cursor))}.main.")
    _create_macros(con, "")


def _shared_catalog(cursor: Any) -> str:
    """Return the name of an in-memory catalog for the macros: the cursor's own or else `iso`, which it attaches."""
    in_memory = "path IS NULL AND type = 'duckdb' AND NOT readonly"
    current = "database_name = current_database()"
    if own := first_row(cursor, f"SELECT database_name FROM duckdb_databases() WHERE {current} AND {in_memory}"):
        return str(own[0])
    if taken := first_row(
        cursor,
        f"SELECT 'database' FROM duckdb_databases() WHERE lower(database_name) = 'iso' AND NOT ({in_memory}) "
        f"UNION ALL SELECT 'schema' FROM duckdb_schemas() WHERE lower(schema_name) = 'iso' AND {current}",
    ):
        raise InputError(
            f"shared=True needs the name iso for a catalog of its own, but a {taken[0]} has it. "
            "Rename that, or call register on each cursor"
        )
    cursor.execute("ATTACH IF NOT EXISTS ':memory:' AS iso (READ_WRITE)")
    return "iso"


def _create_macros(con: Any, home: str) -> None:
    """Create the macros, with `home` before each name: a catalog and a schema, or nothing for temporary ones."""
    create = f"CREATE OR REPLACE MACRO {home}" if home else "CREATE OR REPLACE TEMP MACRO "
    plan, run, lists = _udf_names(con)
    con.execute(create + y_types.macro())
    for function, (tables, options) in SIGNATURES.items():
        parameters = ", ".join([*map(identifier, tables), *(f"{identifier(name)} := NULL" for name in options)])
        arguments = ", ".join(f"{identifier(name)} := {_passed(name)}" for name in (*tables, *options))
        call = f"struct_pack(function := {literal(function)}, places := {files.PLACES}, {arguments})"
        con.execute(  # the gate is bound first, so that no file is opened that DuckDB's settings forbid
            f"{create}iso_{function}({parameters}) AS TABLE SELECT * EXCLUDE ({files.GATE}) "
            f"FROM (FROM query({_unless_compared(options[0], f'{run}_gate({call}, {BOOLEANS})')}) "
            f"UNION ALL BY NAME FROM query({plan}({call}, {literal(run)}, {literal(home)})))"
        )
    for name in aggregates.LOSS_OF:
        con.execute(create + aggregates.macro(name, lists))


def _unless_compared(first: str, otherwise: str) -> str:
    """Return SQL that is `otherwise`, or an error if a macro's first option was typed with = in place of :=.

    DuckDB reads `y = 'price'` as a comparison, and passes it by position. Only its type is asked, since it may not run.
    """
    advice = (
        f"{first} must be a column name, not true or false. "
        "Give each option with := and not =, as in y := 'price', x := ['size']"
    )
    return f"CASE WHEN typeof({identifier(first)}) = 'BOOLEAN' THEN error({literal(advice)}) ELSE {otherwise} END"


def _passed(name: str) -> str:
    """Return SQL that passes a macro's parameter to a UDF.

    Python's own times have no nanoseconds, so a constant that may have them goes as text.
    """
    return as_text(identifier(name), y_types.NANOSECOND_TYPES if name in RULES else ())


def _udf_names(con: Any) -> tuple[str, str, str]:
    """Create the UDFs unless they exist, and return the names of those that plan, run, and fit lists.

    UDFs belong to the whole database, so earlier ones are used again. New ones get new names, since a name that a
    rollback has dropped can be neither called nor created.
    """
    found = con.execute(
        "SELECT min(function_name) FROM duckdb_functions() WHERE starts_with(function_name, '__iso_lists_')"
    )
    existing = found.fetchall()[0][0]
    serial = existing.rpartition("_")[2] if existing else next(_serial)
    plan, run, lists = (f"__iso_{name}_{serial}" for name in ("plan", "run", "lists"))
    if not existing:
        flags = {"type": "arrow", "null_handling": "special"}
        con.create_function(plan, udfs.plan, None, "VARCHAR", **flags)
        con.create_function(f"{run}_fold", udfs.fold, None, "BLOB", **flags)
        con.create_function(f"{run}_gate", files.gate, None, "VARCHAR", **flags)
        con.create_function(f"{run}_read", files.read_columns, None, "VARCHAR[][]", side_effects=True, **flags)
        con.create_function(run, udfs.run, None, "DOUBLE[][]", side_effects=True, **flags)  # so that it runs once
        con.create_function(lists, aggregates.fit_lists, None, aggregates.RESULT_TYPE, **flags)
    return plan, run, lists
