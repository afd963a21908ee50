"""What each command does. Each takes the parsed arguments and returns the exit status."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

import iso_graph as iso
from iso_graph._api.fitting import fit_tables, read_tables, violations_table
from iso_graph._api.graph_input import checked_order
from iso_graph._api.violations import FEWEST, Check
from iso_graph._base.arrays import absent
from iso_graph._base.constants import constant_text, parse_constant
from iso_graph._base.errors import InputError, VerificationError, counted, printable, shown
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._batched.driver import fit_into, parse_size
from iso_graph._batched.intake import take_in
from iso_graph._certificate.verify import verify_output
from iso_graph._cli.arguments import given_options
from iso_graph._cli.outputs import (
    SOURCES,
    check_files,
    checked_sink,
    outputs,
    picture_format,
    say,
    stage_fit,
    write_picture,
    write_summary,
)
from iso_graph._cli.statements import last_result, print_results, read_statements
from iso_graph._io import duck
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import read_table
from iso_graph._io.write.database import warn_of_log
from iso_graph._io.write.in_place import require_all_kept
from iso_graph._io.write.origins import files_named_in, paths_read_by_views
from iso_graph._io.write.overwrites import is_read_by, refuse_table_overwrite, same_file
from iso_graph._io.write.sinks import Sink
from iso_graph._io.write.spill import scratch_folder
from iso_graph._io.write.staging import require_writable, writing_standard_output
from iso_graph._order.problem import Problem, prepare
from iso_graph._result import advice, display


def fit(arguments: Namespace) -> int:
    """Fit the data, in batches if there is a memory limit, and write the table and any other outputs together."""
    options = _options(arguments)
    sink = checked_sink(arguments, graph=not options.x and arguments.memory_limit is None)
    limit = None if arguments.memory_limit is None else parse_size(arguments.memory_limit)
    if arguments.certificate and sink.format == "graph":
        raise InputError("--certificate proves a table, not a graph file. Write to Parquet, CSV or a database")
    if limit is not None and arguments.save_model:
        raise InputError("--save-model needs the whole fit in memory, and cannot go with --memory-limit")
    with outputs() as staging, _workers(arguments, limit) as workers, contextlib.ExitStack() as stack:
        with _database(arguments) as con:  # closed before writing, since the output may be the same database
            in_place = sink.into is None and is_read_by(sink.path, arguments.data, con)
            inputs = arguments.data, arguments.edges, con, options, _reading(arguments, sink)
            if limit is None:
                tables = read_tables(*inputs)
            else:
                intake = take_in(*inputs, stack.enter_context(scratch_folder()), workers)
        if limit is None:
            result = fit_tables(*tables, options, workers)
            summary, options = result.summary, result._options
            note = "" if arguments.quiet else result._note
            stage_fit(arguments, result, sink, staging, workers)
        else:
            summary, flat = fit_into(intake, sink, staging, workers, arguments.certificate or None, not arguments.quiet)
            options, note = intake.options, advice.backwards_note(flat, intake.options)
        if in_place:
            require_all_kept(sink, staging, _reading(arguments, sink), options)
        if arguments.summary:
            write_summary(arguments.summary, summary, options, staging)
    _report(arguments, display.headline(summary, options), note)
    return 0


def verify(arguments: Namespace) -> int:
    """Prove the output of a fit optimal from its certificate. The status is 1 if the proof fails."""
    if arguments.output == arguments.edges == "-":
        raise InputError("standard input can hold the output or the edges, not both")
    limit = None if arguments.memory_limit is None else parse_size(arguments.memory_limit)
    files, reading = (arguments.output, arguments.certificate, arguments.edges), Reading.of(_read_options(arguments))
    try:
        with _database(arguments) as con, _workers(arguments, limit) as workers:
            proved = verify_output(*files, con, reading, workers)
    except VerificationError as error:
        say(f"not proved: {error}")
        return 1
    if not arguments.quiet:
        print(printable(str(proved)))
    return 0


def sql(arguments: Namespace) -> int:
    """Run statements with the SQL functions registered, or prompt for them.

    A terminal or --all gets every result, and a pipe or a file the last. With --fail-if-rows, the status is 1 if the
    last has any rows.
    """
    query = read_statements(arguments)
    sink = checked_sink(arguments, files_named_in(query or ""))
    prints_all = sink.path is None and (arguments.all or sys.stdout.isatty())
    if arguments.read_only and sink.into and sink.path and same_file(sink.path, arguments.database or ""):
        raise InputError("--into cannot write to a database that is --read-only. Give another with --out")
    with duckdb.connect(arguments.database or ":memory:", read_only=arguments.read_only) as con:
        con.execute(f"SET enable_progress_bar = {sys.stdout.isatty() and not arguments.quiet}")
        if query and arguments.database and sink.path:
            check_files(arguments, paths_read_by_views(query, con))
        iso.register(con)
        if arguments.fail_if_rows and [s.type.name for s in con.extract_statements(query or "")[-1:]] != ["SELECT"]:
            raise InputError("--fail-if-rows needs the last statement to be a query")
        if query is None:
            from iso_graph._cli.prompt import converse

            converse(con, sink)
            table = None
        else:
            table = print_results(con, query, sink) if prints_all else last_result(con, query)
    if arguments.database and not arguments.read_only:
        warn_of_log(arguments.database)
    if table is not None and not prints_all:
        _write(sink, table)
    elif sink.path is not None:
        raise InputError("the last statement returned no rows to write to --out or --into")
    if arguments.fail_if_rows and table is not None and len(table):
        _report(arguments, f"the query returned {counted(len(table), 'row')}")
        return 1
    return 0


def predict(arguments: Namespace) -> int:
    """Write the new rows with their fitted values, from a saved model or from training data."""
    given, sink = given_options(arguments), checked_sink(arguments)
    with _database(arguments) as con:
        reading = _reading(arguments, sink)
        model = _model(arguments, con)
        model._threads = arguments.threads
        new = read_table(arguments.new_rows, con, model._reading(reading))
    _write(sink, model._predict(new, arguments.method, given.get("output")))
    return 0


def inverse(arguments: Namespace) -> int:
    """Add to each target the least x at which the model reaches it. --output names that column, not the fit."""
    sink, output, arguments.output = checked_sink(arguments), arguments.output, None
    values = arguments.targets.split(",")
    are_values = not os.path.exists(arguments.targets) and all(parse_constant(value) is not None for value in values)
    with _database(arguments) as con:
        model = _model(arguments, con)
        model._threads = arguments.threads
        targets = model._targets(values if are_values else arguments.targets, con, _reading(arguments, sink))
    _write(sink, model._inverse(targets, arguments.method, output))
    return 0


def export(arguments: Namespace) -> int:
    """Write a model as one SELECT, to a file or to standard output."""
    out = None if arguments.out == "-" else arguments.out
    if out is not None:
        if not out.lower().endswith((".sql", ".txt")):
            raise InputError(f"export writes a query, so --out must end in .sql or .txt, not {shown(out)}")
        require_writable(out)
    check_files(arguments)
    with _database(arguments) as con:
        model = _model(arguments, con)
    query = model.to_sql(arguments.table, arguments.dialect, arguments.method, output=arguments.output) + "\n"
    if out is None:
        with writing_standard_output():
            sys.stdout.buffer.write((printable(query) if sys.stdout.isatty() else query).encode())
    else:
        with outputs() as staging, staging.file(out) as temporary, open(temporary, "wb") as file:
            file.write(query.encode())
    return 0


def _model(arguments: Namespace, con: duck.Connection) -> iso.Model:
    """Fit the MODEL argument as training data if any option of a fit was given; otherwise load it as a saved model."""
    trains = set(given_options(arguments)) - {"output"} or arguments.edges is not None
    return _fit(arguments, arguments.model, con) if trains else iso.load(arguments.model)


def check(arguments: Namespace) -> int:
    """Write the violations in the raw data. The status is 1 if there are any."""
    options, sink = _options(arguments), checked_sink(arguments)
    asked = Check.of(arguments.tolerance, arguments.blame)
    with _database(arguments) as con, _workers(arguments, None) as workers:
        tables = read_tables(arguments.data, arguments.edges, con, options, Reading.of(_read_options(arguments)))
        problem = prepare(*tables, options, workers)
        found = violations_table(problem, asked, workers)
    verdict = _verdict(problem, len(found), asked)
    _write(sink, found)
    _report(arguments, verdict)
    return 1 if len(found) else 0


def _verdict(problem: Problem, broken: int, asked: Check) -> str:
    """Return the line that sums up a check, in which `broken` violations or rows to blame were found.

    The line also counts the rows that could not be checked: one with no place in the order, or no observation, can
    break nothing.
    """
    rows, placed = len(problem.y), problem.order.rows
    checked = int(np.count_nonzero(~absent(problem.y[placed])))
    if not rows:
        return "nothing was checked: there are no rows"
    ruled, amount = problem.options.has_bounds or problem.options.has_steps, constant_text(asked.tolerance)
    by, within = (f" by more than {amount}", f" to within {amount}") if asked.tolerance else ("", "")
    if asked.blame == FEWEST and broken:
        result = f"the order holds without {counted(broken, 'row')}"
        result = f"a fit of the rest moves {counted(broken, 'row')}{by}" if by else result
    elif asked.blame is True:
        result = f"an optimal fit moves {counted(broken, 'row') if broken else 'no row'}{by}"
    elif broken:
        result = (
            f"a rule is broken{by} in {counted(broken, 'place')}"
            if ruled
            else f"the order is broken{by} at {counted(broken, 'row')}"
        )
    else:
        result = ("the order and the rules hold" if ruled else "the order holds") + within
    if checked == rows:
        return result
    if not broken:
        result = f"no violation{by} in {counted(checked, 'row')}" if checked else "nothing was checked"
    unobserved = "no y" if problem.weight is None else "no y or weight 0"
    causes = {"no place in the order": rows - len(placed), unobserved: len(placed) - checked}
    why = ", ".join(f"{count:,} with {cause}" for cause, count in causes.items() if count)
    return f"{result}; {rows - checked:,} of {counted(rows, 'row')} could not be checked ({why})"


def bins(arguments: Namespace) -> int:
    """Write the table of the best bins, together with any model or picture."""
    if arguments.data == arguments.edges == "-":
        raise InputError("standard input can hold the data or the edges, not both")
    sink, format = checked_sink(arguments), arguments.plot and picture_format(arguments.plot, "--plot")
    with _database(arguments) as con:
        result = iso.bins(arguments.data, edges=arguments.edges, **_keywords(arguments, con))
    with outputs() as staging:
        if arguments.save_model:
            result._stage(arguments.save_model, staging)
        if arguments.plot:
            write_picture(arguments.plot, result.plot(), format, staging)
        sink.write(result.table.to_reader(1 << 20), staging)
    _report(arguments, result._headline())
    return 0


def cover(arguments: Namespace) -> int:
    """Write the covering relation of an edge table, or of the order of --x."""
    sink = checked_sink(arguments)
    with _database(arguments) as con:
        edges = iso.cover(arguments.data, **_keywords(arguments, con))
    _write(sink, edges)
    _report(arguments, counted(len(edges), "covering edge"))
    return 0


def plot(arguments: Namespace) -> int:
    """Fit the data, and write a picture of the fit."""
    format = picture_format(arguments.out, "--out")
    check_files(arguments)
    with _database(arguments) as con:
        result = _fit(arguments, arguments.data, con)
    limits = {
        name: value for name in ("max_groups", "max_points", "label") if (value := vars(arguments)[name]) is not None
    }
    figure = result.plot(**limits, method=arguments.method, log=arguments.log)
    headline = display.headline(result.summary, result._options)
    with outputs() as staging:
        write_picture(arguments.out, figure, format, staging)
    _report(arguments, headline, "" if arguments.quiet else result._note)
    return 0


def compile(arguments: Namespace) -> int:
    """Compile every kernel into the cache."""
    from iso_graph._compile.build import build

    _report(arguments, build(arguments.cpu, _workers(arguments, None)))
    return 0


def _options(arguments: Namespace, data: str | None = None) -> Options:
    """Return the validated options of the fit. If a graph supplies its own arcs, set `arguments.edges` to it."""
    if (data or arguments.data) == arguments.edges == "-":
        raise InputError("standard input can hold the data or the edges, not both")
    arguments.edges, options = checked_order(data or arguments.data, arguments.edges, given_options(arguments))
    return options


def _fit(arguments: Namespace, data: str, con: duck.Connection) -> iso.Fit:
    _options(arguments, data)
    return iso.fit(data, edges=arguments.edges, **_keywords(arguments, con))


def _read_options(arguments: Namespace) -> dict[str, str]:
    return {name: vars(arguments)[name] for name in Reading.settings()}


def _reading(arguments: Namespace, sink: Sink) -> Reading:
    """Return how to read the input. From text to text, the columns that the fit does not use are never parsed."""
    return replace(Reading.of(_read_options(arguments)), verbatim=sink.format == "text")


def _progress(arguments: Namespace) -> bool | None:
    return False if arguments.quiet else None


def _workers(arguments: Namespace, limit: int | None) -> Workers:
    return Workers(arguments.threads, _progress(arguments), limit)


def _keywords(arguments: Namespace, con: duck.Connection) -> dict[str, Any]:
    """Return the keyword arguments with which to call `iso.fit` or `iso.cover`."""
    running = {"threads": arguments.threads, "progress": _progress(arguments)}
    return {**given_options(arguments), "con": con, "read_options": _read_options(arguments), **running}


@contextlib.contextmanager
def _database(arguments: Namespace) -> Iterator[duck.Connection]:
    """Open --database read-only and yield the connection, or yield None if there is none.

    It first refuses outputs that would replace an input table, or a file that a view reads.
    """
    if arguments.database is None:
        yield None
    elif not os.path.isfile(arguments.database):
        raise InputError(f"there is no database {shown(arguments.database)}")
    else:
        with duckdb.connect(arguments.database, read_only=True) as con:
            con.execute("SET enable_progress_bar = false")
            if arguments.command != "verify":
                check_files(arguments, con=con)
            if into := vars(arguments).get("into"):
                kept = [vars(arguments).get(name) for name in SOURCES if (arguments.command, name) != ("fit", "data")]
                refuse_table_overwrite(
                    arguments.out or arguments.database, into, con, kept, vars(arguments).get("data")
                )
            yield con


def _write(sink: Sink, table: pa.Table) -> None:
    with outputs() as staging:
        sink.write(table.to_reader(1 << 20), staging)


def _report(arguments: Namespace, *lines: str) -> None:
    """Print the lines that are not empty on standard error, unless --quiet was given."""
    if not arguments.quiet:
        say("\n".join(filter(None, lines)))
