"""Numba's disk cache, made safe for inlined functions in other files, racing processes and damaged entries.

This extends numba's internals. `attach_cache` raises if they are missing, and the caller then uses the public cache.
"""

import contextlib
import functools
import io
import os
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_EXTENDED = {
    FunctionCache: ("_index_key", "_load_overload", "load_overload", "save_overload", "cache_path", "flush"),
    IndexDataCacheFile: ("_open_for_write", "_load_index", "_load_data", "_data_path", "load", "save"),
}


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    for owner, names in [*_EXTENDED.items(), (dispatcher, ("_cache",))]:
        for name in names:
            getattr(owner, name)
    cache = _Cache(function)
    cache._cache_file.__class__ = _CheckedFiles
    dispatcher._cache = cache


@functools.cache
def _source_digest() -> int:
    """Covers every file that holds kernels, and the flags that they are compiled with."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.parent.rglob("*.py")))
    flags = Path(__file__).with_name("jit.py").read_bytes()
    return zlib.crc32(flags + b"".join(source for source in sources if b".jit import" in source))


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def _is_whole(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return len(content) > 4 and content[-4:] == _checksum(content[:-4])


class _CheckedFiles(IndexDataCacheFile):
    """Each file ends in a checksum, which pickle ignores. Damaged machine code would load, and then crash."""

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
        return data if saved_key == key else None


class _Cache(FunctionCache):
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
        with contextlib.suppress(OSError), FileLock(os.path.join(self.cache_path, "kernels.lock"), timeout=30):
            super().save_overload(signature, result)
