"""Refuses a run whose output would take the place of one of its inputs, or of another output."""

import contextlib
import glob
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from iso_graph._base.errors import InputError, shown
from iso_graph._io import duck
from iso_graph._io.write.origins import paths_read, tables_behind_views

_ADVICE = "Write to another name"


class _InputFile(NamedTuple):
    """What identifies a file that was read."""

    path: str  # absolute, and through any link
    stamp: tuple[int, int, int]  # device, inode and mtime, which follow the file to another name

    @classmethod
    def at(cls, path: str) -> Self:
        status = os.stat(path)
        return cls(os.path.realpath(path), (status.st_dev, status.st_ino, status.st_mtime_ns))


class InputFiles(tuple[_InputFile, ...]):
    """The files that a fit has read. They belong to this machine, so a pickle leaves them out."""

    @classmethod
    def of(cls, sources: Iterable[Any], con: duck.Connection | None) -> Self:
        """Record the files that these sources read."""
        found = []
        for file in (file for source in sources for path in paths_read(source, con) for file in _files(path)):
            with contextlib.suppress(OSError):
                found.append(_InputFile.at(file))
        return cls(found)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ()

    def __deepcopy__(self, memo: object) -> Self:
        return self


def is_among(path: str | os.PathLike[str], inputs: Iterable[_InputFile]) -> bool:
    """Says whether the file at `path` is one that was read, or stands where one stood."""
    if not os.path.isfile(path := os.path.expanduser(path)):
        return False
    target = _InputFile.at(path)
    return any(file.path == target.path or file.stamp == target.stamp for file in inputs)


def overwrite_error(output: str | os.PathLike[str], reason: str) -> InputError:
    return InputError(f"{shown(os.fspath(output))} would be overwritten: {reason}. {_ADVICE}")


def refuse_overwrites(
    outputs: Sequence[str], inputs: Iterable[Any], replaceable: tuple[Any, str | None], con: duck.Connection | None
) -> None:
    """Raises an InputError if an output is an input, or another output.

    `inputs` are as the user gave them. `replaceable` is a pair: one more input, and the output that is allowed to
    replace it, provided that the input is a single file.
    """
    (data, heir), sources = replaceable, [path for source in inputs for path in paths_read(source, con)]
    own = paths_read(data, con)
    for k, output in enumerate(outputs):
        if os.path.exists(path := os.path.expanduser(output)) and not os.path.isfile(path):
            continue  # a pipe or a device
        if any(same_file(output, other) for other in outputs[:k]):
            raise overwrite_error(output, "it is also another output")
        for source in [*sources, *(name for name in own if output != heir or len(_files(name)) > 1)]:
            if _reads(source, path):
                named = "standard input" if source == "-" else f"the input {shown(source)}"
                raise overwrite_error(output, f"it is read as {named}")


def is_read_by(path: str | None, source: Any, con: duck.Connection | None) -> bool:
    """Says whether `path` is a file that a source reads."""
    if path is None or not os.path.isfile(path := os.path.expanduser(path)):
        return False
    return any(_reads(name, path) for name in paths_read(source, con))


def refuse_table_overwrite(
    path: str, table: str, con: duck.Connection | None, inputs: Sequence[Any], replaceable: Any = None
) -> None:
    """Raises an InputError if `table`, in the database at `path`, is one of `inputs` or is read by a view among them.

    `replaceable` is one more input, which may be the table itself but not a view of it.
    """
    for database in (name.lower() for name, file in database_files(con).items() if same_file(file, path)):
        own = table.lower().removeprefix("main.")
        spellings = {prefix + own for prefix in ("", "main.", f"{database}.", f"{database}.main.")}
        names = {
            name.lower() for source in inputs if isinstance(source, str) for name in (source, source.replace('"', ""))
        }
        if spellings & names.union(*(tables_behind_views(source, con) for source in (*inputs, replaceable))):
            raise InputError(f"the table {shown(table)} would be overwritten: it is also an input. {_ADVICE}")


def database_files(con: duck.Connection | None) -> dict[str, str]:
    """Return the path of each attached database, by its name."""
    query = "SELECT database_name, path FROM duckdb_databases() WHERE path IS NOT NULL"
    return {} if con is None else dict(con.execute(query).fetchall())


def same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    """Tell whether two paths name one file, through symbolic and hard links. Neither need exist."""
    one, other = os.path.expanduser(one), os.path.expanduser(other)
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _reads(source: str, path: str) -> bool:
    """Tell whether reading `source`, which is a path, a folder, a pattern or '-', reads the file at `path`."""
    if source == "-":
        with contextlib.suppress(OSError, ValueError, AttributeError):
            return os.path.samestat(os.fstat(sys.stdin.fileno()), os.stat(path))
        return False
    return same_file(source, path) or (os.path.exists(path) and any(same_file(file, path) for file in _files(source)))


def _files(source: str) -> list[str]:
    """List the files that a path, a folder or a pattern stands for."""
    path = os.path.expanduser(source)
    if path == "-" or os.path.isfile(path):
        return [path]
    if not os.path.isdir(path):
        return list(filter(os.path.isfile, glob.glob(path, recursive=True)))
    below = glob.glob(os.path.join("**", "*"), root_dir=path, recursive=True)
    read = (name for name in below if not any(part[0] == "_" and "=" not in part for part in name.split(os.sep)))
    return list(filter(os.path.isfile, (os.path.join(path, name) for name in read)))
