"""Local files as the tables of a call, read as `iso.fit` reads them.

While a query is bound, each file is read to learn its columns, and becomes SQL. For Parquet and tidy CSV that SQL calls
DuckDB's reader, with nothing left to guess. For any other file it calls a UDF, which reads the file again and returns
its columns as text, to be cast back. Nothing is kept between the two.
"""

import contextlib
import glob
import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa

from iso_graph._api.graph_input import with_own_arcs
from iso_graph._base.errors import InputError, shown
from iso_graph._base.limits import SPLIT_ADVICE, require_memory
from iso_graph._base.options import RULES
from iso_graph._base.versions import require_sound_booleans
from iso_graph._io import duck
from iso_graph._io.cells.column_types import typed_columns
from iso_graph._io.cells.grid import grades_of, roles_of
from iso_graph._io.parts import Part
from iso_graph._io.read_options import SHARED_FOOTER, Reading
from iso_graph._io.sources import LOADERS, blamed_on, find_parts, open_parts
from iso_graph._io.text.tidy import tidy_query
from iso_graph._io.typed.parquet import parquet_query
from iso_graph._result.model.curve import require_one_x
from iso_graph._result.model.targets import target_options
from iso_graph._sql.batches import stamps_of
from iso_graph._sql.calls import TABLE_ROLES, Call, names_model
from iso_graph._sql.curves import model_scan

GATE = "__iso_gate"  # the only column of the gate's query, which has no rows
PLACES = "{home: current_setting('home_directory'), search: current_setting('file_search_path')}"

_ENDINGS = (
    "[ctp]sv|tab|txt|dat|json|jsonl|ndjson|xls[xm]?|parquet|pq|arrows?|ipc|feather|graphmlz?|gml|zip|gz|zst|bz2|xz"
)
_FILE = re.compile(rf"(?is).*[/\\].*|.*\.({_ENDINGS})")


def gate(calls, booleans):  # type: ignore[no-untyped-def]
    """Return, for each call, a query with no rows, which DuckDB refuses if its settings forbid a file of the call.

    This UDF runs at bind time, before Python reads any of the files.
    """
    require_sound_booleans(booleans[0].as_py())
    try:
        given, queries = calls.to_pylist(), []
    except OverflowError:  # the gate is the first to read the arguments
        raise InputError(
            "a date or time in the options is infinite, or not in the years 1 to 9999. For no bound, give NULL"
        ) from None
    for arguments in given:
        patterns = ", ".join(duck.literal(_pattern(path)) for path in _paths(arguments).values())
        queries.append(f"SELECT NULL AS {GATE} {f'FROM read_blob([{patterns}])' if patterns else ''} LIMIT 0")
    return pa.array(queries, pa.string())


def call_with_files(arguments: dict[str, Any], run: str) -> Call:
    """Make a `Call` of a macro's arguments, with a subquery for each table that is a local file.

    The gate must have let the arguments through. `run` is the name of the UDF that does the work, from which that of
    the reading UDF follows.
    """
    paths, given = _paths(arguments), arguments.pop("read_options")
    del arguments["places"]
    is_map = isinstance(given, list) and all(isinstance(pair, tuple) for pair in given)
    reading = Reading.of(dict(given) if is_map else given)
    own_arcs = False
    if names_model(arguments) and "data" in paths:
        arguments["data"] = paths.pop("data")
    elif "y" in arguments and "data" in paths:
        edges, options = with_own_arcs(paths["data"], arguments["edges"], arguments)
        arguments = dict(options)
        if edges is paths["data"]:
            arguments["edges"], paths["edges"], own_arcs = arguments["data"], edges, True
    call, files = Call.of(arguments), {}
    if call.function == "curve":
        require_one_x(call.options)
    if call.model is not None and "data" in call.tables:
        files = {"data": model_scan(call.model, shows_x=call.function == "curve")}
    if reading != Reading() and not paths:
        raise InputError("read_options are for local files, and this call names none")
    if reading.footer_rows and "data" in paths and paths.keys() & {"new_rows", "targets"}:
        reading.warn(SHARED_FOOTER)
    for role, path in paths.items():
        if call.holds_edges(role):
            chosen = reading.for_edges(call.options, alone=role == "data")
        elif role == "targets":
            chosen = reading.for_data(target_options(call.options))
        else:
            unknown: dict[str, Any] = dict.fromkeys(("y", "weight", *RULES)) if role == "new_rows" else {}
            chosen = reading.for_data(replace(call.options, **unknown))
        files[role], parquet = file_query(path, chosen, f"{run}_read")
        if role == "data" and call.batches > 1:
            call = replace(call, stamps=stamps_of(parquet))
    return replace(call, files=files, own_arcs=own_arcs)


def _paths(arguments: dict[str, Any]) -> dict[str, str]:
    """Return the paths of the local files of a call, by role.

    A bare name is taken for a table's, since the query's CTEs cannot be seen from here.
    """
    paths = {}
    for role in TABLE_ROLES:
        name, is_model = arguments.get(role), role == "data" and names_model(arguments)
        if isinstance(name, str) and name and "\0" not in name and (is_model or _FILE.fullmatch(name)):
            path = _find(name.removeprefix("file://"), arguments["places"])
            if path is not None:
                paths[role] = path
    return paths


