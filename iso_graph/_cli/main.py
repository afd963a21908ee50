"""Runs a command, and turns whatever stops it into a message and an exit status."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from typing import Any, NoReturn

from iso_graph._base.compiler.notice import NOTICE
from iso_graph._base.errors import IsoGraphWarning
from iso_graph._cli import commands
from iso_graph._cli.arguments import parse
from iso_graph._cli.bolt import fit_server, names_server
from iso_graph._cli.failures import is_interruption, report_failure
from iso_graph._cli.outputs import say
from iso_graph._cli.signals import catch_stops

_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


class _Unwanted(MetaPathFinder):
    """Hides modules that pyarrow and igraph import if they can, which would double the time of a small fit."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in self.names:
            raise ModuleNotFoundError(f"the command does not use {name}", name=name)


def _say(text: str) -> None:
    say(f"iso-graph: {text}")


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    Warnings and expected errors become lines on standard error. Any other exception is a bug, and is raised.
    """
    arguments = parse(argv)
    try:
        with warnings.catch_warnings(), NOTICE.wanted(not arguments.quiet):
            warnings.simplefilter("default", IsoGraphWarning)
            warnings.showwarning = _show_warning
            command = fit_server if names_server(arguments) else getattr(commands, arguments.command)
            status: int = command(arguments)
            return status
    except BrokenPipeError:
        return _PIPE_CLOSED
    except MemoryError:
        batches = arguments.command in ("fit", "verify") and arguments.memory_limit is None
        _say("error: out of memory" + (". Try --memory-limit" if batches else ""))
    except BaseException as error:
        report_failure(error, in_sql=arguments.command == "sql")
        if is_interruption(error):
            return _INTERRUPTED
    return _BAD_INPUT


def console() -> NoReturn:
    """Run `main` as the program `iso-graph`, and exit.

    Unlike `main`, it has the process to itself, so it may change imports, signals and the garbage collector.
    """
    draws = sys.argv[1:2] == ["plot"] or any(word.partition("=")[0] == "--plot" for word in sys.argv)
    sys.meta_path.insert(0, _Unwanted(["pandas"] if draws else ["pandas", "matplotlib"]))
    catch_stops()
    gc.freeze()  # the imports live to the end: spare the collector from walking them, while compiling and at exit
    gc.set_threshold(50_000)
    status = main()
    flushed = _flush(sys.stderr) and status not in (_INTERRUPTED, _PIPE_CLOSED) and _flush(sys.stdout)
    if not flushed:
        os._exit(status)  # without waiting for a thread that is compiling, or failing again on a closed pipe
    sys.exit(status)


def _flush(stream: Any) -> bool:
    """Flush a stream, and return whether that worked."""
    try:
        stream.flush()
    except (OSError, AttributeError):
        return False
    return True
