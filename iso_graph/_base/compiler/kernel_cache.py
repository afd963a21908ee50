"""Numba's disk cache, made safe for inlined functions in other files, racing processes and damaged entries.

It also reads kernels from folders that it cannot write to, as in an image built by root and run by someone else.

This extends numba's internals. `attach_cache` raises if they are missing, and the caller then uses the public cache.
"""

import contextlib
import functools
import io
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile

_EXTENDED = {
    FunctionCache: (
        "_index_key",
        "_load_overload",
        "load_overload",
        "save_overload",
        "cache_path",
        "flush",
        "_impl_class",
    ),
    CompileResultCacheImpl: ("_locator_classes", "locator", "filename_base"),
    IndexDataCacheFile: ("_open_for_write", "_load_index", "_load_data", "_data_path", "load", "save"),
}


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give a kernel's dispatcher this cache in place of numba's.

    Raises AttributeError if numba lacks one of the internals in `_EXTENDED`.
    """
    for owner, names in [*_EXTENDED.items(), (dispatcher, ("_cache",))]:
        for name in names:
            getattr(owner, name)
    cache = _Cache(function)
    source, base = function.__code__.co_filename, cache._impl.filename_base
    stamp = _file_digest(source), _source_digest()  # not the file's time, which the layers of an image round
    folders = dict.fromkeys([cache.cache_path, _first_choice(source)])
    cache._cache_file, *others = (_CheckedFiles(folder, base, stamp) for folder in folders)
    cache._cache_file.others = others
    dispatcher._cache = cache


def _first_choice(source: str) -> str:
    """Return the folder in which numba would keep a source file's kernels if it could write there."""
    if chosen := getattr(numba.config, "CACHE_DIR", None):
        locator: Any = CompileResultCacheImpl._locator_classes[0]
        return os.path.join(chosen, locator.get_suitable_cache_subpath(source))
    return _BesideTheSource(source).get_cache_path()


class _BesideTheSource:
    """Locates the cache in the `__pycache__` beside a source file, even if that is read-only.

    It is the last of the locators to be tried. Numba's own all insist on a folder that they can write to.
    """

    def __init__(self, source: str, line: int = 0) -> None:
        self.source, self.line = source, line

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_BesideTheSource":
        return cls(source, function.__code__.co_firstlineno)

    def get_cache_path(self) -> str:
        return os.path.join(os.path.dirname(self.source), "__pycache__")

    def get_disambiguator(self) -> str:
        return str(self.line)

    def get_source_stamp(self) -> None:
        pass

    def ensure_cache_path(self) -> None:
        raise PermissionError(self.get_cache_path())


class _Impl(CompileResultCacheImpl):
    _locator_classes = (*CompileResultCacheImpl._locator_classes, _BesideTheSource)  # type: ignore[assignment]


@functools.cache
def _file_digest(source: str) -> int:
    try:
        return zlib.crc32(Path(source).read_bytes())
    except OSError as error:
        raise ImportError("the package is not in plain files, as in a zip archive") from error


@functools.cache
def _source_digest() -> int:
    """Return a checksum of every file that holds kernels, and of the flags that they are compiled with."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[2].rglob("*.py")))
    flags = b"".join(
        Path(__file__).with_name(f"{name}.py").read_bytes() for name in ("compiled", "intrinsics", "words")
    )
    return zlib.crc32(flags + b"".join(source for source in sources if b".jit import" in source))


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def _is_whole(path: str) -> bool:
    """Whether a file can be read, and ends in the checksum of the rest of it."""
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return len(content) > 4 and content[-4:] == _checksum(content[:-4])


class _CheckedFiles(IndexDataCacheFile):
    """One kernel's cache files in one folder, each of which is ignored unless its checksum is right.

    The checksum ends the file, where pickle does not look. Without it, damaged machine code would load and then crash.
    """

    others: Sequence["_CheckedFiles"] = ()  # the same kernel's files in folders that are only read

    @contextlib.contextmanager
    def _open_for_write(self, path: str) -> Iterator[IO[bytes]]:
        yield (buffer := io.BytesIO())
        with super()._open_for_write(path) as file:
            file.write(buffer.getvalue() + _checksum(buffer.getvalue()))

    def _load_index(self) -> Any:
        return super()._load_index() if _is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    def save(self, key: Any, data: Any) -> None:
        # A new index uses the old file names again, so each file says whose code it holds.
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        saved_key, data = super().load(key) or (None, None)
        if saved_key == key:
            return data
        return next((data for files in self.others if (data := files.load(key)) is not None), None)


class _Cache(FunctionCache):
    """One kernel's cache. It goes stale when any file of kernels changes, and is written under a lock."""

    _impl_class = _Impl

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba watches only the kernel's own file, and would miss a change to a function that it calls.
        return super()._index_key(signature, codegen), _source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)  # the public method first loads the whole compiler
        except Exception:  # unpickling what other code wrote can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from filelock import FileLock

        # Unlocked, two processes can file different machine code under one name.
        if os.access(self.cache_path, os.W_OK):
            with contextlib.suppress(OSError), FileLock(os.path.join(self.cache_path, "kernels.lock"), timeout=30):
                super().save_overload(signature, result)
