"""What the pictures contain."""

import datetime as dt
import io

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.text import Text

import iso_graph as iso


def texts(figure):
    figure.savefig(io.BytesIO(), format="png")
    return [text.get_text() for text in figure.findobj(Text)]


def test_steps_band_and_small_multiples(flights):
    fit = iso.fit(flights, y="air_time", x="distance", by="carrier", quantile=[0.1, 0.5, 0.9])
    figure = fit.plot(max_groups=4, max_points=100)
    assert [axes.get_title() for axes in figure.axes] == [f"carrier = {name}" for name in ("UA", "B6", "EV", "DL")]
    assert "4 largest of 16 groups; thinned to 100 rows" in figure.get_supxlabel()
    assert "quantiles 0.1 to 0.9" in texts(figure) and len(figure.axes[0].collections[0].get_offsets()) == 100
    x, y = figure.axes[0].lines[1].get_data()
    assert fit.predict({"carrier": ["UA"] * len(x), "distance": x})["fitted_p50"].to_pylist() == list(y)


def test_heat_map():
    rows = {"a": [dt.date(2024, 1, 1)] * 2 + [dt.date(2024, 2, 1)] * 2, "b": ["low", "top"] * 2, "y": [1, 4, 2, 3]}
    figure = iso.fit(rows, y="y", x=["a", "b"], levels={"b": ["low", "top"]}).plot()
    assert figure.axes[0].findobj(QuadMesh)[0].get_array().tolist() == [[1, 2], [3.5, 3.5]]
    assert {"low", "top", "fitted y"} <= set(texts(figure))


def test_hasse_diagram_with_text_that_looks_like_mathematics():
    odd = r"$\oops{$"
    edges = {"lower": ["a", "a", "b", odd, "a"], "upper": ["b", odd, "d", "d", "d"]}
    figure = iso.fit({"id": ["a", "b", odd, "d"], odd: [5, 3, 6, 7]}, y=odd, node="id", edges=edges).plot()
    assert {"a\n4", "b\n4", "\\$\\oops{\\$\n6"} <= set(texts(figure))
    lines = figure.axes[0].lines
    assert [line.get_linewidth() > 1 for line in lines] == [False] * 4 + [True]
    assert all(line.get_ydata()[0] < line.get_ydata()[1] for line in lines)


def test_large_orders_say_what_is_shown():
    columns = dict(zip("abcy", np.random.default_rng(0).random((4, 600)), strict=True))
    assert "too large to draw" in iso.fit(columns, y="y", x=["a", "b", "c"]).plot().get_supxlabel()
    assert "thinned to 250 cells" in iso.fit(columns, y="y", x=["a", "b"]).plot().get_supxlabel()
    small = iso.fit({name: values[:9] for name, values in columns.items()}, y="y", x=["a", "b", "c"]).plot()
    assert len(small.axes[0].collections[0].get_offsets()) == 9
    with pytest.raises(iso.InputError, match="nothing to plot"):
        iso.fit({"x": [1], "y": [None]}, y="y", x="x").plot()


def test_the_command_writes_a_picture(cli, here):
    (here / "in.csv").write_text("x,y\n1,3\n2,1\n")
    for name, start in (("a.png", b"\x89PNG"), ("a.svg", b"<?xml")):
        assert cli("plot", "in.csv", "--y", "y", "--x", "x", "--out", name).status == 0
        assert (here / name).read_bytes().startswith(start)


def test_hasse_labels_ids_and_observed_values(cli, here):
    long = "departments/research/optics/lenses"
    rows = {"id": [1234567, 2, 2], "who": [None, long, long], "y": [123456, 3, 5]}
    fit = iso.fit(rows, y="y", node="id", edges={"lower": [2.0, 2.0], "upper": [1234567.0, 9.5]})
    assert {"1234567\n123,456", "observed 123,456", "2\n4", "median 4"} <= set(texts(fit.plot()))
    labelled = {text.replace("\n", "") for text in texts(fit.plot(label="who"))}
    assert {long + "4", "1234567123,456"} <= labelled and any(text.startswith("9.5") for text in labelled)
    with pytest.raises(iso.InputError, match="label: there is no column 'woh'"):
        fit.plot(label="woh")
    with pytest.raises(iso.InputError, match="Hasse"):
        iso.fit(rows, y="y", x="id").plot(label="who")
    (here / "in.csv").write_text("id,up,who,y\n007,,Bond,1\n7,007,Other,3\n")
    assert cli("plot", "in.csv", "--y=y", "--node=id", "--parent=up", "--label=who", "--out=a.svg").status == 0
    assert "Bond" in (here / "a.svg").read_text()
