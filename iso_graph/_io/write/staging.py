"""Puts all of a run's outputs in place, or none.

Each file is written under a temporary name beside its target, and synced. Only when every output is ready are the
files renamed, with a link kept to each old one. A table in an existing database waits in an open transaction. Its
commit cannot be undone, so it comes last; if it or a rename fails, the old files are put back.
"""

import contextlib
import errno
import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import duckdb

from iso_graph._base.errors import InputError, IsoGraphError, shown
from iso_graph._io.duck import first_line

Path = str | os.PathLike[str]

_NO_SPACE = [os.strerror(number) for number in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)]
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]


class _File(NamedTuple):
    """An output file that waits to be put in place."""

    name: str  # as the user gave it
    target: str
    new: str  # the temporary name of the new content
    old: str  # the temporary name that keeps the old content


class Staging:
    """The outputs of a run that are written but not yet in place. Get one from `staged`."""

    def __init__(self) -> None:
        self.cleanup = contextlib.ExitStack()  # closed at the end, whatever happens
        self._files: list[_File] = []
        self._precious: set[str] = set()  # old files that could not be put back
        self._last_step: Callable[[], None] | None = None

    @contextlib.contextmanager
    def file(self, path: Path) -> Iterator[str]:
        """Yield the path of an empty file to fill, which will take the place of `path`.

        A pipe or a device is written directly, so its own path is yielded.
        """
        name = os.path.expanduser(path)
        require_writable(name)
        with writing(name):
            if os.path.exists(name) and not os.path.isfile(name):  # a pipe or a device has nothing to keep
                yield name
                return
            target = os.path.realpath(name)
            file = _File(name, target, self._beside(target), self._beside(target))
            open(file.new, "xb").close()
            if os.path.exists(target):
                shutil.copymode(target, file.new)
            yield file.new
            with open(file.new, "r+b") as written:
                os.fsync(written.fileno())
            self._files.append(file)

    def old_and_new(self, path: Path) -> tuple[str, str] | None:
        """Returns the file at `path` and the finished one that will take its place, if there are both."""
        target = os.path.realpath(os.path.expanduser(path))
        return next(((target, f.new) for f in self._files if f.target == target and os.path.exists(target)), None)

    def end_with(self, commit: Callable[[], None]) -> None:
        """Add the one step that cannot be undone. If it raises, it must have changed nothing."""
        assert self._last_step is None
        self._last_step = commit

    def _beside(self, target: str) -> str:
        """Return a temporary name in the target's folder, and have any file of that name removed at the end."""
        path = os.path.join(os.path.dirname(target), f".iso-graph-{secrets.token_hex(6)}.tmp")
        self.cleanup.callback(lambda: None if path in self._precious else remove(path))
        return path

    def _commit(self) -> None:
        """Put every file in place, then take the last step. If anything fails, put the old files back."""
        alone = len(self._files) == 1 and self._last_step is None
        with contextlib.ExitStack() as undo:
            for file in self._files:
                with writing(file.name):
                    self._swap(file, alone, undo)
            for folder, name in {os.path.dirname(file.target): file.name for file in self._files}.items():
                with writing(name):
                    _sync_folder(folder)
            if self._last_step is not None:
                self._last_step()
            undo.pop_all()

    def _swap(self, file: _File, alone: bool, undo: contextlib.ExitStack) -> None:
        """Rename a new file over its target, and tell `undo` how to reverse that.

        `alone` says that the file is the only output.
        """
        if not os.path.exists(file.target):
            os.replace(file.new, file.target)
            undo.callback(remove, file.target)
            return
        try:
            os.link(file.target, file.old)
        except OSError:  # a file system without links. A lone file is better replaced in one step than kept
            if not alone:
                shutil.copy2(file.target, file.old)
        os.replace(file.new, file.target)
        if os.path.exists(file.old):
            undo.callback(self._put_back, file)

    def _put_back(self, file: _File) -> None:
        try:
            os.replace(file.old, file.target)
        except OSError as error:
            self._precious.add(file.old)
            raise IsoGraphError(
                f"the outputs could not all be written, nor the old {shown(file.name)} put back: {error.strerror}. "
                f"It is kept in the same folder as {shown(os.path.basename(file.old))}"
            ) from None


@contextlib.contextmanager
def staged(before_commit: Callable[[], None] = lambda: None) -> Iterator[Staging]:
    """Collects outputs, and puts them in place if the block succeeds."""
    staging = Staging()
    try:
        yield staging
        before_commit()
        with signals_held():
            staging._commit()
    finally:
        with signals_held():
            staging.cleanup.close()


def _sync_folder(folder: str) -> None:
    """Makes a rename durable, wherever a folder can be opened and synced at all."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise


@contextlib.contextmanager
def signals_held() -> Iterator[None]:
    """Delays Ctrl-C and its like to the end of the block. A signal mask would cover only this thread."""
    arrived: list[int] = []

    def deliver() -> None:
        for number in dict.fromkeys(arrived):
            signal.raise_signal(number)

    with contextlib.ExitStack() as stack:
        stack.callback(deliver)
        if threading.current_thread() is threading.main_thread():  # no other may set a handler, or runs one
            for number in STOP_SIGNALS:
                if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, lambda number, _: arrived.append(number))
        yield


@contextlib.contextmanager
def writing(name: str) -> Iterator[None]:
    """Turn a failure to write, within the block, into an error that names the file."""
    try:
        yield
    except (OSError, duckdb.IOException) as error:
        raise IsoGraphError(f"cannot write {shown(name)}: {cause_of(error)}") from None


@contextlib.contextmanager
def writing_standard_output() -> Iterator[None]:
    """Flushes standard output after the block, and names it in any error but that of a closed pipe."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise IsoGraphError(f"cannot write standard output: {cause_of(error)}") from None


def cause_of(error: Exception) -> str:
    """Returns why a write failed. A lack of space is given in the system's words, without any temporary name."""
    text = first_line(error)
    return next((cause for cause in _NO_SPACE if text.endswith(cause)), text)


def remove(path: str) -> None:
    """Remove a file, and ignore any failure to do so."""
    with contextlib.suppress(OSError):
        os.remove(path)


def require_writable(path: str) -> None:
    target = os.path.realpath(os.path.expanduser(path))
    if os.path.isdir(target):
        raise InputError(f"cannot write {shown(path)}: it is a folder")
    if not os.path.isdir(folder := os.path.dirname(target)):
        raise InputError(f"cannot write {shown(path)}: there is no folder {shown(folder)}")


def require_rows(found: int, written: int) -> None:
    """Raise an OSError unless as many rows were read back as were written."""
    if found != written:
        raise OSError(f"{written:,} rows were written, but {found:,} read back")
