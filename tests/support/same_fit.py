"""The two jobs that every way of running a fit must agree on."""

import numpy as np
import polars as pl

import iso_graph as iso

FLIGHTS = {"y": "air_time", "x": "distance", "by": ["carrier", "origin"]}
SCORES = {"y": "score", "node": "term", "by": "site", "weight": "n"}


def scores():
    """(rows, edges): 20 small ontologies, scored at three sites."""
    rng = np.random.default_rng(0)
    upper = np.repeat(np.flatnonzero(np.arange(600) % 30), 2)
    edges = pl.DataFrame({"lower": upper - 1 - rng.integers(0, upper % 30), "upper": upper}).cast(str)
    rows = {"site": rng.choice(["a", "b", "c"], 2000), "term": rng.integers(0, 600, 2000).astype(str)}
    return pl.DataFrame({**rows, "score": rng.normal(size=2000), "n": rng.random(2000)}), edges


def assert_same_fit(found, data, **options):
    """Row order aside."""
    expected = pl.DataFrame(iso.fit(data, **options))
    assert sorted(pl.DataFrame(found).rows(), key=str) == sorted(expected.rows(), key=str)
