"""Confidence bands."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import get_args

import numpy as np
import pyarrow as pa

import iso_graph as iso
from benchmarks.measure import Line, agree, race, slower
from iso_graph._base.keywords import LossName


def _loss(rows: pa.Table, loss: LossName, by: str | None, confidence: float | None) -> float:
    return iso.fit(rows, y=loss, x="x", by=by, loss=loss, confidence=confidence).loss


def bands(seed: int) -> Iterator[Line]:
    """confidence=0.95"""
    rng = np.random.default_rng(seed)
    for size, groups, case in ((1_000_000, 1, "1M rows"), (10_000_000, 100_000, "10M rows in 100,000 groups")):
        x = rng.random(size)
        values = {"absolute": x + rng.normal(0, 0.3, size), "squared": (rng.random(size) < x).astype(np.float64)}
        rows = pa.table({"g": rng.integers(0, groups, size), "x": x, **values})
        for loss, statistic in zip(get_args(LossName), ("median", "rate"), strict=True):
            fit = partial(_loss, rows, loss, "g" if groups > 1 else None)
            with warnings.catch_warnings(action="ignore"):  # among so many groups, chance rejects the order in a few
                (banded, plain), losses = race(partial(fit, 0.95), partial(fit, None))
            agree(*losses)
            yield slower(f"{case}, {statistic}", banded, "the fit without its band", plain, 5)
