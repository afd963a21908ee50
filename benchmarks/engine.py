"""`iso.solve`, dual included."""

from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean

import numpy as np

import iso_graph as iso
from benchmarks import peers
from benchmarks.measure import Line, agree, faster, memory, race, slower
from benchmarks.workloads import HARD_SHAPES, SHAPES, Graph, graph


def solve(given: Graph, threads: int | None = None) -> float:
    solution = iso.solve(*given, threads=threads)
    agree(solution.loss, solution.loss - solution.gap)
    return solution.loss


def _mean(lines: list[Line], peer: str, at_least: float) -> Line:
    ours, theirs = (geometric_mean(line[field] for line in lines) for field in (1, 3))  # type: ignore[misc]
    return faster("geometric mean", ours, peer, theirs, at_least)


def cuts(seed: int) -> Iterator[Line]:
    """100,000 nodes, beside bisection over compiled minimum cuts"""
    lines = []
    for shape in SHAPES:
        given = graph(shape, 100_000, seed)
        (before,), (loss,) = race(partial(solve, given))
        (theirs, after), (their_loss, _) = race(
            partial(peers.min_cuts, given), partial(solve, given), rounds=1, warm=False
        )
        agree(loss, their_loss)
        target = 10 if shape in ("tree", "shallow") else 4
        lines.append(faster(shape, min(before, after), "PyMaxflow", theirs, target, memory(partial(solve, given))[0]))
        yield lines[-1]
    yield _mean(lines, "PyMaxflow", 20)


def solvers(seed: int) -> Iterator[Line]:
    """10,000 nodes, beside the better of HiGHS and OR-Tools' min-cost flow"""
    lines = []
    for shape in SHAPES:
        given = graph(shape, 10_000, seed)
        (ours,), (loss,) = race(partial(solve, given), rounds=15)
        times, losses = race(partial(peers.highs, given), partial(peers.min_cost_flow, given), rounds=2, warm=False)
        agree(loss, *losses)
        theirs, peer = min(zip(times, ("HiGHS", "OR-Tools"), strict=True))
        lines.append(faster(shape, ours, peer, theirs, None))
        yield lines[-1]
    yield _mean(lines, "the better one", 100)


def _growth(shape: str, seed: int, at_most: float | None, rounds: int) -> tuple[Line, Graph]:
    small, large = graph(shape, 100_000, seed), graph(shape, 1_000_000, seed)
    (*before, ours), _ = race(partial(solve, small), partial(solve, small), partial(solve, large), rounds=rounds)
    return slower(shape, ours, "itself at 100,000", min(before), at_most), large


def scaling(seed: int) -> Iterator[Line]:
    """1M nodes, beside itself at 100,000"""
    for shape in SHAPES:
        line, large = _growth(shape, seed, 25, 3)
        peak, growth = memory(partial(solve, large))
        each = growth / (len(large.y) + len(large.edges))
        result, target = f"{line.result}; {each:.0f} B per node and edge", f"{line.target}; under 250 B"
        yield line._replace(result=result, target=target, met=line.met and each < 250, peak=peak)


def hard(seed: int) -> Iterator[Line]:
    """Shapes that invite quadratic time (100 times), at 1M nodes"""
    for shape in HARD_SHAPES:
        yield _growth(shape, seed, 30, 2)[0]


def threads(seed: int) -> Iterator[Line]:
    """Two threads, beside one"""
    parts = [graph("deep", 1000, seed + k) for k in range(1000)]
    many = Graph(*map(np.concatenate, zip(*((y, e + 1000 * k, w) for k, (y, e, w) in enumerate(parts)), strict=True)))
    cases = {"1,000 components of 1,000 nodes": (many, 1.6)}
    cases |= {f"one component: {shape}, 1M nodes": (graph(shape, 1_000_000, seed), 1.3) for shape in ("grid", "deep")}
    for case, (given, target) in cases.items():
        (two, one), losses = race(partial(solve, given, 2), partial(solve, given, 1))
        agree(*losses)
        yield faster(case, two, "one thread", one, target)
