"""What only means have: the aggregate, the regressor and the warning about rates, on each surface.

`test_rules_everywhere.py` compares every surface with Python, for means too.
"""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from sklearn.isotonic import IsotonicRegression

import iso_graph as iso
from iso_graph.integrations.sklearn import IsotonicQuantileRegressor, IsotonicRegressor

LOANS = {"g": [0] * 50, "grade": [1] * 25 + [2] * 25, "lost": [1] * 3 + [0] * 42 + [1] * 5}


def test_iso_mean(con):
    con.execute("""CREATE TABLE t AS SELECT i % 3000 AS g, nullif(hash(i) % 9, 0)::INT AS x,
        nullif(hash(i, 1) % 50, 0)::INT AS y FROM range(60000) r(i)""")
    with pytest.warns(iso.IsoGraphWarning, match="no place in the order"):
        found = con.sql("SELECT g, unnest(iso_mean(x, y), recursive := true) FROM t GROUP BY g ORDER BY ALL").fetchall()
        fit = "iso_fit('t', y := 'y', x := 'x', by := 'g', loss := 'squared')"
        assert found == con.sql(f"SELECT DISTINCT g, x, fitted FROM {fit} WHERE x IS NOT NULL ORDER BY ALL").fetchall()
    con.register("loans", pa.table(LOANS))
    assert con.sql("SELECT iso_mean(grade, lost::BOOLEAN) FROM loans").fetchall() == [
        ([{"x": 1, "fitted": 0.12}, {"x": 2, "fitted": 0.2}],)
    ]


@pytest.mark.parametrize("surface", ["sql", "command", "batches"])
def test_the_warning_about_rates_and_its_advice(here, con, cli, surface):
    pq.write_table(pa.table(LOANS), "loans.parquet")

    def run(loss):
        if surface == "sql":
            query = (
                f"FROM iso_fit('loans.parquet', y := 'lost', x := 'grade', loss := {repr(loss) if loss else 'NULL'})"
            )
            con.sql(query).write_parquet("out.parquet")
            return ""
        flags = [*(["--loss", loss] if loss else []), *(["--memory-limit", "9MB"] if surface == "batches" else [])]
        return cli("fit", "loans.parquet", "--y", "lost", "--x", "grade", "--out", "out.parquet", *flags).err

    if surface == "sql":
        with pytest.warns(iso.IsoGraphWarning, match="only 0 and 1"):
            run(None)
    else:
        assert "only 0 and 1" in run(None)
    for loss, right in (("squared", [0.12, 0.2]), ("absolute", [0])):
        assert "only 0 and 1" not in run(loss)
        assert pq.read_table("out.parquet")["fitted"].unique().to_pylist() == right


def test_a_fit_and_its_proof_say_which_loss(here, cli):
    pq.write_table(pa.table(LOANS), "loans.parquet")
    assert "in squared loss" in repr(iso.fit(LOANS, y="lost", x="grade", loss="squared"))
    fit = "fit", "loans.parquet", "--y", "lost", "--x", "grade", "--loss", "squared"
    assert cli(*fit, "--out", "out.parquet", "--certificate", "proof.parquet").status == 0
    assert '"loss": "squared"' in cli("verify", "out.parquet", "--certificate", "proof.parquet").out


@pytest.mark.parametrize("seed", range(20))
def test_one_feature_predicts_as_scikit_learn_does(seed):
    rng = np.random.default_rng(seed)
    n, rising = int(rng.choice([2, 10, 3000])), bool(seed % 2)
    x, weight = rng.integers(0, n, n) / n, np.r_[1, rng.integers(0, 5, n - 1)]
    y, new = (x if rising else -x) + rng.normal(0, 0.3, n), np.r_[x, rng.uniform(-1, 2, 200)]
    low, high = (-0.4, 0.6) if seed % 3 else (None, None)
    theirs = IsotonicRegression(increasing=rising, y_min=low, y_max=high, out_of_bounds="clip").fit(x, y, weight)
    ours = IsotonicRegressor(increasing=rising, at_least=low, at_most=high).fit(x[:, None], y, weight)
    assert_allclose(ours.predict(new[:, None]), theirs.predict(new), rtol=0, atol=1e-12)
    assert ours.loss_ == pytest.approx(weight @ (y - theirs.predict(x)) ** 2)


def test_regressors_take_several_features_and_bounds():
    x, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [4, 0, 9, 20]
    assert IsotonicRegressor(at_most=10).fit(x, y).predict(x).tolist() == [2, 2, 9, 10]
    assert IsotonicQuantileRegressor(at_least=5).fit(x, y).predict(x).tolist() == [5, 5, 9, 20]
    for bounds, message in (
        ({"at_least": "y"}, "must be a number"),
        ({"at_least": 2, "at_most": 1}, "cannot all hold"),
    ):
        with pytest.raises(iso.InputError, match=message):
            IsotonicRegressor(**bounds).fit(x, y)