def _find(name: str, places: Mapping[str, str]) -> str | None:
    """Look for a local file, glob or folder where DuckDB would, and return its path or None.

    `places` has DuckDB's home directory and search path.
    """
    if "://" in name:
        return None
    name = places["home"] + name[1:] if places["home"] and name.startswith("~/") else os.path.expanduser(name)
    for folder in ["", *filter(None, places["search"].split(","))]:
        path = os.path.join(folder, name)
        if os.path.exists(path) or next(glob.iglob(path, recursive=True), None):
            return path
    return None


def _pattern(path: str) -> str:
    """Return a glob for the files that a path stands for."""
    if os.path.isdir(path):
        return os.path.join(glob.escape(path), "**")
    return glob.escape(path) if os.path.exists(path) else path


def file_query(path: str, reading: Reading, udf: str) -> tuple[str, list[str]]:
    """Return a subquery that reads a file, glob or folder, and the paths of any Parquet files that it reads directly.

    `udf` is the SQL name of `read_columns`.
    """
    reading = replace(reading, for_sql=True)
    with _opened(path) as (con, parts, root, folder):
        if parts[0].kind == "parquet" and not any(part.path.startswith(folder) for part in parts):
            reading.name_unused_missing(shown(path))
            return f"({parquet_query(con, parts, root, shown(path), reading)})", [part.path for part in parts]
        if query := tidy_query(con, parts, reading):
            return f"({query})", []
        _, kinds = _load(con, parts, shown(path), replace(reading, quiet=True), folder)
    request = duck.literal(json.dumps({"path": path, "reading": vars(reading), "kinds": list(kinds.items())}))
    columns = ", ".join(
        f"unnest(__iso_file[{k + 1}])::{kind} AS {duck.identifier(name)}"
        for k, (name, kind) in enumerate(kinds.items())
    )
    return f"(SELECT {columns} FROM (SELECT {udf}({request}) AS __iso_file))", []


def read_columns(requests):  # type: ignore[no-untyped-def]
    """Return, for each request, the file's columns as lists of text.

    This UDF runs when the query does. A double's text gives it back exactly.
    """
    texts = requests.to_pylist()
    found = {text: _columns(json.loads(text)) for text in set(texts)}
    return pa.concat_arrays([found[text] for text in texts]) if len(texts) > 1 else found[texts[0]]


def _columns(request: dict[str, Any]) -> pa.Array:
    """Read the file of one request, and return one row that holds a list of text for each column.

    It refuses a file whose columns have changed since the query was bound.
    """
    path = request["path"]
    reading = Reading(**{**request["reading"], "ends": tuple(request["reading"]["ends"])})
    with _opened(path) as (con, parts, _, folder):
        values, kinds = _load(con, parts, shown(path), reading, folder)
        if list(map(list, kinds.items())) != request["kinds"]:
            raise InputError(f"the columns of {shown(path)} have changed since the query was bound. Make it again")
        con.execute("SET arrow_large_buffer_size = true")
        table = con.sql(f"SELECT {', '.join(f'({value})::VARCHAR' for value in values)} FROM cells").to_arrow_table()
    require_memory(3 * table.nbytes, f"reading {shown(path)}", SPLIT_ADVICE)
    chunks = [chunk.cast(pa.large_string()) for column in table.columns for chunk in column.chunks]
    cells = pa.concat_arrays(chunks) if chunks else pa.array([], pa.large_string())
    columns = pa.LargeListArray.from_arrays([k * table.num_rows for k in range(len(values) + 1)], cells)
    return pa.LargeListArray.from_arrays([0, len(values)], columns)


@contextlib.contextmanager
def _opened(path: str) -> Iterator[tuple[duck.Connection, list[Part], str | None, str]]:
    """Yield a private connection, the parts of `path` and their root from `find_parts`, and a temporary folder."""
    if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
        raise InputError(f"{shown(path)} can be read only once. Load it into a table first")
    with (
        tempfile.TemporaryDirectory(prefix="iso-graph-") as folder,
        duck.private_connection(folder) as con,
        blamed_on(shown(path)),
    ):
        yield con, *find_parts(path, shown(path), folder), folder


def _load(
    con: duck.Connection, parts: list[Part], label: str, reading: Reading, folder: str
) -> tuple[list[str], dict[str, str]]:
    """Fill the table `cells`. Returns SQL for each column, and each column's type by its name."""
    if parts[0].kind in LOADERS:
        columns = typed_columns(LOADERS[parts[0].kind](con, parts, label, reading, folder), reading)
    else:
        with contextlib.ExitStack() as stack:
            table = open_parts(parts, None, label, reading, None, folder, stack).read_all()
        _refuse_lost_orders(table.schema, label, reading)
        con.from_arrow(table.rename_columns([f"c{k}" for k in range(table.num_columns)])).create_view("cells")
        columns = {name: f"c{k}" for k, name in enumerate(table.column_names)}
    kinds = con.sql(f"SELECT {', '.join(columns.values())} FROM cells").types
    return list(columns.values()), dict(zip(columns, map(str, kinds), strict=True))


def _refuse_lost_orders(schema: pa.Schema, label: str, reading: Reading) -> None:
    """Refuse an ordered categorical as x without `levels`, since DuckDB reads an Arrow dictionary as its values."""
    graded = grades_of(schema.names, reading)
    for k, role in roles_of(schema.names, reading, label).items():
        if role == "order" and k not in graded and getattr(schema.field(k).type, "ordered", False):
            raise InputError(
                f"the column {shown(schema.names[k])} of {label} is an ordered categorical, whose order SQL does not "
                "keep. Give it with levels"
            )
