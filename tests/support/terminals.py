"""Runs a program in a real terminal."""

import contextlib
import os
import sys

import pexpect

READY = r"\x1b\[\?2004h"  # the prompt turns on bracketed paste as it starts to read


@contextlib.contextmanager
def terminal(home, *arguments):
    """Python with these arguments, and with all of its settings and history under `home`."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    environment |= {"HOME": str(home), "TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
    child = pexpect.spawn(
        sys.executable, list(arguments), env=environment, encoding="utf-8", timeout=30, dimensions=(40, 140)
    )
    with contextlib.closing(child):
        yield child


def exit_status(child):
    child.expect(pexpect.EOF)
    return child.wait()
