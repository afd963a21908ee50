"""What one job runs on: threads, a memory allowance, cancellation and a progress bar."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import pairwise
from numbers import Integral
from typing import Any, Self, TypeVar

import numpy as np

from iso_graph._base.errors import InputError

T = TypeVar("T")
Expander = Callable[[T], Iterable[T] | None]  # does a task, and may return more

GRAIN = 1 << 16  # rows in one task: enough to hide Python's overhead, few enough to stay in cache


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Runs tasks on a pool while the calling thread stays free to take Ctrl-C.

    Leaving the `with` block sets `stop[0]`, which every long kernel polls.
    """

    def __init__(self, threads: int | None = None, progress: bool | None = False, memory: int | None = None) -> None:
        if threads is not None and (not isinstance(threads, Integral) or threads < 1):
            raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
        self.threads = int(threads or _cores())
        self.memory = memory  # bytes that the job may take, if fewer than the machine has free
        self.stop = np.zeros(1, np.uint8)
        self._progress = progress
        self._pool: ThreadPoolExecutor | None = None
        self._bar: Any = None
        self._inline = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop[0] = 1
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self.finish()

    def inline(self) -> "Workers":
        """Return workers that run each task on the calling thread: for small jobs, and for use inside a task."""
        inner = Workers(1)
        inner.stop, inner._inline = self.stop, True
        return inner

    def sized(self, size: int) -> "Workers":
        """Return these workers, or inline ones if a linear pass over `size` items is not worth a thread."""
        return self if size > GRAIN else self.inline()

    def expand(self, function: Expander[T], tasks: Iterable[T]) -> None:
        """Run `function` on each task, and on every further task that it returns."""
        if self._inline:
            waiting = list(tasks)
            while waiting:
                waiting.extend(function(waiting.pop()) or ())
                self._raise_if_stopped()
            return
        self._pool = self._pool or ThreadPoolExecutor(self.threads, "iso-graph")
        futures: deque[Future[None]] = deque()
        self._submit(function, tasks, futures)
        while futures:
            if wait([futures[0]], timeout=0.2).done:
                futures.popleft().result()
            self.advance(0)
            self._raise_if_stopped()

    def _submit(self, function: Expander[T], tasks: Iterable[T], futures: deque[Future[None]]) -> None:
        assert self._pool is not None
        futures.extend([self._pool.submit(self._run, function, task, futures) for task in tasks])

    def _run(self, function: Expander[T], task: T, futures: deque[Future[None]]) -> None:
        """Do a task on a pool thread. Of the tasks that it returns, do the first here and submit the others.

        This is a method because a closure that names itself would hold the job's arrays until a garbage collection.
        """
        while more := list(function(task) or ()):
            self._raise_if_stopped()
            self._submit(function, more[1:], futures)
            task = more[0]  # without the delay of waking another thread

    def _raise_if_stopped(self) -> None:
        """Raise KeyboardInterrupt if `stop` is set, since a kernel that stopped has left its arrays half done."""
        if self.stop[0]:
            raise KeyboardInterrupt

    def together(self, *calls: Callable[[], Any]) -> list[Any]:
        """Make several calls side by side, and return their results in order."""
        results: list[Any] = [None] * len(calls)
        self.expand(lambda index: results.__setitem__(index, calls[index]()), range(len(calls)))
        return results

    def slices(self, function: Callable[[slice], Any], size: int) -> None:
        """Run `function` on slices that cover range(size)."""
        count = max(1, min(size // GRAIN, max(4 * self.threads, size // (16 * GRAIN))))
        bounds = [size * index // count for index in range(count + 1)]

        def run(span: slice) -> None:
            function(span)

        self.sized(size).expand(run, [slice(*pair) for pair in pairwise(bounds)])

    def begin(self, label: str, total: int, unit: str = "rows") -> None:
        """Start the progress bar for a stage of `total` units.

        With `progress=None`, the bar appears only on a terminal, and only once a second has passed.
        """
        automatic = self._progress is None
        if self._progress or (automatic and sys.stderr is not None and sys.stderr.isatty()):
            from tqdm import tqdm

            self.finish()
            self._bar = tqdm(
                desc=label, total=total, unit=f" {unit}", unit_scale=True, leave=False, delay=automatic, miniters=0
            )

    def advance(self, amount: int) -> None:
        if self._bar is not None:
            self._bar.update(amount)

    def finish(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
