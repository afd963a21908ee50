"""The two queries in sql/ that check a fit, on a connection that has nothing of this package."""

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.certificates import GRAPH, LINE, ORDERS, changed, fit, rewrite

pytestmark = pytest.mark.filterwarnings("ignore::iso_graph.IsoGraphWarning")
BOTH = pytest.mark.parametrize("order", [LINE, GRAPH], ids=["x", "edges"])


@pytest.fixture
def query(root):
    def run(order):
        edges = order[order.index("--edges") + 1] if "--edges" in order else None
        with duckdb.connect() as con:
            con.execute(f"SET VARIABLE output = 'out.parquet'; SET VARIABLE edges = '{edges}'")
            recipe = root / "sql" / ("verify_edges.sql" if edges else "verify_one_x.sql")
            return con.sql(recipe.read_text()).to_arrow_table().to_pylist()

    return run


HONEST = {name: ORDERS[name] for name in ("line", "quantiles", "shared", "own", "reversed")}
HONEST["levels"] = ["--x", "cut", "--levels", "cut=-low,high,NA", "--by", "g", "--memory-limit", "100kB"]


@pytest.mark.parametrize("order", HONEST.values(), ids=HONEST)
@pytest.mark.usefixtures("files")
def test_honest_fits_are_proved(cli, query, order):
    loss = float(fit(cli, order).err.partition("loss ")[2].partition(",")[0])
    groups = query(order)
    assert [group for group in groups if not group["proved"]] == []
    assert sum(group["rows"] for group in groups) == 600
    assert sum(group["loss"] for group in groups) == pytest.approx(loss)


@pytest.fixture
def small(here):
    """Two like groups. The fit is 1, 4, 4, 8, with h 0, 1, -1, 0 and a flow of 1 from 2 to 3."""
    places = [1, 2, 3, 4] * 2
    pq.write_table(pa.table({"g": list("aaaabbbb"), "x": places, "id": places, "y": [1, 5, 3, 8] * 2}), "data.parquet")
    pq.write_table(pa.table({"lower": [1, 2, 3], "upper": [2, 3, 4]}), "edges.parquet")


def forge(fitted, duals, flow):
    """Replaces group a's values, its h, and its flow."""
    out = pq.read_table("out.parquet")
    for row, value in enumerate(fitted):
        out = changed(out, "fitted", row, value)
    pq.write_table(out, "out.parquet")

    def change(table):
        for row, h in enumerate(duals):
            table = changed(table, "duals", row, [h])
        row = next(k for k, old in enumerate(table["flows"].to_pylist()) if old and old["g"] == "a")
        return changed(table, "flows", row, dict(zip(("g", "lower", "upper", "flow"), ("a", *flow), strict=True)))

    rewrite(change)


NAN = float("nan")
FORGERIES = {  # each passes every check but the one named
    "another optimum": ([1, 3, 3, 8], [0, 1, -1, 0], (2, 3, 1), None),
    "order": ([1, 5, 3, 8], [0, 0, 0, 0], (2, 3, 0), "the order is broken"),
    "h too large": ([1, 4, 4, 8], [0, 2, -1, 0], (2, 3, 1), "(D-1)"),
    "h no number": ([1, 4, 4, 8], [0, NAN, -1, 0], (2, 3, 1), "(D-1)"),
    "negative flow": ([1, 5, 5, 5], [0, 0, -1, 1], (3, 4, -1), "(D-2)"),
    "flow downwards": ([1, 5, 5, 5], [0, 0, -1, 1], (4, 3, 1), "not along the order"),
    "flow from nowhere": ([1, 4, 4, 8], [0, 1, -1, 0], (0, 3, 1), "not along the order"),
    "imbalance": ([1, 4, 4, 9], [0, 1, -1, -1], (2, 3, 1), "the gap"),
    "condition A": ([1, 4, 4, 8.00001], [0, 1, -1, 0], (2, 3, 1), "the gap"),
    "condition B": ([1, 3, 4, 8], [0, 1, -1, 0], (2, 3, 1), "the gap"),
    "no value": ([None] * 4, [0, 0, 0, 0], (2, 3, 0), "a flow is not along|no fitted value"),
    "value no number": ([1, 4, 4, NAN], [0, 1, -1, 0], (2, 3, 1), "no fitted value"),
}


@BOTH
@pytest.mark.parametrize("forgery", FORGERIES.values(), ids=FORGERIES)
def test_a_forged_group_is_not_proved(small, cli, query, order, forgery):
    fit(cli, [*order, "--by", "g"])
    forge(*forgery[:3])
    forged, honest = query(order)
    assert honest["proved"] and forged["proved"] == (forgery[3] is None)
    assert forged["proved"] or any(words in forged["failure"] for words in forgery[3].split("|"))


@BOTH
def test_tied_rows_and_lost_rows(small, cli, query, order):
    fit(cli, order)
    out = pq.read_table("out.parquet")
    pq.write_table(changed(out, "fitted", 7, 9.0), "out.parquet")
    assert "the order is broken" in query(order)[0]["failure"]
    pq.write_table(out.slice(0, 7), "out.parquet")
    assert "not as many" in query(order)[0]["failure"]


@BOTH
@pytest.mark.parametrize(
    "more",
    [{"at_least": 0}, {"loss": "squared"}, {"decreasing": ["auto"]}, {"parent": "g"}, {"x": ["x", "id"]}],
    ids=str,
)
def test_other_options_are_refused(small, cli, query, order, more):
    fit(cli, order)
    rewrite(options={"y": "y", "quantile": 0.5, **({"x": ["x"]} if order is LINE else {"node": "id"}), **more})
    with pytest.raises(duckdb.Error, match="not checked"):
        query(order)


def test_edges_are_matched_or_refused(small, cli, query):
    fit(cli, GRAPH)
    for lower, upper, failure in ((["1", "2", "3"], ["2", "3", "4"], None), ([1, 2, 3, 4], [2, 3, 4, 9], "(P-1)")):
        pq.write_table(pa.table({"lower": lower, "upper": upper}), "edges.parquet")
        assert ((query(GRAPH)[0]["failure"] or "")[:5] or None) == failure
    pq.write_table(pa.table({"lower": [1.0], "upper": [2.0]}), "edges.parquet")
    with pytest.raises(duckdb.Error, match="give id one name and type"):
        query(GRAPH)


def test_a_fit_with_a_band_and_filled_rows_is_proved(files, cli, root):
    fit(cli, ORDERS["line"], "--confidence=0.9", "--fill=linear", out="fitted.parquet")
    run = cli("sql", "--file", root / "sql/verify_one_x.sql")
    assert run.status == 0 and [",true," in line for line in run.out.splitlines()[1:]] == [True] * 20
