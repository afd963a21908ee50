"""What the pictures contain."""

import datetime as dt
import io
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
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


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("decreasing", [False, True])
@pytest.mark.parametrize("method", ["linear", "step"])
def test_the_curve_is_what_predict_returns(method, decreasing, log):
    fit = iso.fit(
        {"x": [0, 1, 4, 9], "y": [2, 50, 40, 900][:: -1 if decreasing else 1]}, y="y", x="x", decreasing=decreasing
    )
    (line,) = fit.plot(method=method, log=log).axes[0].lines
    corners = line.get_path().vertices
    x, y = ((corners[1:] + corners[:-1]) / 2)[np.diff(corners[:, 0]) > 0].T  # half way along each piece
    assert y == pytest.approx(fit.predict({"x": x}, method=method)["fitted"].to_numpy())
    assert line.axes.get_yscale() == ("log" if log else "linear") and (len(x) > 50) == (log and method == "linear")


def test_a_small_heat_map_prints_what_predict_returns():
    fit = iso.fit({"a": [1, 1, 10, 1000], "b": [1, 2, 1, 2], "y": [1, 30, 20, 4000]}, y="y", x=["a", "b"])
    (axes, bar) = (figure := fit.plot(log=True)).axes
    predicted = fit.predict({"a": [1, 10, 1000] * 2, "b": [1] * 3 + [2] * 3})["fitted"].to_pylist()
    assert [float(text.get_text().replace(",", "")) for text in axes.texts] == predicted
    assert [text.get_style() == "italic" for text in axes.texts] == [False, False, True, False, True, False]
    assert [text.get_text() for text in axes.get_xticklabels()] == ["1", "10", "1000"]
    assert bar.get_yscale() == "log" and "italics" in figure.get_supxlabel()
    with pytest.raises(iso.InputError, match="is for one x"):
        fit.plot(method="step")
    with pytest.raises(iso.InputError, match="above 0"):
        iso.fit({"a": [1, 2], "y": [0, 5]}, y="y", x="a").plot(log=True)


def test_drawing_on_the_users_axes():
    rows = {"g": list("aabbc"), "x": [1, 2, 1, 2, 1], "z": [1] * 5, "y": [1, 2, 3, 4, 5]}
    figure = Figure(figsize=(4, 3))
    one, two, three, four, untouched = figure.subplots(5)
    one.set_title("mine")
    assert iso.fit(rows, y="y", x="x", by="g").plot(ax=one) is figure
    assert [text.get_text() for text in one.get_legend().texts] == ["g = a", "g = b", "g = c"]
    iso.fit(rows, y="y", x=["x", "z"], by="g").plot(ax=np.array([two, three]))
    assert [axes.get_title() for axes in (one, two, three)] == ["mine", "g = a", "g = b"]
    iso.fit(rows, y="y", node="g", edges=[("a", "b"), ("b", "c")]).plot(ax=four)
    assert "The 2 largest of 3 groups." in texts(figure) and four.has_data() and not untouched.has_data()
    assert list(figure.get_size_inches()) == [4, 3] and not figure.legends and not figure.get_supxlabel()
    with pytest.raises(iso.InputError, match="ax must be"):
        iso.fit(rows, y="y", x="x").plot(ax=figure)


def test_the_command_takes_method_and_log(cli, here):
    (here / "in.csv").write_text("x,y\n1,3\n2,100\n")
    flags = [], ["--method", "linear"], ["--method", "step"], ["--log"]
    for k, more in enumerate(flags):
        assert cli("plot", "in.csv", "--y", "y", "--x", "x", "--out", f"{k}.png", *more).status == 0
    default, linear, step, log = ((here / f"{k}.png").read_bytes() for k in range(4))
    assert default == linear and len({linear, step, log}) == 3


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "+05:30"])
def test_zoned_times_are_drawn_in_their_zone(zone):
    def times(count):
        """From 09:00 to 15:00 in the zone, which is 03:30 to 09:30 in UTC."""
        return pa.array(1_704_079_800 + np.linspace(0, 21_600, count).astype(int), pa.timestamp("s", zone))

    def ticks(figure, axis):
        texts(figure)
        return {label.get_text() for label in axis.get_ticklabels()}

    figure = iso.fit({"x": times(7), "y": times(7)}, y="y", x="x").plot()
    for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):
        assert {"09:00", "15:00"} <= ticks(figure, axis)
    figure = iso.fit({"x": times(31), "z": times(31), "y": times(31)}, y="y", x=["x", "z"]).plot()
    for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis, figure.axes[1].yaxis):
        assert {"10:00", "14:00"} <= ticks(figure, axis)
    figure = iso.fit({"x": times(2), "z": [1, 2], "y": [1, 2]}, y="y", x=["x", "z"]).plot()
    assert ticks(figure, figure.axes[0].xaxis) == {"2024-01-01 09:00", "2024-01-01 15:00"}


@pytest.mark.parametrize("falls", [False, True])
def test_the_band_and_the_centred_curve_are_those_of_predict(falls):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 60, 500)
    fit = iso.fit(
        {"x": x, "y": x * (-1) ** falls / 20 + rng.normal(size=500)}, y="y", x="x", decreasing=falls, confidence=0.9
    )
    (axes,) = fit.plot(method="centred").axes
    asked = np.arange(0.5, 59)
    drawn, right = axes.lines[0].get_xydata(), fit.predict({"x": asked}, method="centred")
    assert np.interp(asked, *drawn.T) == pytest.approx(right["fitted"].to_numpy())
    (band,) = [shade for shade in axes.collections if shade.get_label() == "90% confidence band"]
    edges = fit.predict({"x": asked})
    for name, inwards in (("fitted_low", 1e-6), ("fitted_high", -1e-6)):
        bounded = np.isfinite(edge := edges[name].to_numpy())
        inside, outside = (
            band.get_paths()[0].contains_points(np.c_[asked, edge + by][bounded]) for by in (inwards, -inwards)
        )
        assert inside.all() and not outside.any() and not bounded.all()
    assert max(map(abs, axes.get_ylim())) < 8  # an edge with no bound runs off the axes, and does not stretch them


BACKEND = """
from matplotlib import _pylab_helpers
from matplotlib.backends.backend_agg import FigureCanvasAgg as FigureCanvas

def show(**_):
    print([manager.canvas.figure.axes[0].get_ylabel() for manager in _pylab_helpers.Gcf.get_all_fig_managers()])
"""
SCRIPT = """
import sys
import iso_graph as iso

figure = iso.fit({"x": [1, 2], "price": [2, 1]}, y="price", x="x").plot()
assert "matplotlib.pyplot" not in sys.modules
figure.show()
figure.show()
figure.savefig("after.png")
"""


def test_show_hands_the_figure_to_the_users_backend(here):
    (here / "windows.py").write_text(BACKEND)
    environment = {**os.environ, "MPLBACKEND": "module://windows"}
    run = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert (run.stdout, run.returncode) == ("['price']\n" * 2, 0) and (here / "after.png").exists()
