"""The inputs. Node ids are always shuffled, since real ones do not come in topological order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Links = tuple[Integers, Integers, Floats]  # lower, upper, and each node's place along the order, from 0 to 1


class Graph(NamedTuple):
    y: Floats
    edges: Integers
    weight: Floats


def _lattice(sides: list[int]) -> Links:
    cell = np.arange(np.prod(sides)).reshape(sides)
    lower = np.concatenate([np.delete(cell, -1, axis).ravel() for axis in range(len(sides))])
    upper = np.concatenate([np.delete(cell, 0, axis).ravel() for axis in range(len(sides))])
    return lower, upper, np.indices(sides).sum(axis=0).ravel() / sum(sides)


def _links(order: str, n: int, rng: np.random.Generator) -> Links:
    lattices = {"grid": [int(n**0.5)] * 2, "cube": [round(n ** (1 / 3))] * 3, "ladder": [n // 2, 2]}
    if order in lattices:
        return _lattice(lattices[order])
    if order == "holes":  # a grid that has lost one edge in twenty
        lower, upper, place = _lattice(lattices["grid"])
        kept = rng.random(len(lower)) > 0.05
        return lower[kept], upper[kept], place
    fan_in = {"chain": 1, "tree": 1, "star": 1, "shallow": 3, "deep": 3, "layers": 10}[order]
    upper = np.repeat(np.arange(fan_in if order == "layers" else 1, n), fan_in)
    below: dict[str, Callable[[], Integers]] = {
        "chain": lambda: upper - 1,
        "star": lambda: 0 * upper,
        "deep": lambda: np.maximum(0, upper - rng.integers(1, 50, len(upper))),
        "layers": lambda: (
            (upper // fan_in - 1) * fan_in + np.arange(len(upper)) % fan_in
        ),  # each joined to all the next
    }
    anywhere_below = lambda: (rng.random(len(upper)) * upper).astype(np.int64)  # noqa: E731
    return below.get(order, anywhere_below)(), upper, np.arange(n) / n


def graph(shape: str, n: int, seed: int = 0) -> Graph:
    """`shape` is an order, then perhaps '_' and what y does. By default y rises along the order, with noise."""
    order, _, pattern = shape.partition("_")
    rng = np.random.default_rng(seed)
    lower, upper, place = _links(order, n, rng)
    n = len(place)
    name, noise = rng.permutation(n), rng.normal(0, 0.3, n)
    values = {
        "noise": noise,
        "reversed": 1 - place + noise,
        "falling": 1 - place,
        "constant": 0 * place,
        "saw": -(place * 100 % 1),
        "binary": (place + noise > 0.5) * 1.0,
    }
    y = np.empty(n)
    y[name] = np.round(values.get(pattern, place + noise) * 1e6)
    weight = np.ceil(rng.pareto(0.8, n)) if pattern == "heavy" else rng.integers(1, 10, n).astype(float)
    return Graph(y, np.c_[name[lower], name[upper]], weight)


SHAPES = ("chain", "tree", "grid", "grid_noise", "grid_reversed", "shallow", "deep")
HARD_SHAPES = (
    *("chain_falling", "chain_constant", "chain_saw", "star_reversed", "ladder_reversed", "layers", "layers_reversed"),
    *("grid_binary", "grid_heavy", "holes", "holes_noise", "holes_reversed", "cube", "cube_noise", "cube_reversed"),
    *("deep_noise", "deep_reversed", "deep_falling", "deep_saw", "deep_constant", "deep_binary", "deep_heavy"),
    "shallow_reversed",
)


def points(n: int, dims: int, seed: int = 0) -> dict[str, Floats]:
    """Scattered points x0, x1, ... whose y rises with every coordinate, and weights w."""
    rng = np.random.default_rng(seed)
    x = rng.random((n, dims))
    columns = {f"x{k}": x[:, k].copy() for k in range(dims)}
    return {**columns, "y": x.mean(axis=1) + rng.normal(0, 0.3, n), "w": rng.integers(1, 10, n).astype(float)}


def antichains(n: int, dims: int) -> dict[str, Floats]:
    """Two antichains of n points each, with every point of the first below every point of the second."""
    rng = np.random.default_rng(0)
    x = rng.dirichlet(np.ones(dims), 2 * n) + np.repeat([0, 1], n)[:, None]
    return {**{f"x{k}": x[:, k].copy() for k in range(dims)}, "y": rng.normal(size=2 * n), "w": np.ones(2 * n)}


def layers(n: int, count: int, seed: int = 0) -> dict[str, Floats]:
    """Antichains in three columns, each wholly above the last. y rises from one to the next, with noise."""
    rng, layer = np.random.default_rng(seed), np.arange(n) % count
    x = rng.dirichlet(np.ones(3), n) + layer[:, None]
    return {**{f"x{k}": x[:, k].copy() for k in range(3)}, "y": layer + rng.normal(size=n), "w": np.ones(n)}


def groups_sql(rows: int, groups: int) -> str:
    """Many small chains, interleaved: the columns g, x, y and w."""
    x = "(hash(i, 2) % 1000000) / 1e6"
    return (
        f"SELECT (hash(i) % {groups})::INT AS g, {x} AS x, {x} + (hash(i, 3) % 1000000) / 1e6 AS y, "
        f"(1 + hash(i, 1) % 9)::INT AS w FROM range({rows}) r(i)"
    )
