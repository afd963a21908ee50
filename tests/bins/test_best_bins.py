"""The bins are the best that there are: against enumeration, known figures, and the search of every cut."""

import itertools

import numpy as np
import pyarrow as pa
import pytest
from sklearn.datasets import load_breast_cancer
from support.bin_oracle import best_bins, least_loss_on_order

import iso_graph as iso

CRITERIA = {
    "median": {"loss": "absolute"},
    "quantile": {"loss": "absolute", "quantile": 0.3},
    "mean": {"loss": "squared"},
    "iv": {"criterion": "iv"},
}
SHAPES = {
    "rising": {},
    "falling": {"decreasing": True},
    "auto": {"decreasing": "auto"},
    "peak": {"shape": "peak"},
    "valley": {"shape": "valley"},
}


def table_of(rows):
    x, y, w = zip(*rows, strict=True)
    return pa.table({"x": pa.array(x, pa.int64()), "y": pa.array(y, pa.float64()), "w": pa.array(w, pa.float64())})


def random_rows(rng, is_rate):
    values = [0, 1] if is_rate else [[0, 1, 2], [0.1, 0.2, 0.3, 0.7], [-3, 0, 1, 4, 9, 50]][rng.integers(3)]
    weights = [[1], [0, 1, 2, 3], [0.1, 0.2, 0.3]][rng.integers(3)]
    trend = [np.arange(8), -np.arange(8), abs(np.arange(8) - 4), -abs(np.arange(8) - 3)][rng.integers(4)] / 4
    rows = []
    for x in rng.integers(8, size=rng.integers(1, 50 if is_rate else 20)).tolist():
        y = values[int(np.clip(trend[x] - trend.mean() + rng.normal(0.5, 0.6), 0, 0.99) * len(values))]
        rows.append(([*[x] * 16, None, -9][rng.integers(18)], y if rng.random() < 0.93 else None, rng.choice(weights)))
    return rows


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("criterion", CRITERIA)
def test_small_inputs_equal_enumeration_in_any_row_order(criterion, shape):
    rng, most = np.random.default_rng([*map(ord, criterion + shape)]), 0
    for _ in range(40):
        rows = random_rows(rng, criterion == "iv")
        limits = {"max_bins": int(rng.integers(1, 7)), "min_share": rng.choice([0, 0, 0.1, 0.2, 0.25, 0.9])}
        options = {**CRITERIA[criterion], **SHAPES[shape], **limits, "special": [-9]}
        if (expected := best_bins(rows, **options)) is None:
            with pytest.raises(iso.InputError, match="cannot be met"):
                iso.bins(table_of(rows), y="y", x="x", weight="w", **options)
            continue
        found = iso.bins(table_of(rows), y="y", x="x", weight="w", **options)
        ordered = [row for row in found.table.to_pylist() if row["special"] is None]
        assert [row["x_from"] for row in ordered[1:]] == expected[0], (rows, options)
        assert [row["fitted"] for row in ordered] == pytest.approx(expected[1])
        shuffled = iso.bins(table_of(rows).take(rng.permutation(len(rows))), y="y", x="x", weight="w", **options)
        assert shuffled.table.equals(found.table) and shuffled.summary.equals(found.summary)
        assert found.summary["exact"].to_pylist() == [True]
        most = max(most, len(ordered))
    assert most > 1


@pytest.mark.parametrize("order", ["columns", "graph"])
def test_means_on_any_order_equal_enumeration(order):
    rng = np.random.default_rng(1)
    for _ in range(12):
        rows = [(node, int(rng.integers(6)), int(rng.integers(1, 4))) for node in [*range(6), *rng.integers(6, size=2)]]
        data, max_bins, place = table_of(rows), int(rng.integers(1, 4)), rng.integers(3, size=(6, 2))
        if order == "graph":
            pairs = [(0, 5), *(pair for pair in itertools.combinations(range(6), 2) if rng.random() < 0.3)]
            given = {"node": "x", "edges": [*pairs, *((node, node) for node in range(6))]}
        else:
            pairs = [(u, v) for u, v in itertools.permutations(range(6), 2) if (place[u] <= place[v]).all()]
            for name, column in zip("ab", place[data["x"]].T, strict=True):
                data = data.append_column(name, pa.array(column))
            given = {"x": ["a", "b"]}
        found = iso.bins(data, y="y", weight="w", loss="squared", max_bins=max_bins, **given)
        loss, count = least_loss_on_order(rows, pairs, max_bins)
        assert (found.loss, len(found.table)) == (pytest.approx(float(loss)), count)
        assert "x_from" not in found.table.column_names and found.summary["exact"].to_pylist() == [True]
        fitted = np.array(found.predict(data)["fitted"])
        assert all(fitted[lower] <= fitted[upper] for lower, upper in pairs)
        assert np.dot(data["w"], (data["y"] - fitted) ** 2) == pytest.approx(found.loss)


def test_the_information_value_of_mean_radius():
    cancer = load_breast_cancer()
    data = {"x": cancer.data[:, 0], "y": cancer.target}
    found = iso.bins(data, y="y", x="x", criterion="iv", min_share=0.05, max_bins=1000, decreasing="auto")
    assert sum(found.table["iv"].to_pylist()) == pytest.approx(5.18588, abs=5e-6)
    assert found.summary.select(["exact", "decreasing"]).to_pylist() == [{"exact": True, "decreasing": True}]


