"""Real data with known optimal losses, from Python, SQL and the command line."""

import json

import numpy as np
import polars as pl
import pytest
from support.inputs.reference_data import EXTRA, needs_extra
from support.oracles import DIAMOND_LEVELS

import iso_graph as iso


@pytest.mark.parametrize(("quantile", "loss"), [(0.5, 2817605), (0.1, 1066657.6), (0.9, 1422388.4)])
def test_flights(con, flights, quantile, loss):
    fit = iso.fit(flights, y="air_time", x="distance", by=["carrier", "origin"], quantile=quantile)
    assert fit.loss == pytest.approx(loss, rel=1e-14) and fit.verify()
    assert len(fit.table) == 336_776 and fit.table["fitted"].null_count == 0
    query = f"""SELECT sum(2 * greatest({quantile} * (air_time - fitted), ({quantile} - 1) * (air_time - fitted)))
        FROM iso_fit('{flights}', y := 'air_time', x := ['distance'], by := ['carrier', 'origin'],
            quantile := {quantile})"""
    assert con.sql(query).fetchall()[0][0] == pytest.approx(loss, rel=1e-10)


def test_diamonds(con, cli, diamonds, here):
    x = ["carat", *DIAMOND_LEVELS]
    fit = iso.fit(diamonds, y="price", x=x, levels=DIAMOND_LEVELS)
    assert (fit.loss, fit.gap) == (12280071, 0) and fit.verify()
    query = f"""SELECT sum(abs(price - fitted))
        FROM iso_fit('{diamonds}', y := 'price', x := {x}, levels := {DIAMOND_LEVELS})"""
    assert con.sql(query).fetchall() == [(12280071,)]
    flags = [f"--x={name}" for name in x] + [f"--levels={name}={','.join(v)}" for name, v in DIAMOND_LEVELS.items()]
    run = cli("fit", diamonds, "--y", "price", *flags, "--out", "out.parquet", "--summary", "summary.json")
    assert "loss 12280071" in run.err and json.loads((here / "summary.json").read_text())["loss"] == 12280071
    assert len(iso.cover(diamonds, x=x, levels=DIAMOND_LEVELS)) == 48_632


@needs_extra
def test_scipy_commits(con):
    nodes, edges = EXTRA / "scipy_commits_nodes.parquet", EXTRA / "scipy_commits_edges.parquet"
    fit = iso.fit(nodes, y="value", node="id", edges=edges)
    assert (fit.loss, fit.gap) == (31700480114, 0) and fit.verify()
    query = f"SELECT loss FROM iso_summary('{nodes}', y := 'value', node := 'id', edges := '{edges}')"
    assert con.sql(query).fetchall() == [(31700480114,)]


@needs_extra
def test_classic_cases(con):
    nodes, edges = EXTRA / "classic_nodes.csv", EXTRA / "classic_edges.csv"
    fit = iso.fit(nodes, y="y", node="id", edges=edges, by="case", weight="w", cycles="merge", detail=True)
    losses = dict(pl.read_csv(EXTRA / "classic_cases.csv").select("case", "optimal_loss").rows())
    assert dict(pl.DataFrame(fit.summary).select("case", "loss").rows()) == pytest.approx(losses) and fit.verify()
    from_sql = con.sql(
        f"""FROM iso_fit('{nodes}', y := 'y', node := 'id', edges := '{edges}', by := 'case', weight := 'w',
            cycles := 'merge', detail := true)"""
    )
    for table in (fit.table, from_sql.to_arrow_table()):
        for end in ("min", "max"):
            assert table[f"fitted_{end}"].to_pylist() == pytest.approx(
                list(map(float, table[f"fit_{end}"].to_pylist()))
            )


@needs_extra
@pytest.mark.parametrize("value", ["value", "make_timestamp(value * 1000000)"])
def test_scipy_commits_a_second_apart(con, cli, here, value):
    edges, loss = EXTRA / "scipy_commits_edges.parquet", 31700552031
    con.sql(f"SELECT id, {value} AS value FROM '{EXTRA}/scipy_commits_nodes.parquet'").write_parquet("nodes.parquet")
    fit = iso.fit("nodes.parquet", y="value", node="id", edges=edges, min_step=1)
    assert (fit.loss, fit.gap) == (loss, 0) and fit.verify()
    query = (
        f"SELECT loss FROM iso_summary('nodes.parquet', y := 'value', node := 'id', edges := '{edges}', min_step := 1)"
    )
    assert con.sql(query).fetchall() == [(loss,)]
    run = cli(
        "fit", "nodes.parquet", "--y", "value", "--node", "id", "--edges", edges, "--min-step", 1, "--out", "o.csv"
    )
    assert f"loss {loss}," in run.err


@needs_extra
def test_cases_from_other_packages():
    cases = [json.loads(line) for line in (EXTRA / "peer_cases.jsonl").read_text().splitlines()]
    assert len(cases) == 69
    for case in cases:
        size, loss = len(case["y"]), "absolute" if case["loss"] == "quantile" else "squared"
        rows = {"y": np.array(case["y"], float), "w": np.array(case.get("w", [1] * size), float), "id": range(size)}
        columns = {f"x{k}": column for k, column in enumerate(np.reshape(case.get("x", []), (size, -1)).T)}
        order = {"x": list(columns)} if columns else {"node": "id", "edges": case["edges"]}
        options = {"quantile": case.get("level", 0.5), "decreasing": case.get("decreasing", False), "loss": loss}
        fit = iso.fit(rows | columns, y="y", weight="w", detail=True, cycles="merge", **order, **options)
        assert fit.verify()
        table = fit.table.to_pydict()
        found = {"loss": fit.loss, "fitted": table["fitted"], "min": table["fitted_min"], "max": table["fitted_max"]}
        for name, right in case["expected"].items():
            assert found[name] == pytest.approx(right, abs=1e-7), (case["name"], name)


@needs_extra
@pytest.mark.parametrize(("forecast", "gain"), [("ENS", 0.066), ("EPC", 0.022), ("EMOS", 0.018), ("Logistic", 0.017)])
def test_rain_forecasts_for_niamey(con, forecast, gain):
    """The Brier score of the forecast less that of its monotone mean, as Dimitriadis, Gneiting and Jordan give it."""
    query = f"""SELECT round(avg((obs - {forecast}) ** 2 - (obs - fitted) ** 2), 3)
        FROM iso_fit('{EXTRA}/niamey.csv', y := 'obs', x := '{forecast}', loss := 'squared')"""
    assert con.sql(query).fetchall() == [(gain,)]
