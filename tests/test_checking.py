"""`violations` as a gate: tolerance, rules and blame."""

import datetime as dt

import numpy as np
import pytest

import iso_graph as iso


def found(y, **options):
    return iso.violations({"x": range(len(y)), "y": y}, y="y", x="x", **options)


def test_tolerance():
    y = [1.1, 1, 5, 4.5]
    assert [len(found(y, tolerance=t)) for t in (0, 0.09, 0.1, 0.5, "0.5")] == [2, 2, 1, 0, 0]
    noon = dt.datetime(2024, 1, 1, 12)
    assert [len(found([noon, noon - dt.timedelta(seconds=60)], tolerance=t)) for t in (59, 60, "1 min")] == [1, 0, 0]
    with pytest.raises(iso.InputError, match="tolerance must be"):
        found(y, tolerance=-1)


def test_rules_count():
    steps = found([0, 1, 9], min_step=2, max_step=5)
    assert [tuple(row.values()) for row in steps.to_pylist()] == [(2, 1, 9, 1, 3)]
    assert len(found([0.1, 0.2, 0.3], min_step=0.1, max_step=0.1)) == 0
    bounds = found([-2, 1, 9], at_least=0, at_most=5)
    assert [tuple(row.values()) for row in bounds.to_pylist()] == [
        (2, 2, 9, 5, 4, "at_most"),
        (0, 0, 0, -2, 2, "at_least"),
    ]


@pytest.mark.parametrize("spikes", [{5: 1e6}, {5: -1e6}, {5: 1e6, 500: -3e6, 700: 703.5, 900: 895}])
def test_blame_names_each_spike_once(spikes):
    y = np.arange(1000.0)
    y[list(spikes)] = list(spikes.values())
    blamed = found(y, blame=True)
    assert blamed.column_names == ["row", "x", "y", "fitted", "distance"]
    assert blamed["row"].to_pylist() == sorted(spikes, key=lambda row: -abs(spikes[row] - row))
    assert found(y, blame=True, tolerance=10)["row"].to_pylist() == [
        row for row in blamed["row"].to_pylist() if row < 600
    ]


@pytest.mark.parametrize("seed", range(5))
def test_blame_comes_from_an_optimal_fit(seed):
    rng = np.random.default_rng(seed)
    rows = {
        "g": rng.integers(0, 3, 300),
        "a": rng.integers(0, 30, 300),
        "b": rng.integers(0, 30, 300),
        "w": rng.integers(1, 3, 300),
    }
    rows["y"] = rows["a"] + rows["b"] + rng.integers(0, 40, 300) * (rng.random(300) < 0.1)
    options = {"y": "y", "x": ["a", "b"], "by": "g", "weight": "w", "min_step": {"a": 1}, "at_least": 5}
    blamed = iso.violations(rows, blame=True, **options)
    assert rows["w"][blamed["row"]] @ blamed["distance"].to_numpy() == iso.fit(rows, **options).loss
    rows["y"][blamed["row"]] = blamed["fitted"].to_numpy()
    assert len(iso.violations(rows, **options)) == 0
