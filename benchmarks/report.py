"""Writes the results into docs/performance.md, and draws the scaling plot."""

import os
import platform
import re
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path

from benchmarks.engine import solve
from benchmarks.measure import Line, race
from benchmarks.workloads import SHAPES, graph
from iso_graph._base.compiler.jit import always_compile

DOCS = Path(__file__).parent.parent / "docs"

_HEADER = "| Case | Seconds | Beside | Seconds | Result | Peak MB |\n|---|--:|---|--:|---|--:|"


def row(line: Line) -> str:
    ours, theirs = ("" if seconds is None else f"{seconds:.3g}" for seconds in (line.seconds, line.peer_seconds))
    peak = "" if line.peak is None else f"{line.peak / 1e6:,.0f}"
    return f"| {line.case} | {ours} | {line.peer} | {theirs} | {line.result} | {peak} |"


def run_suite(suite: Callable[[int], Iterator[Line]], seed: int) -> list[Line]:
    """Targets are for whoever runs the benchmark, so they are printed but not written to the page."""
    print(f"\n{suite.__name__}: {suite.__doc__}", flush=True)
    lines = []
    for line in suite(seed):
        print(row(line), line.target and f"{'met' if line.met else 'MISSED'}: {line.target}", flush=True)
        lines.append(line)
    return lines


def write_block(name: str, text: str) -> None:
    """Replace what stands between a pair of markers."""
    path = DOCS / "performance.md"
    pattern = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
    new, count = re.subn(pattern, lambda found: f"{found[1]}{text}\n{found[2]}", path.read_text(), count=1, flags=re.S)
    if not count:
        raise LookupError(f"{path.name} has no marker for {name}")
    path.write_text(new)


def write_table(name: str, lines: list[Line]) -> None:
    write_block(name, "\n".join([_HEADER, *map(row, lines)]))


def write_machine(seed: int) -> None:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    packages = (
        "numba",
        "duckdb",
        "pyarrow",
        "igraph",
        "scikit-learn",
        "scipy",
        "ortools",
        "PyMaxflow",
        "model-diagnostics",
        "clarabel",
        "optbinning",
    )
    write_block(
        "machine",
        f"{os.cpu_count()} cores of {processor[1] if processor else platform.machine()}, seed {seed}, "
        f"Python {platform.python_version()}, {', '.join(f'{name} {version(name)}' for name in packages)}.",
    )


def draw_scaling(seed: int) -> None:
    from matplotlib.figure import Figure

    always_compile()  # or the first small graphs would be timed as plain Python
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    sizes = [1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000]
    for shape in SHAPES:
        seconds = [race(partial(solve, graph(shape, size, seed)), rounds=2)[0][0] for size in sizes]
        axes.loglog(sizes, seconds, marker="o", markersize=3, label=shape)
    axes.loglog(sizes, [size * 1e-6 for size in sizes], ":", color="grey", label="1 microsecond a node")
    axes.set(xlabel="nodes", ylabel="seconds", title="iso.solve, dual included")
    axes.legend(frameon=False)
    figure.savefig(DOCS / "images/scaling.png", dpi=110)
