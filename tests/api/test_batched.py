"""The larger-than-memory path gives what the in-memory one does."""

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.oracles import same_partition

import iso_graph as iso
from iso_graph._batched import driver

ROWS = 40_000


@pytest.fixture
def batches(monkeypatch):
    """The number of rows in each batch fitted."""
    sizes, fit = [], driver.fit_tables
    monkeypatch.setattr(driver, "fit_tables", lambda data, *a, **k: sizes.append(len(data)) or fit(data, *a, **k))
    return sizes


def data():
    rng = np.random.default_rng(0)
    grade = pl.Series(rng.choice(["low", "mid", "top"], ROWS), dtype=pl.Enum(["low", "mid", "top"]))
    frame = pl.DataFrame(
        {"g": rng.integers(0, 40, ROWS), "x": rng.random(ROWS), "id": rng.integers(0, 3100, ROWS), "grade": grade}
    )
    frame = frame.with_columns(y=pl.col("x") + rng.random(ROWS), w=rng.random(ROWS), text=pl.col("x").cast(str))
    return frame.with_columns(pl.col("g", "id").replace(3, None), half=pl.col("g") % 2)


def edges(nodes, **more):
    lower = np.arange(nodes)
    frame = pl.concat([pl.DataFrame({"lower": lower, "upper": lower + step}) for step in (1, 3)])
    frame = frame.filter(pl.col("lower") // 30 == pl.col("upper") // 30)
    return frame.join(pl.DataFrame(more), how="cross") if more else frame


@pytest.mark.filterwarnings("ignore:no edge")
@pytest.mark.parametrize(
    "options",
    [
        {"x": "x", "by": "g"},
        {"x": ["x", "grade"], "by": ["g", "half"], "quantile": [0.2, 0.5]},
        {"node": "id", "edges": edges(3000)},
        {"node": "id", "edges": edges(3000).cast(str), "quantile": [0.2, 0.5]},
        {"node": "id", "edges": edges(600), "by": "g"},
        {"node": "id", "edges": edges(30_000), "by": "g"},
        {"node": "id", "edges": edges(3300, half=[0, 1, 2]), "by": "half"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*no place in the order")
def test_same_result_in_the_same_order(here, batches, options):
    options = {"y": "y", "weight": "w", "detail": True, **options}
    data().write_parquet("in.parquet")
    summary = iso.fit_batched("in.parquet", "out.parquet", memory_limit="6MB", **options)
    assert len(batches) > 3 and sum(batches) == ROWS
    fit, found = iso.fit("in.parquet", **options), pq.read_table("out.parquet")
    assert found.column_names == fit.table.column_names
    for name in found.column_names:
        if name.startswith(("component", "block")):
            assert same_partition(found[name].to_pylist(), fit.table[name].to_pylist())
        elif not name.startswith("dual"):
            assert found[name].to_pylist() == fit.table[name].to_pylist(), name
    keys = summary.column_names[: summary.column_names.index("rows") + 1]
    for one, other in zip(*(pl.DataFrame(t).sort(keys).rows() for t in (summary, fit.summary)), strict=True):
        assert one == pytest.approx(other, abs=1e-8)


@pytest.mark.parametrize("out", ["out.arrow", "out.csv"])
def test_a_stream_in_and_other_formats_out(here, out):
    frame = data()
    parts = [pa.table(part).to_batches()[0] for part in frame.iter_slices(7000)]
    parts = [part.set_column(6, "text", part["text"].cast(pa.string()).dictionary_encode()) for part in parts]
    iso.fit_batched(
        pa.RecordBatchReader.from_batches(parts[0].schema, parts), out, memory_limit="4MB", y="y", x="x", by="g"
    )
    found = pl.DataFrame(pa.ipc.open_file(out).read_all()) if out == "out.arrow" else pl.read_csv(out)
    assert found["fitted"].to_list() == iso.fit(frame, y="y", x="x", by="g").table["fitted"].to_pylist()
    assert found["text"].cast(str).cast(float).to_list() == frame["x"].to_list()


def test_no_rows(here):
    for order in ({"x": "x"}, {"node": "id", "edges": edges(0)}):
        assert len(iso.fit_batched(data().clear(), "out.parquet", memory_limit="1MB", y="y", by="g", **order)) == 0
        assert pl.read_parquet("out.parquet").shape == (0, 9)


def test_one_warning_for_all_batches(here):
    with pytest.warns(iso.IsoGraphWarning) as caught:
        iso.fit_batched(data(), "out.parquet", memory_limit="4MB", y="y", node="id", edges=edges(3000))
    assert len(caught) == 2 and "8 rows" in str(caught[0].message) and "names 100 nodes" in str(caught[1].message)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"x": "x"}, "one group or component, of 40,000 rows.*Raise the limit"),
        ({"id": pl.col("id") % 30}, {"node": "id", "edges": edges(30)}, "one group or component"),
        ({"id": pl.lit(-1)}, {"node": "id", "edges": edges(30)}, "no id in the column 'id' matches"),
        ({"y": 1 / (pl.row_index() - 35_000.0)}, {"x": "x", "by": "g"}, "infinite.*in row 35,001"),
        (
            {"id": pl.col("id") % 3000},
            {"node": "id", "edges": pl.concat([edges(3000), pl.DataFrame({"lower": [1], "upper": [0]})])},
            "cycle",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no place in the order")
def test_a_refusal_leaves_the_old_output(here, change, options, message):
    (here / "out.parquet").write_text("old")
    with pytest.raises(iso.InputError, match=message):
        iso.fit_batched(data().with_columns(**change), "out.parquet", memory_limit="4MB", y="y", **options)
    assert [(path.name, path.read_text()) for path in here.iterdir()] == [("out.parquet", "old")]
