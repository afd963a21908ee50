"""Bounds, steps and blame, beside the plain fit and beside HiGHS."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

import iso_graph as iso
from benchmarks import peers
from benchmarks.measure import Line, agree, faster, memory, race, slower
from benchmarks.workloads import Graph, graph, points

Job = dict[str, Any]  # the arguments of iso.fit
BOUNDS, STEPS = {"at_least": "floor", "at_most": "ceiling"}, {"min_step": "step"}


def _loss(job: Job, given: Job) -> float:
    fit = iso.fit(**job, **given)
    agree(fit.loss, fit.loss - fit.gap)
    return fit.loss


def _bounds(trend: Any, width: float, seed: int) -> Job:
    """A band of random width round a monotone trend, so that the bounds bind and can all hold."""
    below, above = np.random.default_rng(seed + 1).random((2, len(trend))) * width
    return {"floor": trend - below, "ceiling": trend + above}


def _on_points(dims: int, seed: int) -> Job:
    columns, x = points(1_000_000, dims, seed), [f"x{k}" for k in range(dims)]
    bounds = _bounds(np.mean([columns[name] for name in x], axis=0), 1, seed)
    return {"data": pa.table(columns | bounds), "y": "y", "x": x, "weight": "w"}


def _on_edges(given: Graph, seed: int) -> Job:
    y, edges, weight = given
    steps = np.random.default_rng(seed + 2).integers(0, 121, len(edges))
    rows = {"id": np.arange(len(y)), "y": y, "w": weight, **_bounds(iso.solve(*given).fitted / 2 + 250_000, 1e6, seed)}
    links = pa.table({"lower": edges[:, 0], "upper": edges[:, 1], "step": steps})
    return {"data": pa.table(rows), "y": "y", "node": "id", "edges": links, "weight": "w"}


def _beside_plain(case: str, job: Job, given: Job, at_most: float) -> Line:
    peak = memory(partial(_loss, job, given))[0]
    (plain, ruled), _ = race(partial(_loss, job, {}), partial(_loss, job, given))
    return slower(case, ruled, "the plain fit", plain, at_most, peak)


def blame(seed: int) -> Iterator[Line]:
    """iso.violations with blame='fewest', on a weighted chain of 1M rows"""
    noisy = points(1_000_000, 1, seed)
    spikes = np.random.default_rng(seed + 1).random(1_000_000) < 0.01
    for case, y in (("noise on every row", noisy["y"]), ("1% spikes", np.where(spikes, noisy["y"], noisy["x0"]))):
        job = {"data": pa.table(noisy | {"y": y}), "y": "y", "x": "x0", "weight": "w"}
        (plain, ours), _ = race(partial(_loss, job, {}), partial(iso.violations, **job, blame="fewest"), rounds=5)
        yield slower(case, ours, "the fit", plain, 3)


def rules(seed: int) -> Iterator[Line]:
    """iso.fit with bounds or steps"""
    chain = _on_points(1, seed)
    yield _beside_plain("bounds: chain, 1M rows", chain, BOUNDS, 1.5)
    yield _beside_plain("bounds: plane, 1M rows", _on_points(2, seed), BOUNDS, 1.5)
    yield _beside_plain("bounds: deep, 1M nodes", _on_edges(graph("deep", 1_000_000, seed), seed), BOUNDS, 1.5)
    yield _beside_plain("both steps: chain, 1M rows", chain, {"min_step": 2e-7, "max_step": 5e-6}, 3)
    all_rules = {"at_least": 0.1, "min_step": 2e-7, "max_step": 5e-6}
    yield _beside_plain("a floor and both steps: chain, 1M rows", chain, all_rules, 3)
    for shape in ("shallow", "deep"):
        job = _on_edges(graph(shape, 100_000, seed), seed)
        yield _beside_plain(f"a step on each edge: {shape}, 100,000 nodes", job, STEPS, 30)
    for shape in ("shallow", "deep"):
        job = _on_edges(given := graph(shape, 10_000, seed), seed)
        by_highs = partial(peers.highs, given, job["edges"]["step"].to_numpy())
        (ours, theirs), losses = race(partial(_loss, job, STEPS), by_highs, rounds=2)
        agree(*losses)
        yield faster(f"a step on each edge: {shape}, 10,000 nodes", ours, "HiGHS", theirs, None)
