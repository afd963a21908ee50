"""What each command does. Each takes the parsed arguments and returns the exit status."""

import contextlib
import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import duckdb
import pyarrow as pa

import iso_graph as iso
from iso_graph._api.fitting import fit_tables, read_tables
from iso_graph._base.errors import InputError, counted, listed, shown
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._batched.driver import fit_into, parse_size
from iso_graph._batched.intake import take_in
from iso_graph._batched.spill import scratch_folder
from iso_graph._cli.arguments import given_options
from iso_graph._io import duck
from iso_graph._io.objects import find_table
from iso_graph._io.reading import Reading
from iso_graph._io.sinks import Sink, atomic, require_writable
from iso_graph._io.sources import read_table
from iso_graph._result import display

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def fit(arguments: Namespace) -> int:
    options, sink = _options(arguments), _sink(arguments, arguments.summary, arguments.save_model)
    limit = None if arguments.memory_limit is None else parse_size(arguments.memory_limit)
    if limit is not None and arguments.save_model:
        raise InputError("--save-model needs the whole fit in memory, and cannot go with --memory-limit")
    with _workers(arguments, limit) as workers, contextlib.ExitStack() as stack:
        with _database(arguments) as con:  # closed before writing, since the output may be the same database
            sink = _keeping_types(sink, con, arguments.data)
            inputs = arguments.data, arguments.edges, con, options, _reading(arguments, sink)
            if limit is None:
                tables = read_tables(*inputs)
            else:
                intake = take_in(*inputs, stack.enter_context(scratch_folder()), workers)
        if limit is None:
            result = fit_tables(*tables, options, workers)
            summary, options = result.summary, result._options
            if arguments.save_model:
                result.save(arguments.save_model)
            workers.finish()
            sink.write(result.table.to_reader(1 << 20), json.dumps(display.record(summary, options)))
        else:
            summary, options = fit_into(intake, sink, workers), intake.options
    if arguments.summary:
        _write_summary(arguments.summary, summary, options)
    _report(arguments, display.headline(summary, options))
    return 0


def sql(arguments: Namespace) -> int:
    if (arguments.query is None) == (arguments.file is None):
        raise InputError("give either a query or --file")
    query = sys.stdin.read() if arguments.query == "-" else arguments.query
    if query is None:
        with open(arguments.file, "rb") as file:
            content = file.read()
        query = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    sink = _sink(arguments)
    with duckdb.connect(arguments.database or ":memory:", read_only=arguments.read_only) as con:
        con.execute(f"SET enable_progress_bar = {sys.stdout.isatty() and not arguments.quiet}")
        iso.register(con)
        relation = con.sql(query)
        if relation is not None:
            table = relation.to_arrow_table()
            replace(sink, types=duck.lossy_types(relation)).write(table.to_reader(1 << 20))
        elif sink.path is not None:
            raise InputError("the last statement returned no rows to write to --out or --into")
    return 0


def predict(arguments: Namespace) -> int:
    given, sink = given_options(arguments), _sink(arguments)
    with _database(arguments) as con:
        sink, reading = _keeping_types(sink, con, arguments.new_rows), _reading(arguments, sink)
        trains = set(given) - {"output"} or arguments.edges is not None
        model = _fit(arguments, arguments.model, con) if trains else iso.load(arguments.model)
        model._threads = arguments.threads
        new = read_table(arguments.new_rows, con, model._reading(reading))
    sink.write(model._predict(new, arguments.method, given.get("output")).to_reader(1 << 20))
    return 0


def check(arguments: Namespace) -> int:
    _options(arguments)
    sink = _sink(arguments)
    with _database(arguments) as con:
        found = iso.violations(arguments.data, edges=arguments.edges, **_keywords(arguments, con))
    sink.write(found.to_reader(1 << 20))
    _report(arguments, f"the order is broken at {counted(len(found), 'row')}" if len(found) else "the order holds")
    return 1 if len(found) else 0


def cover(arguments: Namespace) -> int:
    sink = _sink(arguments)
    with _database(arguments) as con:
        edges = iso.cover(arguments.data, **_keywords(arguments, con))
    sink.write(edges.to_reader(1 << 20))
    _report(arguments, counted(len(edges), "covering edge"))
    return 0


