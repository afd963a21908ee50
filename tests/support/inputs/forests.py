"""Rows that hold their own hierarchy, with the same order as an edge table."""

import numpy as np
import polars as pl


def forests(size=400):
    """Two groups with different trees on the same ids. A fifth of the nodes have no row."""
    rng, rows, edges = np.random.default_rng(1), [], []
    for group in "pq":
        paths = {}
        for node in range(size):
            boss = None if node % 40 == 0 else node - int(rng.integers(1, node % 40 + 1))
            paths[node] = f"é{node}" if boss is None else f"{paths[boss]}/{node}"
            edges += [] if boss is None else [(group, paths[node], paths[boss])]
            if rng.random() > 0.2:
                rows.append((group, node, boss, paths[node], float(rng.integers(50)), int(rng.integers(1, 4))))
    rows = pl.DataFrame(rows, ["g", "id", "boss", "path", "y", "w"], orient="row").sample(
        fraction=1, shuffle=True, seed=0
    )
    return rows, pl.DataFrame(edges, ["g", "lower", "upper"], orient="row")
