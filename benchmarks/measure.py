"""Times and memory, taken so that a ratio means something on a busy machine."""

import ctypes
import gc
import math
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Line(NamedTuple):
    """One row of the report."""

    case: str
    seconds: float | None
    peer: str = ""
    peer_seconds: float | None = None
    result: str = ""
    target: str = ""
    met: bool | None = None
    peak: float | None = None  # bytes


def race(*calls: Callable[[], Any], rounds: int = 3, warm: bool = True) -> tuple[list[float], list[Any]]:
    """The least time of each call, and its last result. The calls take turns; the first is warmed up."""
    if warm:
        calls[0]()
    best, results = [math.inf] * len(calls), [None] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            results[k] = call()
            best[k] = min(best[k], time.perf_counter() - start)
    return best, results


def _status(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * float(next(line for line in lines if line.startswith(field)).split()[1])


def memory(call: Callable[[], Any]) -> tuple[float, float]:
    """The process's peak resident bytes during a call, and how far that is above its start. Linux only."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    call()
    return _status("VmHWM"), _status("VmHWM") - before


def run(command: Sequence[str], **environment: str) -> float:
    """Run a command, and return its peak resident bytes."""
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, stdout=quiet, stderr=quiet, env={**os.environ, **environment})
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise RuntimeError(f"{command} failed")
    return 1024.0 * usage.ru_maxrss


def agree(*losses: float, share: float = 1e-9) -> None:
    if not all(math.isclose(loss, losses[0], rel_tol=share, abs_tol=1e-9) for loss in losses):
        raise AssertionError(f"the losses differ: {losses}")


def faster(case: str, ours: float, peer: str, theirs: float, at_least: float | None, peak: float | None = None) -> Line:
    ratio = theirs / ours
    target, met = ("", None) if at_least is None else (f"at least {at_least:g}", ratio >= at_least)
    return Line(case, ours, peer, theirs, f"{ratio:,.{2 if ratio < 2 else 1}f} times faster", target, met, peak)


def slower(case: str, ours: float, peer: str, theirs: float, at_most: float | None, peak: float | None = None) -> Line:
    ratio = ours / theirs
    target, met = ("", None) if at_most is None else (f"at most {at_most:g}", ratio <= at_most)
    return Line(case, ours, peer, theirs, f"{ratio:,.2f} times the time", target, met, peak)


def within(line: Line, limit: float) -> Line:
    """Add a limit on peak memory to a line's target."""
    target = "; ".join(filter(None, [line.target, f"under {limit / 1e9:g} GB"]))
    return line._replace(target=target, met=line.met is not False and line.peak is not None and line.peak < limit)


def alone(case: str, call: Callable[[], Any]) -> Line:
    return within(Line(case, race(call, rounds=2)[0][0], peak=memory(call)[0]), 2e9)
