"""Confidence bands: against a plain reference, and against the curves that made the data."""

import warnings

import numpy as np
import pytest
from scipy import stats
from support import band_oracle
from support.oracles import column

import iso_graph as iso


def banded(rows, **options):
    with warnings.catch_warnings(action="ignore"):
        return iso.fit(rows, y="y", x="x", **{"confidence": 0.95, **options})


def edges(fit, name="fitted"):
    return column(fit.table, f"{name}_low"), column(fit.table, f"{name}_high")


@pytest.mark.parametrize("seed", range(60))
def test_the_band_is_that_of_the_reference(seed):
    rng = np.random.default_rng(seed)
    size, is_rate, falls = rng.choice([1, 5, 9, 40, 300]), seed % 2 == 1, seed % 3 == 0
    x, group = rng.integers(0, rng.choice([1, 5, 1000]), size), rng.integers(0, 2, size)
    weight = np.ones(size, int) if seed % 4 < 2 else rng.choice([0, 1, 2, 3, 40], size)
    trend = x / (x.max() + 1)
    y = np.round(trend + rng.normal(0, 0.3, size), rng.choice([0, 6]))
    y = rng.binomial(weight, trend * 0.9 + 0.05) / np.maximum(weight, 1) if is_rate else y
    y[rng.random(size) < 0.1] = np.nan
    confidence, quantiles = rng.choice([0.2, 0.9, 0.99]), [0.5] if is_rate else [0.9, 0.25, 0.5]
    rows = {"x": -x if falls else x, "y": y, "w": weight, "g": group}
    options = {"loss": "squared" if is_rate else "absolute", "decreasing": falls, "quantile": quantiles}
    fit = banded(rows, by="g", weight="w", confidence=confidence, **options)
    assert fit.verify()
    rejected = {(row["g"], row["quantile"]): row["order_rejected"] for row in fit.summary.to_pylist()}
    for g, quantile in rejected:
        mine, name = group == g, f"fitted_p{round(100 * quantile)}"
        low, high = band_oracle.band(x[mine], y[mine], weight[mine], confidence, None if is_rate else quantile)
        fitted = column(fit.table, name)[mine]
        found = [edge[mine] for edge in edges(fit, name)]
        np.testing.assert_allclose(
            found, [np.minimum(low, fitted), np.maximum(high, fitted)], 1e-10 * is_rate, 1e-14 * is_rate
        )
        assert rejected[g, quantile] == (low > high).any()


@pytest.mark.parametrize("trials", [10, 10**4, 10**8, 10**12])
@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1])
def test_a_lone_rate_gets_the_interval_of_clopper_and_pearson(trials, share):
    fit = banded({"x": [0], "y": [share], "n": [trials]}, weight="n", loss="squared")
    right = stats.binomtest(round(share * trials), trials).proportion_ci(0.95) if trials < 10**12 else None
    if right is None:  # where the normal approximation is the better reference
        spread = 1.959964 * np.sqrt(share * (1 - share) / trials) or -np.log(0.025) / trials
        right = max(share - spread, 0), min(share + spread, 1)
    assert np.ravel(edges(fit)) - share == pytest.approx(np.subtract(right, share), rel=1e-4)


def cauchy(rng, truth):
    return truth + 0.2 * rng.standard_cauchy(truth.shape)


def normal(rng, truth):
    return truth + rng.normal(0, 0.3, truth.shape)


def outcomes(rng, truth):
    return (rng.random(truth.shape) < truth).astype(float)


