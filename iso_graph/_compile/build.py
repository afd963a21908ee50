"""Runs the trials, in several processes that share the cache, and checks that no kernel was left out."""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

from iso_graph._base.compiler.jit import KERNELS, always_compile
from iso_graph._base.errors import InputError, IsoGraphError, listed, shown
from iso_graph._base.workers import Workers
from iso_graph._compile.trials import trials

_PACKAGE = Path(__file__).parent.parent
_MOST_PROCESSES = 4


def build(cpu: str | None, workers: Workers) -> str:
    """Compile every kernel for this CPU, and for `cpu` too if it is given. Return what to tell the user."""
    kernels = all_kernels()
    folders = {_folder(kernel) for kernel in kernels.values()}
    if cpu is not None:
        _check_cpu(cpu)
    # Several processes may write at once only to the package's own cache (`kernel_cache.py`), not to numba's.
    shared = all(
        type(getattr(kernel, "_cache", None)).__module__.startswith("iso_graph") for kernel in kernels.values()
    )
    processes = min(workers.threads, _MOST_PROCESSES) if shared else 1
    with workers, contextlib.ExitStack() as stack:
        others = [_start(stack, f"run_trials({share / processes})") for share in range(1, processes)]
        workers.begin("compiling", len(trials()), "trials")
        run_trials(0, workers)
        for other in others:
            other.communicate()  # this process has done all of their work too, or loaded it
    if missed := [name for name, kernel in kernels.items() if not kernel.signatures]:
        raise IsoGraphError(f"no trial in {_PACKAGE / '_compile/trials.py'} reaches {listed(missed, 100)}")
    signatures = [(name, signature) for name, kernel in kernels.items() for signature in kernel.signatures]
    report = f"{len(kernels)} kernels, in {len(signatures)} versions, are ready under {os.path.commonpath(folders)}"
    if cpu is None:
        return report
    _compile_for(cpu, signatures, processes)
    return f"{report}\nTo use those for {cpu}, run with NUMBA_CPU_NAME={cpu} and NUMBA_CPU_FEATURES set but empty"


def all_kernels() -> dict[str, Any]:
    """Import every module that defines a kernel, and return numba's dispatcher for each kernel, by name."""
    for path in sorted(_PACKAGE.rglob("*.py")):
        if b"\n@kernel" in path.read_bytes():
            importlib.import_module(".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts))
    return {name: kernel.compiled.dispatcher for name, kernel in KERNELS.items()}


def _folder(kernel: Any) -> str:
    """Return the folder in which a kernel is cached. It is an error if there is none that can be written to."""
    if (folder := kernel.stats.cache_path) is None or not os.access(folder, os.W_OK):
        raise IsoGraphError(
            "there is nowhere to keep the kernels. Set NUMBA_CACHE_DIR to a folder that you can write to"
        )
    return str(folder)


def run_trials(start: float, workers: Workers | None = None) -> None:
    """Run the trials from the share `start` of the way through, so that each process meets different kernels first.

    The main process, which has `workers` to show progress, starts at 0 and so runs them all. The others stop at the end
    of the list.
    """
    always_compile()
    jobs = trials()
    first = int(start * len(jobs))
    with warnings.catch_warnings(action="ignore"):
        for job in jobs[first:] + (jobs[:first] if workers else []):
            job()
            if workers is not None:
                workers.advance(1)


def _start(stack: contextlib.ExitStack, call: str, cpu: str | None = None) -> subprocess.Popen[bytes]:
    """Call a function of this module in a process that does not outlive `stack`."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    if cpu is not None:
        environment |= {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-P", "-c", f"import {__name__} as build; build.{call}"]
    process = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def _check_cpu(cpu: str) -> None:
    """Refuse the name of a CPU that LLVM does not know.

    LLVM only prints a warning about such a name, or aborts, so the name is tried in another process.
    """
    with contextlib.ExitStack() as stack:
        process = _start(stack, "compile_nothing()", cpu)
        complaint = process.communicate()[1]
    if not cpu or process.returncode or b"not a recognized processor" in complaint:
        raise InputError(f"--cpu must be generic, or LLVM's name for a CPU of this architecture, not {shown(cpu)}")


def compile_nothing() -> None:
    """Compile a trivial function, so that LLVM meets the name of the CPU. It runs in a child process."""
    import numba

    numba.njit("int64(int64)")(lambda value: value)


def _compile_for(cpu: str, signatures: list[tuple[str, Any]], processes: int) -> None:
    """Compile these versions of the kernels for another CPU, in child processes.

    The trials have shown which versions are needed. They are not run again: this CPU may lack an instruction.
    """
    with contextlib.ExitStack() as stack, Workers(processes) as workers:
        started = [_start(stack, "compile_listed()", cpu) for _ in range(processes)]

        def feed(share: int) -> None:
            complaint = started[share].communicate(pickle.dumps(signatures[share::processes]))[1]
            if started[share].returncode:
                raise IsoGraphError(f"compiling for {shown(cpu)} failed: {complaint.decode(errors='replace')[-500:]}")

        workers.expand(feed, range(processes))


def compile_listed() -> None:
    """Compile the (name, signature) pairs that the parent process has pickled to standard input."""
    kernels = all_kernels()
    for name, signature in pickle.load(sys.stdin.buffer):
        kernels[name].compile(signature)
