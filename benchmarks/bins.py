"""The best few bins, beside optbinning."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pyarrow as pa
from sklearn.datasets import load_breast_cancer

import iso_graph as iso
from benchmarks.measure import Line, faster, race, slower

_LIMITS: dict[str, Any] = {"y": "y", "x": "x", "max_bins": 10, "min_share": 0.05}
_CRITERIA: dict[str, dict[str, Any]] = {"IV": {"criterion": "iv"}, "means": {"loss": "squared"}, "medians": {}}


def _rows(rng: np.random.Generator, criterion: str, size: int, groups: int = 1) -> pa.Table:
    x = rng.normal(size=size)
    y = (rng.random(size) < 1 / (1 + np.exp(1.5 - x))).astype(int) if criterion == "IV" else x + rng.normal(size=size)
    return pa.table({"g": np.arange(size) * groups // size, "x": x, "y": y})


def _ours(rows: pa.Table, criterion: str, **options: Any) -> tuple[float, bool]:
    """The objective, as a number to minimise, and whether it is exact."""
    summary = iso.bins(rows, **_LIMITS | _CRITERIA[criterion] | options).summary
    score = -np.sum(summary["iv"].to_numpy()) if criterion == "IV" else np.sum(summary["loss"].to_numpy())
    return float(score), all(summary["exact"].to_pylist())


def _their_cuts(x: np.ndarray, y: np.ndarray, criterion: str, trend: str = "ascending") -> np.ndarray:
    from optbinning import ContinuousOptimalBinning, OptimalBinning

    kind = OptimalBinning if criterion == "IV" else ContinuousOptimalBinning
    return kind(monotonic_trend=trend, max_n_bins=10, min_bin_size=0.05).fit(x, y).splits


def _cuts_of_groups(xs: np.ndarray, ys: np.ndarray, criterion: str) -> list[np.ndarray]:
    return [_their_cuts(x, y, criterion) for x, y in zip(xs, ys, strict=True)]


def _score(x: np.ndarray, y: np.ndarray, cuts: np.ndarray, criterion: str) -> float:
    """The objective of some cuts, as `_ours` gives it."""
    label = np.digitize(x, cuts)
    rows, total = np.bincount(label), np.bincount(label, y)
    if criterion != "IV":
        return float(((y - (total / rows)[label]) ** 2).sum())
    e, n = total / total.sum(), (rows - total) / (rows - total).sum()
    return -float(((n - e) * np.log(n / e)).sum())


def _beside_optbinning(rows: pa.Table, criterion: str, groups: int, case: str, at_least: float) -> Line:
    xs, ys = (rows[name].to_numpy().reshape(groups, -1) for name in "xy")
    calls = partial(_ours, rows, criterion, by="g" if groups > 1 else None), partial(_cuts_of_groups, xs, ys, criterion)
    (ours, theirs), ((score, exact), cuts) = race(*calls)
    other = sum(_score(*group, criterion) for group in zip(xs, ys, cuts, strict=True))
    line, gain = faster(f"{case}, {criterion}", ours, "optbinning", theirs, at_least), (other - score) / abs(other)
    return line._replace(
        result=f"{line.result}; {'IV' if criterion == 'IV' else 'loss'} better by {gain:.2%}",
        target=f"{line.target}, with an objective no worse",
        met=line.met and gain > -1e-12 and (exact or groups == 1),
    )


def _breast_cancer() -> Line:
    cancer, gains = load_breast_cancer(), []
    for x in cancer.data.T:
        cuts = _their_cuts(x, cancer.target, "IV", "auto_asc_desc")
        ours, _ = _ours(pa.table({"x": x, "y": cancer.target}), "IV", decreasing="auto")
        gains.append(_score(x, cancer.target, cuts, "IV") - ours)
    better, worse = sum(gain > 1e-9 for gain in gains), sum(gain < -1e-9 for gain in gains)
    result = f"IV greater on {better}, and less on {worse}"
    return Line("30 breast-cancer columns", None, "optbinning", None, result, "less on none", not worse)


def bins(seed: int) -> Iterator[Line]:
    """max_bins=10, min_share=0.05"""
    rng = np.random.default_rng(seed)
    yield _breast_cancer()  # which also warms optbinning up
    for criterion in ("IV", "means"):
        yield _beside_optbinning(_rows(rng, criterion, 1_000_000), criterion, 1, "1M rows", 5)
        yield _beside_optbinning(_rows(rng, criterion, 100_000, 100), criterion, 100, "100 groups of 1,000", 1)
    rows = _rows(rng, "medians", 1_000_000)
    (binned, plain), _ = race(partial(_ours, rows, "medians"), partial(iso.fit, rows, y="y", x="x"))
    yield slower("1M rows, medians", binned, "the plain fit", plain, 10)
    for criterion, limit in (("IV", 0.01), ("means", 0.001), ("medians", 0.001)):
        call = partial(_ours, _rows(rng, criterion, 5000), criterion)
        (chosen,), ((near, _),) = race(call)
        with mock.patch("iso_graph._engine.bins.chains.ALL_CUTS", 5000):
            (every,), ((best, _),) = race(call, rounds=1, warm=False)
        short = (near - best) / abs(best)
        result, target = f"{short:.4%} from the optimum", f"within {limit:.1%}"
        yield Line(f"5,000 values, {criterion}", chosen, "all cuts", every, result, target, short <= limit)
