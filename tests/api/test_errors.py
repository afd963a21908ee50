"""Errors as users meet them, and the advice that limits give."""

import pickle
import re

import numpy as np
import polars as pl
import pytest

import iso_graph as iso
import iso_graph.integrations.polars
from iso_graph._base import limits

INFINITE = {"x": [1, 2], "y": [1.0, np.inf]}


def test_every_error_is_public_and_is_rebuilt_from_its_message():
    def family(kind):
        return [kind, *(member for child in kind.__subclasses__() for member in family(child))]

    for kind in family(iso.IsoGraphError):
        assert getattr(iso, kind.__name__) is kind
        copy = pickle.loads(pickle.dumps(kind("text")))
        assert (type(copy), str(copy)) == (kind, "text")


@pytest.mark.parametrize(
    "call",
    [
        lambda: iso.fit(INFINITE, y="y", x="x"),
        lambda: iso.fit_batched(INFINITE, "out.csv", y="y", x="x", memory_limit="50MB"),
        lambda: pl.DataFrame(INFINITE).select(pl.col("y").iso.fit(x="x")),
    ],
)
def test_a_bad_row_is_an_input_error(here, call):
    with pytest.raises(iso.InputError, match="inf in row 2") as caught:
        call()
    assert caught.type is iso.InputError and str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_messages_and_reprs_escape_controls():
    name = "a\x1b\x9b\u202e"
    rows = {"x": [1, 2], name: [1, 2], "g": [name, "b"], "s": [{name: 1}] * 2}
    with pytest.raises(iso.InputError) as caught:
        iso.fit(rows, y="s", x="x")
    for text in (str(caught.value), repr(iso.fit(rows, y=name, x="x", by="g"))):
        assert r"a\x1b\x9b\u202e" in text and not set(name[1:]) & set(text)


def test_cover_takes_data_or_edges_by_name():
    points, edges = {"x": [3, 1, 2]}, {"lower": [1, 2, 1], "upper": [2, 3, 3]}
    for found in (iso.cover(data=points, x="x"), iso.cover(edges=points, x="x"), iso.cover(edges=edges)):
        assert found.to_pydict() == {"lower": [1, 2], "upper": [2, 3]}
    for given in ({}, {"data": points}, {"data": points, "edges": edges, "x": "x"}):
        with pytest.raises(iso.InputError, match="either edges, or data and x"):
            iso.cover(**given)


@pytest.mark.parametrize(("nodes", "edges"), [(2001, 1), (1000, 4001)])
def test_past_the_papers_limit_the_other_engine_serves(nodes, edges):
    problem = -np.arange(nodes), [(0, 1)] * edges
    with pytest.raises(iso.InputError, match=r"past the limit.*Use engine='auto'"):
        iso.solve(*problem, engine="paper")
    assert iso.solve(*problem, engine="auto").loss == 1


def test_past_the_row_limit_batches_serve(here, monkeypatch):
    rows = pl.DataFrame({"g": np.arange(40_000) // 100, "x": np.arange(40_000), "y": 1})
    monkeypatch.setattr("iso_graph._order.problem.MAX_ROWS", 30_000)
    with pytest.raises(iso.InputError, match=re.escape(limits.SPLIT_ADVICE)):
        iso.fit(rows, y="y", x="x")
    assert len(iso.fit_batched(rows, "out.parquet", y="y", x="x", by="g", memory_limit="4MB")) == 400


def test_past_the_quantile_limit_several_calls_serve():
    rows, quantiles = {"x": [1], "y": [1]}, [k / 1001 for k in range(1, 1001)]
    with pytest.raises(iso.InputError, match="several calls"):
        iso.fit(rows, y="y", x="x", quantile=quantiles)
    assert [iso.fit(rows, y="y", x="x", quantile=quantiles[k::2]).table.num_columns for k in (0, 1)] == [502, 502]


def test_past_the_column_limit_dropping_one_serves():
    rows = {f"x{k}": [1, 2] for k in range(33)}
    with pytest.raises(iso.InputError, match="drop a column"):
        iso.fit(rows, y="x0", x=list(rows))
    assert iso.fit(rows, y="x0", x=list(rows)[1:]).loss == 0
