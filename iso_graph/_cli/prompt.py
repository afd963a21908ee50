"""The prompt of `iso-graph sql`: it reads statements from a terminal, and prints their results."""

import os
import warnings

import duckdb
from prompt_toolkit import PromptSession
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.output import create_output

from iso_graph._base.errors import IsoGraphWarning, warn
from iso_graph._cli.failures import report_failure
from iso_graph._cli.signals import ctrl_c_cancels, was_stopped
from iso_graph._cli.statements import print_results
from iso_graph._io import duck
from iso_graph._io.write.sinks import Sink

_HISTORY = "~/.iso_graph_history"
_LEAVE = (".quit", ".exit", "quit", "exit")


def converse(con: duck.Connection, sink: Sink) -> None:
    """Read and run statements until the user leaves. An error or Ctrl-C ends only what was last entered."""
    keys = KeyBindings()
    keys.add("enter")(_send_or_continue)
    session: PromptSession[str] = PromptSession(
        "iso> ",
        multiline=True,
        prompt_continuation="...> ",
        key_bindings=keys,
        history=_history(),
        output=create_output(always_prefer_tty=True),
    )
    warnings.simplefilter("always", IsoGraphWarning)  # also for a statement that is entered again
    with ctrl_c_cancels():
        while not was_stopped():
            try:
                text = session.prompt(handle_sigint=False)
            except KeyboardInterrupt:
                continue
            except EOFError:
                return
            if _leaves(text):
                return
            _run(con, text, sink)
    raise KeyboardInterrupt


def _run(con: duck.Connection, text: str, sink: Sink) -> None:
    """Run what was entered, and report whatever stops it."""
    try:
        print_results(con, text, sink)
    except BrokenPipeError:
        raise
    except (Exception, KeyboardInterrupt) as error:
        if not was_stopped():
            report_failure(error, in_sql=True)


def _leaves(text: str) -> bool:
    return text.strip().rstrip(";").lower() in _LEAVE


def is_complete(text: str) -> bool:
    """Return whether there is no need to wait for another line: the text ends in a semicolon, is blank, or leaves.

    A semicolon in quotes or in a comment does not count. DuckDB gives the places of tokens in bytes.
    """
    starts = [start for start, kind in duckdb.tokenize(text) if kind != duckdb.token_type.comment]
    return not text.strip() or _leaves(text) or (bool(starts) and text.encode()[starts[-1] :].startswith(b";"))


def _send_or_continue(event: KeyPressEvent) -> None:
    """Handle Enter: send the text if it is complete, and otherwise start a new line."""
    if is_complete(event.current_buffer.text):
        event.current_buffer.validate_and_handle()
    else:
        event.current_buffer.newline(copy_margin=False)


def _history() -> History:
    """Open the history file, which only its owner may read, since a statement can hold a secret."""
    path = os.path.expanduser(_HISTORY)
    try:
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
    except OSError as error:
        warn(f"the history will not be saved, since {_HISTORY} cannot be written: {error.strerror}")
        return InMemoryHistory()
    return FileHistory(path)
