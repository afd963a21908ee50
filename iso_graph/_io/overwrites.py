"""Refuses a run whose output would take the place of one of its inputs, or of another output."""

import contextlib
import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from iso_graph._base.errors import InputError, shown
from iso_graph._io import duck

_ADVICE = "Write to another name"


def refuse_overwrites(outputs: Sequence[str], inputs: Iterable[Any], replaceable: tuple[Any, str | None]) -> None:
    """`inputs` are as the user gave them. `replaceable` is one more, and the output that may replace all of it."""
    sources, (data, heir) = list(inputs), replaceable
    for k, output in enumerate(outputs):
        if os.path.exists(path := os.path.expanduser(output)) and not os.path.isfile(path):
            continue  # a pipe or a device
        if any(same_file(output, other) for other in outputs[:k]):
            raise InputError(f"{shown(output)} would be overwritten: it is also another output. {_ADVICE}")
        for source in sources if output == heir and len(_files(data)) == 1 else [*sources, data]:
            if _reads(source, path):
                named = "standard input" if source == "-" else f"the input {shown(os.fspath(source))}"
                raise InputError(f"{shown(output)} would be overwritten: it is read as {named}. {_ADVICE}")


def refuse_table_overwrite(path: str, table: str, con: duck.Connection | None, inputs: Iterable[Any]) -> None:
    """`inputs` may name tables in `con`, and `table` is to be replaced in the database at `path`."""
    for database in (name.lower() for name, file in database_files(con).items() if same_file(file, path)):
        own = table.lower().removeprefix("main.")
        spellings = {prefix + own for prefix in ("", "main.", f"{database}.", f"{database}.main.")}
        for source in inputs:
            if isinstance(source, str) and {source.lower(), source.lower().replace('"', "")} & spellings:
                raise InputError(f"the table {shown(table)} would be overwritten: it is also an input. {_ADVICE}")


def database_files(con: duck.Connection | None) -> dict[str, str]:
    """The path of each attached database, by its name."""
    query = "SELECT database_name, path FROM duckdb_databases() WHERE path IS NOT NULL"
    return {} if con is None else dict(con.execute(query).fetchall())


def files_named_in(query: str) -> Iterator[str]:
    """The quoted strings and dotted names in SQL that could be the path or the pattern of a file."""
    tokens = r"""--[^\n]*|/\*.*?\*/|'((?:[^']|'')*)'|"((?:[^"]|"")*)"|([\w.]+)"""
    for single, double, bare in re.findall(tokens, query, re.DOTALL):
        name = single.replace("''", "'") or double.replace('""', '"') or bare
        if re.search(r"\w", name) and re.search(r"[./]", name) and "\0" not in name and not os.path.isdir(name):
            yield name


def same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    """Through symbolic and hard links. Neither need exist."""
    one, other = os.path.expanduser(one), os.path.expanduser(other)
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _reads(source: Any, path: str) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    if source == "-":
        with contextlib.suppress(OSError, ValueError, AttributeError):
            return os.path.samestat(os.fstat(sys.stdin.fileno()), os.stat(path))
        return False
    return same_file(source, path) or (os.path.exists(path) and any(same_file(file, path) for file in _files(source)))


def _files(source: Any) -> list[str]:
    """The files that a path, a folder or a pattern stands for."""
    if not isinstance(source, str | os.PathLike):
        return []
    path = os.path.expanduser(source)
    if path == "-" or os.path.isfile(path):
        return [path]
    if not os.path.isdir(path):
        return list(filter(os.path.isfile, glob.glob(path, recursive=True)))
    below = glob.glob(os.path.join("**", "*"), root_dir=path, recursive=True)
    read = (name for name in below if not any(part[0] == "_" and "=" not in part for part in name.split(os.sep)))
    return list(filter(os.path.isfile, (os.path.join(path, name) for name in read)))
