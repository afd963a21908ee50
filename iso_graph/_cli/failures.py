"""Tells an interruption from an expected error and from a bug, and words the first two for the user."""

import re

import duckdb
import pyarrow as pa

from iso_graph._base.errors import IsoGraphError
from iso_graph._cli.outputs import say
from iso_graph._io.duck import message_of

_UDF_PREFIX = "Python exception occurred while executing the UDF: "


def is_interruption(error: BaseException) -> bool:
    """Return whether an error comes of a signal to stop, which DuckDB reports as an error of its own."""
    text = message_of(error)
    return isinstance(error, KeyboardInterrupt) or bool(re.search("KeyboardInterrupt|Query interrupted", text))


def report_failure(error: BaseException, in_sql: bool) -> None:
    """Print an interruption or an expected error on standard error. Any other exception is a bug, and is raised."""
    if is_interruption(error):
        return say("iso-graph: interrupted")
    if not isinstance(error, IsoGraphError | OSError | UnicodeError | duckdb.Error | pa.ArrowException):
        raise error
    text = message_of(error)
    say("iso-graph: error: " + (text.partition(_UDF_PREFIX)[2].partition(": ")[2] or text))
    if isinstance(error, duckdb.OutOfMemoryException) and in_sql:
        say("iso-graph: a fit gathers all of its rows in memory. If it has `by`, give it batches := 16, or more")
