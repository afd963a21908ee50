"""`violations` as a gate: tolerance, rules and blame."""

import bisect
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


def test_fewest_blames_the_two_zeros(con, cli, here):
    y = [5, 6, 7, 0, 0, 8, 9]
    assert len(found(y, blame=True)) == 3
    expected = [(3, 3, 0, 7.5, 7.5), (4, 4, 0, 7.5, 7.5)]
    assert [tuple(row.values()) for row in found(y, blame="fewest").to_pylist()] == expected
    assert len(found(y, blame="fewest", tolerance=7.5)) == 0
    (here / "y.csv").write_text("x,y,g\n" + "".join(f"{x},{value},a\n" for x, value in enumerate(y)))
    call = "iso_violations('y.csv', y := 'y', x := 'x', by := 'g', blame := 'fewest', batches := {})"
    for batches in (1, 2):
        assert con.sql(f"SELECT * EXCLUDE (g) FROM {call.format(batches)} ORDER BY row").fetchall() == expected
    for flags in (["y.csv", "--blame", "fewest"], ["--blame=fewest", "y.csv"]):
        run = cli("check", *flags, "--y", "y", "--x", "x")
        assert (run.status, len(run.out.splitlines())) == (1, 3) and "without 2 rows" in run.err
    assert len(cli("check", "--blame", "y.csv", "--y", "y", "--x", "x").out.splitlines()) == 4


def least_weight_to_remove(x, y, weight):
    """By trying every set of rows to keep."""
    clash = (x[:, None] <= x[None]) & (y[:, None] > y[None])
    keep = (np.arange(2 ** len(y))[:, None] >> np.arange(len(y)) & 1).astype(bool)
    sound = ~(keep[:, :, None] & keep[:, None, :] & clash).any(axis=(1, 2))
    return (~keep[sound] @ weight).min()


@pytest.mark.filterwarnings("ignore:.*no place in the order")
@pytest.mark.parametrize("seed", range(60))
def test_fewest_agrees_with_enumeration(seed):
    rng, size = np.random.default_rng(seed), 27
    x, y = (rng.integers(0, rng.choice([3, 6, 50]), size).astype(float) for _ in "xy")
    x[rng.random(size) < 0.05], y[rng.random(size) < 0.1] = np.nan, np.nan
    weight = [np.ones(size), rng.integers(0, 4, size) / 10, rng.random(size)][seed % 3]
    rows, falls = {"g": rng.permutation(size) % 3, "x": x, "y": y, "w": weight}, bool(seed % 2)
    options = {"y": "y", "x": "x", "by": "g", "weight": "w", "decreasing": falls, "loss": "absolute"}
    options["solution"] = str(rng.choice(["min", "mid", "max"]))
    blamed = iso.violations(rows, blame="fewest", **options)
    removed = np.isin(np.arange(size), blamed["row"])
    for mine in (rows["g"] == group for group in range(3)):
        least = least_weight_to_remove(-x[mine] if falls else x[mine], y[mine], weight[mine])
        assert weight[mine & removed].sum() == pytest.approx(least)
    rest = iso.fit({**rows, "y": np.where(removed, np.nan, y)}, **options)
    assert rest.loss == 0 and rest.table["fitted"].take(blamed["row"]).equals(blamed["fitted"])
    assert (np.diff(blamed["distance"]) <= 0).all()
    shuffled = rng.permutation(size)
    again = iso.violations({name: column[shuffled] for name, column in rows.items()}, blame="fewest", **options)
    assert sorted(shuffled[again["row"].to_numpy()]) == sorted(blamed["row"].to_pylist())


def test_fewest_on_a_long_chain_keeps_a_longest_rising_subsequence():
    y = np.random.default_rng(0).integers(0, 3000, 20_000) + np.arange(20_000) // 10
    tails = []
    for value in y.tolist():
        tails[(k := bisect.bisect_right(tails, value)) : k + 1] = [value]
    assert len(found(y, blame="fewest")) == len(y) - len(tails)
    assert len(found(y.astype("datetime64[ns]"), blame="fewest")) == len(y) - len(tails)


def test_fewest_with_nothing_to_check():
    assert len(found([], blame="fewest")) == len(found([None, None], blame="fewest")) == 0


@pytest.mark.parametrize("options", [{"x": ["a", "b"]}, {"x": "a", "at_least": 0}, {"node": "a", "parent": "b"}])
def test_fewest_is_refused_where_it_is_not_built(options):
    rows = {"a": [1, 2], "b": [2, 2], "y": [5, 3]}
    with pytest.raises(iso.InputError, match=r"for one x and no bounds or steps.*give blame=True"):
        iso.violations(rows, y="y", blame="fewest", **options)
    assert len(iso.violations(rows, y="y", blame=True, **options)) == 1
    with pytest.raises(iso.InputError, match="blame must be true, false or 'fewest'"):
        iso.violations(rows, y="y", blame="few", **options)
