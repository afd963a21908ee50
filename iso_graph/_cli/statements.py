"""Finds the statements that `iso-graph sql` is to run, and runs them."""

import sys
from argparse import Namespace

import pyarrow as pa

from iso_graph._base.errors import InputError
from iso_graph._base.versions import has_own_rows
from iso_graph._cli.signals import interruptible
from iso_graph._io import duck
from iso_graph._io.write.sinks import Sink
from iso_graph._io.write.staging import Staging


def read_statements(arguments: Namespace) -> str | None:
    """Return the text of the query, of --file or of standard input, or None if a prompt is to ask for it."""
    to_file = arguments.out not in (None, "-") or arguments.into is not None
    if arguments.all and to_file:
        raise InputError("--all prints every result, but --out and --into take only the last. Leave out one")
    if arguments.file is not None and arguments.query is None:
        with open(arguments.file, "rb") as file:
            content = file.read()
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    if arguments.file is None and arguments.query is not None:
        return sys.stdin.read() if arguments.query == "-" else str(arguments.query)
    if arguments.file is None and sys.stdin is not None:
        if not sys.stdin.isatty():
            arguments.query = "-"  # so that no output replaces the file behind it
            if (text := sys.stdin.read()).strip():
                return text
        elif to_file or arguments.fail_if_rows:
            raise InputError("--out, --into and --fail-if-rows need a query. At the prompt, write a file with COPY")
        else:
            return None
    raise InputError("give either a query or --file")


def last_result(con: duck.Connection, statements: str) -> pa.Table | None:
    """Run statements, and return the rows of the last one, if it has any."""
    with interruptible(con):
        relation = con.sql(statements)
        return None if relation is None else duck.to_table(relation)


def print_results(con: duck.Connection, statements: str, sink: Sink) -> pa.Table | None:
    """Run statements one by one, and print each result on standard output as it comes. Return the last one printed."""
    printed = None
    for statement in con.extract_statements(statements):
        with interruptible(con):
            if (relation := con.sql(statement)) is None:
                continue
            table = duck.to_table(relation)  # even a mere count, so that the statement runs to its end
        if has_own_rows(relation):
            if printed is not None and not sys.stdout.isatty():
                print(flush=True)
            sink.write(table.to_reader(1 << 20), Staging())
            printed = table
    return printed