CURVES = {"flat": lambda x: 0.4 + 0 * x, "stepped": lambda x: 0.2 + 0.5 * (x > 0.5), "smooth": lambda x: x**2}
SCENES = {  # the number of distinct x (0 for all), the noise, the true value given the curve's, and options
    "normal": (0, normal, lambda c: c, {}),
    "cauchy": (0, cauchy, lambda c: c, {}),
    "five doses": (5, normal, lambda c: c, {}),
    "one dose": (1, normal, lambda c: c, {}),
    "discrete": (0, lambda rng, c: rng.poisson(1 + 5 * c), lambda c: stats.poisson.median(1 + 5 * c), {}),
    "q = 0.9": (0, normal, lambda c: c + stats.norm.ppf(0.9, 0, 0.3), {"quantile": 0.9}),
    "falling": (0, lambda rng, c: -normal(rng, c), lambda c: -c, {"decreasing": True}),
    "rate": (0, outcomes, lambda c: c, {"loss": "squared"}),
    "rate at five doses": (5, outcomes, lambda c: c, {"loss": "squared"}),
    "falling rate": (0, lambda rng, c: 1 - outcomes(rng, c), lambda c: 1 - c, {"loss": "squared", "decreasing": True}),
}


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("scene", SCENES)
def test_the_band_holds_the_whole_true_curve(scene, curve):
    """Each trial is a group. The curve is also asked for between and beyond the training points."""
    (doses, noisy, true_value, options), rng, trials, size = SCENES[scene], np.random.default_rng(0), 1000, 120
    x = (rng.integers(0, doses, trials * size) + 0.5) / doses if doses else rng.random(trials * size)
    trial = np.arange(trials).repeat(size)
    fit = banded({"g": trial, "x": x, "y": noisy(rng, CURVES[curve](x))}, by="g", confidence=0.9, **options)
    grid = np.c_[x.reshape(trials, size), np.tile(np.linspace(0, 1, 30), (trials, 1))].ravel()
    found = fit.predict({"g": np.arange(trials).repeat(size + 30), "x": grid})
    truth = true_value(CURVES[curve](grid))
    held = (column(found, "fitted_low") <= truth) & (truth <= column(found, "fitted_high"))
    assert held.reshape(trials, -1).all(axis=1).mean() >= 0.9
    assert np.isfinite(edges(fit)[0]).mean() > 0.5  # a band with no bounds would hold any curve


@pytest.mark.parametrize(
    ("size", "rate", "median"), [(1000, 0.368, 0.384), (10**4, 0.191, 0.195), (10**5, 0.093, 0.092)]
)
def test_mean_widths(size, rate, median):
    rng, trials = np.random.default_rng(0), 400_000 // size
    x, trial = rng.random(size * trials), np.arange(trials).repeat(size)
    low, high = edges(banded({"g": trial, "x": x, "y": outcomes(rng, x)}, by="g", loss="squared"))
    assert np.mean(high - low) <= 1.05 * rate
    low, high = edges(banded({"g": trial, "x": x, "y": normal(rng, x)}, by="g"))
    assert np.mean((high - low)[(x > 0.1) & (x < 0.9)]) <= 1.05 * median


@pytest.mark.parametrize("loss", ["absolute", "squared"])
def test_a_planted_dip_is_rejected_and_named(loss):
    rng, x = np.random.default_rng(0), np.tile(np.arange(2000), 2)
    shop = np.repeat(["sound", "dips"], 2000)
    truth = 0.4 + x / 4000 - 0.5 * ((shop == "dips") & (x >= 1000) & (x < 1400))
    rows = {"shop": shop, "x": x, "y": (outcomes if loss == "squared" else normal)(rng, truth)}
    with pytest.warns(
        iso.IsoGraphWarning, match=r"does not only rise.* between \d+ and 1[0-3]\d\d where shop = 'dips'\. "
    ):
        fit = iso.fit(rows, y="y", x="x", by="shop", loss=loss, confidence=0.95)
    assert fit.summary["order_rejected"].to_pylist() == [False, True]
    (low, high), fitted = edges(fit), column(fit.table, "fitted")
    assert (low <= fitted).all() and (fitted <= high).all()
    assert all((edge[2001:] >= edge[2000:-1]).all() for edge in (low, high))


def test_weights_count_as_rows_and_neither_row_order_nor_threads_matter():
    rng = np.random.default_rng(0)
    x, weight = rng.integers(0, 5000, 100_000), rng.integers(1, 4, 100_000)
    rows = {"x": x, "y": normal(rng, x / 5000), "w": weight}
    order = rng.permutation(np.arange(len(x)).repeat(weight))
    repeated = banded({name: values[order] for name, values in rows.items()}, threads=1)
    np.testing.assert_array_equal(np.array(edges(banded(rows, weight="w")))[:, order], edges(repeated))
