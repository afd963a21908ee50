"""`iso.register`, which creates the UDFs and the macros on a connection."""

import itertools
from typing import Any

from iso_graph._base.options import RULES
from iso_graph._base.versions import BOOLEANS
from iso_graph._io.duck import as_text, identifier, literal
from iso_graph._sql import aggregates, files, udfs, y_types
from iso_graph._sql.calls import SIGNATURES

_serial = itertools.count()


def register(con: Any) -> None:
    """Add iso_fit and the other SQL functions to a DuckDB connection or cursor.

    Nothing is written to the database, which may be read-only. Each cursor needs its own call, as
    does a connection after rolling back the transaction that registered them.

    >>> import duckdb, iso_graph as iso
    >>> con = duckdb.connect()
    >>> iso.register(con)
    >>> con.sql('''WITH t(x, y) AS (VALUES (1, 5), (2, 3))
    ...            SELECT x, fitted FROM iso_fit('t', y := 'y', x := 'x') ORDER BY x''').fetchall()
    [(1, 4.0), (2, 4.0)]
    """
    plan, run, lists = _udf_names(con)
    con.execute(y_types.macro())
    for function, (tables, options) in SIGNATURES.items():
        parameters = ", ".join([*map(identifier, tables), *(f"{identifier(name)} := NULL" for name in options)])
        arguments = ", ".join(f"{identifier(name)} := {_passed(name)}" for name in (*tables, *options))
        call = f"struct_pack(function := {literal(function)}, places := {files.PLACES}, {arguments})"
        con.execute(  # the gate is bound first, so that no file is opened that DuckDB's settings forbid
            f"CREATE OR REPLACE TEMP MACRO iso_{function}({parameters}) AS TABLE SELECT * EXCLUDE ({files.GATE}) "
            f"FROM (FROM query({run}_gate({call}, {BOOLEANS})) "
            f"UNION ALL BY NAME FROM query({plan}({call}, {literal(run)})))"
        )
    for name in aggregates.LOSS_OF:
        con.execute(aggregates.macro(name, lists))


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
