"""Small cases of our own, of the kinds in test_reference_data.py, so that each kind runs without that data."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import optimize, sparse
from support.inputs.reference_data import commit_history
from support.oracles import column, edge_table, highs

import iso_graph as iso


def least_loss(times, edges, step):
    """By linear programming over the fit and each row's distance from it."""
    size, y = len(times), times - times[0]
    rise = sparse.eye(size).tocsr()[edges[:, 0]] - sparse.eye(size).tocsr()[edges[:, 1]]
    rows = sparse.block_array([[rise, None], [sparse.eye(size), -sparse.eye(size)], [-sparse.eye(size)] * 2])
    limits = np.r_[np.full(len(edges), -step), y, -y]
    return round(optimize.linprog(np.repeat([0, 1], size), rows, limits, bounds=(None, None)).fun)


@pytest.mark.parametrize(("as_time", "step"), [(False, 0), (False, 1), (True, 1)])
def test_a_commit_history(con, cli, here, as_time, step):
    times, edges = commit_history()
    values, loss = times.astype("datetime64[s]") if as_time else times, least_loss(times, edges, step)
    pq.write_table(pa.table({"id": np.arange(len(times)), "value": values}), "nodes.parquet")
    pq.write_table(edge_table(edges), "edges.parquet")
    fit = iso.fit("nodes.parquet", y="value", node="id", edges="edges.parquet", min_step=step)
    assert (fit.loss, fit.gap) == (loss, 0) and fit.verify()
    options = f"y := 'value', node := 'id', edges := 'edges.parquet', min_step := {step}"
    assert con.sql(f"SELECT loss FROM iso_summary('nodes.parquet', {options})").fetchall() == [(loss,)]
    run = cli("fit", "nodes.parquet", "--y=value", "--node=id", "--edges=edges.parquet", "--min-step", step)
    assert f"loss {loss}," in run.err


def test_weighted_cases_in_csv_files_each_with_its_own_order(con, here):
    cases = {  # y, weights and edges
        "diamond": ([4, 1, 7, 2], [1, 2, 1, 3], [(0, 1), (0, 2), (1, 3), (2, 3)]),
        "cycle": ([5, 1, 3, 2], [1, 1, 2, 1], [(0, 1), (1, 0), (1, 2), (2, 3)]),
        "umbrella": ([1, 6, 2, 5, 3], [2, 1, 1, 1, 2], [(0, 1), (1, 2), (4, 3), (3, 2)]),
    }
    rows = [f"{name},{k},{y[k]},{w[k]}" for name, (y, w, _) in cases.items() for k in range(len(y))]
    (here / "nodes.csv").write_text("\n".join(["case,id,y,w", *rows]))
    pairs = [f"{name},{lower},{upper}" for name, (*_, edges) in cases.items() for lower, upper in edges]
    (here / "edges.csv").write_text("\n".join(["case,lower,upper", *pairs]))
    options = {"y": "y", "node": "id", "edges": "edges.csv", "by": "case", "weight": "w", "cycles": "merge"}
    fit = iso.fit("nodes.csv", **options, detail=True)
    right = [highs(np.array(y, float), np.array(edges), np.array(w, float), 0.5) for y, w, edges in cases.values()]
    losses, least, greatest = zip(*right, strict=True)
    assert fit.summary["loss"].to_pylist() == pytest.approx(losses) and fit.verify()
    named = ", ".join(f"{name} := '{value}'" for name, value in options.items())
    for table in (fit.table, con.sql(f"FROM iso_fit('nodes.csv', {named}, detail := true)").to_arrow_table()):
        assert column(table, "fitted_min") == pytest.approx(np.concatenate(least))
        assert column(table, "fitted_max") == pytest.approx(np.concatenate(greatest))


@pytest.mark.parametrize(
    ("options", "fitted", "loss"),
    [
        ({"x": "a", "loss": "squared"}, [2, 2, 5, 5], 14),
        ({"x": "a", "loss": "squared", "decreasing": True}, [4] * 4, 26),
        ({"x": "a", "loss": "squared", "quantile": 0.75}, [2.5, 2.5, 6, 6], 13.5),
        ({"x": ["b", "c"], "loss": "squared"}, [2, 2, 5, 5], 14),
        ({"x": "a", "quantile": 0.9}, [3, 3, 8, 8], 2.8),
    ],
)
def test_answers_that_can_be_worked_out_on_paper(options, fitted, loss):
    rows = {"a": [1, 2, 3, 4], "b": [0, 0, 1, 1], "c": [0, 1, 0, 1], "y": [3, 1, 8, 4], "w": [1, 1, 1, 3]}
    fit = iso.fit(rows, y="y", weight="w", **options)
    assert column(fit.table, "fitted") == pytest.approx(fitted) and fit.loss == pytest.approx(loss) and fit.verify()


def test_calibration_lowers_a_brier_score_by_what_scipy_finds(con):
    rng = np.random.default_rng(0)
    forecast = np.sort(rng.random(92))
    rained = (rng.random(92) < forecast**2).astype(float)
    con.register("days", pa.table({"forecast": forecast, "rained": rained}))
    gain = np.mean((rained - forecast) ** 2 - (rained - optimize.isotonic_regression(rained).x) ** 2)
    query = """SELECT avg((rained - forecast) ** 2 - (rained - fitted) ** 2)
        FROM iso_fit('days', y := 'rained', x := 'forecast', loss := 'squared')"""
    assert gain > 0.01 and con.sql(query).fetchall() == [(pytest.approx(gain),)]
