"""Where the reference data is, which may not be copied into the project, and a small stand-in for it."""

from pathlib import Path

import numpy as np
import pytest

EXTRA = Path(__file__).parents[4] / "shared" / "data"

needs_extra = pytest.mark.skipif(not EXTRA.is_dir(), reason="the reference data that may not be copied here is absent")


def commit_history(size=300):
    """(times, edges) of a made-up repository: branches that merge, and some commits made on a slow clock."""
    rng = np.random.default_rng(0)
    child = np.r_[np.arange(1, size), rng.integers(20, size, size // 5)]
    edges = np.unique(np.c_[np.maximum(child - rng.integers(1, 6, len(child)), 0), child], axis=0)
    return 1_700_000_000 + 60 * np.arange(size) - 3600 * (rng.random(size) < 0.1), edges