def plot(arguments: Namespace) -> int:
    suffix = os.path.splitext(arguments.out)[1].lower()
    if suffix not in _PICTURES:
        raise InputError(f"--out must end in one of {listed(_PICTURES)}, not {shown(arguments.out)}")
    require_writable(arguments.out)
    with _database(arguments) as con:
        result = _fit(arguments, arguments.data, con)
    limits = {name: value for name in ("max_groups", "max_points") if (value := vars(arguments)[name]) is not None}
    figure = result.plot(**limits)
    with atomic(arguments.out) as temporary:
        figure.savefig(temporary, format=suffix[1:], dpi=130)
    _report(arguments, display.headline(result.summary, result._options))
    return 0


def _options(arguments: Namespace, data: str | None = None) -> Options:
    if (data or arguments.data) == arguments.edges == "-":
        raise InputError("standard input can hold the data or the edges, not both")
    return Options.for_fit(given_options(arguments), arguments.edges is not None)


def _fit(arguments: Namespace, data: str, con: duck.Connection) -> iso.Fit:
    _options(arguments, data)
    return iso.fit(data, edges=arguments.edges, **_keywords(arguments, con))


def _read_options(arguments: Namespace) -> dict[str, str]:
    return {name: vars(arguments)[name] for name in Reading.settings()}


def _reading(arguments: Namespace, sink: Sink) -> Reading:
    """From text to text, the columns that the fit does not use are never parsed."""
    return replace(Reading.of(_read_options(arguments)), verbatim=sink.format == "text")


def _progress(arguments: Namespace) -> bool | None:
    return False if arguments.quiet else None


def _workers(arguments: Namespace, limit: int | None) -> Workers:
    return Workers(arguments.threads, _progress(arguments), limit)


def _keywords(arguments: Namespace, con: duck.Connection) -> dict[str, Any]:
    running = {"threads": arguments.threads, "progress": _progress(arguments)}
    return {**given_options(arguments), "con": con, "read_options": _read_options(arguments), **running}


@contextlib.contextmanager
def _database(arguments: Namespace) -> Iterator[duck.Connection]:
    if arguments.database is None:
        yield None
    elif not os.path.isfile(arguments.database):
        raise InputError(f"there is no database {shown(arguments.database)}")
    else:
        with duckdb.connect(arguments.database, read_only=True) as con:
            con.execute("SET enable_progress_bar = false")
            yield con


def _sink(arguments: Namespace, *other_outputs: str | None) -> Sink:
    path = arguments.database if arguments.out is None and arguments.into is not None else arguments.out
    sink = Sink(None if path == "-" else path, arguments.into, arguments.replace, arguments.raw_csv)
    sink.check()
    taken = [vars(arguments).get(name) for name in ("data", "edges", "database", "out")]
    for other in filter(None, other_outputs):
        require_writable(other)
        if os.path.realpath(other) in map(os.path.realpath, filter(None, taken)):
            raise InputError(f"{shown(other)} would be overwritten: it is also an input or another output")
        taken.append(other)
    return sink


def _keeping_types(sink: Sink, con: duck.Connection, source: str) -> Sink:
    relation = None if con is None else find_table(source, con)
    return sink if relation is None else replace(sink, types=duck.lossy_types(relation))


def _write_summary(path: str, summary: pa.Table, options: Options) -> None:
    def plain(row: dict[str, Any]) -> dict[str, Any]:
        return {name: str(v) if isinstance(v, float) and not math.isfinite(v) else v for name, v in row.items()}

    with atomic(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.write(json.dumps(plain(display.record(summary, options)))[:-1] + ', "summary": [')
        rows = (row for batch in summary.to_batches(1 << 14) for row in batch.to_pylist())
        file.writelines(f"{',' if k else ''}\n{json.dumps(plain(row), default=str)}" for k, row in enumerate(rows))
        file.write("\n]}\n")


def _report(arguments: Namespace, text: str) -> None:
    if not arguments.quiet:
        print(text, file=sys.stderr)
