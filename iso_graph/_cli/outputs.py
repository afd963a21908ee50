"""What a command writes: checked before the work, staged during it, and reported after."""

import contextlib
import io
import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from iso_graph._api.graph_input import is_graph
from iso_graph._base.errors import InputError, listed, printable, shown
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._cli.signals import ignore_stops
from iso_graph._io import duck
from iso_graph._io.graphs.graphml_output import write_graphml
from iso_graph._io.write.overwrites import refuse_overwrites, same_file
from iso_graph._io.write.sinks import Sink
from iso_graph._io.write.staging import Staging, require_writable, staged
from iso_graph._result import display
from iso_graph._result.as_graph import graph_tables
from iso_graph._result.fit import Fit

SOURCES = ("data", "edges", "model", "new_rows", "targets")  # the arguments that name something to read
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_OTHER_OUTPUTS = ("summary", "save_model", "certificate", "plot")


def outputs() -> contextlib.AbstractContextManager[Staging]:
    """Stage a command's outputs. Once they start to be put in place, signals to stop are ignored."""
    return staged(before_commit=ignore_stops)


def checked_sink(arguments: Namespace, other_inputs: Iterable[str] = (), graph: bool = False) -> Sink:
    """Return where the command's table goes, after checking that it can be written and replaces no input.

    `graph` says whether the output may be a graph file.
    """
    sink = Sink(_out(arguments), arguments.into, arguments.replace, arguments.raw_csv)
    sink.check(graph)
    check_files(arguments, other_inputs)
    return sink


def _out(arguments: Namespace) -> str | None:
    """Return the path to write to: --out, or --database if only --into was given. None is standard output."""
    given = vars(arguments)
    path = arguments.database if given.get("out") is None and given.get("into") is not None else given.get("out")
    return None if path == "-" else path


def check_files(arguments: Namespace, other_inputs: Iterable[str] = (), con: duck.Connection | None = None) -> None:
    """Refuse outputs that would replace an input. Only the table that `fit` writes may take the place of its data.

    With `con`, the inputs include the files that its views read.
    """
    given, out = vars(arguments), _out(arguments)
    inputs = {name: given.get(name) for name in (*SOURCES, "database", "file")}
    if given.get("query") == "-":
        inputs["query"] = "-"
    files = [given[name] for name in _OTHER_OUTPUTS if given.get(name)]
    for file in files:
        require_writable(file)
    if out is not None and given.get("into") is not None:  # a table is added, and the database stays
        other_inputs = [*(name for name in other_inputs if not same_file(name, out)), out]
    elif out is not None:
        files.insert(0, out)
    data = inputs.pop("data")
    holds_data = arguments.command == "fit" and not is_graph(data)  # a graph file holds more than its rows
    refuse_overwrites(files, [*inputs.values(), *other_inputs], (data, out if holds_data else None), con)


def stage_fit(arguments: Namespace, result: Fit, sink: Sink, staging: Staging, workers: Workers) -> None:
    """Stage the table or the graph of a fit, and its model and certificate if they were asked for."""
    if arguments.save_model:
        result._stage(arguments.save_model, staging)
    if arguments.certificate:
        result._stage_certificate(arguments.certificate, staging)
    workers.finish()
    if sink.format == "graph":
        graph = graph_tables(result._problem, result.table)
        with staging.file(str(sink.path)) as temporary:
            write_graphml(graph.nodes, graph.edges, temporary)
    else:
        record = json.dumps(display.record(result.summary, result._options))
        sink.write(result.table.to_reader(1 << 20), staging, record)


def write_summary(path: str, summary: pa.Table, options: Options, staging: Staging) -> None:
    """Stage the JSON file of --summary: the options and totals, then a line for each row of `summary`.

    JSON has no NaN or infinity, so those are written as text.
    """

    def plain(row: dict[str, Any]) -> dict[str, Any]:
        return {name: str(v) if isinstance(v, float) and not math.isfinite(v) else v for name, v in row.items()}

    with staging.file(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.write(json.dumps(plain(display.record(summary, options)))[:-1] + ', "summary": [')
        rows = (row for batch in summary.to_batches(1 << 14) for row in batch.to_pylist())
        file.writelines(f"{',' if k else ''}\n{json.dumps(plain(row), default=str)}" for k, row in enumerate(rows))
        file.write("\n]}\n")


def picture_format(path: str, flag: str) -> str:
    """Return the format that a picture's name asks for, after checking that it can be written."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in _PICTURES:
        raise InputError(f"{flag} must end in one of {listed(_PICTURES)}, not {shown(path)}")
    require_writable(path)
    return suffix[1:]


def write_picture(path: str, figure: Any, format: str, staging: Staging) -> None:
    figure.savefig(picture := io.BytesIO(), format=format, dpi=130)  # an encoder may not report a failed write
    with staging.file(path) as temporary, open(temporary, "wb") as file:
        file.write(picture.getvalue())


def say(text: str) -> None:
    """Print a line on standard error. A failure to write is ignored, so that it does not change the exit status."""
    with contextlib.suppress(OSError):
        if sys.stderr is not None:
            print(printable(text), file=sys.stderr)