def noisy(criterion, shape, size, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(size)
    curve = np.sin(3 * x) if shape == "peak" else x
    y = rng.random(size) < 0.1 + 0.4 * curve if criterion == "iv" else curve + rng.standard_t(3, size) / 4
    return pa.table({"x": x, "y": y})


@pytest.mark.parametrize(
    ("criterion", "shape"), [("median", "rising"), ("mean", "peak"), ("iv", "rising"), ("mean", "auto")]
)
@pytest.mark.slow
def test_chosen_cuts_come_close_to_all_cuts(criterion, shape, monkeypatch):
    data, options = noisy(criterion, shape, 5000), {**CRITERIA[criterion], **SHAPES[shape], "min_share": 0.05}
    near = iso.bins(data, y="y", x="x", **options).summary.to_pylist()[0]
    monkeypatch.setattr("iso_graph._engine.bins.chains.ALL_CUTS", 5000)
    best = iso.bins(data, y="y", x="x", **options).summary.to_pylist()[0]
    assert best["exact"] and not near["exact"]
    if criterion == "iv":
        assert best["iv"] * 0.99 <= near["iv"] <= best["iv"] * (1 + 1e-12)
    else:
        assert best["loss"] * (1 - 1e-12) <= near["loss"] <= best["loss"] * 1.001


def test_exact_is_true_up_to_2000_values_of_x_in_each_group():
    data = pa.concat_tables(
        noisy("median", "rising", size).append_column("g", pa.array([size] * size)) for size in (2000, 2001)
    )
    found = iso.bins(data, y="y", x="x", by="g", max_bins=3, min_share=0.25)
    assert found.summary["exact"].to_pylist() == [True, False]
    assert found.gap == found.summary["loss"][1].as_py() and min(found.table["share"].to_pylist()) >= 0.25


def test_medians_of_many_rows_to_a_value_of_x_equal_enumeration():
    rng = np.random.default_rng(2)
    rows = [(int(x), int(rng.integers(7) + x % 4), int(rng.integers(1, 4))) for x in rng.integers(6, size=120)]
    cuts, levels = best_bins(rows, 3, 0.1, quantile=0.7)
    found = iso.bins(table_of(rows), y="y", x="x", weight="w", max_bins=3, min_share=0.1, quantile=0.7).table
    assert (found["x_from"].to_pylist()[1:], found["fitted"].to_pylist()) == (cuts, levels) and cuts


def test_merging_blocks_is_exact_at_any_size_and_equals_the_search():
    steady = {"x": np.arange(6000), "y": np.arange(6000)}
    found = iso.bins(steady, y="y", x="x", loss="squared", max_bins=6)
    assert found.table["rows"].to_pylist() == [1000] * 6 and found.summary["exact"].to_pylist() == [True]
    data = noisy("mean", "rising", 1200)
    merged, searched = (iso.bins(data, y="y", x="x", loss="squared", min_share=share) for share in (0, 1e-9))
    assert merged.table.equals(searched.table) and len(merged.table) == 10


@pytest.mark.parametrize("options", [{"loss": "absolute"}, {"loss": "squared"}, {"loss": "squared", "min_share": 0.01}])
def test_the_scale_of_y_and_of_the_weights_moves_no_cut(options):
    rng = np.random.default_rng(3)
    x, y, w = np.arange(60) // 2, rng.integers(8, size=60) + np.arange(60) // 9, rng.integers(1, 4, 60)

    def cuts(y, w):
        return iso.bins({"x": x, "y": y, "w": w}, y="y", x="x", weight="w", max_bins=4, **options).table["x_from"]

    for moved in ((y + 2.0**45, w), (y * 1e-170, w), (y * 1e140, w * 1e-200), (y, w * 1e300)):
        assert cuts(*moved).equals(cuts(y, w)) and len(cuts(y, w)) == 4


@pytest.mark.parametrize("min_share", [0, 0.1])
def test_a_far_mean_does_not_hide_the_near_ones(min_share):
    data = {"x": range(5), "y": [1, 1, 2, 2, 1e12]}
    assert iso.bins(data, y="y", x="x", loss="squared", min_share=min_share).table["rows"].to_pylist() == [2, 2, 1]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_wild_weights_leave_the_levels_in_order(criterion):
    rng = np.random.default_rng(4)
    for _ in range(20):
        y = rng.random(40) < 0.5 if criterion == "iv" else rng.normal(size=40)
        data = {"x": np.arange(40), "y": y, "w": 10.0 ** rng.integers(-12, 12, 40)}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("iso_graph._engine.run.warn", lambda _: None)  # that the weights were rounded
            found = iso.bins(data, y="y", x="x", weight="w", min_share=1e-30, **CRITERIA[criterion])
        assert (np.diff(found.table["fitted"]) > 0).all()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_each_group_is_binned_alone_on_any_number_of_threads(criterion):
    data = noisy(criterion, "rising", 9000).append_column("g", pa.array(np.arange(9000) % 90))
    options = {"y": "y", "x": "x", "max_bins": 4, "decreasing": "auto", **CRITERIA[criterion]}
    together = iso.bins(data, by="g", threads=3, **options).table
    assert together.equals(iso.bins(data, by="g", threads=1, **options).table)
    for group in (0, 57, 89):
        alone = iso.bins(data.filter(np.array(data["g"]) == group), **options).table
        assert together.filter(np.array(together["g"]) == group).drop_columns("g").equals(alone)


def test_a_limit_that_does_not_bind_gives_the_plain_fit_in_little_memory(monkeypatch):
    monkeypatch.setattr("iso_graph._base.limits.free_memory", lambda: 200e6)
    for data in (noisy("median", "rising", 800), {"x": np.arange(70), "y": np.arange(70)}):
        assert iso.bins(data, y="y", x="x", max_bins=1000).loss == pytest.approx(iso.fit(data, y="y", x="x").loss)
    monkeypatch.setattr("iso_graph._base.limits.free_memory", lambda: 0)
    with pytest.raises(iso.InputError, match="Lower max_bins"):
        iso.bins({"x": np.arange(900), "y": np.arange(900)}, y="y", x="x", max_bins=900)
